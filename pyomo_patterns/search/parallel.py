"""Workers beside a search. They take nodes of its leading tree, while it goes on as it would alone.

A task's nodes stay open at home until its report arrives, so a lost task is simply done again.
"""

import math
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from itertools import count

import numpy as np

from pyomo_patterns.search import tasks
from pyomo_patterns.search.context import Context, Method
from pyomo_patterns.search.tasks import Report, Setting, Task
from pyomo_patterns.search.tree import Tree

_SHORTEST_TURN = 0.1
_LONGEST_TURN = 1.0
"""Seconds that a task runs. It gets the shortest while nodes are scarce."""

_TURNS = 20
"""Between those, a turn lasts the effort so far over this."""

_BUNDLE = 16
"""Nodes in one task at most."""

_PATIENCE = 0.2
"""Seconds that one wait for a report lasts."""

_LOSSES = 8
"""Tasks lost in a row, after which the search goes on at home alone."""


class Crew:
    """The tasks in flight on `executor`, or on local processes: then home is one of `workers`."""

    def __init__(self, context: Context, workers: int, executor: Executor | None) -> None:
        self._context, self._owned = context, executor is None
        self._places = workers - self._owned
        self._executor = executor or tasks.local_pool(self._places)
        self._settings: dict[Method, Setting] = {}
        self._running: dict[Future[Report], tuple[Tree, Task]] = {}
        self._losses, self._seeds = 0, count(1)

    @property
    def promised(self) -> float:
        """The share of a node limit that the tasks in flight may use."""
        limits = (task.node_limit for _, task in self._running.values())
        return sum(limit for limit in limits if limit < math.inf)

    def collect(self) -> None:
        """Take in the reports that have arrived."""
        search = self._context.goal.search
        for future in [future for future in self._running if future.done()]:
            tree, task = self._running.pop(future)
            if future.cancelled() or future.exception() is not None:
                self._lose(tree, task)
                continue
            report = future.result()
            if report.best.value < search.best.value:
                search.best = report.best
            self._context.brancher.adopt(report.pseudo_costs)
            tree.floor = min(tree.floor, report.floor)
            tree.processed += report.processed
            for node in report.stuck:
                tree.set_aside(node)
            tree.take_back(task.nodes, report.nodes)
            self._losses = _LOSSES if report.gave_up else 0

    def wait(self) -> None:
        """For a report, but not for long."""
        wait(self._running, _PATIENCE, FIRST_COMPLETED)
        self.collect()

    def employ(self, tree: Tree, nodes_left: float) -> None:
        """Give each idle worker some of the tree's nodes. Beside its root, they seek points."""
        while len(self._running) < self._places and self._losses < _LOSSES:
            share = (nodes_left - self.promised) / (self._places + 1)
            if tree.processed and not (tree.can_lend and share >= 1):
                return
            task = self._task(tree, share // 1 if share < math.inf else share)
            try:
                self._running[self._executor.submit(tasks.work, task)] = tree, task
            except Exception as error:
                self._lose(tree, task)
                if self._owned and isinstance(error, BrokenExecutor):
                    self._executor.shutdown(wait=False)
                    self._executor = tasks.local_pool(self._places)

    def _task(self, tree: Tree, node_limit: float) -> Task:
        context, root, ledger = self._context, self._context.root, self._context.ledger
        if tree.method not in self._settings:
            self._settings[tree.method] = Setting(context, tree.method)
        turn = min(max(ledger.effort / _TURNS, _SHORTEST_TURN), _LONGEST_TURN)
        bundle, nodes = tree.waiting // (2 * self._places + 2), []
        if tree.processed:
            nodes = tree.lend(min(max(bundle, 1), _BUNDLE))
            turn = turn if bundle else _SHORTEST_TURN
        for node in nodes:
            np.maximum(node.lower, root.lower, out=node.lower)
            np.minimum(node.upper, root.upper, out=node.upper)
        limits = turn, ledger.deadline.remaining, node_limit if nodes else 0
        known = context.goal.search.best, context.brancher.observations
        return Task(self._settings[tree.method], *known, nodes, *limits, next(self._seeds))

    def _lose(self, tree: Tree, task: Task) -> None:
        self._losses += 1
        tree.take_back(task.nodes, task.nodes)

    def stop(self) -> None:
        """Where the time is up, the workers stop too, and their last reports are worth a wait."""
        wait(self._running, _PATIENCE if self._context.ledger.deadline.passed else 0.0)
        self.collect()
        for future in self._running:
            future.cancel()
        if self._owned:
            self._executor.shutdown(wait=False, cancel_futures=True)
