"""Local search from a relaxation's point, and then from random points around it."""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.nodes import Node, NodeResult, fractional
from pyomo_patterns.search.tune import T

_SHARE, _SHARE_WITHOUT_POINT = T("lshare", 0.06), 0.25
"""Of all effort."""

_INTEGRAL_FACTOR = 3.0
"""Integer values that the relaxation has chosen, and that are new, get so many times the share."""

_ATTEMPTS = 20
"""For one point at most."""


class LocalDescent:
    name = "local search"

    def __init__(self, goal: Goal, ledger: Ledger) -> None:
        self._goal, self._ledger = goal, ledger
        self._integers = np.flatnonzero(goal.search.integer)
        self._tried: set[bytes] = set()

    def _affords(self, factor: float = 1.0) -> bool:
        share = _SHARE_WITHOUT_POINT if self._goal.search.best.x is None else _SHARE
        return self._ledger.affords(self.name, min(factor * share, 0.5))

    def _key(self, point: Floats) -> bytes:
        return (np.rint(point[self._integers]) + 0.0).tobytes()

    def is_due(self, node: Node, result: NodeResult) -> bool:
        assert result.point is not None
        if len(fractional(result.point, self._integers)):
            return self._affords(0.5)
        return (
            len(self._integers) > 0
            or self._affords(_INTEGRAL_FACTOR)
            or is_exact(result, self._goal)
        )

    def run(self, node: Node, result: NodeResult) -> None:
        assert result.point is not None
        self.improve(result.point, self._ledger.deadline, is_exact(result, self._goal))

    def improve(self, point: Floats, deadline: Deadline, promising: bool = False) -> None:
        search, ledger = self._goal.search, self._ledger
        point, before, start = point[: search.problem.size], self._goal.target, search.effort
        feasible = search.consider(point)
        is_new = len(self._integers) > 0 and not len(fractional(point, self._integers))
        is_new = is_new and self._key(point) not in self._tried
        urgent = self._goal.value < before or (is_new and self._affords(_INTEGRAL_FACTOR))
        urgent = urgent or (promising and not feasible and self._affords(2 * _INTEGRAL_FACTOR))
        for attempt in range(_ATTEMPTS):
            share = _SHARE_WITHOUT_POINT if search.best.x is None else _SHARE
            owed = ledger.accounts[self.name].effort + search.effort - start
            if deadline.passed or not ((urgent and not attempt) or owed <= share * ledger.effort):
                break
            self._tried.add(self._key(point))
            search.search(point, min(attempt, 1), deadline)


def is_exact(result: NodeResult, goal: Goal) -> bool:
    """Whether the relaxation errs so little at its point that the point may close the node."""
    return result.errors is not None and result.errors.sum() <= max(goal.tolerance, 1e-9)
