"""A search spread over the workers of an executor.

A task takes a few nodes and searches their subtrees until they are done or its turn is over.
Its nodes stay open at home until its report arrives, so a lost task is simply done again.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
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
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.search.context import LINEAR, Context, Method
from pyomo_patterns.search.tree import Tree

_TURN = 1.0
"""Seconds that a task runs."""

_SHORT_TURN = 0.1
"""The same while other workers wait for nodes."""

_BUNDLE = 16
"""Nodes in one task at most."""

_POLL = 0.2
"""Seconds between looks at the clock, and the grace for reports once time is up."""

_LOSSES = 8
"""Tasks lost in a row, after which the search goes on at home."""


@dataclass(frozen=True)
class _Setting:
    """What a worker needs to build the same parts, so that warm starts fit them."""

    token: str
    """Identifies the search, so that a worker can keep what it built for it."""
    points: Problem
    rows: Problem
    implications: Floats
    gaps: Gaps
    limits: Limits
    method: Method


@dataclass(frozen=True)
class _Task:
    setting: _Setting
    best: Point
    nodes: list[Node]
    turn: float
    seconds: float
    node_limit: float


@dataclass(frozen=True)
class _Report:
    best: Point
    nodes: list[Node]
    stuck: list[Node]
    floor: float
    processed: int
    gave_up: bool


_worker = threading.local()


def _context_for(task: _Task) -> Context:
    setting = task.setting
    if getattr(_worker, "token", None) != setting.token:
        goal = Goal(LocalSearch(setting.points), setting.gaps)
        _worker.context = Context(setting.rows, goal, setting.limits, Ledger())
        _worker.context.implications, _worker.token = setting.implications, setting.token
    context: Context = _worker.context
    context.ledger.deadline = Deadline.after(task.seconds)
    if task.best.value < context.goal.value:
        context.goal.search.best = task.best
    return context


def _one_thread() -> Any:
    """Limits are for a whole process, so a worker that is only a thread leaves them alone."""
    return threadpool_limits(1 if multiprocessing.parent_process() else None)


def _scout(task: _Task, seed: int) -> Point:
    """A turn of the heuristics alone, from the root's LP with a few rounds of cuts."""
    context, (node,) = _context_for(task), task.nodes
    ledger, search = context.ledger, context.goal.search
    search.random = np.random.default_rng(seed)
    with _one_thread(), np.errstate(all="ignore"):
        ledger.turn_ends = ledger.effort + _SHORT_TURN
        result = context.lp.bound(node)
        turn = Deadline.after(min(task.turn, ledger.deadline.remaining))
        while not turn.passed and search.best.value >= task.best.value:
            ledger.effort += _SHORT_TURN / 10  # the heuristics wait for their shares of it
            context.look_for_points(node, result)
            if result.bound >= context.goal.target or result.doubtful:
                break
    return search.best


def _work(task: _Task) -> _Report:
    turn, context = Deadline.after(task.turn), _context_for(task)
    tree = Tree(context, task.setting.method, (node.copy() for node in task.nodes))
    with _one_thread(), np.errstate(all="ignore"):
        tree.run(lambda: tree.processed < task.node_limit and not (tree.visits and turn.passed))
    best = context.goal.search.best
    return _Report(best, tree.open_nodes, tree.stuck, tree.floor, tree.processed, tree.gave_up)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, however it dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a forked worker inherits the parent's handler
    parent = os.getppid()

    def watch() -> None:
        process = multiprocessing.parent_process()
        while os.getppid() == parent and process is not None and process.is_alive():
            time.sleep(_POLL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _local_pool(workers: int) -> Executor:
    """Forked where possible, so that a user's script needs no ``__main__`` guard."""
    processes = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, processes, _start_worker)


def _setting_of(context: Context, rows: Problem, method: Method) -> _Setting:
    problems = context.goal.search.problem, rows, context.implications
    return _Setting(uuid.uuid4().hex, *problems, context.goal.gaps, context.limits, method)


class Scouts:
    """Workers that seek points while the root, or a trial, keeps the search at home."""

    def __init__(self, context: Context, workers: int, executor: Executor | None) -> None:
        self._context, self._count, self._owned = context, workers, executor is None
        self._executor = executor or _local_pool(workers)
        self._setting = _setting_of(context, context.boxed, LINEAR)
        self._running: list[Future[Point]] = []
        self._seeds = count(1)

    def poll(self) -> None:
        """Take their points, and give each idle one a turn. One that fails is not replaced."""
        context, search = self._context, self._context.goal.search
        for future in [future for future in self._running if future.done()]:
            self._running.remove(future)
            if future.cancelled() or future.exception() is not None:
                self._count -= 1
            elif future.result().value < search.best.value:
                search.best = future.result()
        with suppress(Exception):  # the search loses nothing but their help
            for _ in range(self._count - len(self._running)):
                seconds, nodes = context.ledger.deadline.remaining, [context.root.copy()]
                task = _Task(self._setting, search.best, nodes, _TURN / 2, seconds, 0)
                self._running.append(self._executor.submit(_scout, task, next(self._seeds)))

    def stop(self) -> None:
        self._count = 0
        self.poll()
        for future in self._running:
            future.cancel()
        if self._owned:
            self._executor.shutdown(wait=False, cancel_futures=True)


class ParallelSearch:
    """Runs a tree's nodes on `executor`, or on a pool of local processes."""

    def __init__(self, tree: Tree, workers: int, executor: Executor | None) -> None:
        self._tree, self._workers = tree, workers
        self._owned = executor is None
        self._executor = executor or _local_pool(workers)
        context = tree.context
        rows = context.lp.problem if tree.method == LINEAR else context.boxed
        self._setting = _setting_of(context, rows, tree.method)
        self._running: dict[Future[_Report], _Task] = {}
        self._losses = 0

    def run(self, nodes_left: Callable[[], float]) -> None:
        """Returns with all unfinished nodes back in the tree, early if workers keep failing."""
        deadline = self._tree.context.ledger.deadline
        self._tree.put_back()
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
            for node in nodes:
                np.maximum(node.lower, context.root.lower, out=node.lower)
                np.minimum(node.upper, context.root.upper, out=node.upper)
            best = context.goal.search.best
            task = _Task(self._setting, best, nodes, turn, deadline.remaining, share)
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
            for node in report.stuck:
                tree.set_aside(node)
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
