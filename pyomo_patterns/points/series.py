"""How a quantity behaves as t grows without end, in exact interval arithmetic.

A series maps an order (k, j) to an interval. It says that for all large t the quantity is a sum
of terms c t^k log(t)^j, each with c in its interval. The c may vary with t, so sin(t) is
[-1, 1] t^0, and exp(t) is [1, inf] t^k for any k.
"""

from collections.abc import Iterable
from fractions import Fraction
from math import inf

from pyomo_patterns.algebra.ranges import End, times
from pyomo_patterns.algebra.rounding import round_down, round_up
from pyomo_patterns.expressions.functions import Function, function_of

Interval = tuple[End, End]
Order = tuple[int | Fraction, int | Fraction]
Series = dict[Order, Interval]

CONSTANT: Order = (0, 0)

_SMALL = Fraction(1, 2**40)
"""Any positive number serves for what vanishes as t grows."""

_EXPONENTIAL = 2**20
"""The power of t that stands in for exp(t). Any serves, and a high one outgrows the others."""


class Unknown(Exception):
    """A quantity cannot be enclosed, or may have no value."""


def term(coefficient: End, power: int = 0) -> Series:
    return {(power, 0): (coefficient, coefficient)} if coefficient else {}


def total(parts: Iterable[Series]) -> Series:
    found: Series = {}
    for part in parts:
        for order, (low, high) in part.items():
            a, b = found.get(order, (0, 0))
            found[order] = (
                -inf if -inf in (a, low) else a + low,
                inf if inf in (b, high) else b + high,
            )
    return {order: ends for order, ends in found.items() if ends != (0, 0)}


def negated(series: Series) -> Series:
    return {order: (-high, -low) for order, (low, high) in series.items()}


def product(first: Series, second: Series) -> Series:
    return total(
        {(k + m, j + n): _times(a, b)}
        for (k, j), a in first.items()
        for (m, n), b in second.items()
    )


def reciprocal(series: Series) -> Series:
    (k, j), (low, high) = _leading(series)
    if low <= 0 <= high:
        raise Unknown
    low, high = (0 if isinstance(end, float) else 1 / Fraction(end) for end in (high, low))
    return {(-k, -j): (low, high)}


def is_nonnegative(series: Series) -> bool:
    lows = {order: low for order, (low, _) in series.items() if low}
    return not lows or (lows[max(lows)] > 0 and -inf not in lows.values())


def falls_without_end(series: Series) -> bool:
    grows = any(order > CONSTANT and high for order, (_, high) in series.items())
    return grows and is_nonnegative(negated(series))


def extreme(operation: str, first: Series, second: Series) -> Series:
    """The "max" or the "min" of two series. If neither stays ahead, one that holds both."""
    for larger, smaller in ((first, second), (second, first)):
        if is_nonnegative(total([larger, negated(smaller)])):
            return larger if operation == "max" else smaller
    ends = {k: (*first.get(k, (0, 0)), *second.get(k, (0, 0))) for k in {*first, *second}}
    return {order: (min(each), max(each)) for order, each in ends.items()}


def applied(operation: str, parameter: Fraction | None, series: Series) -> Series:
    """The function that a definition names, of a series."""
    if operation == "abs":
        for signed in (series, negated(series)):
            if is_nonnegative(signed):
                return signed
        return {order: (0, max(-low, high)) for order, (low, high) in series.items()}
    if operation == "ramp":
        return extreme("max", series, {})
    if operation == "xlogx":
        return product(series, applied("log", None, series))
    function = function_of(operation, parameter)
    (k, j), (low, high) = _leading(series)
    exponent = Fraction(1, 2) if operation == "sqrt" else parameter
    if exponent is not None:
        return total([{(k * exponent, j * exponent): _image(function, low, high)}])
    if operation in ("log", "log10") and k and not j:
        slope = Fraction(float(function.derivative(1.0)))
        slopes = _times((k, k), (slope - _SMALL, slope + _SMALL))
        return total([{(0, 1): slopes, CONSTANT: _image(function, low, high)}])
    if operation in ("exp", "cosh", "sinh") and k > 0 and not low <= 0 <= high:
        rising: Series = {(_EXPONENTIAL, 0): (1, inf)}
        if low > 0 or operation == "cosh":
            return rising
        return negated(rising) if operation == "sinh" else reciprocal(rising)
    if (k, j) > CONSTANT:
        low, high = _times((low, high), (1 / _SMALL, inf))
    elif (k, j) < CONSTANT:
        low, high = _times((low, high), (0, _SMALL))
    return total([{CONSTANT: _image(function, low, high)}])


def _times(first: Interval, second: Interval) -> Interval:
    corners = [times(a, b) for a in set(first) for b in set(second)]
    return min(corners), max(corners)


def _leading(series: Series) -> tuple[Order, Interval]:
    """One term that encloses the whole series."""
    order = max(series, default=CONSTANT)
    low, high = series.get(order, (0, 0))
    others = [ends for other, ends in series.items() if other != order]
    if any(a < 0 for a, _ in others) and low > -inf:
        low = -inf if any(a == -inf for a, _ in others) else low - _SMALL * (max(low, -low) or 1)
    if any(b > 0 for _, b in others) and high < inf:
        high = inf if any(b == inf for _, b in others) else high + _SMALL * (max(high, -high) or 1)
    return order, (low, high)


def _image(function: Function, low: End, high: End) -> Interval:
    """The function's values on an interval, all of which has to lie in its domain."""
    low, high = round_down(low), round_up(high)
    inside = function.domain[0] <= low and high <= function.domain[1]
    if not inside or any(low <= point <= high for point in function.excluded):
        raise Unknown
    least, most = function.range(low, high)
    if function.has_poles and most - least == inf:
        raise Unknown
    return Fraction(least) if least > -inf else -inf, Fraction(most) if most < inf else inf
