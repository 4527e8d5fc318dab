"""In which direction a relaxation would gain by moving each variable off its true value.

In ``min exp(x)`` or ``exp(x) <= 2`` the function's variable gains only by falling, so only
rows below the function matter. Nothing rests on this but the choice among valid rows.
"""

from collections import Counter
from collections.abc import Iterator
from math import prod

from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import QUOTIENT, RAMP, Definition, Problem
from pyomo_patterns.expressions.functions import function_of

DOWN = -1
UP = 1

Push = tuple[int, int]
"""A variable and a direction."""


def pushes(problem: Problem) -> set[Push]:
    """The directions in which the objective and the user's rows push the variables."""
    signs = [(lo >= 0) - (hi <= 0) for lo, hi in zip(*_box(problem), strict=True)]
    rows = [row for row in problem.constraints if row.defines is None]
    uses = Counter(v for row in rows for monomial in row.body for v in monomial)
    uses.update(v for d in problem.definitions for p in d.arguments for m in p for v in m)
    uses.update(v for monomial in problem.objective if len(monomial) > 1 for v in monomial)
    uses.update(d.variable for d in problem.definitions)
    found = set(_pushed(problem.objective, DOWN, signs))
    found.update((d.variable, UP) for d in problem.definitions if d.operation == RAMP)
    for row in rows:
        direction = _slack_side(row.body, problem, uses) if row.equality else UP
        found.update(_pushed(row.body, direction, signs))
    for definition in reversed(problem.definitions):
        for direction in (DOWN, UP):
            if (definition.variable, direction) in found:
                found.update(_through(definition, direction, problem, signs))
    return found


def _box(problem: Problem) -> tuple[list[float], list[float]]:
    return problem.lower.tolist(), problem.upper.tolist()


def _slack_side(body: Polynomial, problem: Problem, uses: Counter[int]) -> int:
    """The side from which an equation acts if it only defines a term of the objective, else 0."""
    for monomial, coefficient in body.items():
        cost = problem.objective.get(monomial)
        if cost and len(monomial) == 1 == uses[monomial[0]] and not problem.integer[monomial[0]]:
            return UP if (cost > 0) == (coefficient > 0) else DOWN
    return 0


def _pushed(polynomial: Polynomial, direction: int, signs: list[int]) -> Iterator[Push]:
    """What pushing a polynomial does to its variables. The direction 0 stands for both."""
    for monomial, coefficient in polynomial.items():
        factors = exponents(monomial)
        for variable, _ in factors:
            slope = prod(signs[v] for v, k in factors if (k - (v == variable)) % 2)
            own = direction * slope * (1 if coefficient > 0 else -1)
            yield from ((variable, way) for way in ((own,) if own else (DOWN, UP)))


def _through(
    definition: Definition, direction: int, problem: Problem, signs: list[int]
) -> Iterator[Push]:
    first = definition.arguments[0]
    if not definition.has_operand:
        for argument in definition.arguments:
            yield from _pushed(argument, direction, signs)
        return
    x = definition.operand
    if definition.operation == QUOTIENT:
        yield from _pushed(first, direction * signs[x], signs)
        yield from _pushed({(x,): -1}, direction * signs[x] * signs[definition.variable], signs)
        return
    function = function_of(definition.operation, definition.parameter)
    lo, hi = function.clip(problem.lower.item(x), problem.upper.item(x))
    slope = 0.0
    if lo < hi and function.is_monotone(lo, hi):
        slope = float(function.derivative(min(max(0.5, lo), hi)))
    yield from _pushed(first, direction * ((slope > 0) - (slope < 0)), signs)
