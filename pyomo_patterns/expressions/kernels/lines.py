"""Lines that support a function's convex or concave envelope.

A slope is chosen in plain floating point. Its intercept is then a rigorous bound on the least
value of g(x) - slope * x, where g = sign * f is f for a line below and -f for a line above. On a
concave piece that value is taken at an end, and on a convex piece a tangent bounds it.
"""

import math

import cython

if cython.compiled:
    from cython.cimports.libc.math import nextafter
else:
    from math import nextafter

    from pyomo_patterns.expressions.kernels.curves import Curve

INF = cython.declare(cython.double, math.inf)
NAN = cython.declare(cython.double, math.nan)
EPSILON = cython.declare(cython.double, 2.0**-52)
UNDERFLOW = cython.declare(cython.double, 1e-300)
SPARE = cython.declare(cython.double, 1 + 2.0**-20)

STEEPEST = cython.declare(cython.double, 1e100)
"""A slope beyond this or its inverse is of no use to a solver, and its products overflow."""

INSET = cython.declare(cython.double, 2.0**-24)
"""How far a tangent moves from an infinite slope, relative to the box or to 1 if that is less."""

BISECTIONS = cython.declare(cython.int, 16)
"""Steps to place the tangent through an end. Its error falls to about 2^-16 of the gap."""


class Function(Curve):
    """A curve with its supporting lines: all that propagation, cuts and local solvers need."""

    def line(self, lo: float, hi: float, at: float, above: bool) -> tuple[float, float] | None:
        """The slope and intercept of a line below or above the function on the whole box.

        It supports the convex or concave envelope at `at`, or nearby if the slope there is
        infinite. The result is None if no line is found, as across a pole.
        """
        slope, intercept = self.support(lo, hi, at, above)
        return (slope, intercept) if slope == slope else None

    def support(self, lo: float, hi: float, at: float, above: cython.bint) -> tuple[float, float]:
        """The same for kernels, with NaN if there is no line."""
        lo, hi = self.clip(lo, hi)
        if lo > hi:
            return NAN, NAN
        sign = -1.0 if above else 1.0
        at = lo if at <= lo else hi if at >= hi else at
        slope, intercept, tightest = NAN, NAN, -INF
        if lo < hi and abs(at) < INF and self.has_pieces(lo, hi):
            slope, intercept, tightest = self._best_line(sign, lo, hi, at)
        if tightest == -INF or self.piece_end(lo, hi) < hi:
            low, high = self.span(lo, hi)
            if (-high if above else low) > tightest:
                return 0.0, (high if above else low) + 0.0
        return sign * slope, sign * intercept

    def _best_line(
        self, sign: float, lo: float, hi: float, at: float
    ) -> tuple[float, float, float]:
        """Of the lines below g that may support its envelope: slope, intercept, value at `at`."""
        best = NAN, NAN, -INF
        a = lo
        while a < hi:
            b = self.piece_end(a, hi)
            if sign * self.bend(a, b) > 0 and a <= at <= b:
                touching = at
                if not abs(self.evaluate(1, at)) < STEEPEST:
                    touching += INSET * min(b - a, 1.0) * (1 if at - a < b - at else -1)
                best = self._better(best, sign, lo, hi, at, touching)
                clears_lo = a == lo or self._clearance(sign, touching, lo) >= 0
                if clears_lo and (b == hi or self._clearance(sign, touching, hi) >= 0):
                    return best
            a = b + 0.0
        best = self._better(best, sign, lo, hi, at, NAN)
        a = lo
        while a < hi:
            b = self.piece_end(a, hi)
            if sign * self.bend(a, b) > 0:
                if -INF < lo < a and at <= b:
                    touching = self._tangent_through(sign, lo, a, b)
                    best = self._better(best, sign, lo, hi, at, touching)
                if b < hi < INF and a <= at:
                    touching = self._tangent_through(sign, hi, b, a)
                    best = self._better(best, sign, lo, hi, at, touching)
            a = b + 0.0
        return best

    def _better(
        self,
        best: tuple[float, float, float],
        sign: float,
        lo: float,
        hi: float,
        at: float,
        touching: float,
    ) -> tuple[float, float, float]:
        """The tighter of `best` and the line with the slope at `touching`; for NaN, the chord's."""
        if touching == touching:
            slope = sign * self.evaluate(1, touching)
        else:
            slope = (self._signed(sign, hi) - self._signed(sign, lo)) / (hi - lo)
        if not 1 / STEEPEST < abs(slope) < STEEPEST:
            return best
        intercept, a = INF, lo
        while a < hi:
            b = self.piece_end(a, hi)
            intercept = min(intercept, self._least(sign, a, b, slope, touching))
            a = b + 0.0
        if slope * at + intercept > best[2]:
            return slope, intercept, slope * at + intercept
        return best

    def _signed(self, sign: float, x: float) -> float:
        """g(x), or its limit at an open end."""
        value = self.evaluate(0, x)
        return sign * (value if value == value else self.exact_value(x))

    def _height(self, sign: float, x: float, slope: float) -> float:
        """A lower bound on g(x) - slope * x; -inf if `x` is infinite."""
        low, high = self.bounds(x)
        value = low if sign > 0 else -high
        if x == 0:
            return value
        product = slope * x
        height = value - product - (2 * EPSILON * (abs(value) + abs(product)) + UNDERFLOW)
        return height if abs(height) < INF else -INF

    def _clearance(self, sign: float, touching: float, end: float) -> float:
        """How far g lies above the tangent at `end`; NaN or negative where that is unclear."""
        rise = self._signed(sign, end) - self._signed(sign, touching)
        return rise - sign * self.evaluate(1, touching) * (end - touching)

    def _tangent_through(self, sign: float, end: float, near: float, far: float) -> float:
        """The point of a convex piece whose tangent passes just below the graph at `end`."""
        _: cython.int
        step = near - end
        while abs(step) < abs(far - near) and self._clearance(sign, near + step, end) < 0:
            near, step = near + step, 2 * step
        if abs(step) < abs(far - near):
            far = near + step
        elif self._clearance(sign, far, end) < 0:
            return far
        for _ in range(BISECTIONS):
            middle = (near + far) / 2
            if self._clearance(sign, middle, end) < 0:
                near = middle
            else:
                far = middle
        return far

    def _least(self, sign: float, a: float, b: float, slope: float, touching: float) -> float:
        """A lower bound on g(x) - slope * x over the piece from `a` to `b`."""
        if sign * self.bend(a, b) < 0:
            return min(self._height(sign, a, slope), self._height(sign, b, slope))
        if not a <= touching <= b:
            touching = a if sign * self.evaluate(1, a) >= slope else b
        actual = sign * self.evaluate(1, touching)
        if not (abs(actual) < INF and abs(touching) < INF):
            return -INF
        error, loss = self.slope_error(actual), 0.0
        if actual - slope + error > 0 and a != touching:
            loss = SPARE * (actual - slope + error) * self._reach(sign, slope, touching, a)
            loss += UNDERFLOW
        if slope - actual + error > 0 and b != touching:
            descent = SPARE * (slope - actual + error) * self._reach(sign, slope, touching, b)
            loss = max(loss, descent + UNDERFLOW)
        height = self._height(sign, touching, slope)
        return nextafter(height - loss, -INF) if loss else height

    def _reach(self, sign: float, slope: float, touching: float, end: float) -> float:
        """The distance towards `end` after which g(x) - slope * x surely falls no more."""
        i: cython.int
        distance = abs(end - touching)
        direction = 1.0 if end > touching else -1.0
        for i in range(2):
            step = 1 + abs(touching) if i else abs(touching) / 2
            if distance <= step:
                break
            actual = sign * self.evaluate(1, touching + direction * step)
            if direction * (actual - slope) > self.slope_error(actual):
                return step
        return distance
