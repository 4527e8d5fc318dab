"""The polynomial rows that follow from the definitions on any box.

======================  =====================================
v = p                   v - p == 0
t = p / q               t q - p == 0
y = x^(a/b), a > 0      y^b - x^a == 0
y = x^(-a/b)            y^b x^a - 1 == 0
y = abs(x)              y - x >= 0, y + x >= 0, y^2 - x^2 == 0
y = max(a, b)           y - a >= 0, y - b >= 0
with r = ramp(b - a)    y - a - r == 0
y = ramp(x)             y^2 - x y == 0
======================  =====================================

A power has its row only if b is 1, 2 or 4. Other roots' rows have a high degree, and in a
search's LP say less than tangents and secants. A conic relaxation takes `chain_rows` instead.
"""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from pyomo_patterns.algebra.monomials import ONE, multiply
from pyomo_patterns.algebra.polynomials import Polynomial, negate
from pyomo_patterns.algebra.problem import (
    EXTREMES,
    POLYNOMIAL,
    QUOTIENT,
    RAMP,
    Constraint,
    Definition,
    Problem,
)
from pyomo_patterns.expressions.extremes import ramps_of
from pyomo_patterns.expressions.roots import common_root, powers_by_base

_HIGHEST_DEGREE = 8
"""A power whose row would have a higher degree is left to its enclosure."""


def with_definition_rows(graph: Problem) -> Problem:
    """The graph, with the rows of its definitions after the user's."""
    if not graph.definitions:
        return graph
    rows = (row for definition in graph.definitions for row in rows_of(definition, graph.names))
    return replace(graph, constraints=(*graph.constraints, *rows, *_ramp_rows(graph)))


def _ramp_rows(graph: Problem) -> Iterator[Constraint]:
    """The equations that tie each minimum or maximum to the ramps of its arguments."""
    ramps = ramps_of(graph.definitions)
    for definition in graph.definitions:
        if definition.is_extreme and definition.operands in ramps:
            y, sign = definition.variable, EXTREMES[definition.operation]
            for own, other in (definition.operands, definition.operands[::-1]):
                ramp = ramps[(other, own) if sign > 0 else (own, other)]
                body: Polynomial = {(y,): sign, (own,): -sign, (ramp,): -1}
                yield Constraint(body, True, graph.names[y], defines=y)


def rows_of(definition: Definition, names: Sequence[str]) -> Iterator[Constraint]:
    """The rows of one definition."""
    y = definition.variable
    for body, equality in _rows(definition):
        yield Constraint(body, equality, names[y], definition.merged, y)


def _rows(definition: Definition) -> Iterator[tuple[Polynomial, bool]]:
    """Each body, and whether it is an equality's."""
    y, first = definition.variable, definition.arguments[0]
    if definition.operation == POLYNOMIAL:
        yield {(y,): 1, **negate(first)}, True
        return
    if definition.is_extreme:
        sign = EXTREMES[definition.operation]
        for x in definition.operands:
            yield {(y,): sign, (x,): -sign}, False
        return
    x = definition.operand
    if definition.operation == QUOTIENT:
        yield {(x, y): 1, **negate(first)}, True
    elif definition.operation == "abs":
        yield {(y,): 1, (x,): -1}, False
        yield {(y,): 1, (x,): 1}, False
        yield {(y, y): 1, (x, x): -1}, True
    elif definition.operation == RAMP:
        yield {(y, y): 1, (x, y): -1}, True
    elif definition.parameter is not None:
        a, b = definition.parameter.as_integer_ratio()
        if b in (1, 2, 4) and max(a, b - a) <= _HIGHEST_DEGREE:
            yield {multiply((y,) * b, (x,) * -a): 1, (x,) * a or ONE: -1}, True


def chain_rows(
    problem: Problem, highest: int, but: Container[int]
) -> tuple[set[int], list[Constraint]]:
    """The powers that have a common root t, and the rows t^k - power == 0 up to this degree.

    The bases in `but` are left out, as are those without an upper bound.
    """
    chained: set[int] = set()
    rows = []
    typed = (row.body for row in problem.constraints if row.defines is None)
    for base, powers in powers_by_base((problem.objective, *typed), problem.definitions).items():
        root = common_root(powers, highest)
        t = next((monomial[0] for monomial, exponent in powers.items() if exponent == root), None)
        if root is None or t is None or base in but or problem.upper[base] == math.inf:
            continue
        chained.update(monomial[0] for monomial in powers if monomial[0] != base)
        for monomial, exponent in powers.items():
            if exponent != root:
                body: Polynomial = {(t,) * int(exponent / root): 1, monomial: -1}
                rows.append(Constraint(body, True, problem.names[t], defines=t))
    return chained, rows
