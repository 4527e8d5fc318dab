"""The variables that are worth shifting to the middle of their range."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.reformulation.enclosures import fitted_variables

_NARROW = 16
"""A variable whose centre is this many half-widths from 0 has nearly dependent powers."""

_MOST_FILL = 8
"""A shift may multiply the number of terms by this, and add the spare ones."""

_SPARE_TERMS = 2_000


def off_centre(problem: Problem, variables: Collection[int], half_widths: float) -> list[int]:
    chosen = np.array(sorted(set(variables) - problem.binaries), np.int64)
    lower, upper = problem.lower[chosen], problem.upper[chosen]
    far = (lower < upper) & (np.abs(lower / 2 + upper / 2) > half_widths * (upper / 2 - lower / 2))
    return chosen[far].tolist()


def narrow_variables(problem: Problem, needed: Sequence[int]) -> list[int]:
    """The variables to shift for the sake of accuracy; none if that would add too many terms."""
    narrow = set(off_centre(problem, needed, _NARROW))
    narrow.update(off_centre(problem, fitted_variables(problem).intersection(needed), 0.0))
    if not narrow:
        return []
    support = problem.support()
    terms = sum(math.prod(k + 1 for v, k in exponents(m) if v in narrow) for m in support)
    degree = max(map(len, support), default=0)
    terms = min(terms, math.comb(len(needed) + degree, degree) + problem.size)
    return sorted(narrow) if terms <= _MOST_FILL * len(support) + _SPARE_TERMS else []
