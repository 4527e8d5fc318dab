"""Rounding of rows in integers alone, which keeps the same integer points.

Such a row is divided by the common divisor of its coefficients, and its constant is rounded.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, add_term
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.tolerances import FEASIBILITY
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Rewriter

_LARGEST_DENOMINATOR = 2**20
"""Coefficients with a larger one are rounded decimals, which have no useful common divisor."""


class IntegerRounding(Rewriter):
    name = "rounding of rows"
    keeps = Keeps.ALL
    needs_integrality = True
    checkable = True

    def rewritten(self) -> Sequence[Constraint]:
        problem = self.workspace.problem
        integer = problem.integer.tolist()
        rows = [
            _rounded(row) if all(integer[v] for monomial in row.body for v in monomial) else row
            for row in problem.constraints
        ]
        return self.workspace.recorder.rounded(rows)


def _rounded(row: Constraint) -> Constraint:
    """The constant may fall short of a whole number by what a feasible point is allowed."""
    ratios = {m: c.as_integer_ratio() for m, c in row.body.items() if m}
    bottom = math.lcm(*(ratio[1] for ratio in ratios.values()))
    if not ratios or bottom > _LARGEST_DENOMINATOR or any(row.merged):
        return row
    top = math.gcd(*(ratio[0] for ratio in ratios.values()))
    constant = Fraction(row.body.get(ONE, 0))
    if top == bottom == constant.denominator == 1:
        return row
    step = Fraction(top, bottom)
    allowed = Fraction(FEASIBILITY) + Fraction(row.merged.get(ONE, 0.0)) / 2**40
    least, most = math.ceil((constant - allowed) / step), math.floor((constant + allowed) / step)
    if row.equality and least != most:
        return row if least < most else replace(row, body={ONE: -1}, merged={})
    body: Polynomial = {m: a * bottom // (b * top) for m, (a, b) in ratios.items()}
    add_term(body, ONE, most)
    return replace(row, body=body, merged={})
