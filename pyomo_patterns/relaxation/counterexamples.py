"""A point that refutes a bound which is true only because a variable's bound was rounded.

In exact arithmetic sin(x) == 0 has no solution up to the float for pi, and a certificate can
prove that. As typed, x = pi is one.
"""

import math

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.reductions.derivation.typed_bounds import (
    RoundedBound,
    rounded_bounds,
    with_rows_as_bounds,
)

_EFFORT = 0.3
"""Nominal seconds after which no further local search starts."""

_CLEARLY = 1e-4
"""A point refutes a bound if it is better by this share of its value, or of 1."""


def refuting_bound(graph: Problem, bound: float) -> RoundedBound | None:
    """A function's zero at the end of a range, at which a point clearly beats `bound`.

    `bound` is for minimising. The point meets every row within the allowance.
    """
    doubtful = [end for end in rounded_bounds(with_rows_as_bounds(graph)) if end.is_near_zero]
    if not (doubtful and graph.constraints) or bound == -math.inf or graph.is_empty:
        return None
    search = LocalSearch(graph)
    for end in doubtful:
        if search.effort > _EFFORT:
            break
        lower, upper = graph.lower.copy(), graph.upper.copy()
        lower[end.variable] = upper[end.variable] = end.value
        with np.errstate(all="ignore"):
            middle = np.where(np.isfinite(upper - lower), lower / 2 + upper / 2, 0.0)
            search.search(middle, box=(lower, upper))
            if _beats(search, bound):
                return end
    return None


def _beats(search: LocalSearch, bound: float) -> bool:
    value, x = search.best.value, search.best.x
    if x is None or value + _CLEARLY * max(1.0, abs(value)) >= bound:
        return False
    at = search.judge.measure(x)
    return bool((search.judge.violations(at.values) <= ALLOWANCE * at.sizes).all())
