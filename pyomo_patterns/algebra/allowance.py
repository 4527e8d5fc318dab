"""What each row is charged for the rounding of the decimals that were typed.

A bound holds wherever ``body >= -ALLOWANCE * sum(size[m] * |m|)``. A row is exact, and has no
sizes, if nothing in it can have been rounded:

- it follows from a function, and holds no typed number;
- it has whole coefficients and only integer variables;
- its numbers and its variables' bounds are all short, as 3, 0.5 and 1/3 are;
- it is a bound written as a row. The other rows then pay for it, as they do for a bound.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Coefficient, variables
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import significant_bits
from pyomo_patterns.algebra.rows import LARGEST, nearest
from pyomo_patterns.algebra.tolerances import ALLOWANCE

_SHORT_BITS = 26
"""Half a mantissa. A rounded decimal is this short only once in 10^8 times."""


def is_short(number: Coefficient) -> bool:
    """Whether the numerator and the denominator are small, apart from powers of two."""
    top, bottom = number.as_integer_ratio()
    return not top or (abs(top) // (top & -top) | bottom // (bottom & -bottom)) < 2**_SHORT_BITS


class Sizes:
    """Measures rows in the variables of `problem`."""

    def __init__(self, problem: Problem) -> None:
        self._integer = problem.integer.tolist()
        self._functions = {d.variable for d in problem.definitions if d.is_function}
        bits = significant_bits(np.array([problem.lower, problem.upper])).max(axis=0)
        self._rounded = set(np.flatnonzero((bits > _SHORT_BITS) & ~problem.integer).tolist())
        for constraint in problem.constraints:
            if self._is_bound(constraint) and not is_short(constraint.body.get((), 0)):
                self._rounded |= variables(constraint.body)

    def of(self, constraint: Constraint) -> dict[Monomial, float]:
        """The size of each monomial's terms as typed; empty for an exact row."""
        return {} if self.is_exact(constraint) else typed_sizes(constraint)

    def is_exact(self, constraint: Constraint) -> bool:
        if self.takes_no_margin(constraint):
            return True
        if not all(map(is_short, constraint.merged.values())):
            return False
        return self._is_bound(constraint) or all(
            is_short(c) and self._rounded.isdisjoint(m) for m, c in constraint.body.items()
        )

    def takes_no_margin(self, constraint: Constraint) -> bool:
        """Whether the row is a function's, or has whole coefficients and integer variables."""
        if constraint.defines in self._functions:
            return True
        body = constraint.body
        return any(body) and all(
            all(self._integer[v] for v in m) and c.as_integer_ratio()[1] == 1
            for m, c in body.items()
        )

    def _is_bound(self, constraint: Constraint) -> bool:
        body = constraint.body
        if len(body) - (() in body) != 1 or constraint.merged:
            return False
        monomial = max(body)
        return len(monomial) == 1 and abs(body[monomial]) == 1 and not self._integer[monomial[0]]


def typed_sizes(constraint: Constraint) -> dict[Monomial, float]:
    """The sum of the absolute coefficients of each monomial, before its terms were merged."""
    sizes = dict(constraint.merged)
    for monomial, coefficient in constraint.body.items():
        sizes[monomial] = min(abs(nearest(coefficient)) + sizes.get(monomial, 0.0), LARGEST)
    return sizes


def loosened(problem: Problem, margin: float) -> Problem:
    """The same rows, with sizes so large that their allowance is `margin` times the true size."""
    sizes, factor = Sizes(problem), margin / ALLOWANCE

    def loosen(row: Constraint) -> Constraint:
        merged = {m: min(size * factor, LARGEST) for m, size in typed_sizes(row).items()}
        return row if sizes.takes_no_margin(row) else replace(row, merged=merged)

    return replace(problem, constraints=tuple(map(loosen, problem.constraints)))


def size_on(sizes: dict[Monomial, float], magnitudes: list[float]) -> float:
    """The sum of size * |monomial| where each variable has its magnitude."""
    products = (math.prod([size, *(magnitudes[v] for v in m)]) for m, size in sizes.items())
    return min(sum(product for product in products if not math.isnan(product)), LARGEST)
