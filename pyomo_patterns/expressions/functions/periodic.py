"""What sin, cos and tan share: a shape that repeats, with an inflection every pi."""

import math
from itertools import pairwise

from pyomo_patterns.expressions.functions.base import Function
from pyomo_patterns.expressions.functions.curve import Pair, Piece

FARTHEST = 2.0**20
"""Up to here, a computed multiple of pi is off by at most 2^-31. The function departs from the
assumed shape by the square of that, which `VALUE_ERROR` covers. Further out only ranges are
given, which need no such multiple."""

_MOST_PIECES = 64
"""No polynomial of a useful degree follows more half-waves."""


class Periodic(Function):
    inflection = 0.0
    """One of the inflections."""

    def bounds(self, x: float) -> Pair:
        return super().bounds(x) if math.isfinite(x) else self.image

    def is_monotone(self, lo: float, hi: float) -> bool:
        return False

    def pieces(self, lo: float, hi: float) -> list[Piece]:
        if max(-lo, hi) > FARTHEST or hi - lo > _MOST_PIECES * math.pi:
            return []
        first = math.floor((lo - self.inflection) / math.pi)
        last = math.ceil((hi - self.inflection) / math.pi)
        inflections = [self.inflection + k * math.pi for k in range(first, last + 1)]
        ends = [lo, *(x for x in inflections if lo < x < hi), hi]
        return [(a, b, self._bend(a, b)) for a, b in pairwise(ends)]

    def _bend(self, a: float, b: float) -> int:
        return 1 if self.second(a / 2 + b / 2, math) > 0 else -1


def repeats(x: float, period: float, near: float) -> tuple[float, ...]:
    """The points x + k * period on either side of `near`."""
    if abs(near) > FARTHEST:
        return ()
    k = math.floor((near - x) / period)
    return x + k * period, x + (k + 1) * period
