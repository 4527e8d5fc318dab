"""The course of a search: which bounds to try, in which order, and for how long.

No one method suits all problems. Each gets a tree of its own and a short trial, cheapest
first; all share the incumbent. Every tree covers the whole box, so the best of their bounds
holds. The tree that leads after the trials gets most of the remaining time.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.relaxation.auto.clique_cover import CliqueCover
from pyomo_patterns.relaxation.auto.selection import Budget
from pyomo_patterns.search.context import (
    BERNSTEIN,
    LINEAR,
    QUICK_CONIC,
    QUICK_SECONDS,
    Context,
    Method,
)
from pyomo_patterns.search.linear_nodes import LinearBounder
from pyomo_patterns.search.nodes import Node
from pyomo_patterns.search.parallel import ParallelSearch
from pyomo_patterns.search.presolve import presolve
from pyomo_patterns.search.progress import Progress
from pyomo_patterns.search.tree import Tree

_SMALL_TENSOR = 20_000
"""Bernstein coefficients with which a node is still cheaper than an LP."""

_SECONDS_PER_POINT = 1.5e-8
"""Of an enumeration, on the nominal machine."""

_CONIC_SHARE, _LONGEST_CONIC = 0.7, 60.0
"""One conic node may be estimated to take this share of the time left, or these seconds."""

_SECONDS_PER_TERM = 1e-4
"""To build the node LP, which cannot be interrupted."""

_SHORTEST_TRIAL, _LONGEST_TRIAL = 0.02, 0.3

_FEW_TERMS = 150
"""With more, a first LP takes the simplex method longer than a conic solve takes."""

_ADDING_SECONDS = 0.3
"""For a conic node that adds violated patterns. It is tried where a cover costs much more."""

_GRACE = 0.5
"""Seconds by which a step that cannot be interrupted may be expected to overrun."""

_SERIAL_SECONDS = 1.5
"""The trees compete for this long before the leader goes to local workers."""

_RUNNER_UP = 0.3
"""The share of the time for a tree that is level with the leader. It shrinks as it trails."""


@dataclass(frozen=True)
class Plan:
    gaps: Gaps
    deadline: Deadline = NEVER
    node_limit: float = math.inf
    workers: int = 1
    executor: Executor | None = None
    limits: Limits = field(default_factory=Limits)
    start: Floats | None = None
    """Values of the model's variables to try first; NaN where there is none."""


class Search:
    """For a presolved problem. `bound` and the incumbent are valid whenever `run` is stopped."""

    def __init__(self, problem: Problem, plan: Plan, progress: Progress) -> None:
        self.context = Context(problem, plan.gaps, plan.limits)
        self.plan, self._progress = plan, progress
        self.trees: list[Tree] = []
        lower, upper, bound, _ = self.context.reducer.reduce(problem.lower, problem.upper, math.inf)
        self._root = Node(lower, upper, bound)
        self._spent: dict[Tree, float] = {}
        self._nodes_elsewhere = 0
        self._terms = sum(len(monomial) > 1 for monomial in problem.support())
        self._stop: Callable[[], bool] = lambda: False

    @property
    def bound(self) -> float:
        best = max([self._root.bound, *(tree.bound for tree in self.trees)])
        return min(best, self.context.goal.value)

    @property
    def nodes(self) -> int:
        return self._nodes_elsewhere + sum(tree.processed for tree in self.trees)

    @property
    def closed(self) -> bool:
        return self.bound >= self.context.goal.target

    def report(self, last: bool = False) -> None:
        value = self.context.goal.value
        if last or self._progress.is_due(value):
            waiting = self._leader().waiting if self.trees else 0
            self._progress.record(self.nodes, waiting, value, self.bound, last)

    def run(self) -> None:
        root, search = self._root, self.context.goal.search
        if root.bound == math.inf:
            return
        with np.errstate(invalid="ignore"):
            middle = np.nan_to_num(root.lower / 2 + root.upper / 2, posinf=0.0, neginf=0.0)
        search.search(middle, 0, self.plan.deadline)
        for phase in (self._try_bernstein, self._try_without_constraints, self._try_relaxations):
            if not self._over():
                phase()
        self._share_time()

    def _over(self) -> bool:
        self.report()
        stopped = self.plan.deadline.passed or self.nodes >= self.plan.node_limit or self._stop()
        return stopped or self.closed or any(tree.unbounded for tree in self.trees)

    def _leader(self) -> Tree:
        return max(self.trees, key=lambda tree: tree.bound)

    def _plant(self, method: Method) -> Tree:
        tree = Tree(self.context, method, [replace(self._root)])
        self.trees.append(tree)
        self._spent[tree] = 0.0
        return tree

    def _grow(self, tree: Tree, seconds: float) -> None:
        """At least one node. An LP that overruns is suspended, which a conic solve cannot be."""
        started, before, turn = time.monotonic(), tree.processed, Deadline.after(seconds)
        deadline = self.plan.deadline
        if tree.method == LINEAR:
            deadline = Deadline.after(min(deadline.remaining, 2 * seconds + _SHORTEST_TRIAL))
        tree.run(
            deadline, lambda: not self._over() and (tree.processed == before or not turn.passed)
        )
        self._spent[tree] += time.monotonic() - started

    def _try_bernstein(self) -> None:
        root = self._root
        size = self.context.bernstein.size(root.lower, root.upper)
        if self._enumeration_seconds() <= _LONGEST_TRIAL:
            self._grow(self._plant(BERNSTEIN), 4 * _LONGEST_TRIAL)
        elif size <= _SMALL_TENSOR and not self.context.problem.constraints:
            self._grow(self._plant(BERNSTEIN), _SHORTEST_TRIAL / 2 + 1e-5 * size)

    def _enumeration_seconds(self) -> float:
        """To look at every point, if all free variables are binaries."""
        bernstein, box = self.context.bernstein, (self._root.lower, self._root.upper)
        polynomials = 1 + len(self.context.problem.constraints)
        seconds = polynomials * (_SECONDS_PER_POINT * bernstein.size(*box) + 1e-4)
        return seconds if bernstein.enumerates(*box) else math.inf

    def _try_without_constraints(self) -> None:
        """If no constraint binds at the best point known, the box alone may prove it optimal."""
        problem, search = self.context.problem, self.context.goal.search
        if not problem.constraints or np.isinf(problem.upper - problem.lower).any():
            return
        if any(constraint.equality for constraint in problem.constraints):
            return
        relaxed = presolve(replace(problem, constraints=()))
        deadline = Deadline.after(min(self.plan.deadline.remaining / 2, _LONGEST_CONIC))
        plan = Plan(self.plan.gaps, deadline, self._nodes_left(), limits=self.plan.limits)
        inner = Search(relaxed.problem, plan, Progress(None, float))

        def is_infeasible() -> bool:
            best = inner.context.goal.search.best
            return best.x is not None and not search.consider(relaxed.restore(best.x))

        inner._stop = is_infeasible
        try:
            inner.run()
            is_infeasible()
        finally:
            self._root.bound = max(self._root.bound, inner.bound)
            self._nodes_elsewhere += inner.nodes

    def _try_relaxations(self) -> None:
        problem, deadline = self.context.problem, self.plan.deadline
        terms = self._terms
        if _SECONDS_PER_TERM * terms > deadline.remaining + _GRACE:
            return
        affordable = min(_CONIC_SHARE * deadline.remaining, _LONGEST_CONIC)
        cover = CliqueCover.within(problem, affordable, self.plan.limits)
        seconds = cover.seconds(0) if cover else math.inf
        trial = min(max(seconds / 4, _SHORTEST_TRIAL), _LONGEST_TRIAL)
        order = [(LINEAR, trial), (QUICK_CONIC, trial)]
        if terms > _FEW_TERMS and not problem.integer.all():
            order.reverse()
        if seconds > _ADDING_SECONDS * (1 + terms / _FEW_TERMS):
            order.append((Method("conic", Budget(_ADDING_SECONDS, 2.0, (0,), 2)), trial))
        if cover:
            whole = Method(
                "conic", Budget(min(5 * seconds + QUICK_SECONDS, affordable), 0.0, (0,), 4)
            )
            order.append((whole, 0.0))
            if cover.has_pivots or seconds < QUICK_SECONDS:
                order = [(whole, 0.0), (LINEAR, trial)]
        if not problem.nonlinear_variables():
            order = [(LINEAR, trial)]
        if _LONGEST_TRIAL < (enumeration := self._enumeration_seconds()) <= affordable:
            order.insert(1, (BERNSTEIN, 3 * enumeration))
        for method, turn in order:
            if not self._over():
                self._grow(self._plant(method), turn)
            if method == LINEAR and self._can_tighten() and self._tighten(trial):
                del self._spent[self.trees[-1]]
                self._grow(self._plant(method), turn)

    def _can_tighten(self) -> bool:
        """It takes two LPs for each variable, so the trial must have shown that LPs are quick."""
        quick = self.trees[-1].processed > 1 or self._terms <= _FEW_TERMS
        return bool(self.context.problem.constraints) and not self._over() and quick

    def _tighten(self, seconds: float) -> bool:
        """Cut the root's box down to the LP's extent, given the incumbent. Did it shrink much?"""
        problem, root, goal = self.context.problem, self._root, self.context.goal
        curved: Mask = np.zeros(problem.size, bool)
        curved[sorted(set(problem.nonlinear_variables()) - problem.binaries)] = True
        constraints = problem.constraints
        if math.isfinite(goal.value):
            beats = polynomials.negate(problem.objective)
            polynomials.add_term(beats, (), goal.value)
            constraints = (*constraints, Constraint(beats))
        bounder = LinearBounder(replace(problem, constraints=constraints), goal, self.plan.limits)
        deadline = Deadline.after(min(2 * seconds, self.plan.deadline.remaining / 10))
        total = 1.0
        while curved.any() and not deadline.passed:
            variables = np.flatnonzero(curved & (root.lower < root.upper))
            lower, upper = bounder.extent(Node(root.lower, root.upper), variables, deadline)
            bound = math.inf
            if (lower <= upper).all():
                lower, upper, bound, _ = self.context.reducer.reduce(lower, upper, goal.value)
            root.bound = max(root.bound, bound)
            if bound == math.inf or not len(variables):
                return False
            shrink = float(
                np.mean((upper - lower)[variables] / (root.upper - root.lower)[variables])
            )
            root.lower, root.upper, total = lower, upper, total * shrink
            if shrink > 0.9:
                break
        return total < 0.85

    def _share_time(self) -> None:
        plan = self.plan
        parallel = plan.workers > 1 or plan.executor is not None
        while not self._over():
            live = [tree for tree in self._spent if not tree.finished]
            if not live:
                return
            leader, total = max(live, key=self._promise), sum(self._spent.values())
            if parallel and (len(live) == 1 or total > _SERIAL_SECONDS or plan.executor):
                parallel = False
                workers = ParallelSearch(leader, plan.workers, plan.executor)
                workers.run(plan.deadline, self._nodes_left)
                continue
            due = [tree for tree in live if self._is_due(tree, leader, total)]
            self._grow(due[0] if due else leader, max(_SHORTEST_TRIAL, total / (30 if due else 8)))

    def _is_due(self, tree: Tree, leader: Tree, total: float) -> bool:
        """Whether a tree that trails can take another node within its share of the time."""
        behind = self._promise(leader) / self._promise(tree) if self._promise(tree) < 0 else 0.5
        spent = self._spent[tree] * (1 + 1 / max(1, tree.processed))
        return tree is not leader and spent < _RUNNER_UP * max(behind, 0.1) * total

    def _nodes_left(self) -> float:
        return 0.0 if self._over() else self.plan.node_limit - self.nodes

    def _promise(self, tree: Tree) -> float:
        """Higher for a tree with a smaller gap, or the same gap after less time."""
        gap = min(self.context.goal.value - tree.bound, 1e300)
        if not math.isfinite(self.context.goal.value):
            return float(tree.method == LINEAR)  # its dives are the best way to a first point
        return -gap * (self._spent[tree] + _SHORTEST_TRIAL) ** 0.3
