"""Narrowing the argument from bounds on the value.

The inverse's formula only proposes a new end. It is accepted if the outward-rounded values on
the slab that it cuts off miss the bounds, which is also how a certificate is checked.
"""

import math

from pyomo_patterns.algebra.rounding import EPSILON
from pyomo_patterns.expressions.functions.curve import EMPTY, Curve, Pair

_RETREATS = (0.0, 4 * EPSILON, 2.0**-40, 2.0**-20)
"""Relative steps back from a proposed end, tried in turn until the slab is proven."""

_WIDENING = 3
"""A proposal aims this many errors short of the bound: one for each rounding, and one spare."""


def narrow(curve: Curve, lo: float, hi: float, ylo: float, yhi: float) -> Pair:
    """Move both ends of a clipped box inwards, past points with values outside [ylo, yhi]."""
    new_lo = _advance(curve, lo, hi, ylo, yhi)
    new_hi = None if new_lo is None else _advance(curve, hi, lo, ylo, yhi)
    if new_lo is None or new_hi is None or curve.clip(new_lo, new_hi) == EMPTY:
        return EMPTY
    return new_lo + 0.0, new_hi + 0.0


def _advance(curve: Curve, start: float, end: float, ylo: float, yhi: float) -> float | None:
    """How far `start` can move towards `end`; None if the whole box is cut off."""
    low, high = curve.bounds(start)
    if high >= ylo and low <= yhi:
        return start
    near, far, outward = (ylo, yhi, -1) if high < ylo else (yhi, ylo, 1)
    for x, y in curve.exact:
        if y == near and _between(x, start, end) and curve.is_monotone(*sorted((start, x))):
            return x
    targets = [(near, outward), (far, -outward)] if curve.has_poles else [(near, outward)]
    proposal = _first_crossing(curve, start, end, targets)
    for retreat in _RETREATS:
        x = proposal - math.copysign(retreat * proposal, end - start) if retreat else proposal
        if not _between(x, start, end):
            break
        slab = curve.clip(min(start, x), max(start, x))
        if slab != EMPTY and all(b < ylo or a > yhi for a, b in curve.images(*slab)):
            return None if x == end else x
    return start


def _between(x: float, start: float, end: float) -> bool:
    return start <= x <= end or end <= x <= start


def _first_crossing(
    curve: Curve, start: float, end: float, targets: list[tuple[float, int]]
) -> float:
    """Roughly the first point after `start` at which a target is reached, else `end`."""
    for y, outward in targets:
        if math.isfinite(y):
            y += outward * _WIDENING * curve.value_error(start, y)
        if curve.image[0] <= y <= curve.image[1]:
            for x in curve.preimages(y, start):
                if _between(x, start, end):
                    end = x
    return end
