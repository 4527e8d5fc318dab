"""Functions and powers of constants, with the uncertainty that typed decimals give them.

Arithmetic is exact. Only a result that is not rational in its arguments, such as ``sin(p)`` or
``p**0.5``, is evaluated in floating point and then taken as it comes out.
"""

import math
from collections.abc import Callable
from fractions import Fraction

from pyomo_patterns.algebra.allowance import is_short
from pyomo_patterns.algebra.polynomials import Coefficient
from pyomo_patterns.algebra.scalars import Number, as_coefficient, size_of, with_excess
from pyomo_patterns.algebra.tolerances import ALLOWANCE, MARGIN

_EXACT_POWER_BITS = 100_000
"""A power of a constant that would be longer than this is evaluated in floating point."""

_TYPED_DENOMINATOR = 10**6
"""A decimal of up to six places, or a quotient of small integers."""


def _doubt(number: Number) -> float:
    """How far `number` may be from what was typed. An integer is what it says."""
    value, size = as_coefficient(number), size_of(number)
    return 0.0 if value == int(value) and size == abs(value) else ALLOWANCE * size


def _may_be(number: Number, typed: Fraction | int) -> bool:
    """Whether rounding explains the distance. The doubt of a difference of huge numbers is too
    large to tell: (2e14 + 2.25) - 2e14 is not 2."""
    distance = size_of(Fraction(as_coefficient(number)) - typed)
    return distance <= _doubt(number) < 0.5 and distance <= MARGIN * max(1.0, size_of(typed))


def snapped(number: Number) -> Coefficient:
    """The value, or the integer from which only the rounding of decimals sets it apart."""
    value = as_coefficient(number)
    nearest = round(value)
    return nearest if value == nearest or _may_be(number, nearest) else value


def as_typed(number: Number) -> Fraction:
    """The fraction that was rounded to `number`, such as 3/5 for 0.6; else the number itself."""
    value = Fraction(as_coefficient(number))
    simple = value.limit_denominator(_TYPED_DENOMINATOR)
    return simple if _may_be(number, simple) else value


def evaluated(function: Callable[..., object], arguments: list[Number]) -> Number | None:
    """The function's value, or None if it has none. Its size covers the arguments' doubt and
    its own rounding.

    The ends of all domains are integers, so an argument that rounding has pushed over one, as
    in ``sqrt(0.3 - 3 * 0.1)``, is snapped back.
    """
    point = [float(as_coefficient(argument)) for argument in arguments]
    value = _real(function, point)
    if value is None:
        point = [float(snapped(argument)) for argument in arguments]
        value = _real(function, point)
    if value is None:
        return None
    spread = 0.0
    for i, doubt in enumerate(map(_doubt, arguments)):
        moved = ([*point[:i], point[i] + step, *point[i + 1 :]] for step in (-doubt, doubt) if step)
        nearby = [_real(function, other) for other in moved]
        spread += max((abs(other - value) for other in nearby if other is not None), default=0.0)
    own = abs(value) if arguments and not is_short(value) else 0.0
    return with_excess(value, own + spread / ALLOWANCE)


def _real(function: Callable[..., object], point: list[float]) -> float | None:
    try:
        value = float(function(*point))  # type: ignore[arg-type]
    except (ArithmeticError, ValueError, TypeError):
        return None
    return value if math.isfinite(value) else None


def lacks_power(base: Number, exponent: Number) -> bool:
    """Whether ``base ** exponent`` is undefined, as opposed to too large."""
    value, k = as_coefficient(base), snapped(exponent)
    return k < 0 if value == 0 else value < 0 and not isinstance(k, int)


def raised(base: Number, exponent: Number) -> Number | None:
    """``base ** exponent``, or None if it has no real value."""
    value, k = as_coefficient(base), snapped(exponent)
    bits = sum(part.bit_length() for part in value.as_integer_ratio())
    if not (value and isinstance(k, int) and bits * abs(k) < _EXACT_POWER_BITS):
        return evaluated(math.pow, [base, k if isinstance(k, int) else exponent])
    result = (value if isinstance(value, Fraction) else Fraction(value)) ** k
    growth = abs(k) * size_of(base) / size_of(value) if size_of(value) and _doubt(base) else 1.0
    return with_excess(result, max(0.0, growth - 1) and (growth - 1) * size_of(result))
