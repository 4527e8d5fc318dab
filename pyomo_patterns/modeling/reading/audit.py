"""What reading has rounded, for a model that is compared with a certificate.

A constant keeps the value that any reading gives it, and gets a proven bound on its error. The
checker then confirms the proof for each value within that bound. Where a rounding has decided
more than a coefficient, the model is refused.
"""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_patterns.algebra.inexact import Inexact, ends_of, inexact, signed
from pyomo_patterns.algebra.polynomials import Coefficient
from pyomo_patterns.algebra.scalars import (
    Number,
    as_coefficient,
    excess_of,
    plus,
    times,
    with_excess,
)
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.certificates.functions import confirms
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.functions import FUNCTIONS

_RADII = (0.0, 0.5, 1.0, 2.0, *(4.0**k for k in range(1, 32)))
"""The errors that are tried in turn, in units in the last place."""

_SHORT_EXPONENT = 64
"""Up to this numerator and denominator, a power is tested for being exact, as 4**0.5 is."""


def check_exponent(number: Number, taken: Coefficient, subject: str) -> None:
    """Return only if `taken` is the exponent as typed: within a few units in its last place."""
    value = as_coefficient(number)
    distance = abs(Fraction(value) - Fraction(taken))
    if isinstance(value, Inexact) or distance > ALLOWANCE * max(1.0, abs(float(taken))):
        raise PatternsError(
            f"The exponent {float(taken):g} in {subject} is rounded. Give it as a number."
        )


def of_function(name: str, argument: Number, result: Number) -> Number:
    """`result`, which is a function's value at a constant, with its error."""
    at, value = as_coefficient(argument), as_coefficient(result)
    if name == "sqrt":
        return of_power(argument, Fraction(1, 2), result)
    if name == "log10" and value == int(value) and Fraction(10) ** int(value) == at:
        return result
    return _with_error(result, (name, at), _radius(name, None, *ends_of(at), value))


def of_power(base: Number, exponent: Number, result: Number) -> Number:
    """`result`, which is a power of constants, with its error."""
    at, k, value = map(as_coefficient, (base, exponent, result))
    if signed(at) in (0, 1):
        signed(k)
        return result
    top, bottom = k.as_integer_ratio()
    is_plain = not any(isinstance(number, Inexact) for number in (at, k))
    if isinstance(value, Inexact) and not isinstance(k, Inexact) and bottom == 1:
        return result
    if is_plain and (bottom == 1 and not isinstance(value, float) and _is_power(at, top, value)):
        return result
    is_short = max(abs(top), bottom) <= _SHORT_EXPONENT
    if is_plain and is_short and Fraction(value) ** bottom == Fraction(at) ** top:
        return result
    # A power is monotone in its exponent.
    radius = max(_radius("power", end, *ends_of(at), value) for end in set(ends_of(k)))
    return _with_error(result, ("power", at, k), radius)


def _is_power(base: Coefficient, k: int, value: Coefficient) -> bool:
    """Whether value == base**k, without computing a power that is far longer than the value."""
    length, least = (max(map(int.bit_length, n.as_integer_ratio())) for n in (value, base))
    return abs(k) * (least - 1) <= length and Fraction(base) ** k == value


def of_node(node: Any, arguments: Sequence[Number], result: Number, subject: str) -> Number:
    """`result`, which is the value of any other node of constants, with its error."""
    given, value = list(map(as_coefficient, arguments)), as_coefficient(result)
    name = node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else None
    if name == "abs":
        return rounded_to(result, times(-1 if signed(given[0]) < 0 else 1, given[0]))
    if name in FUNCTIONS:
        return of_function(name, given[0], result)
    if isinstance(node, MaxExpression | MinExpression):
        best, sign = given[0], 1 if isinstance(node, MaxExpression) else -1
        for other in given[1:]:
            best = other if _order(other, best) == sign else best
        return rounded_to(result, best)
    if name in ("floor", "ceil"):
        holds = all(getattr(math, name)(end) == value for end in ends_of(given[0]))
    elif isinstance(node, RelationalExpression):
        holds = all(_order(a, b) == _order(float(a), float(b)) for a, b in pairwise(given))
    else:
        holds = all(number == float(number) for number in given)
    if not holds:
        raise PatternsError(f"A step or a condition in {subject} depends on a rounding.")
    return result


def rounded_to(result: Number, true: Number) -> Number:
    """`result`, with the error by which it differs from `true`."""
    value, exact = as_coefficient(result), as_coefficient(true)
    radius = max(abs(end - Fraction(value)) for end in ends_of(exact))
    if Fraction(value) == Fraction(exact):
        return with_excess(exact, _excess(result))
    return _with_error(result, ("float", exact), radius)


def _order(a: Coefficient, b: Coefficient) -> int:
    gap = signed(as_coefficient(plus(a, times(-1, b))))
    return (gap > 0) - (gap < 0)


def _with_error(result: Number, unknown: Hashable, radius: Fraction) -> Number:
    value = as_coefficient(result)
    error = {(unknown, value): radius} if radius else None
    return with_excess(inexact(Fraction(value), error), _excess(result))  # type: ignore[arg-type]


def _excess(number: Number) -> float:
    return excess_of(number, as_coefficient(number))


@lru_cache(maxsize=4096)
def _radius(
    name: str, parameter: Fraction | None, lo: Fraction, hi: Fraction, value: Coefficient
) -> Fraction:
    """How far the function can be from `value` on [lo, hi], by the checker's arithmetic."""
    unit, centre, work = Fraction(math.ulp(value)), Fraction(value), Arithmetic(math.inf)
    for radius in (unit * Fraction(units) for units in _RADII):
        sides = ((centre - radius, False), (centre + radius, True))
        if all(confirms(name, parameter, lo, hi, (end,), above, work) for end, above in sides):
            return radius
    raise PatternsError(f"The rounding error of a constant {name}() has no proven bound.")
