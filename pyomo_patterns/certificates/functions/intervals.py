"""Intervals whose ends are integers times a power of two. Every operation rounds outward."""

import sys
from fractions import Fraction
from math import inf, isqrt, nextafter

from pyomo_patterns.certificates.data import Number

BITS = 150
"""The length of an end. After the worst cancellation, more than a float's 53 bits remain."""

_FARTHEST_EXPONENT = 4096
"""Far beyond any float. An end past it is not written out as a fraction."""


class Interval:
    """From ``low * 2**exponent`` to ``high * 2**exponent``."""

    __slots__ = ("exponent", "high", "low")

    def __init__(self, low: int, high: int, exponent: int = 0) -> None:
        excess = max(-low, high).bit_length() - BITS
        if excess > 0:
            low, high, exponent = low >> excess, -(-high >> excess), exponent + excess
        self.low, self.high, self.exponent = low, high, exponent

    @property
    def magnitude(self) -> int:
        """An n such that all members are below 2^n in size."""
        return max(-self.low, self.high).bit_length() + self.exponent

    def scaled(self, exponent: int) -> tuple[int, int]:
        """The ends as multiples of 2^exponent."""
        places = self.exponent - exponent
        return shift(self.low, places), -shift(-self.high, places)

    def ends(self) -> tuple[Number, Number]:
        return _below(self.low, self.exponent), -_below(-self.high, self.exponent)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.exponent)

    def __add__(self, other: "Interval") -> "Interval":
        exponent = common_exponent(self, other)
        (a, b), (c, d) = self.scaled(exponent), other.scaled(exponent)
        return Interval(a + c, b + d, exponent)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        a, b, c, d = self.low, self.high, other.low, other.high
        corners = a * c, a * d, b * c, b * d
        return Interval(min(corners), max(corners), self.exponent + other.exponent)

    def __truediv__(self, other: "Interval") -> "Interval":
        if other.low <= 0 <= other.high:
            raise ZeroDivisionError
        one = 1 << 2 * BITS
        return self * Interval(one // other.high, -(-one // other.low), -2 * BITS - other.exponent)

    def hull(self, other: "Interval") -> "Interval":
        exponent = common_exponent(self, other)
        (a, b), (c, d) = self.scaled(exponent), other.scaled(exponent)
        return Interval(min(a, c), max(b, d), exponent)

    def sqrt(self) -> "Interval":
        if self.low < 0:
            raise ArithmeticError
        half = self.exponent // 2 - BITS
        low, high = self.scaled(2 * half)
        return Interval(isqrt(low), isqrt(high - 1) + 1 if high else 0, half)


def shift(number: int, places: int) -> int:
    """number * 2^places, rounded down."""
    return number << places if places >= 0 and number else number >> abs(places)


def common_exponent(*intervals: Interval) -> int:
    """The exponent at which the largest of the intervals has full length."""
    return max([each.magnitude for each in intervals if each.low or each.high], default=0) - BITS


def ratio(top: int, bottom: int) -> Interval:
    """The quotient of two integers, of which the second is positive."""
    if bottom & (bottom - 1) == 0:
        return Interval(top, top, 1 - bottom.bit_length())
    places = max(BITS + bottom.bit_length() - top.bit_length(), 0)
    return Interval((top << places) // bottom, -((-top << places) // bottom), -places)


def point(number: Number) -> Interval:
    return ratio(*number.as_integer_ratio())


def float_below(number: Number) -> float:
    """The largest float that is at most `number`."""
    try:
        nearest = float(number)
    except OverflowError:
        return sys.float_info.max if number > 0 else -inf
    return nearest if nearest <= number else nextafter(nearest, -inf)


def float_above(number: Number) -> float:
    return -float_below(-number)


def _below(mantissa: int, exponent: int) -> Number:
    """mantissa * 2^exponent, or a lower number if the exponent is extreme."""
    if exponent > _FARTHEST_EXPONENT:
        return -inf if mantissa < 0 else mantissa << _FARTHEST_EXPONENT
    if exponent < -_FARTHEST_EXPONENT:
        return Fraction(min(mantissa, 0), 1 << _FARTHEST_EXPONENT)
    return mantissa << exponent if exponent >= 0 else Fraction(mantissa, 1 << -exponent)


ZERO = point(0)
ONE = point(1)
TWO = point(2)
HALF = ratio(1, 2)
