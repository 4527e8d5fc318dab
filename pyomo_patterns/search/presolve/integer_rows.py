"""Rows that integrality lets us write more tightly. Each keeps the same integer points.

A row in integers alone is divided by the common divisor of its coefficients, and its constant is
rounded. A binary's coefficient shrinks if the row is slack whenever the binary has one value.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, add_term
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import EPSILON, round_up, significant_bits
from pyomo_patterns.algebra.tolerances import ALLOWANCE, FEASIBILITY
from pyomo_patterns.search.kernels.intervals import Intervals
from pyomo_patterns.search.layout import Layout

_LARGEST_DENOMINATOR = 2**20
"""Coefficients with a larger one are rounded decimals, which have no useful common divisor."""

_LEAST_GAIN = 1e-3
"""The share of a binary's coefficient that is worth taking off."""

_HARMLESS_SIZE = 1e6
"""The allowance of this size, 1e-9, is far below any gap."""

_UNROUNDED_BITS = 45
"""A float with no more significant bits has seldom been rounded."""


def with_rounded_rows(problem: Problem) -> Problem:
    integer = problem.integer.tolist()
    rows = (
        _rounded(row) if all(integer[v] for monomial in row.body for v in monomial) else row
        for row in problem.constraints
    )
    return replace(problem, constraints=tuple(rows))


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


def with_tight_switches(problem: Problem, least: float = 0.0) -> Problem:
    """For the problem's own box, which should be as small as is known. Coefficients that are
    smaller than `least` stay."""
    binaries, box = problem.binaries, (problem.lower, problem.upper)
    switches = {v for v in binaries if problem.lower[v] < problem.upper[v]}
    if not switches:
        return problem
    intervals, rows = Intervals(Layout(problem)), list(problem.constraints)
    for number, row in enumerate(rows):
        if row.equality or row.defines is not None:
            continue
        nonlinear = {v for monomial in row.body if len(monomial) > 1 for v in monomial}
        own = [m for m in row.body if len(m) == 1 and m[0] in switches and m[0] not in nonlinear]
        own = [m for m in own if abs(float(row.body[m])) >= least]
        shortfall = -intervals.least_value(number + 1, *box) if own else 0.0
        if not 0 < shortfall < math.inf:
            continue
        whole = all(c == int(c) and problem.integer[list(m)].all() for m, c in row.body.items())
        size: float = round(shortfall) if whole else round_up(shortfall * (1 + FEASIBILITY / 1000))
        body, merged = dict(row.body), dict(row.merged)
        for monomial in own:
            c = body[monomial]
            if 0 < size < (1 - _LEAST_GAIN) * abs(float(c)):
                body[monomial] = size if c > 0 else -size
                if c < 0:
                    add_term(body, ONE, Fraction(c) + Fraction(size))
                    merged |= {} if whole else {ONE: merged.get(ONE, 0.0) + _cancelled(row, c)}
        rows[number] = replace(row, body=body, merged=merged)
    return replace(problem, constraints=tuple(rows))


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
