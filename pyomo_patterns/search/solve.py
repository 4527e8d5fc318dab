"""The global optimum of a problem: presolve, search, and a last check on the original."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Literal

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.points.local_search import FEASIBILITY, NO_POINT, LocalSearch, Point
from pyomo_patterns.search.presolve import presolve
from pyomo_patterns.search.progress import Progress, Snapshot
from pyomo_patterns.search.strategy import Plan, Search

__all__ = ["Ending", "Outcome", "Plan", "solve"]

Ending = Literal[
    "optimal",
    "infeasible",
    "unbounded",
    "infeasible_or_unbounded",
    "time_limit",
    "node_limit",
    "interrupted",
    "stalled",
    "failed",
]

_MARGIN = 0.98
"""The search aims at this share of the gaps, since undoing the presolve rounds the point."""

_FINEST_GAP = 1e-10
"""Rounding keeps proven bounds about this far away, so a search for less would never end."""


@dataclass(frozen=True)
class Outcome:
    """Values are for minimising, except in `history`."""

    ending: Ending
    best: Point = NO_POINT
    bound: float = -math.inf
    nodes: int = 0
    history: tuple[Snapshot, ...] = ()
    message: str = ""
    """Why a gap stayed open, if a limit does not explain it."""
    parts: tuple[tuple[str, float, int, int], ...] = ()
    """For each part of the search: its name, seconds, calls and successes."""


def solve(problem: Problem, plan: Plan, log: Callable[[str], None] | None = None) -> Outcome:
    progress = Progress(log, problem.in_user_sense)
    gaps = Gaps(*(max(_MARGIN * gap, _FINEST_GAP) for gap in astuple(plan.gaps)))
    search, interrupted = None, False
    try:
        presolved = presolve(problem)
        if presolved.problem.is_empty:
            return Outcome("infeasible", bound=math.inf)
        search = Search(presolved.problem, replace(plan, gaps=gaps), progress)
        search.run()
    except KeyboardInterrupt:
        interrupted = True
    if search is None:
        return Outcome("interrupted")
    search.report(last=True)

    best, found = NO_POINT, search.context.goal.search.best.x
    if found is not None:
        check = LocalSearch(problem, feasibility=10 * FEASIBILITY)
        if not check.consider(presolved.restore(found)):
            check.descend(presolved.restore(found))
        best = check.best
    bound = min(search.bound, best.value)
    ending = _ending(search, plan, best, bound, interrupted)
    return Outcome(ending, best, bound, search.nodes, tuple(progress.history))


def _ending(search: Search, plan: Plan, best: Point, bound: float, interrupted: bool) -> Ending:
    if bound == math.inf:
        return "infeasible"
    if best.value - bound <= plan.gaps.tolerance(best.value):
        return "optimal"
    if interrupted:
        return "interrupted"
    if any(tree.unbounded for tree in search.trees):
        return "infeasible_or_unbounded" if best.x is None else "unbounded"
    if any(tree.gave_up for tree in search.trees) and not plan.deadline.passed:
        return "failed"
    if search.nodes >= plan.node_limit:
        return "node_limit"
    return "time_limit" if plan.deadline.passed or not search.trees else "stalled"
