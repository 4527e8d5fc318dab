"""max(x, 0), which is convex. Its derivative at 0 is taken as 0, and its bounds need no rounding.

Nobody types it: `expressions.extremes` adds it for a minimum or a maximum.
"""

import math
from fractions import Fraction
from math import inf
from typing import Any

from pyomo_patterns.algebra.rounding import round_up
from pyomo_patterns.expressions.functions.base import Function, Side
from pyomo_patterns.expressions.functions.curve import EMPTY, Pair


class Ramp(Function):
    image = (0.0, inf)
    curvatures = (1, 1)

    def formula(self, x: Any, lib: Any) -> Any:
        return max(x, 0.0) if lib is math else lib.maximum(x, 0.0)

    def first(self, x: Any, lib: Any) -> Any:
        return 1.0 * (x > 0)

    def second(self, x: Any, lib: Any) -> Any:
        return 0.0 * (x > 0)

    def bounds(self, x: float) -> Pair:
        return max(0.0, x), max(0.0, x)

    def is_monotone(self, lo: float, hi: float) -> bool:
        return lo >= 0

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> Pair:
        lo, hi = max(lo, ylo) if ylo > 0 else lo, min(hi, yhi)
        is_empty = yhi < max(ylo, 0) or self.clip(lo, hi) == EMPTY
        return EMPTY if is_empty else (lo + 0.0, hi + 0.0)

    def line(self, lo: float, hi: float, at: float, above: bool) -> Pair | None:
        if self.clip(lo, hi) == EMPTY:
            return None
        if lo >= 0 or hi <= 0:
            return float(lo >= 0), 0.0
        if not above:
            return float(at > 0), 0.0
        ends = [Fraction(end) for end in (lo, hi) if math.isfinite(end)]
        if not ends:
            return None
        slope = float(ends[1] / (ends[1] - ends[0])) if len(ends) == 2 else float(hi == inf)
        intercept = round_up(max(end * (end > 0) - Fraction(slope) * end for end in ends))
        return (slope, intercept) if intercept < inf else None

    def enclosure(self, lo: float, hi: float, degree: int) -> list[Side]:
        return []

    def degree_for(self, lo: float, hi: float, error: float, highest: int = 1) -> int:
        return 1
