"""The proof that a line stays on one side of a function.

The gap is sign * (f - line), and must not be negative. Where it is concave it is least at an
end. Where it is convex it lies above its tangents, of which one or two usually suffice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import inf, isfinite, nextafter

from pyomo_patterns.certificates.data import Number
from pyomo_patterns.certificates.functions.intervals import (
    Interval,
    float_above,
    float_below,
    point,
)
from pyomo_patterns.certificates.functions.shapes import Shape, Wave

_PERIOD = 7
"""More than 2 pi."""

_MOST_TANGENTS = 60
"""Each about halves the distance to the point of contact, even from a useless guess."""


@dataclass(frozen=True)
class Line:
    shape: Shape
    intercept: Fraction
    slope: Fraction
    sign: int
    guess: Callable[[float], float]
    """From a point inside a convex piece to where the gap is thought to be least."""
    pay: Callable[[int], None]
    """Pays for that many values of the function."""

    def holds(self, lo: float, hi: float) -> bool:
        if isinstance(self.shape, Wave) and hi - lo > _PERIOD:
            if self._clears(lo, hi):
                return True
            # The gap is least in the period in which the line comes closest.
            if self.sign * self.slope < 0 and isfinite(lo):
                hi = min(hi, float_above(Fraction(lo) + _PERIOD))
            elif self.sign * self.slope > 0 and isfinite(hi):
                lo = max(lo, float_below(Fraction(hi) - _PERIOD))
        return all(self._holds_on(*piece) for piece in self.shape.pieces(lo, hi))

    def _holds_on(self, a: float, b: float, bend: int | None) -> bool:
        if bend is None or a == b:
            return self._clears(a, b)
        if self.sign * bend > 0:
            return self._holds_where_convex(a, b)
        if bend and not (isfinite(a) and isfinite(b)):
            return self._clears(a, b)
        return all(self._holds_at_end(x, a < 0) for x in (a, b))

    def _clears(self, a: float, b: float) -> bool:
        """Whether the line's range and the function's range are on the right sides."""
        self.pay(2)
        x = b if self.sign * self.slope > 0 else a
        nodes = [node for run in self.shape.runs(a, b) for node in run]
        return isfinite(x) and all(self._is_beyond(x, low, high) for _, low, high in nodes)

    def _holds_at_end(self, x: float, left: bool) -> bool:
        if not isfinite(x):  # Only |x| is linear, and it grows outwards at the rate 1.
            return self.sign * (1 - (-self.slope if left else self.slope)) >= 0
        self.pay(1)
        return self._is_beyond(x, *self.shape.node(x, left)[1:])

    def _is_beyond(self, x: float, low: Number, high: Number) -> bool:
        height = self.intercept + self.slope * Fraction(x)
        return height <= low if self.sign > 0 else height >= high

    def _holds_where_convex(self, a: float, b: float) -> bool:
        inside = a / 2 + b / 2 if isfinite(a) and isfinite(b) else _finite_point(a, b)
        start = self.guess(inside)
        start = inside if start != start else min(max(start, a), b)
        if start in (a, b) and (start in self.shape.domain or start == 0):
            # The slope may be infinite there.
            start = start if self._is_smooth_at(start) else nextafter(start, b if start == a else a)
        tangent = self._tangent(start)
        return self._walk(start, tangent, a, -1) and self._walk(start, tangent, b, 1)

    def _is_smooth_at(self, x: float) -> bool:
        try:
            self._tangent(x)
        except ArithmeticError:
            return False
        return True

    def _tangent(self, x: float) -> tuple[Interval, Interval]:
        """The gap and its slope."""
        self.pay(2)
        at, slope = point(x), point(self.slope)
        series = self.shape.series(at)
        gap, rise = next(series) - slope * at - point(self.intercept), next(series) - slope
        return (gap, rise) if self.sign > 0 else (-gap, -rise)

    def _walk(self, x: float, tangent: tuple[Interval, Interval], end: float, way: int) -> bool:
        """Prove the gap from x to `end`, in steps along which a tangent stays above zero."""
        for _ in range(_MOST_TANGENTS):
            gap, rise = tangent
            descent = rise.high if way < 0 else -rise.low
            if gap.low < 0 or descent <= 0 or x == end:
                return gap.low >= 0
            reach = (gap / Interval(descent, descent, rise.exponent)).ends()[0]
            if isfinite(end) and reach >= abs(Fraction(end) - Fraction(x)):
                return True
            # A short step keeps the next tangent near enough to be accurate.
            step = min(Fraction(reach), Fraction(1 + abs(x)))
            x = way * float_below(way * Fraction(x) + step)
            tangent = self._tangent(x)
        return False


def _finite_point(a: float, b: float) -> float:
    """A point inside a half-line that does not cross 0."""
    return a + 1 if b == inf else b - 1
