"""What sin and cos share: values in [-1, 1], with a peak or a trough every pi."""

import math
from collections.abc import Iterable
from typing import Any

from pyomo_patterns.expressions.functions.curve import Pair
from pyomo_patterns.expressions.functions.periodic import FARTHEST, Periodic, repeats

_OVERLAP = 0.25
"""A box that is cut at a trough keeps this much more, so that it surely holds the trough."""


class Wave(Periodic):
    image = (-1.0, 1.0)
    peak: float
    """One of the points with the value 1."""

    def second(self, x: Any, lib: Any) -> Any:
        return -self.formula(x, lib)

    def preimages(self, y: float, near: float) -> Iterable[float]:
        x = self.solve(y, math)
        return repeats(x, math.tau, near) + repeats(2 * self.peak - x, math.tau, near)

    def images(self, lo: float, hi: float) -> list[Pair]:
        """On less than half a period, the slopes at the ends show a peak or a trough."""
        if hi - lo >= math.pi:
            if hi - lo >= math.tau or max(-lo, hi) > FARTHEST:
                return [self.image]
            middle = (lo + hi) / 2
            (a, b), (c, d) = self.images(lo, middle) + self.images(middle, hi)
            return [(min(a, c), max(b, d))]
        (a, b), (c, d) = self.bounds(lo), self.bounds(hi)
        before, after = self.first(lo, math), self.first(hi, math)
        return [
            (-1.0 if before < 0 < after else min(a, c), 1.0 if before > 0 > after else max(b, d))
        ]

    def line(self, lo: float, hi: float, at: float, above: bool) -> Pair | None:
        """Only the wave around `at` matters: past a trough, a falling line stays below -1."""
        level = (0.0, 1.0 if above else -1.0)
        at = min(max(at, lo), hi)
        if not (hi - lo > math.pi and abs(at) <= FARTHEST):
            return super().line(lo, hi, at, above)
        before, after = repeats(self.peak if above else self.peak + math.pi, math.tau, at)
        if lo <= before and after <= hi:
            return level
        a, b = max(lo, before - _OVERLAP), min(hi, after + _OVERLAP)
        line = super().line(a, b, at, above) or level
        rise = -line[0] if above else line[0]
        return level if (a > lo and rise < 0) or (b < hi and rise > 0) else line
