"""Big-M tightening: a binary's coefficient shrinks if its row is slack at one of its two values.

The box should be as small as is known. The rows keep the same integer points in it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import Coefficient, add_term
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.rounding import EPSILON, Mask, round_up, significant_bits
from pyomo_patterns.algebra.tolerances import ALLOWANCE, FEASIBILITY
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Rewriter

_LEAST_GAIN = 1e-3
"""The share of a binary's coefficient that is worth taking off."""


_HARMLESS_SIZE = 1e6
"""The allowance of this size, 1e-9, is far below any gap."""

_UNROUNDED_BITS = 45
"""A float with no more significant bits has seldom been rounded."""

_HUGE_M = 1e6
"""A certificate spends steps on reducing a big M only from here on, where its rounding shows."""


class BigMTightening(Rewriter):
    name = "big-M tightening"
    keeps = Keeps.ALL
    needs_integrality = True
    checkable = True

    def rewritten(self) -> Sequence[Constraint]:
        problem, least = self.workspace.boxed, 0.0
        if self.workspace.demand.certificate:  # its steps go before those that shrink the box
            problem, least = self.workspace.problem, _HUGE_M
        rows = list(problem.constraints)
        switches = {v for v in problem.binaries if problem.lower[v] < problem.upper[v]}
        shortfalls = -self.workspace.fbbt.intervals.least_values(problem.lower, problem.upper)[1:]
        for number, row in enumerate(rows if switches else ()):
            if row.equality or row.defines is not None or self.workspace.ledger.deadline.passed:
                continue
            nonlinear = {v for monomial in row.body if len(monomial) > 1 for v in monomial}
            linear: list[Monomial] = [m for m in row.body if len(m) == 1 and m[0] not in nonlinear]
            if own := [m for m in linear if m[0] in switches and abs(float(row.body[m])) >= least]:
                rows[number] = _tightened(row, own, shortfalls.item(number), problem.integer)
        return self.workspace.recorder.tightened(rows)


def _tightened(
    row: Constraint, switches: list[Monomial], shortfall: float, integer: Mask
) -> Constraint:
    """No coefficient of a switch need exceed `shortfall`, the most by which the row can fail."""
    if not 0 < shortfall < math.inf:
        return row
    whole = all(c == int(c) and integer[list(m)].all() for m, c in row.body.items())
    size: float = round(shortfall) if whole else round_up(shortfall * (1 + FEASIBILITY / 1000))
    body, merged = dict(row.body), dict(row.merged)
    for monomial in switches:
        c = body[monomial]
        if 0 < size < (1 - _LEAST_GAIN) * abs(float(c)):
            body[monomial] = size if c > 0 else -size
            if c < 0:
                add_term(body, ONE, Fraction(c) + Fraction(size))
                if not whole:
                    merged[ONE] = merged.get(ONE, 0.0) + _cancelled(row, c)
    return row if body == row.body else replace(row, body=body, merged=merged)


def _cancelled(row: Constraint, big_m: Coefficient) -> float:
    """The size that a row keeps for a binary's coefficient, and for the constant that cancels it.

    A whole M is exact. The constant of ``M*(1 - z) - 5.1`` is summed exactly too, while the float
    ``M - 5.1`` keeps a unit in its last place.
    """
    size, constant = 2 * abs(float(big_m)), row.body.get(ONE, 0)
    if big_m % 1:
        return size
    nearest = float(constant)
    is_rounded = nearest == constant and significant_bits(np.array(nearest)) > _UNROUNDED_BITS
    return min(size, _HARMLESS_SIZE + (abs(nearest) * EPSILON / ALLOWANCE if is_rounded else 0.0))
