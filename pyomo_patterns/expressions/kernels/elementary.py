"""The formulas of the functions, and the rules of those that are periodic or have a pole.

`expressions.functions` gives each its name and its shape.
"""

import math
from typing import Any

import cython

if cython.compiled:
    from cython.cimports.libc import math as lib
    from cython.cimports.libc.math import floor
else:
    from math import floor

    import numpy as lib  # unlike `math`, it never raises

    from pyomo_patterns.expressions.kernels.curves import nearer
    from pyomo_patterns.expressions.kernels.lines import Function

INF = cython.declare(cython.double, math.inf)
NAN = cython.declare(cython.double, math.nan)
PI = cython.declare(cython.double, math.pi)
LOG_10 = cython.declare(cython.double, math.log(10))
EPSILON = cython.declare(cython.double, 2.0**-52)

FARTHEST = cython.declare(cython.double, 2.0**20)
"""Up to here, a computed multiple of pi is off by at most 2^-31. A periodic function departs from
the assumed shape by the square of that, which the error of a value covers. Further out only
ranges are given, which need no such multiple."""

MOST_PIECES = cython.declare(cython.double, 64.0)
"""No polynomial of a useful degree follows more half-waves."""

OVERLAP = cython.declare(cython.double, 0.25)
"""A box that is cut at a trough keeps this much more, so that it surely holds the trough."""

LARGEST_LOGARITHM = cython.declare(cython.double, 750.0)
"""Of any positive float, in absolute value."""

NEWTON_STEPS = cython.declare(cython.int, 60)
"""For the inverse of x log(x), which converges slowly beside the minimum."""


class Exp(Function):
    def formula(self, x: float) -> float:
        return lib.exp(x)

    def first(self, x: float) -> float:
        return lib.exp(x)

    def second(self, x: float) -> float:
        return lib.exp(x)

    def solve(self, y: float) -> float:
        return lib.log(y)

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> tuple[float, float]:
        """No argument has the value 0, though the computed value underflows to it."""
        if yhi <= 0:
            return INF, -INF
        return Function.inverse(self, lo, hi, ylo, yhi)


class Log(Function):
    def formula(self, x: float) -> float:
        return lib.log(abs(x))

    def first(self, x: float) -> float:
        return 1 / abs(x)

    def second(self, x: float) -> float:
        return -1 / x / x

    def solve(self, y: float) -> float:
        return lib.exp(y)


class Log10(Function):
    def formula(self, x: float) -> float:
        return lib.log10(abs(x))

    def first(self, x: float) -> float:
        return 1 / abs(x) / LOG_10

    def second(self, x: float) -> float:
        return -1 / x / x / LOG_10

    def solve(self, y: float) -> float:
        return lib.pow(10.0, y)


class Asin(Function):
    def formula(self, x: float) -> float:
        return lib.asin(x)

    def first(self, x: float) -> float:
        return 1 / lib.sqrt((1 - x) * (1 + x))

    def second(self, x: float) -> float:
        return x * self.first(x) ** 3

    def solve(self, y: float) -> float:
        return lib.sin(y)


class Acos(Function):
    def formula(self, x: float) -> float:
        return lib.acos(x)

    def first(self, x: float) -> float:
        return -1 / lib.sqrt((1 - x) * (1 + x))

    def second(self, x: float) -> float:
        return x * self.first(x) ** 3

    def solve(self, y: float) -> float:
        return lib.cos(y)


class Atan(Function):
    def formula(self, x: float) -> float:
        return lib.atan(x)

    def first(self, x: float) -> float:
        return 1 / (1 + x * x)

    def second(self, x: float) -> float:
        return -2 * (x * self.first(x)) * self.first(x)

    def solve(self, y: float) -> float:
        return lib.tan(y)


class Sinh(Function):
    def formula(self, x: float) -> float:
        return lib.sinh(x)

    def first(self, x: float) -> float:
        return lib.cosh(x)

    def second(self, x: float) -> float:
        return lib.sinh(x)

    def solve(self, y: float) -> float:
        return lib.asinh(y)


class Cosh(Function):
    def formula(self, x: float) -> float:
        return lib.cosh(x)

    def first(self, x: float) -> float:
        return lib.sinh(x)

    def second(self, x: float) -> float:
        return lib.cosh(x)

    def solve(self, y: float) -> float:
        return lib.acosh(y)

    def crossing(self, y: float, start: float, end: float) -> float:
        x = self.evaluate(-1, y)
        return nearer(-x, start, nearer(x, start, end))


class Tanh(Function):
    def formula(self, x: float) -> float:
        return lib.tanh(x)

    def first(self, x: float) -> float:
        return (1 / lib.cosh(x)) ** 2

    def second(self, x: float) -> float:
        return -2 * lib.tanh(x) * self.first(x)

    def solve(self, y: float) -> float:
        return lib.atanh(y)


class Asinh(Function):
    def formula(self, x: float) -> float:
        return lib.asinh(x)

    def first(self, x: float) -> float:
        return 1 / lib.hypot(1.0, x)

    def second(self, x: float) -> float:
        return -x * self.first(x) ** 3

    def solve(self, y: float) -> float:
        return lib.sinh(y)


class Acosh(Function):
    def formula(self, x: float) -> float:
        return lib.acosh(x)

    def first(self, x: float) -> float:
        return 1 / lib.sqrt(x - 1) / lib.sqrt(x + 1)

    def second(self, x: float) -> float:
        return -x * self.first(x) ** 3

    def solve(self, y: float) -> float:
        return lib.cosh(y)


class Atanh(Function):
    def formula(self, x: float) -> float:
        return lib.atanh(x)

    def first(self, x: float) -> float:
        return 1 / ((1 - x) * (1 + x))

    def second(self, x: float) -> float:
        return 2 * x * self.first(x) ** 2

    def solve(self, y: float) -> float:
        return lib.tanh(y)


class XLogX(Function):
    """x log(x), which at 0 has only the limit 0."""

    def formula(self, x: float) -> float:
        return x * lib.log(x)

    def first(self, x: float) -> float:
        return lib.log(x) + 1

    def second(self, x: float) -> float:
        return 1 / x

    def crossing(self, y: float, start: float, end: float) -> float:
        """Newton's method, from the outside of each branch."""
        _: cython.int
        left, right = -y / LARGEST_LOGARITHM, max(y, 3.0)
        if not -self.minimiser < y < INF:
            return end
        for _ in range(NEWTON_STEPS):
            left = (left + y) / self.evaluate(1, left)
            right = (right + y) / self.evaluate(1, right)
        return nearer(left, start, nearer(right, start, end))

    def slope_error(self, slope: float) -> float:
        return Function.slope_error(self, abs(slope) + 1)  # the formula cancels near 1 / e


class Abs(Function):
    """|x|. Its derivative at 0 is taken as 0, and its bounds need no rounding."""

    def formula(self, x: float) -> float:
        return abs(x)

    def first(self, x: float) -> float:
        return 1.0 if x > 0 else -1.0 if x < 0 else 0.0

    def second(self, x: float) -> float:
        return 0.0

    def bounds(self, x: float) -> tuple[float, float]:
        return abs(x), abs(x)

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> tuple[float, float]:
        lo, hi = max(lo, -yhi), min(hi, yhi)
        lo, hi = max(lo, ylo) if lo > -ylo else lo, min(hi, -ylo) if hi < ylo else hi
        if ylo > yhi or self.clip(lo, hi)[0] == INF:
            return INF, -INF
        return lo + 0.0, hi + 0.0

    def support(self, lo: float, hi: float, at: float, above: cython.bint) -> tuple[float, float]:
        if self.clip(lo, hi)[0] == INF:
            return NAN, NAN
        if lo >= 0 or hi <= 0:
            return 1.0 if lo >= 0 else -1.0, 0.0
        if not above:
            return self.first(at), 0.0
        if hi == INF or lo == -INF:
            slope, intercept = (1.0 if hi == INF else -1.0), 2 * min(-lo, hi)
        else:
            slope = (hi / 2 + lo / 2) / max(hi / 2 - lo / 2, 1e-300)
            intercept = max(-lo * (1 + slope), hi * (1 - slope))
            if slope != 0:
                intercept = intercept * (1 + 2 * EPSILON) + 1e-300
        if intercept == INF:
            return NAN, NAN
        return slope, intercept


class Ramp(Function):
    """max(x, 0). Its derivative at 0 is taken as 0, and its bounds need no rounding."""

    def formula(self, x: float) -> float:
        return max(x, 0.0)

    def first(self, x: float) -> float:
        return 1.0 if x > 0 else 0.0

    def second(self, x: float) -> float:
        return 0.0

    def bounds(self, x: float) -> tuple[float, float]:
        return max(0.0, x), max(0.0, x)

    def is_monotone(self, lo: float, hi: float) -> bool:
        return lo >= 0

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> tuple[float, float]:
        lo, hi = max(lo, ylo) if ylo > 0 else lo, min(hi, yhi)
        if yhi < max(ylo, 0.0) or self.clip(lo, hi)[0] == INF:
            return INF, -INF
        return lo + 0.0, hi + 0.0

    def support(self, lo: float, hi: float, at: float, above: cython.bint) -> tuple[float, float]:
        if self.clip(lo, hi)[0] == INF or (above and lo == -INF and hi == INF):
            return NAN, NAN
        if lo >= 0 or hi <= 0:
            return 1.0 if lo >= 0 else 0.0, 0.0
        if not above:
            return self.first(at), 0.0
        if hi == INF or lo == -INF:
            return 1.0 if hi == INF else 0.0, min(-lo, hi)
        slope = hi / 2 / max(hi / 2 - lo / 2, 1e-300)
        return slope, max(-lo * slope, hi * (1 - slope)) * (1 + 2 * EPSILON) + 1e-300


class Power(Function):
    """x^p for a real p other than 0 and 1.

    A negative integer gives two branches with a pole between them. An exponent that is no
    integer needs x >= 0, or x > 0 if it is negative.
    """

    def __init__(self, exponent: Any) -> None:
        """`exponent` is a Fraction."""
        self._whole = is_whole = exponent.denominator == 1
        if exponent in (0, 1):
            raise ValueError(f"x**{exponent} is linear, not a function to enclose.")
        self._odd = is_whole and exponent.numerator % 2 == 1
        self._exponents = [float(exponent - k) for k in range(3)]
        self._rounded = exponent != self._exponents[0]
        self._rounded_slope = exponent - 1 != self._exponents[1]
        exact = [(1.0, 1.0)] if exponent < 0 else [(0.0, 0.0), (1.0, 1.0)]
        if is_whole:
            exact.append((-1.0, -1.0 if self._odd else 1.0))
        bend = -1 if 0 < exponent < 1 else 1
        super().__init__(
            curvatures=(-bend if self._odd else bend, bend),
            domain=(-INF if is_whole else 0.0, INF),
            image=(-INF if self._odd else 0.0, INF),
            excluded=(0.0,) if exponent < 0 else (),
            exact=exact,
            minimiser=0.0 if is_whole and exponent > 0 and not self._odd else NAN,
            has_poles=is_whole and exponent < 0,
        )

    def formula(self, x: float) -> float:
        return self._lowered(x, 0)

    def first(self, x: float) -> float:
        return self._exponents[0] * self._lowered(x, 1)

    def second(self, x: float) -> float:
        return self._exponents[0] * self._exponents[1] * self._lowered(x, 2)

    def solve(self, y: float) -> float:
        return lib.pow(abs(y), 1 / self._exponents[0])

    def _lowered(self, x: float, order: cython.int) -> float:
        """x^(p - order), with the sign taken from the exact exponent."""
        size = lib.pow(abs(x), self._exponents[order])
        return lib.copysign(size, x) if self._whole and self._odd != order % 2 else size

    def crossing(self, y: float, start: float, end: float) -> float:
        x = self.evaluate(-1, y)
        if self._odd:
            return nearer(float(lib.copysign(x, y)), start, end)
        return nearer(-x, start, nearer(x, start, end))

    def value_error(self, y: float) -> float:
        """Rounding p changes y = x^p by up to EPSILON |y log y|."""
        error = Function.value_error(self, y)
        if self._rounded and y != 0:
            error += EPSILON * abs(y) * abs(float(lib.log(abs(y))))
        return error

    def slope_error(self, slope: float) -> float:
        error = Function.slope_error(self, slope)
        return error + LARGEST_LOGARITHM * EPSILON * abs(slope) if self._rounded_slope else error

    def bounds(self, x: float) -> tuple[float, float]:
        low, high = Function.bounds(self, x)
        if self._odd and lib.copysign(1.0, x) < 0:
            return low, min(high, 0.0)
        return max(low, 0.0), high

    def span(self, lo: float, hi: float) -> tuple[float, float]:
        if not lo < 0 < hi:
            return Function.span(self, lo, hi)
        a, b = Function.span(self, lo, -0.0)
        c, d = Function.span(self, 0.0, hi)
        return min(a, c), max(b, d)

    def misses(self, lo: float, hi: float, ylo: float, yhi: float) -> bool:
        if lo < 0 < hi:
            return self.misses(lo, -0.0, ylo, yhi) and self.misses(0.0, hi, ylo, yhi)
        return Function.misses(self, lo, hi, ylo, yhi)

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> tuple[float, float]:
        if self._odd and lo < 0 < hi:  # the limit 0 at an infinite end is never reached
            lo = 0.0 if lo == -INF and ylo >= 0 else lo
            hi = 0.0 if hi == INF and yhi <= 0 else hi
        return Function.inverse(self, lo, hi, ylo, yhi)


class Periodic(Function):
    """What sin, cos and tan share: a shape that repeats, with an inflection every pi."""

    def __init__(self, inflection: float, **shape: Any) -> None:
        """`inflection` is any one of them."""
        super().__init__(**shape)
        self._inflection = inflection

    def is_monotone(self, lo: float, hi: float) -> bool:
        return False

    def has_pieces(self, lo: float, hi: float) -> bool:
        return max(-lo, hi) <= FARTHEST and hi - lo <= MOST_PIECES * PI

    def piece_end(self, start: float, hi: float) -> float:
        k = floor((start - self._inflection) / PI)
        while self._inflection + k * PI <= start:
            k += 1
        return min(self._inflection + k * PI, hi)

    def bend(self, start: float, end: float) -> float:
        return 1.0 if self.evaluate(2, start / 2 + end / 2) > 0 else -1.0

    def _repeated(self, x: float, period: float, start: float, end: float) -> float:
        """The first of the points x + k * period on the way from `start`, or else `end`."""
        if not (abs(start) <= FARTHEST and abs(x) < INF):
            return end
        k = floor((start - x) / period)
        return nearer(x + (k + 1) * period, start, nearer(x + k * period, start, end))


class Tan(Periodic):
    """The tangent, which rises between its poles. No float is a pole."""

    def formula(self, x: float) -> float:
        return lib.tan(x)

    def first(self, x: float) -> float:
        return 1 + lib.tan(x) ** 2

    def second(self, x: float) -> float:
        return 2 * lib.tan(x) * self.first(x)

    def solve(self, y: float) -> float:
        return lib.atan(y)

    def crossing(self, y: float, start: float, end: float) -> float:
        return self._repeated(self.evaluate(-1, y), PI, start, end)

    def _holds_pole(self, lo: float, hi: float) -> bool:
        """On less than a period, a pole shows as a change in the sign of the cosine."""
        return hi - lo >= PI or (lib.cos(lo) > 0) != (lib.cos(hi) > 0)

    def span(self, lo: float, hi: float) -> tuple[float, float]:
        if self._holds_pole(lo, hi):
            return self.image
        return self.bounds(lo)[0], self.bounds(hi)[1]

    def misses(self, lo: float, hi: float, ylo: float, yhi: float) -> bool:
        if hi - lo < PI and self._holds_pole(lo, hi):
            return self.bounds(lo)[0] > yhi and self.bounds(hi)[1] < ylo
        return Periodic.misses(self, lo, hi, ylo, yhi)

    def has_pieces(self, lo: float, hi: float) -> bool:
        return Periodic.has_pieces(self, lo, hi) and not self._holds_pole(lo, hi)


class Wave(Periodic):
    """What sin and cos share: a peak a quarter of a period after the given inflection."""

    def second(self, x: float) -> float:
        return -self.formula(x)

    def crossing(self, y: float, start: float, end: float) -> float:
        x = self.evaluate(-1, y)
        end = self._repeated(x, 2 * PI, start, end)
        return self._repeated(2 * self._inflection + PI - x, 2 * PI, start, end)

    def span(self, lo: float, hi: float) -> tuple[float, float]:
        """On less than half a period, the slopes at the ends show a peak or a trough."""
        if hi - lo >= PI:
            if hi - lo >= 2 * PI or max(-lo, hi) > FARTHEST:
                return self.image
            a, b = self.span(lo, (lo + hi) / 2)
            c, d = self.span((lo + hi) / 2, hi)
            return min(a, c), max(b, d)
        a, b = Periodic.span(self, lo, hi)
        before, after = self.evaluate(1, lo), self.evaluate(1, hi)
        return -1.0 if before < 0 < after else a, 1.0 if before > 0 > after else b

    def support(self, lo: float, hi: float, at: float, above: cython.bint) -> tuple[float, float]:
        """Only the wave around `at` matters: past a trough, a falling line stays below -1."""
        level = 1.0 if above else -1.0
        at = min(max(at, lo), hi)
        if not (hi - lo > PI and abs(at) <= FARTHEST):
            return Periodic.support(self, lo, hi, at, above)
        extreme = self._inflection + level * PI / 2
        before = extreme + floor((at - extreme) / (2 * PI)) * 2 * PI
        after = before + 2 * PI
        if lo <= before and after <= hi:
            return 0.0, level
        a, b = max(lo, before - OVERLAP), min(hi, after + OVERLAP)
        slope, intercept = Periodic.support(self, a, b, at, above)
        if slope != slope or (a > lo and level * slope > 0) or (b < hi and level * slope < 0):
            return 0.0, level
        return slope, intercept


class Sin(Wave):
    def formula(self, x: float) -> float:
        return lib.sin(x)

    def first(self, x: float) -> float:
        return lib.cos(x)

    def solve(self, y: float) -> float:
        return lib.asin(y)


class Cos(Wave):
    def formula(self, x: float) -> float:
        return lib.cos(x)

    def first(self, x: float) -> float:
        return -lib.sin(x)

    def solve(self, y: float) -> float:
        return lib.acos(y)
