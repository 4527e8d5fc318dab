"""What each row is charged for the rounding of the decimals that were typed.

A bound holds wherever ``body >= -ALLOWANCE * sum(size[m] * |m|)``. A row is exact, and has no
sizes, if nothing in it can have been rounded:

- it follows from a function, and holds no typed number;
- it has whole coefficients and only integer variables;
- its numbers and its variables' bounds are all short, as 3, 0.5 and 1/3 are;
- it is a bound written as a row. The other rows then pay for it, as they do for a bound. A
  function cannot pay, so a rounded bound on its argument is not exact.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import Coefficient, variables
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Mask, significant_bits
from pyomo_patterns.algebra.rows import LARGEST, nearest
from pyomo_patterns.algebra.tolerances import ALLOWANCE

_SHORT_BITS = 26
"""Half a mantissa. A rounded decimal is this short only once in 10^8 times."""

_BIG_M = 100.0
"""A binary's coefficient is a big M if it is this many times those of the other variables."""


def is_short(number: Coefficient) -> bool:
    """Whether the numerator and the denominator are small, apart from powers of two."""
    top, bottom = number.as_integer_ratio()
    return not top or (abs(top) // (top & -top) | bottom // (bottom & -bottom)) < 2**_SHORT_BITS


def typed_range(low: float, high: float, integer: bool) -> tuple[float, float]:
    """A variable's bounds, with the values that only their rounding would take from it.

    An integer up to 0.3/0.1 can be 3, and the range from 0.1*3 to 0.3 is not empty.
    """
    if integer:
        return 0.0 - _typed_integer_limit(-low), _typed_integer_limit(high)
    if high < low < math.inf and low - high <= ALLOWANCE * abs(low) * 2:
        return high, low
    return low, high


def _typed_integer_limit(upper: float) -> float:
    """The next integer, if it is the nearest and within the allowance of ``n <= upper``."""
    if math.isinf(upper):
        return upper
    whole = float(round(upper))
    return whole if 0 < whole - upper <= ALLOWANCE * (abs(whole) + abs(upper)) else upper


def is_bound_row(constraint: Constraint, integer: Mask) -> bool:
    """Whether the row only compares one continuous variable with a number."""
    body = constraint.body
    if len(body) - (ONE in body) != 1 or constraint.merged:
        return False
    monomial = max(body)
    return len(monomial) == 1 and abs(body[monomial]) == 1 and not integer[monomial[0]]


class Sizes:
    """Measures rows in the variables of `problem`."""

    def __init__(self, problem: Problem) -> None:
        self._mask, self._integer = problem.integer, problem.integer.tolist()
        self._arguments = {d.operand for d in problem.definitions if d.is_function}
        self._functions = {d.variable for d in problem.definitions if d.is_function}
        bits = significant_bits(np.array([problem.lower, problem.upper])).max(axis=0)
        self._rounded = set(np.flatnonzero((bits > _SHORT_BITS) & ~problem.integer).tolist())
        for constraint in problem.constraints:
            if is_bound_row(constraint, self._mask) and not is_short(constraint.body.get(ONE, 0)):
                self._rounded |= variables(constraint.body)

    def of(self, constraint: Constraint) -> dict[Monomial, float]:
        """The size of each monomial's terms as typed; empty for an exact row."""
        return {} if self.is_exact(constraint) else typed_sizes(constraint)

    def is_exact(self, constraint: Constraint) -> bool:
        if self.takes_no_margin(constraint):
            return True
        if not all(map(is_short, constraint.merged.values())):
            return False
        body = constraint.body
        if is_bound_row(constraint, self._mask):
            return is_short(body.get(ONE, 0)) or self._arguments.isdisjoint(max(body))
        return all(is_short(c) and self._rounded.isdisjoint(m) for m, c in body.items())

    def takes_no_margin(self, constraint: Constraint) -> bool:
        """Whether the row is a function's, or has whole coefficients and integer variables."""
        if constraint.defines in self._functions:
            return True
        body = constraint.body
        return any(body) and all(
            all(self._integer[v] for v in m) and c.as_integer_ratio()[1] == 1
            for m, c in body.items()
        )


def typed_sizes(constraint: Constraint) -> dict[Monomial, float]:
    """The sum of the absolute coefficients of each monomial, before its terms were merged."""
    sizes = dict(constraint.merged)
    for monomial, coefficient in constraint.body.items():
        sizes[monomial] = min(abs(nearest(coefficient)) + sizes.get(monomial, 0.0), LARGEST)
    return sizes


def rational_in_integers(problem: Problem) -> Mask:
    """The integer variables, and the defined ones that are rational functions of those."""
    rational = problem.integer.copy()
    for d in sorted(problem.definitions, key=lambda d: d.variable):
        rational[d.variable] = d.is_rational and rational[list(d.inputs)].all()
    return rational


def loosened(problem: Problem, margin: float) -> Problem:
    """The same rows, with sizes so large that their allowance is `margin` times the true size.

    A big M is not counted. A row of one term says the same however it is loosened.
    """
    sizes, factor, binaries = Sizes(problem), margin / ALLOWANCE, problem.binaries

    def loosen(row: Constraint) -> Constraint:
        if sizes.takes_no_margin(row) or (len(row.body) == 1 and not row.merged):
            return row
        counted = typed_sizes(_without_big_m(row, binaries))
        merged = {m: min(size * factor, LARGEST) for m, size in counted.items()}
        return replace(row, merged=merged)

    return replace(problem, constraints=tuple(map(loosen, problem.constraints)))


def _without_big_m(row: Constraint, binaries: frozenset[int]) -> Constraint:
    """What is left of a row where its binaries switch it on: x - y of x - y + M (1 - z)."""
    switches = {m for m in row.body if len(m) == 1 and m[0] in binaries}
    others = [abs(nearest(c)) for m, c in row.body.items() if m and m not in switches]
    if not (switches and others):
        return row
    body, least = dict(row.body), _BIG_M * max(others)
    for monomial in sorted(switches):
        if abs(nearest(body[monomial])) > least:
            constant = Fraction(body.get(ONE, 0))
            body[ONE] = min(constant, constant + Fraction(body.pop(monomial)), key=abs)
    return replace(row, body=body)


def size_on(sizes: dict[Monomial, float], magnitudes: list[float]) -> float:
    """The sum of size * |monomial| where each variable has its magnitude."""
    products = (math.prod([size, *(magnitudes[v] for v in m)]) for m, size in sizes.items())
    return min(sum(product for product in products if not math.isnan(product)), LARGEST)
