"""The elementary functions on intervals.

exp, log, sin and atan are summed from their series in fixed point, after a reduction of the
argument. The others are formulas in those four.
"""

from collections.abc import Callable
from functools import cache
from math import isqrt

from pyomo_patterns.certificates.functions.intervals import BITS, HALF, ONE, TWO, Interval, shift

Map = Callable[[Interval], Interval]

_UNIT = 1 << BITS

_ERROR = 1 << 12
"""Units in the last place that a sum can be off. It has under 50 terms, each off by under 8
units, and the last is zero; atan's sum has terms that are off by 2, and is multiplied by 8."""

LARGEST_BITS = 1200
"""An argument is below 2 to this power."""

CONSTANT_BITS = LARGEST_BITS + BITS + 50
"""The length of pi and log(2): any multiple that reduces an argument is off by under one unit."""

CONSTANT_ERROR = 1 << 16
"""Units that those two can be off: under 500 terms, off by 2 each, times at most 20."""

_TINY_BITS = 32
"""Below 2^-32 the odd functions' formulas cancel too much, and x itself is close enough."""


def _odd_series(z: int, sign: int, bits: int = BITS) -> int:
    """atanh(z) for the sign 1 and atan(z) for -1, in fixed point, where |z| <= 1/3."""
    total, power, square, k, factor = 0, abs(z), z * z >> bits, 1, 1 if z > 0 else -1
    while power:
        total += factor * (power // k)
        power, k, factor = power * square >> bits, k + 2, factor * sign
    return total


@cache
def fixed_pi() -> int:
    """Machin's formula."""
    one = 1 << CONSTANT_BITS
    first, second = (_odd_series(one // n, -1, CONSTANT_BITS) for n in (5, 239))
    return 16 * first - 4 * second


@cache
def _fixed_log2() -> int:
    return 2 * _odd_series((1 << CONSTANT_BITS) // 3, 1, CONSTANT_BITS)


def _reduced(mantissa: int, exponent: int, period: int, offset: int = 0) -> tuple[int, int]:
    """The k and the fixed-point r with x + offset = k * period + r and 0 <= r < period."""
    if mantissa.bit_length() + exponent > LARGEST_BITS and mantissa:
        raise OverflowError
    k, rest = divmod(shift(mantissa, exponent + CONSTANT_BITS) + offset, period)
    return k, rest >> (CONSTANT_BITS - BITS)


def _near(total: int, exponent: int = 0) -> Interval:
    return Interval(total - _ERROR, total + _ERROR, exponent - BITS)


def _rising(at: Callable[[int, int], Interval]) -> Map:
    """Extend a rising function from numbers ``mantissa * 2**exponent`` to intervals."""

    def extended(x: Interval) -> Interval:
        low = at(x.low, x.exponent)
        return low if x.low == x.high else low.hull(at(x.high, x.exponent))

    return extended


def _odd(function: Map) -> Map:
    """Extend an odd function, which is within |x|^3 of x near 0, to negative and tiny x."""

    def extended(x: Interval) -> Interval:
        if x.magnitude <= -_TINY_BITS or x.low == x.high == 0:
            return x + x * x * x * Interval(-1, 1)
        return -function(-x) if x.high <= 0 else function(x)

    return extended


@_rising
def exp(mantissa: int, exponent: int) -> Interval:
    if mantissa == 0:
        return ONE
    k, r = _reduced(mantissa, exponent, _fixed_log2())
    total, term, n = 0, _UNIT, 0
    while term:
        total, n = total + term, n + 1
        term = (term * r >> BITS) // n
    return _near(total, k)


@_rising
def log(mantissa: int, exponent: int) -> Interval:
    """log(m) = 2 atanh((m - 1) / (m + 1)), with m scaled into [2/3, 4/3]."""
    if mantissa <= 0:
        raise ArithmeticError
    n = (3 * mantissa).bit_length() - 2
    if mantissa == 1 << n and n + exponent == 0:
        return Interval(0, 0)
    z = ((mantissa - (1 << n)) << BITS) // (mantissa + (1 << n))
    twos = (n + exponent) * _fixed_log2() >> (CONSTANT_BITS - BITS)
    return _near(2 * _odd_series(z, 1) + twos)


@_odd
@_rising
def atan(mantissa: int, exponent: int) -> Interval:
    """The angle is halved three times, which brings any tangent below 1/5."""
    z = shift(mantissa, exponent + BITS)
    for _ in range(3):
        z = (z << BITS) // (_UNIT + isqrt(_UNIT * _UNIT + z * z))
    return _near(8 * _odd_series(z, -1))


def _sine(x: Interval, offset: int) -> Interval:
    """sin(x + offset). It is summed at the lower end, and its slope is at most 1."""
    k, r = _reduced(x.low, x.exponent, fixed_pi(), offset)
    total, term, square, n, sign = 0, r, r * r >> BITS, 1, -1 if k % 2 else 1
    while term:
        total, n, sign = total + sign * term, n + 2, -sign
        term = (term * square >> BITS) // (n * (n - 1))
    return _near(total) + Interval(x.low - x.high, x.high - x.low, x.exponent)


@_odd
def sin(x: Interval) -> Interval:
    return _sine(x, 0)


def cos(x: Interval) -> Interval:
    return _sine(x, fixed_pi() // 2) if x.low or x.high else ONE


def tan(x: Interval) -> Interval:
    return sin(x) / cos(x)


@_odd
def sinh(x: Interval) -> Interval:
    rising = exp(x)
    return (rising - ONE / rising) * HALF


def cosh(x: Interval) -> Interval:
    rising = exp(x)
    return (rising + ONE / rising) * HALF


@_odd
def tanh(x: Interval) -> Interval:
    return ONE - TWO / (exp(TWO * x) + ONE)


def asin(x: Interval) -> Interval:
    return TWO * atan(x / (ONE + (ONE - x * x).sqrt()))


def acos(x: Interval) -> Interval:
    return half_pi() - asin(x)


@_odd
def asinh(x: Interval) -> Interval:
    return log(x + (x * x + ONE).sqrt())


def acosh(x: Interval) -> Interval:
    return log(x + (x * x - ONE).sqrt())


@_odd
def atanh(x: Interval) -> Interval:
    return log((ONE + x) / (ONE - x)) * HALF


def half_pi() -> Interval:
    return Interval(fixed_pi() - CONSTANT_ERROR, fixed_pi() + CONSTANT_ERROR, -CONSTANT_BITS - 1)
