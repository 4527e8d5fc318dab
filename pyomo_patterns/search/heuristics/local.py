"""Local search from a relaxation's point, and then from random points around it."""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult, is_fractional
from pyomo_patterns.points.definitions import Box
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reductions.workspace import Workspace

_SHARE = 0.06
"""Of all effort."""

_SHARE_WITHOUT_POINT = 0.25
"""The same until there is a point."""

_HARD_EFFORT = 1.0
"""A search counts as hard beyond this effort, at a node with a wide gap."""

_WIDE_GAP = 0.03
"""Relative to the incumbent's value."""

_HARD_SHARE = 0.12
"""The share that is added for the hard part of a search."""

_SMALL_MODEL = 1000
"""With more terms and factors, the heuristics' shares of that part grow in step. A tree of dear
nodes meets few points, and seldom closes a wide gap."""

_MOST_GROWTH = 5.0
"""The largest factor by which they do."""

_INTEGRAL_FACTOR = 3.0
"""Integer values that the relaxation has chosen, and that are new, get so many times the share."""

_MOST_MISSES = 20
"""Once so many points in a row were infeasible, judging one is worth only the plain share."""

_MOST_SHARE = 0.5

_ATTEMPTS = 20
"""For one point at most."""

_KINDS = "point", "scattered", "incumbent"

_MOVED = (0.1, 0.5)
"""A share in this range of the incumbent's variables is scattered."""

_WIDENING = 0.05
"""Of each range. A derived bound only touches its row, as x <= 1 touches the unit circle, and a
local solver stops at such a place."""


class LocalDescent:
    """The sub-NLP heuristic with multistart: the integers are fixed, and a local solver runs."""

    name = "local search"

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._ledger, self._root = workspace, workspace.ledger, workspace.root
        self._goal = goal = workspace.goal
        self._integers = np.flatnonzero(goal.search.integer)
        self._tried: set[bytes] = set()
        self._turn, self._is_wide, self._misses = -1, False, 0
        self._growth = min(max(goal.search.judge.terms.work / _SMALL_MODEL, 1.0), _MOST_GROWTH)

    @property
    def _hardness(self) -> float:
        """The share of the effort so far that counts as hard."""
        return (1 - _HARD_EFFORT / max(self._ledger.effort, _HARD_EFFORT)) * self._is_wide

    @property
    def eagerness(self) -> float:
        """The factor on the heuristics' shares."""
        return 1 + (self._growth - 1) * self._hardness

    @property
    def _share(self) -> float:
        if self._goal.search.best.x is None:
            return _SHARE_WITHOUT_POINT
        added = _HARD_SHARE * self._hardness * (1.0 if len(self._integers) else self.eagerness)
        return min(_SHARE + added, _MOST_SHARE)

    def _affords(self, factor: float = 1.0) -> bool:
        return self._ledger.affords(self.name, min(factor * self._share, _MOST_SHARE))

    def _key(self, point: Floats) -> bytes:
        return (np.rint(point[self._integers]) + 0.0).tobytes()

    def is_due(self, node: Node, result: NodeResult) -> bool:
        assert result.point is not None
        self._is_wide = self._goal.value - node.bound > _WIDE_GAP * abs(self._goal.value)
        if is_fractional(result.point, self._integers):
            return self._affords(0.5)
        if len(self._integers) and self._key(result.point) not in self._tried:
            return True
        factor = _INTEGRAL_FACTOR if self._misses < _MOST_MISSES else 1.0
        return self._affords(factor) or is_exact(result, self._goal)

    def run(self, node: Node, result: NodeResult) -> None:
        assert result.point is not None
        self.improve(result.point, is_exact(result, self._goal))

    def complete(self, point: Floats) -> None:
        """Optimise the continuous variables for a point's integers, unless that has been done."""
        if self._key(point) not in self._tried and (box := self._box(point)):
            self._tried.add(self._key(point))
            self._goal.search.descend(point, self._ledger.deadline, box)

    def improve(self, point: Floats, promising: bool = False) -> None:
        search, ledger, deadline = self._goal.search, self._ledger, self._ledger.deadline
        point, before, began = point[: search.problem.size], self._goal.target, search.effort
        feasible = search.consider(point)
        self._misses = 0 if feasible else self._misses + 1
        is_new = len(self._integers) > 0 and not is_fractional(point, self._integers)
        is_new = is_new and self._key(point) not in self._tried
        urgent = self._goal.value < before or (is_new and self._affords(_INTEGRAL_FACTOR))
        urgent = urgent or (promising and not feasible and self._affords(2 * _INTEGRAL_FACTOR))
        for attempt in range(_ATTEMPTS):
            owed = ledger.accounts[self.name].effort + search.effort - began
            is_affordable = (urgent and not attempt) or owed <= self._share * ledger.effort
            if deadline.passed or not is_affordable or not (box := self._box(point)):
                break
            self._tried.add(self._key(point))
            own = urgent and not attempt
            start, box = (point, box) if own else self._next_start(point, box, attempt > 0)
            search.search(start, 0, deadline, box)
            if not (box[0] < box[1])[~search.judge.definitions.defined].any():
                break

    def _next_start(self, point: Floats, box: Box, is_used: bool) -> tuple[Floats, Box]:
        """In turn the point, one scattered around it, and the incumbent with a part scattered.

        A relaxation's points are often alike, and symmetric where a solution must not be.
        """
        search, self._turn = self._goal.search, self._turn + 1
        kind, best = _KINDS[self._turn % len(_KINDS)], search.best.x
        if kind == "point" and not is_used:
            return point, box
        if kind == "incumbent" and best is not None and (around := self._box(best)):
            moved = search.random.random(len(best)) < search.random.uniform(*_MOVED)
            return np.where(moved, search.scattered(best, around), best), around
        return search.scattered(point.clip(*box), box), box

    def _box(self, point: Floats) -> Box | None:
        """The root's box with the integers rounded. None if propagation finds no better point."""
        search, box = self._goal.search, self._root.copy()
        if box.bound >= self._goal.target:
            return None
        if len(self._integers) and search.problem.constraints:
            whole = np.rint(point).clip(box.lower, box.upper)[self._integers]
            box.lower[self._integers] = box.upper[self._integers] = whole
            probe = guess(box)
            self._workspace.fbbt.tighten(probe)
            if probe.bound >= self._goal.target:
                return None
        room = _WIDENING * np.nan_to_num(box.upper - box.lower, posinf=0.0)
        lower, upper = search.box
        return np.maximum(box.lower - room, lower), np.minimum(box.upper + room, upper)


def guess(node: Node) -> Node:
    """A copy to fix variables in. It counts as a child, or a certificate takes it for the root."""
    return Node(node.lower.copy(), node.upper.copy(), node.bound, node.depth + 1, node.warm_start)


def is_exact(result: NodeResult, goal: Goal) -> bool:
    """Whether the relaxation errs so little at its point that the point may close the node."""
    return result.errors is not None and result.errors.sum() <= max(goal.tolerance, 1e-9)
