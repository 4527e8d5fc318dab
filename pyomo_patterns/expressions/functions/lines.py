"""Lines that support a function's convex or concave envelope.

A slope is chosen in plain floating point. Its intercept is then a rigorous bound on the least
value of g(x) - slope * x, where g is f for a line below and -f for a line above. On a concave
piece that value is taken at an end, and on a convex piece a tangent bounds it.
"""

import math
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from pyomo_patterns.algebra.rounding import EPSILON, SPARE, UNDERFLOW
from pyomo_patterns.expressions.functions.curve import Curve, Pair, Piece, evaluate

_FLATTEST, _STEEPEST = 1e-100, 1e100
"""Slopes beyond these are of no use to a solver, and their products leave the floats."""

_INSET = 2.0**-24
"""How far a tangent moves from an infinite slope, relative to the box or to 1 if less."""

_BISECTIONS = 16
"""Steps to place the tangent through an end. Its error falls to about 2^-16 of the gap."""


class _Signed(NamedTuple):
    """The function g = sign * f."""

    curve: Curve
    sign: int

    def value(self, x: float) -> float:
        value = evaluate(self.curve.formula, x)
        return self.sign * (dict(self.curve.exact).get(x, value) if math.isnan(value) else value)

    def slope(self, x: float) -> float:
        return self.sign * evaluate(self.curve.first, x)

    def height(self, x: float, slope: float) -> float:
        """A lower bound on g(x) - slope * x; -inf if `x` is infinite."""
        low, high = self.curve.bounds(x)
        value = low if self.sign > 0 else -high
        if x == 0:
            return value
        product = slope * x
        height = value - product - (2 * EPSILON * (abs(value) + abs(product)) + UNDERFLOW)
        return height if math.isfinite(height) else -inf


def supporting_line(curve: Curve, lo: float, hi: float, at: float, above: bool) -> Pair | None:
    """The line that is tightest at `at`, among the candidates for a clipped box."""
    g = _Signed(curve, -1 if above else 1)
    at = lo if at <= lo else hi if at >= hi else at
    pieces = [(a, b, g.sign * bend) for a, b, bend in curve.pieces(lo, hi)]
    best, tightest = None, -inf
    if lo < hi and pieces and math.isfinite(at):
        for slope, touching in _candidates(g, pieces, at):
            if _FLATTEST < abs(slope) < _STEEPEST:
                intercept = min([_least(g, piece, slope, touching) for piece in pieces])
                if slope * at + intercept > tightest:
                    best, tightest = (g.sign * slope, g.sign * intercept), slope * at + intercept
    if best is not None and len(pieces) == 1:
        return best
    floor = min(-b if above else a for a, b in curve.images(lo, hi))
    return (0.0, g.sign * floor + 0.0) if floor > tightest else best


def _candidates(g: _Signed, pieces: list[Piece], at: float) -> Iterator[Pair]:
    """The slopes that the envelope may have at `at`, each with the point where it touches."""
    lo, hi = pieces[0][0], pieces[-1][1]
    convex = [(a, b) for a, b, bend in pieces if bend > 0]
    for a, b in convex:
        if a <= at <= b:
            slope, touching = _tangent(g, a, b, at)
            yield slope, touching
            others = [end for end in (lo, hi) if end not in (a, b)]
            if all(_clearance(g, touching, end) >= 0 for end in others):
                return
    yield (g.value(hi) - g.value(lo)) / (hi - lo), math.nan
    for a, b in convex:
        for end, near, far in ((lo, a, b), (hi, b, a)):
            if end != near and math.isfinite(end) and min(end, far) <= at <= max(end, far):
                touching = _tangent_through(g, end, near, far)
                yield g.slope(touching), touching


def _tangent(g: _Signed, a: float, b: float, at: float) -> Pair:
    """The slope at `at` and that point, moved into the piece if it is too steep there."""
    slope = g.slope(at)
    if not abs(slope) < _STEEPEST:
        inset = _INSET * min(b - a, 1.0)
        at += inset if at - a < b - at else -inset
        slope = g.slope(at)
    return slope, at


def _clearance(g: _Signed, touching: float, end: float) -> float:
    """How far g lies above the tangent at `end`; NaN or negative where that is unclear."""
    return g.value(end) - g.value(touching) - g.slope(touching) * (end - touching)


def _tangent_through(g: _Signed, end: float, near: float, far: float) -> float:
    """The point of a convex piece whose tangent passes just below the graph at `end`."""
    step = near - end
    while abs(step) < abs(far - near) and _clearance(g, near + step, end) < 0:
        near, step = near + step, 2 * step
    if abs(step) < abs(far - near):
        far = near + step
    elif _clearance(g, far, end) < 0:
        return far
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        if _clearance(g, middle, end) < 0:
            near = middle
        else:
            far = middle
    return far


def _least(g: _Signed, piece: Piece, slope: float, touching: float) -> float:
    """A lower bound on g(x) - slope * x over a piece."""
    a, b, bend = piece
    if bend < 0:
        return min(g.height(a, slope), g.height(b, slope))
    if not a <= touching <= b:
        touching = a if g.slope(a) >= slope else b
    actual = g.slope(touching)
    if not (math.isfinite(actual) and math.isfinite(touching)):
        return -inf
    error, loss = g.curve.slope_error(actual), 0.0
    for end, descent in ((a, actual - slope + error), (b, slope - actual + error)):
        if descent > 0 and end != touching:
            loss = max(loss, SPARE * descent * _reach(g, slope, touching, end) + UNDERFLOW)
    height = g.height(touching, slope)
    return math.nextafter(height - loss, -inf) if loss else height


def _reach(g: _Signed, slope: float, touching: float, end: float) -> float:
    """The distance towards `end` after which g(x) - slope * x surely falls no more."""
    distance = abs(end - touching)
    direction = 1 if end > touching else -1
    for step in (abs(touching) / 2, 1 + abs(touching)):
        if distance <= step:
            break
        actual = g.slope(touching + direction * step)
        if direction * (actual - slope) > g.curve.slope_error(actual):
            return step
    return distance
