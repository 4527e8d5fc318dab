"""A search spread over the workers of an executor.

A task takes a few nodes and searches their subtrees until they are done or its turn is over.
Its nodes stay open at home until its report arrives, so a lost task is simply done again.
"""

import math
import multiprocessing
import signal
import sys
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from dataclasses import dataclass, replace

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.points.local_search import Point
from pyomo_patterns.search.context import Context, Method
from pyomo_patterns.search.nodes import Node
from pyomo_patterns.search.tree import Tree

_TURN, _SHORT_TURN = 1.0, 0.1
"""Seconds that a task runs: as a rule, and while other workers wait for nodes."""

_BUNDLE = 16
"""Nodes in one task at most."""

_POLL = 0.2
"""Seconds between looks at the clock, and the grace for reports once time is up."""

_LOSSES = 8
"""Tasks lost in a row, after which the search goes on at home."""


@dataclass(frozen=True)
class _Task:
    search: str
    """Identifies the search, so that a worker can keep what it built for it."""
    problem: Problem
    gaps: Gaps
    limits: Limits
    method: Method
    best: Point
    nodes: list[Node]
    turn: float
    seconds: float
    node_limit: float


@dataclass(frozen=True)
class _Report:
    best: Point
    nodes: list[Node]
    floor: float
    processed: int
    gave_up: bool


_worker = threading.local()


def _work(task: _Task) -> _Report:
    deadline = Deadline.after(task.seconds)
    if getattr(_worker, "search", None) != task.search:
        _worker.context = Context(task.problem, task.gaps, task.limits)
        _worker.search = task.search
    context: Context = _worker.context
    if task.best.value < context.goal.value:
        context.goal.search.best = task.best
    tree = Tree(context, task.method, (replace(node) for node in task.nodes))
    turn = Deadline.after(task.turn)
    tree.run(
        deadline, lambda: tree.processed < task.node_limit and not (tree.processed and turn.passed)
    )
    return _Report(
        context.goal.search.best, tree.open_nodes, tree.floor, tree.processed, tree.gave_up
    )


def _local_pool(workers: int) -> Executor:
    """Forked where possible, so that a user's script needs no ``__main__`` guard."""
    processes = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, processes, signal.signal, (signal.SIGINT, signal.SIG_IGN))


class ParallelSearch:
    """Runs a tree's nodes on `executor`, or on a pool of local processes."""

    def __init__(self, tree: Tree, workers: int, executor: Executor | None) -> None:
        self._tree, self._workers = tree, workers
        self._owned = executor is None
        self._executor = executor or _local_pool(workers)
        self._token = uuid.uuid4().hex
        self._running: dict[Future[_Report], _Task] = {}
        self._losses = 0

    def run(self, deadline: Deadline, nodes_left: Callable[[], float]) -> None:
        """Returns with all unfinished nodes back in the tree, early if workers keep failing."""
        try:
            while not (self._tree.finished or deadline.passed) and self._losses < _LOSSES:
                self._submit(
                    deadline,
                    nodes_left()
                    - sum(t.node_limit for t in self._running.values() if t.node_limit < math.inf),
                )
                if not self._running and nodes_left() < 1:
                    break
                self._collect(FIRST_COMPLETED)
            self._collect("ALL_COMPLETED")
        finally:
            for future in self._running:
                future.cancel()
            self._tree.put_back()
            if self._owned:
                self._executor.shutdown(wait=False, cancel_futures=True)

    def _submit(self, deadline: Deadline, nodes_left: float) -> None:
        tree, context = self._tree, self._tree.context
        while (idle := self._workers - len(self._running)) and tree.waiting and nodes_left >= 1:
            turn = _TURN if tree.waiting >= 2 * self._workers else _SHORT_TURN
            nodes = [
                tree.take()
                for _ in range(max(1, min(_BUNDLE, tree.waiting // (2 * self._workers))))
            ]
            share = nodes_left if nodes_left == math.inf else math.ceil(nodes_left / idle)
            nodes_left -= share if share < math.inf else 0
            task = _Task(
                self._token,
                context.problem,
                context.goal.gaps,
                context.limits,
                tree.method,
                context.goal.search.best,
                nodes,
                turn,
                deadline.remaining,
                share,
            )
            try:
                self._running[self._executor.submit(_work, task)] = task
            except Exception as error:
                self._lose(task)
                if self._owned and isinstance(error, BrokenExecutor):
                    self._executor.shutdown(wait=False)
                    self._executor = _local_pool(self._workers)
                return

    def _collect(self, until: str) -> None:
        tree, search = self._tree, self._tree.context.goal.search
        wait(self._running, _POLL, until)
        for future in [future for future in self._running if future.done()]:
            task = self._running.pop(future)
            if future.cancelled() or future.exception() is not None:
                self._lose(task)
                continue
            report = future.result()
            if report.best.value < search.best.value:
                search.best = report.best
            tree.floor = min(tree.floor, report.floor)
            tree.processed += report.processed
            self._replace(task, report.nodes)
            self._losses = _LOSSES if report.gave_up else 0

    def _lose(self, task: _Task) -> None:
        self._losses += 1
        self._replace(task, task.nodes)

    def _replace(self, task: _Task, nodes: list[Node]) -> None:
        for node in nodes:
            self._tree.push(node)
        for node in task.nodes:
            self._tree.release(node)
