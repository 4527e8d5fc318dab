"""The box that the root's loop proves for a graph's variables."""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.allowance import loosened
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.parts import Demand, Keeps
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.lp.root import RootLoop
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.reductions.derivation.typed_bounds import with_widened_arguments
from pyomo_patterns.reductions.presolve.rewriting import as_rows

_EFFORT = 1.0
"""Nominal seconds for the LP with its cuts, and as many for OBBT, in each pass."""

_PASSES = 3
"""Of cuts and OBBT."""

_LEAST_SHRINKING = 0.1
"""Another pass follows while the last one took this share off the ranges."""


@leaving_threads_open()
def tightened(
    graph: Problem, limits: Limits, deadline: Deadline, cutoff: float = math.inf
) -> Problem | None:
    """The graph on a box that holds its feasible points with an objective of at most `cutoff`.

    It is None if there are none, even with the margin.
    """
    typed = with_widened_arguments(graph)
    with np.errstate(all="ignore"):
        box = _box(typed, limits, deadline, cutoff)
        box = box or _box(loosened(typed, MARGIN), limits, deadline, cutoff)
    return box and replace(graph, lower=box.lower, upper=box.upper)


def _box(graph: Problem, limits: Limits, deadline: Deadline, cutoff: float) -> Problem | None:
    problem = as_rows(graph, limits)
    if problem.is_empty:
        return None
    goal, ledger = Goal(LocalSearch(problem), Gaps(0.0, 0.0)), Ledger(deadline)
    goal.search.best = Point(cutoff + MARGIN * max(1.0, abs(cutoff)), None)
    loop = RootLoop(problem, goal, limits, ledger, Demand(Keeps.UNDER_CUTOFF))
    root = loop.root
    loop.curved[sorted(problem.used_variables() - problem.binaries)] = True  # OBBT takes these
    loop.reduce_rows()
    loop.tighten_without_lp()
    for _ in range(_PASSES):
        if root.bound >= goal.target or deadline.passed:
            break
        ledger.turn_ends = ledger.effort + _EFFORT
        root.bound = max(root.bound, loop.lp.bound(root).bound)
        ledger.turn_ends = math.inf
        if root.bound >= goal.target or loop.tighten_by_lp(_EFFORT) > 1 - _LEAST_SHRINKING:
            break
        loop.tighten_without_lp()
    return None if root.bound >= goal.target or loop.boxed.is_empty else loop.boxed
