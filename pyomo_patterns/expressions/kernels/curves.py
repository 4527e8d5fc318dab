"""A function of one argument: its values, and ranges that are rounded outward in both directions.

A subclass states the formulas and the shape. All bounds hold on those points of a box at which
the function has a value. A range whose first end exceeds the second is empty.
"""

import math
from collections.abc import Iterable
from typing import Any

import cython
import numpy as np

INF = cython.declare(cython.double, math.inf)
NAN = cython.declare(cython.double, math.nan)
EPSILON = cython.declare(cython.double, 2.0**-52)
UNDERFLOW = cython.declare(cython.double, 1e-300)

VALUE_ERROR = cython.declare(cython.double, 8 * 2.0**-52)
"""The relative error allowed to a value. The C libraries and NumPy claim 4 ulps or fewer."""

SLOPE_ERROR = cython.declare(cython.double, 32 * 2.0**-52)
"""The same for a derivative, whose formula may square such a value and round a few times."""

OVERFLOWED = cython.declare(cython.double, 1e308)
"""A result that overflows is at least this large."""

WIDENING = cython.declare(cython.double, 3.0)
"""An inverse aims this many errors short of the bound: one for each rounding, and one spare."""


def nearer(x: float, start: float, end: float) -> float:
    """`x` if it lies between `start` and `end`, and otherwise `end`."""
    return x if start <= x <= end or end <= x <= start else end


class Curve:
    def __init__(
        self,
        curvatures: Any = (1, 1),
        domain: Any = (-math.inf, math.inf),
        image: Any = (-math.inf, math.inf),
        excluded: Any = (),
        exact: Any = (),
        minimiser: float = math.nan,
        has_poles: Any = False,
    ) -> None:
        """The shape of the function.

        `curvatures` are 1 for convex and -1 for concave, to the left and to the right of 0.
        `domain` is the closed hull of the points that have a value, and `excluded` lists the open
        ends and the poles in it. `image` bounds all values. `exact` has up to three points, each
        with a value or a limit that needs no rounding. At `minimiser`, the function stops falling
        and starts to rise.
        """
        self.curvatures, self.domain, self.image = curvatures, domain, image
        self.excluded, self.minimiser, self.has_poles = excluded, minimiser, has_poles
        self._excluded = (*excluded, NAN, NAN)[:2]
        padded = [*exact, *[(NAN, NAN)] * (3 - len(exact))]
        self._exact_points = [pair[0] for pair in padded]
        self._exact_values = [pair[1] for pair in padded]

    def formula(self, x: float) -> float:
        return NAN

    def first(self, x: float) -> float:
        """The formula of the first derivative."""
        return NAN

    def second(self, x: float) -> float:
        """The formula of the second derivative."""
        return NAN

    def solve(self, y: float) -> float:
        """The formula of the inverse's principal branch. It is not trusted."""
        return NAN

    def crossing(self, y: float, start: float, end: float) -> float:
        """Roughly the first point on the way from `start` with the value `y`, or else `end`."""
        return nearer(self.evaluate(-1, y), start, end)

    def evaluate(self, order: cython.int, x: float) -> float:
        """The formula of a derivative, or for the order -1 of the inverse. It never raises."""
        if not cython.compiled:
            with np.errstate(all="ignore"):
                return float(self._evaluate(order, np.float64(x)))
        return self._evaluate(order, x)

    def _evaluate(self, order: cython.int, x: float) -> float:
        if order < 0:
            return self.solve(x)
        return self.formula(x) if order == 0 else self.first(x) if order == 1 else self.second(x)

    def has_value(self, x: float) -> bool:
        is_excluded = x == self._excluded[0] or x == self._excluded[1]
        return self.domain[0] <= x <= self.domain[1] and not is_excluded

    def value(self, x: float) -> float:
        """NaN outside the domain, at its open ends and at poles."""
        return self.evaluate(0, x) if self.has_value(x) else NAN

    def derivative(self, x: float) -> float:
        return self.evaluate(1, x) if self.has_value(x) else NAN

    def second_derivative(self, x: float) -> float:
        return self.evaluate(2, x) if self.has_value(x) else NAN

    def sample(self, points: Iterable[float], order: int = 0) -> Any:
        """An array of values or derivatives at points of the closed domain; at an end, limits."""
        x: float
        found = []
        for x in points:
            exact = NAN if order else self.exact_value(x)
            found.append(exact if exact == exact else self.evaluate(order, x))
        return np.array(found, float)

    def exact_value(self, x: float) -> float:
        """The value or the limit at `x` if it needs no rounding, and otherwise NaN."""
        i: cython.int
        for i in range(3):
            if x == self._exact_points[i]:
                return self._exact_values[i]
        return NAN

    def value_error(self, y: float) -> float:
        """A bound on the error of the finite value `y`, as it was computed."""
        return VALUE_ERROR * abs(y) + UNDERFLOW

    def slope_error(self, slope: float) -> float:
        """A bound on the error of a computed derivative."""
        return SLOPE_ERROR * abs(slope) + UNDERFLOW

    def clip(self, lo: float, hi: float) -> tuple[float, float]:
        """The box within the domain. An end at 0 gets the sign of the box's side of 0."""
        lo, hi = max(lo, self.domain[0]), min(hi, self.domain[1])
        if lo > hi or (lo == hi and (abs(lo) == INF or not self.has_value(lo))):
            return INF, -INF
        return (0.0 if lo == 0 else lo), (-0.0 if hi == 0 else hi)

    def bounds(self, x: float) -> tuple[float, float]:
        """Bounds on the value at `x`, or on the limit there."""
        y = self.exact_value(x)
        if y == y:
            return y, y
        y = self.evaluate(0, x)
        if y == INF:
            return OVERFLOWED, INF
        if y == -INF:
            return -INF, -OVERFLOWED
        if y != y:  # a periodic function has no limit
            return self.image
        error = self.value_error(y)
        return max(y - error, self.image[0]), min(y + error, self.image[1])

    def span(self, lo: float, hi: float) -> tuple[float, float]:
        """Bounds on the values on a clipped box."""
        a, b = self.bounds(lo)
        c, d = self.bounds(hi)
        if lo < self.minimiser < hi:
            a = self.bounds(self.minimiser)[0]
        return min(a, c), max(b, d)

    def misses(self, lo: float, hi: float, ylo: float, yhi: float) -> bool:
        """Whether no value on a clipped box lies in [ylo, yhi]."""
        low, high = self.span(lo, hi)
        return high < ylo or low > yhi

    def range(self, lo: float, hi: float) -> tuple[float, float]:
        """Bounds on the values on a box."""
        lo, hi = self.clip(lo, hi)
        if lo > hi:
            return INF, -INF
        return self.span(lo, hi)

    def is_monotone(self, lo: float, hi: float) -> bool:
        """Whether the function is known to be strictly monotone on a clipped box."""
        has_pole = lo < self._excluded[0] < hi or lo < self._excluded[1] < hi
        return not (has_pole or lo < self.minimiser < hi)

    def has_pieces(self, lo: float, hi: float) -> bool:
        """Whether a clipped box can be split into few pieces that are convex or concave."""
        return True

    def piece_end(self, start: float, hi: float) -> float:
        """The first inflection or pole after `start`, or else `hi`."""
        turns = self.curvatures[0] != self.curvatures[1] or self.has_poles
        return -0.0 if start < 0 < hi and turns else hi

    def bend(self, start: float, end: float) -> float:
        """1 if the function is convex on this piece, and -1 if it is concave."""
        return self.curvatures[0] if start < 0 else self.curvatures[1]

    def breakpoints(self, lo: float, hi: float) -> list[float]:
        """The ends of the pieces of a clipped box, in order. Empty if they are out of reach."""
        if not self.has_pieces(lo, hi):
            return []
        ends = [lo]
        while lo < hi:
            lo = self.piece_end(lo, hi) + 0.0
            ends.append(lo)
        return ends

    def curvature(self, lo: float, hi: float) -> int:
        """1 if the function is convex on the box, -1 if it is concave, and otherwise 0."""
        lo, hi = self.clip(lo, hi)
        if lo > hi or not self.has_pieces(lo, hi) or self.piece_end(lo, hi) < hi:
            return 0
        return 1 if self.bend(lo, hi) > 0 else -1

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> tuple[float, float]:
        """Narrow the box, keeping every point whose value lies in [ylo, yhi].

        The inverse's formula only proposes a new end. It is accepted if the outward-rounded values
        on the slab that it cuts off miss the bounds, which is also how a certificate is checked.
        """
        lo, hi = self.clip(lo, hi)
        if lo > hi or ylo > yhi:
            return INF, -INF
        a = self._advance(lo, hi, ylo, yhi)
        b = self._advance(hi, lo, ylo, yhi)
        if not a <= b or self.clip(a, b)[0] == INF:
            return INF, -INF
        return a + 0.0, b + 0.0

    def _advance(self, start: float, end: float, ylo: float, yhi: float) -> float:
        """How far `start` can move towards `end`; NaN if the whole box is cut off."""
        i: cython.int
        low, high = self.bounds(start)
        if high >= ylo and low <= yhi:
            return start
        near, far = (ylo if high < ylo else yhi), (yhi if high < ylo else ylo)
        outward = -1.0 if high < ylo else 1.0
        for i in range(3):
            x = self._exact_points[i]
            is_reached = self._exact_values[i] == near and nearer(x, start, end) == x
            if is_reached and self.is_monotone(min(start, x), max(start, x)):
                return x
        proposal = self._propose(near, outward, start, end)
        if self.has_poles:
            proposal = self._propose(far, -outward, start, proposal)
        for i in range(4):  # ever longer steps back, until the slab is proven
            retreat = 2.0**-20 if i == 3 else 2.0**-40 if i == 2 else 4 * EPSILON
            x = proposal
            if i:
                x -= retreat * (abs(proposal) if end >= start else -abs(proposal))
            if nearer(x, start, end) != x:
                break
            low, high = self.clip(min(start, x), max(start, x))
            if low <= high and self.misses(low, high, ylo, yhi):
                return NAN if x == end else x
        return start

    def _propose(self, y: float, outward: float, start: float, end: float) -> float:
        """Roughly where the value comes within a few errors of `y`, or else `end`."""
        if abs(y) < INF:
            y += outward * WIDENING * self.value_error(y)
        return self.crossing(y, start, end) if self.image[0] <= y <= self.image[1] else end
