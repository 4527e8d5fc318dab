"""What the trees of one search share in one process."""

import time
from dataclasses import dataclass
from functools import cached_property

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.relaxation.auto.selection import Budget
from pyomo_patterns.search.bernstein import BernsteinBounder
from pyomo_patterns.search.branching import Brancher
from pyomo_patterns.search.conic_nodes import ConicBounder
from pyomo_patterns.search.intervals import Curvature
from pyomo_patterns.search.linear_nodes import LinearBounder
from pyomo_patterns.search.nodes import Bounder
from pyomo_patterns.search.reduction import Reducer

_LOCAL_SHARE, _LOCAL_SHARE_WITHOUT_POINT = 0.08, 0.3
"""Of the time, for local search."""

_ATTEMPTS = 20
"""Local searches for one point at most."""


@dataclass(frozen=True)
class Method:
    """How a tree bounds its nodes: "bernstein", "linear", or "conic" within `budget`."""

    name: str
    budget: Budget | None = None


BERNSTEIN, LINEAR = Method("bernstein"), Method("linear")

QUICK_SECONDS = 0.08
QUICK_CONIC = Method("conic", Budget(QUICK_SECONDS, 0.0, (0,), 0))
"""The moment relaxation if it is quick, and otherwise the basic family."""


class Context:
    def __init__(self, problem: Problem, gaps: Gaps, limits: Limits) -> None:
        self.problem, self.limits = problem, limits
        self.goal = Goal(LocalSearch(problem), gaps)
        self.reducer = Reducer(problem, self.goal.search.evaluator)
        self.bernstein = BernsteinBounder(problem, self.goal.search.evaluator)
        self.brancher = Brancher(problem, Curvature(problem))
        self._started, self._local_seconds = time.monotonic(), 0.0

    @cached_property
    def linear(self) -> LinearBounder:
        return LinearBounder(self.problem, self.goal, self.limits)

    def bounder(self, method: Method) -> Bounder:
        if method.budget:
            return ConicBounder(self.problem, self.goal, self.limits, method.budget, self.improve)
        return self.linear if method == LINEAR else self.bernstein

    def improve(self, point: Floats, deadline: Deadline) -> None:
        """Try a relaxation's point. Search from it, then around it, while time is in credit."""
        search, before = self.goal.search, self.goal.target
        search.consider(point)
        for attempt in range(_ATTEMPTS):
            now = time.monotonic()
            share = _LOCAL_SHARE_WITHOUT_POINT if search.best.x is None else _LOCAL_SHARE
            is_news = not attempt and self.goal.value < before
            if deadline.passed or not (
                is_news or self._local_seconds <= share * (now - self._started)
            ):
                break
            search.search(point, min(attempt, 1), deadline)
            self._local_seconds += time.monotonic() - now
