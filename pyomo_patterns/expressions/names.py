"""Readable names for defined variables, such as ``x/y``, ``(x+1)`` and ``sqrt(x+1)``."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import islice

from pyomo_patterns.algebra.monomials import as_factor, show
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Definition
from pyomo_patterns.algebra.rounding import round_down

_LONGEST = 60
"""A longer name gives way to a numbered one, so that deep nesting takes linear space."""


def with_defined(names: Sequence[str], definitions: Iterable[Definition]) -> tuple[str, ...]:
    """`names`, followed by a distinct name for each definition."""
    found, taken = list(names), set(names)
    for number, definition in enumerate(definitions, 1):
        name = _written(definition, found)
        if len(name) > _LONGEST:
            kind = "sum" if definition.operation == POLYNOMIAL else definition.operation
            name = f"{kind}#{number}"
        while name in taken:
            name += f"#{number}"
        found.append(name)
        taken.add(name)
    return tuple(found)


def _written(definition: Definition, names: Sequence[str]) -> str:
    if definition.operation == POLYNOMIAL:
        return f"({_polynomial(definition.arguments[0], names)})"
    if definition.is_extreme:
        parts = (names[v] for v in definition.operands)
        listed = ",".join(name[1:-1] if _is_bracketed(name) else name for name in parts)
        return f"{definition.operation}({listed})"
    operand = names[definition.operand]
    if definition.operation == QUOTIENT:
        first = _polynomial(definition.arguments[0], names)
        numerator = f"({first})" if len(definition.arguments[0]) > 1 else first
        return f"{numerator}/{as_factor(operand)}"
    if definition.parameter == -1:
        return f"1/{as_factor(operand)}"
    if definition.parameter not in (None, 0.5):
        return f"{as_factor(operand)}^{_exponent(definition.parameter or Fraction())}"
    function = "sqrt" if definition.parameter else definition.operation
    return f"{function}{operand}" if _is_bracketed(operand) else f"{function}({operand})"


def _is_bracketed(name: str) -> bool:
    """Whether the first character opens a bracket that only the last one closes."""
    if name.count("(") < 2 and name.count(")") < 2:
        return name[:1] == "(" and name[-1] == ")"
    depth = 0
    for character in name[:-1]:
        depth += (character == "(") - (character == ")")
        if not depth:
            return False
    return depth == 1 and name[-1] == ")"


def _polynomial(polynomial: Polynomial, names: Sequence[str]) -> str:
    text = ""
    for monomial, coefficient in islice(polynomial.items(), _LONGEST):
        factors = [show(monomial, names)] if monomial else []
        if abs(coefficient) != 1 or not monomial:
            factors.insert(0, _number(max(coefficient, -coefficient)))
        text += ("-" if coefficient < 0 else "+") + "*".join(factors)
    return text.removeprefix("+") or "0"


def _exponent(value: Fraction) -> str:
    """A decimal, or a fraction in brackets if that is exact and shorter."""
    decimal = _number(value)
    return decimal if len(decimal) <= len(f"({value})") else f"({value})"


def _number(value: Coefficient) -> str:
    return f"{round_down(value):g}"
