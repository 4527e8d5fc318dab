"""What a worker does: it searches the subtrees of a few nodes for a turn, or seeks points."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.search.context import LINEAR, Context, Method
from pyomo_patterns.search.tree import Tree

_SCOUTS_LP = 0.1
"""The effort for the root's LP, from which a scout's heuristics start."""

_WATCH = 0.2
"""Seconds between a local worker's looks at its parent."""

_worker = threading.local()


class Setting:
    """What a worker needs to build the same parts, so that warm starts fit them."""

    def __init__(self, context: Context, method: Method) -> None:
        self.method = method
        self._token = uuid.uuid4().hex
        rows = context.lp.problem if method == LINEAR else context.boxed
        parts = context.goal.search.problem, context.goal.gaps, rows, context.limits
        self._pickled = pickle.dumps((*parts, context.implications))

    def context(self) -> Context:
        """This worker's own. It keeps the latest one, with all that its parts have learned."""
        if getattr(_worker, "token", None) != self._token:
            points, gaps, rows, limits, implications = pickle.loads(self._pickled)
            _worker.context = Context(rows, Goal(LocalSearch(points), gaps), limits, Ledger())
            _worker.context.implications, _worker.token = implications, self._token
        context: Context = _worker.context
        return context


@dataclass(frozen=True)
class Task:
    """Without nodes, it is a scout's."""

    setting: Setting
    best: Point
    pseudo_costs: Floats
    nodes: list[Node]
    turn: float
    seconds: float
    """Until the search's time limit."""
    node_limit: float
    seed: int


@dataclass(frozen=True)
class Report:
    """The nodes that take the place of a task's, and what the worker knows."""

    best: Point
    pseudo_costs: Floats
    nodes: list[Node]
    stuck: list[Node]
    floor: float
    processed: int
    gave_up: bool


def work(task: Task) -> Report:
    """One turn of a worker."""
    deadline, context = Deadline.after(task.seconds), task.setting.context()
    turn, search = Deadline.after(min(task.turn, deadline.remaining)), context.goal.search
    context.ledger.deadline, search.random = deadline, np.random.default_rng(task.seed)
    if task.best.value < context.goal.value:
        search.best = task.best
    context.brancher.adopt(task.pseudo_costs)
    tree = Tree(context, task.setting.method, (node.copy() for node in task.nodes))
    # A limit is for the whole process, so a worker that is only a thread sets none.
    threads = 1 if multiprocessing.parent_process() else None
    with threadpool_limits(threads), np.errstate(all="ignore"):
        if not task.nodes:
            _scout(context, turn)
        tree.run(lambda: tree.processed < task.node_limit and not (tree.visits and turn.passed))
    counts = tree.floor, tree.processed, tree.gave_up
    return Report(search.best, context.brancher.observations, tree.open_nodes, tree.stuck, *counts)


def _scout(context: Context, turn: Deadline) -> None:
    """Run the heuristics alone until one has a better point."""
    ledger, node, value = context.ledger, context.root.copy(), context.goal.value
    turn_ends, ledger.turn_ends = ledger.turn_ends, ledger.effort + _SCOUTS_LP
    result = context.lp.bound(node)
    ledger.turn_ends = turn_ends
    while not turn.passed and context.goal.value >= value:
        ledger.effort += _SCOUTS_LP / 10  # the heuristics wait for their shares of it
        context.look_for_points(node, result)
        if result.bound >= context.goal.target or result.doubtful:
            break


def local_pool(workers: int) -> Executor:
    """Forked where possible, so that a user's script needs no ``__main__`` guard."""
    processes = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, processes, _start_worker)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, however it dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a forked worker inherits the parent's handler
    parent = os.getppid()

    def watch() -> None:
        process = multiprocessing.parent_process()
        while os.getppid() == parent and process is not None and process.is_alive():
            time.sleep(_WATCH)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
