"""Linear rows that touch the functions and the norms at one point.

A norm y = sqrt(sum c_i m_i^2) is convex in the monomials m_i, which the concave root of their
expansion hides. By Cauchy's inequality, y >= sum a_i m_i whenever sum a_i^2 / c_i <= 1.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Polynomial, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Definition, Problem
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.limits import Limits
from pyomo_patterns.reformulation.directions import DOWN, UP, pushes
from pyomo_patterns.reformulation.enclosures import STEEPEST, line_row, side_row
from pyomo_patterns.reformulation.rows import rows_of
from pyomo_patterns.reformulation.substitution import Substitution

_SHORTENED = 1 - 2**-36
"""A norm's direction is this long, which covers its own rounding and that of typed weights."""


class Tangents:
    """Makes rows for the sides of the functions that a reformulated `problem` leans on.

    With `both_sides` it makes them for the other sides too, as a new objective may need.
    """

    def __init__(self, problem: Problem, limits: Limits, both_sides: bool = False) -> None:
        self._problem, self._limits, pushed = problem, limits, pushes(problem)
        self._sums = {d.variable: d for d in problem.definitions if d.operation == POLYNOMIAL}
        self._sides = [
            (d, way == UP)
            for d in problem.definitions
            for way in (DOWN, UP)
            if d.is_function and (both_sides or (d.variable, way) in pushed)
        ]

    def at(self, point: Sequence[float]) -> Iterator[Constraint]:
        """The rows at a point whose defined variables have their true values."""
        for definition, above in self._sides:
            y, at = definition.variable, point[definition.operand]
            if not above and (weights := self._weights(definition)):
                body = _below_norm(y, weights, point)
            else:
                body = line_row(definition, self._problem, at, above) if math.isfinite(at) else None
            if body:
                yield Constraint(body, False, self._problem.names[y], defines=y)

    def with_rows(self, rows: Sequence[Constraint]) -> Problem:
        """The problem with these rows, and those that define the multiplied-out sums in them."""
        problem = self._problem
        held = set().union(*(variables(row.body) for row in rows))
        missing = (held & problem.substituted) - {row.defines for row in problem.constraints}
        substitution = Substitution({v: self._sums[v] for v in problem.substituted}, self._limits)
        defining = (row for v in sorted(missing) for row in rows_of(self._sums[v], problem.names))
        added = *map(substitution.row, defining), *rows
        return replace(problem, constraints=(*problem.constraints, *added))

    def _weights(self, root: Definition) -> dict[Monomial, float]:
        """For a norm of variables and a constant, each with its weight. Else nothing."""
        inner = self._sums.get(root.operand)
        if root.parameter != Fraction(1, 2) or inner is None or inner.merged:
            return {}
        terms = inner.arguments[0]
        if not all(c > 0 and m == m[:1] * 2 for m, c in terms.items()):
            return {}
        return {monomial[:1]: nearest(c) for monomial, c in terms.items()}


def _below_norm(
    y: int, weights: dict[Monomial, float], point: Sequence[float]
) -> Polynomial | None:
    """The gradient's row; None where the norm is 0, or has no value."""
    entries = {m: math.sqrt(c) * (point[m[0]] if m else 1.0) for m, c in weights.items()}
    length = math.hypot(*entries.values())
    if not 0 < length < math.inf:
        return None
    slopes = {m: _SHORTENED * math.sqrt(weights[m]) * (e / length) for m, e in entries.items()}
    side: Polynomial = {m: a for m, a in slopes.items() if abs(a) >= 1 / STEEPEST}
    return side_row(y, side, above=False) if any(side) else None
