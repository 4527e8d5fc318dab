"""Rows that hold each function's variable near its graph, on the problem's own box.

For y = f(x) these are lines below and above f, and polynomials P(x) <= y <= Q(x). The chain of
x then ties y to every other power and function of x. If the argument is a x + b, the
polynomials are written in x, so that sin(x) and sin(3 x) share one chain. Powers with a common
root t are written in t instead, which is exact.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import filterfalse, pairwise
from typing import Literal

import numpy as np

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, degree, negate
from pyomo_patterns.algebra.problem import RAMP, Constraint, Definition, Problem
from pyomo_patterns.algebra.ranges import greatest_value
from pyomo_patterns.algebra.scalars import size_of
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.expressions.fitting import Side, degree_for, enclosure
from pyomo_patterns.expressions.functions import Function, function_of
from pyomo_patterns.reformulation.directions import DOWN, UP, Push, pushes
from pyomo_patterns.reformulation.rows import chain_rows
from pyomo_patterns.reformulation.substitution import is_shift

_ERROR = 1e-5
"""The distance between the two polynomials that is aimed at, relative to the function's range."""

_DEGREES = ((8, 24), (60, 10), (400, 6), (2_000, 4))
"""For up to so many functions, the highest degree. With more there are only lines."""

_COUPLED_DEGREES = ((2, 12), (3, 8), (math.inf, 4))
"""The same for up to so many nonlinear variables, if some are multiplied by each other: a high
degree would put the moment relaxation of those products out of reach."""

_LOW_DEGREE = 3
"""With rows of at most this degree, a moment relaxation holds a function without polynomials."""

_SHORT_DEGREE = 4
"""A polynomial of at most this degree is well enough scaled on a box that is not narrow."""

_LINES = ((400, 7), (math.inf, 3))
"""For up to so many functions, the points at which lines touch a side that the model leans on.
The other side gets lines at the two ends."""

_FAR = 1e4
"""On a half-line, the points reach this multiple of the end's size, or of 1."""

_KINKED = ("abs", RAMP)
"""The functions that have rows for their lower side on any box."""

STEEPEST = 1e9
"""A line with a larger slope, or with one below its inverse, is too badly scaled for a solver."""


def enclosed(problem: Problem, polynomials: Literal["all", "shared", "none"] = "all") -> Problem:
    """The problem with rows for each function, as far as the argument's bounds allow.

    Each gets lines. With "shared", a function gets no polynomials if it is the only nonlinear use
    of its argument and is used only linearly, since lines then describe its hull as well.

    The row y^2 == x^2 of y = abs(x) goes where the linear ones say all that is needed, and a
    power's row where those in its root do.
    """
    problem = _without_far_arguments(problem)
    functions = [d for d in problem.definitions if d.is_function]
    if not functions or problem.is_empty:
        return problem
    pushed, shifts = pushes(problem), {d.variable: d for d in problem.definitions if is_shift(d)}
    inner = {d.variable: _inner(d.operand, shifts) for d in functions}
    coupled = _is_coupled(problem, set(inner))
    exact = {c.defines for c in problem.constraints if coupled or degree(c.body) <= _LOW_DEGREE}
    highest = _for_count(_DEGREES, len(inner.keys() - exact))
    if coupled:
        highest = min(highest, _for_count(_COUPLED_DEGREES, len(problem.nonlinear_variables())))
    mixed = {inner[d.variable] for d in functions if not (d.parameter and d.parameter > 0)}
    plain = set(inner.values()) if polynomials == "none" else set()
    if polynomials == "shared":
        plain = _lone_arguments(problem, inner)
    chained, rows = chain_rows(problem, highest, but=plain if coupled else plain | mixed)
    fitted = {y for y in inner.keys() - exact - chained if inner[y] not in plain}
    if not coupled:  # one chain in x then carries every function of x
        carriers = {inner[y] for y in fitted}
        fitted = {y for y, x in inner.items() if x in carriers}
    for definition in functions:
        y = definition.variable
        sides = [above for above, way in ((False, DOWN), (True, UP)) if (y, way) in pushed]
        bodies = list(_lines(definition, problem, sides, _for_count(_LINES, len(functions))))
        if sides and y in fitted and highest:
            shift = shifts.get(definition.operand)
            bodies += _polynomials(definition, problem, sides, highest, shift)
        rows += [Constraint(body, False, problem.names[y], defines=y) for body in bodies]
    idle = {
        d.variable for d in functions if d.operation in _KINKED and _is_idle(d, problem, pushed)
    }
    idle |= chained
    kept = (row for row in problem.constraints if not (row.equality and row.defines in idle))
    return replace(problem, constraints=(*kept, *rows))


def _lone_arguments(problem: Problem, inner: Mapping[int, int]) -> set[int]:
    """The arguments of just one function, where neither is in a product or another function."""
    rows = tuple(row for row in problem.constraints if row.defines not in inner)
    curved = {*replace(problem, constraints=rows).nonlinear_variables()}
    uses = Counter(inner.values())
    return {
        x
        for y, x in inner.items()
        if uses[x] == 1 and curved.isdisjoint((x, y)) and y not in uses and x not in inner
    }


def _without_far_arguments(problem: Problem) -> Problem:
    """Drops a row such as y <= 1e20 of y = min(x, 1e20), which would only spoil the scaling."""
    extremes = {d.variable for d in problem.definitions if d.is_extreme}
    if not extremes or problem.is_empty:
        return problem

    def is_far(row: Constraint) -> bool:
        if row.equality or row.defines not in extremes:
            return False
        return greatest_value(negate(row.body), problem.lower, problem.upper) < -STEEPEST

    return replace(problem, constraints=tuple(filterfalse(is_far, problem.constraints)))


def fitted_variables(problem: Problem) -> set[int]:
    """The variables of the long polynomials in `enclosed`, which keep no digits unless centred."""
    rows = (row for row in problem.constraints if row.defines is not None and not row.equality)
    return {m[0] for row in rows for m in row.body if len(m) > _SHORT_DEGREE}


def _inner(operand: int, shifts: Mapping[int, Definition]) -> int:
    """The x of an operand that is a x + b, else the operand."""
    return max(shifts[operand].arguments[0])[0] if operand in shifts else operand


def _is_idle(absolute: Definition, problem: Problem, pushed: set[Push]) -> bool:
    lo, hi = _box(problem, absolute.operand)
    return (absolute.variable, UP) not in pushed or not -math.inf < lo < 0 < hi < math.inf


def _box(problem: Problem, variable: int) -> tuple[float, float]:
    return problem.lower.item(variable), problem.upper.item(variable)


def _is_coupled(problem: Problem, functions: set[int]) -> bool:
    """Whether two variables are multiplied by each other, outside the functions' own rows."""
    bodies = (row.body for row in problem.constraints if row.defines not in functions)
    return any(m and m[0] != m[-1] for body in (problem.objective, *bodies) for m in body)


def _for_count(table: tuple[tuple[float, int], ...], count: int) -> int:
    return next((entry for most, entry in table if count <= most), 0)


def _lines(
    definition: Definition, problem: Problem, sides: list[bool], count: int
) -> Iterator[Polynomial]:
    function = function_of(definition.operation, definition.parameter)
    lo, hi = function.clip(*_box(problem, definition.operand))
    if not lo < hi:
        return
    for above in (True,) if definition.operation in _KINKED else (False, True):
        points = _points(lo, hi, count if above in sides else 2)
        if function.curvature(lo, hi) == (1 if above else -1):
            points = points[:1]  # they all give the secant
        bodies = (line_row(definition, problem, at, above) for at in points)
        yield from {tuple(body.items()): body for body in bodies if body}.values()


def line_row(definition: Definition, problem: Problem, at: float, above: bool) -> Polynomial | None:
    """The row of the line that supports a function at `at`, if it is fit for a solver."""
    function = function_of(definition.operation, definition.parameter)
    lo, hi = function.clip(*_box(problem, definition.operand))
    line = function.line(lo, hi, min(max(at, lo), hi), above) if lo < hi else None
    if not (line and 1 / STEEPEST <= abs(line[0]) <= STEEPEST):
        return None
    return side_row(definition.variable, {(definition.operand,): line[0], ONE: line[1]}, above)


def _points(lo: float, hi: float, count: int) -> list[float]:
    """Points of the box: evenly spaced on a narrow one, and geometrically on a wide one."""
    reach = _FAR * max([1.0, *(abs(end) for end in (lo, hi) if math.isfinite(end))])
    lo, hi = max(lo, -reach), min(hi, reach)
    unit = min(abs(lo), abs(hi)) if lo > 0 or hi < 0 else min(1.0, max(-lo, hi))
    unit = max(unit, max(-lo, hi) / STEEPEST)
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
    needed = degree_for(function, lo, hi, _ERROR * (greatest - least), highest)
    for side in enclosure(function, lo, hi, needed) if needed > 1 else ():
        if side.above in sides:
            polynomial = shift and _shifted(side, shift, problem, function)
            polynomial = polynomial or _in_powers(side.coefficients, definition.operand)
            yield side_row(definition.variable, polynomial, side.above)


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
        pairs = pairwise([Fraction(0), *coefficients, Fraction(0)])
        coefficients = [intercept * same + slope * lower for lower, same in pairs]
        coefficients[0] += coefficient
    lo, hi = function.clip(*_box(problem, shift.variable))
    least, greatest = function.range(lo, hi)
    steepest = 2 * len(coefficients) ** 2 * (greatest - least) / (hi - lo)  # Markov's inequality
    size = sum((size_of(c) + shift.merged.get(m, 0)) * reach ** len(m) for m, c in affine.items())
    room = Fraction(ALLOWANCE * size * steepest)
    coefficients[0] += room if side.above else -room
    return _in_powers(tuple(coefficients), x)


def _in_powers(coefficients: tuple[Fraction, ...], variable: int) -> Polynomial:
    return {(variable,) * k: coefficient for k, coefficient in enumerate(coefficients)}


def side_row(variable: int, side: Polynomial, above: bool) -> Polynomial:
    """The body that says `variable` is at most `side`, if that is above, or else at least."""
    body = {monomial: coefficient for monomial, coefficient in side.items() if coefficient}
    add_term(body, (variable,), -1)
    return body if above else negate(body)
