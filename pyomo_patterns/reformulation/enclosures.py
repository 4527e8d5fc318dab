"""Rows that hold each function's variable near its graph, on the problem's own box.

For y = f(x) these are lines below and above f, and polynomials P(x) <= y <= Q(x). The chain of
x then ties y to every other power and function of x. If the argument is a x + b, the
polynomials are written in x, so that sin(x) and sin(3 x) share one chain.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, negate
from pyomo_patterns.algebra.problem import Constraint, Definition, Problem
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.expressions.functions.base import Function, Side
from pyomo_patterns.expressions.functions.catalogue import function_of
from pyomo_patterns.reformulation.directions import DOWN, UP, Push, pushes
from pyomo_patterns.reformulation.substitution import is_shift

_ERROR = 1e-5
"""The distance between the two polynomials that is aimed at, relative to the function's range."""

_DEGREES = ((8, 24), (60, 10), (400, 6), (2_000, 4))
"""For up to so many functions, the highest degree. With more there are only lines."""

_COUPLED_DEGREES = ((2, 12), (3, 8), (math.inf, 4))
"""The same for up to so many nonlinear variables, if some are multiplied by each other: a high
degree would put the moment relaxation of those products out of reach."""

_LINES = ((400, 7), (math.inf, 3))
"""For up to so many functions, the points at which lines touch a side that the model leans on.
The other side gets lines at the two ends."""

_FAR = 1e4
"""On a half-line, the points reach this multiple of the end's size, or of 1."""

_STEEPEST = 1e9
"""A line with a larger slope, or with one below its inverse, is too badly scaled for a solver."""


def enclosed(problem: Problem) -> Problem:
    """The problem with rows for each function, as far as the argument's bounds allow.

    The row y^2 == x^2 of y = abs(x) goes where the linear ones say all that is needed.
    """
    functions = [d for d in problem.definitions if d.is_function]
    if not functions or problem.is_empty:
        return problem
    pushed = pushes(problem)
    idle = {d.variable for d in functions if d.operation == "abs" and _is_idle(d, problem, pushed)}
    rows = [row for row in problem.constraints if not (row.equality and row.defines in idle)]
    exact = {row.defines for row in problem.constraints}
    highest = _highest_degree(problem, [d for d in functions if d.variable not in exact])
    shifts = {d.variable: d for d in problem.definitions if is_shift(d)}
    for definition in functions:
        y = definition.variable
        sides = [above for above, way in ((False, DOWN), (True, UP)) if (y, way) in pushed]
        bodies = list(_lines(definition, problem, sides, _for_count(_LINES, len(functions))))
        if sides and y not in exact and highest:
            shift = shifts.get(definition.operand)
            bodies += _polynomials(definition, problem, sides, highest, shift)
        rows += [Constraint(body, False, problem.names[y], defines=y) for body in bodies]
    return replace(problem, constraints=tuple(rows))


def _is_idle(absolute: Definition, problem: Problem, pushed: set[Push]) -> bool:
    lo, hi = _box(problem, absolute.operand)
    return (absolute.variable, UP) not in pushed or not -math.inf < lo < 0 < hi < math.inf


def _box(problem: Problem, variable: int) -> tuple[float, float]:
    return problem.lower.item(variable), problem.upper.item(variable)


def _highest_degree(problem: Problem, functions: list[Definition]) -> int:
    highest = _for_count(_DEGREES, len(functions))
    if all(len(set(monomial)) < 2 for monomial in problem.support()):
        return highest
    return min(highest, _for_count(_COUPLED_DEGREES, len(problem.nonlinear_variables())))


def _for_count(table: tuple[tuple[float, int], ...], count: int) -> int:
    return next((entry for most, entry in table if count <= most), 0)


def _lines(
    definition: Definition, problem: Problem, sides: list[bool], count: int
) -> Iterator[Polynomial]:
    function = function_of(definition.operation, definition.parameter)
    lo, hi = function.clip(*_box(problem, definition.operand))
    if not lo < hi:
        return
    for above in (True,) if definition.operation == "abs" else (False, True):
        points = _points(lo, hi, count if above in sides else 2)
        if function.curvature(lo, hi) == (1 if above else -1):
            points = points[:1]  # they all give the secant
        for line in dict.fromkeys(function.line(lo, hi, at, above) for at in points):
            if line and 1 / _STEEPEST <= abs(line[0]) <= _STEEPEST:
                slope, intercept = line
                side = {(definition.operand,): slope, ONE: intercept}
                yield _row(definition.variable, side, above)


def _points(lo: float, hi: float, count: int) -> list[float]:
    """Points of the box: evenly spaced on a narrow one, and geometrically on a wide one."""
    reach = _FAR * max([1.0, *(abs(end) for end in (lo, hi) if math.isfinite(end))])
    lo, hi = max(lo, -reach), min(hi, reach)
    unit = min(abs(lo), abs(hi)) if lo > 0 or hi < 0 else min(1.0, max(-lo, hi))
    unit = max(unit, max(-lo, hi) / _STEEPEST)
    steps = np.linspace(math.asinh(lo / unit), math.asinh(hi / unit), count)
    return [min(max(unit * math.sinh(step), lo), hi) for step in steps]


def _polynomials(
    definition: Definition,
    problem: Problem,
    sides: list[bool],
    highest: int,
    shift: Definition | None,
) -> Iterator[Polynomial]:
    function = function_of(definition.operation, definition.parameter)
    lo, hi = _box(problem, definition.operand)
    least, greatest = function.range(lo, hi)
    if not (math.isfinite(hi - lo) and 0 < greatest - least < math.inf):
        return
    degree = function.degree_for(lo, hi, _ERROR * (greatest - least), highest)
    for side in function.enclosure(lo, hi, degree) if degree > 1 else ():
        if side.above in sides:
            polynomial = shift and _shifted(side, shift, problem, function)
            polynomial = polynomial or _in_powers(side.coefficients, definition.operand)
            yield _row(definition.variable, polynomial, side.above)


def _shifted(
    side: Side, shift: Definition, problem: Problem, function: Function
) -> Polynomial | None:
    """P(a x + b) in powers of x, moved outward by what the allowance of a x + b can change."""
    affine = shift.arguments[0]
    ((x,),) = filter(None, affine)
    reach = max(map(abs, _box(problem, x)))
    if x in problem.substituted or not math.isfinite(reach):
        return None
    slope, intercept = Fraction(affine[x,]), Fraction(affine.get(ONE, 0))
    coefficients: list[Fraction] = []
    for coefficient in reversed(side.coefficients):
        pairs = zip([*coefficients, 0], [0, *coefficients], strict=True)
        coefficients = [intercept * same + slope * lower for same, lower in pairs]
        coefficients[0] += coefficient
    lo, hi = function.clip(*_box(problem, shift.variable))
    least, greatest = function.range(lo, hi)
    steepest = 2 * len(coefficients) ** 2 * (greatest - least) / (hi - lo)  # Markov's inequality
    size = sum((abs(c) + shift.merged.get(m, 0)) * reach ** len(m) for m, c in affine.items())
    room = Fraction(ALLOWANCE * size * steepest)
    coefficients[0] += room if side.above else -room
    return _in_powers(tuple(coefficients), x)


def _in_powers(coefficients: tuple[Fraction, ...], variable: int) -> Polynomial:
    return {(variable,) * k: coefficient for k, coefficient in enumerate(coefficients)}


def _row(variable: int, side: Polynomial, above: bool) -> Polynomial:
    """The body that says `variable` is at most `side`, if that is above, or else at least."""
    body = {monomial: coefficient for monomial, coefficient in side.items() if coefficient}
    add_term(body, (variable,), -1)
    return body if above else negate(body)
