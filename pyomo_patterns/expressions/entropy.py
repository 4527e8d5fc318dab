"""Finds x log(x) in a product. As one function it is convex, and bounded near 0.

With u the logarithm's argument, c a number, and m a monomial or a sum's variable:

- u log(u) is xlogx(u);
- m log(u) is xlogx(u) / c for u = c m;
- m log(u) is q xlogx(u) / c for u = c m / q.
"""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from pyomo_patterns.algebra.monomials import ONE, Monomial, divide, multiply
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Definition

VariableOf = Callable[[Polynomial], int | None]
"""The variable that stands for a sum, if there is one."""


class Entropy(NamedTuple):
    """The product ``factor * rest * xlogx(operand)``."""

    factor: Fraction | int
    rest: Monomial
    operand: int


def find_entropy(
    monomial: Monomial, definitions: Mapping[int, Definition], variable_of: VariableOf
) -> Entropy | None:
    """The monomial with its first logarithm that has a partner joined to it."""
    for variable in monomial:
        logarithm = definitions.get(variable)
        if logarithm is None or logarithm.operation != "log":
            continue
        for factor, partner, denominator in _partners(logarithm.operand, definitions, variable_of):
            rest = divide(monomial, (variable, *partner))
            if rest is not None:
                return Entropy(factor, multiply(rest, denominator), logarithm.operand)
    return None


def _partners(
    operand: int, definitions: Mapping[int, Definition], variable_of: VariableOf
) -> Iterator[tuple[Fraction | int, Monomial, Monomial]]:
    """Each (a, m, q) for which m is a times q times the operand."""
    factor: Fraction | int = 1
    yield factor, (operand,), ONE
    inner = definitions.get(operand)
    if inner and inner.operation == POLYNOMIAL and len(inner.arguments[0]) == 1:
        ((monomial, coefficient),) = inner.arguments[0].items()
        factor = (coefficient if isinstance(coefficient, Fraction) else Fraction(coefficient)) ** -1
        yield factor, monomial, ONE
        inner = definitions.get(monomial[0]) if len(monomial) == 1 else None
    if inner and inner.operation == QUOTIENT:
        numerator = inner.arguments[0]
        if list(numerator.values()) == [1]:
            yield factor, next(iter(numerator)), (inner.operand,)
        elif (variable := variable_of(numerator)) is not None:
            yield factor, (variable,), (inner.operand,)
