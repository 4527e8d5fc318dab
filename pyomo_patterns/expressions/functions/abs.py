"""|x|, which is convex. Its derivative at 0 is taken as 0, and its bounds need no rounding."""

import math
from fractions import Fraction
from math import inf
from typing import Any

from pyomo_patterns.algebra.rounding import round_up
from pyomo_patterns.expressions.functions.base import Function, Side
from pyomo_patterns.expressions.functions.curve import EMPTY, Pair


class Abs(Function):
    image = (0.0, inf)
    curvatures = (1, 1)
    minimiser = 0.0

    def formula(self, x: Any, lib: Any) -> Any:
        return abs(x)

    def first(self, x: Any, lib: Any) -> Any:
        return 1.0 * (x > 0) - 1.0 * (x < 0)

    def second(self, x: Any, lib: Any) -> Any:
        return 0.0 * abs(self.first(x, lib))

    def bounds(self, x: float) -> Pair:
        return abs(x), abs(x)

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> Pair:
        lo, hi = max(lo, -yhi), min(hi, yhi)
        lo, hi = max(lo, ylo) if lo > -ylo else lo, min(hi, -ylo) if hi < ylo else hi
        return EMPTY if ylo > yhi or self.clip(lo, hi) == EMPTY else (lo + 0.0, hi + 0.0)

    def line(self, lo: float, hi: float, at: float, above: bool) -> Pair | None:
        if self.clip(lo, hi) == EMPTY:
            return None
        if lo >= 0 or hi <= 0:
            return 1.0 if lo >= 0 else -1.0, 0.0
        if not above:
            return self.first(float(at), math), 0.0
        ends = [Fraction(end) for end in (lo, hi) if math.isfinite(end)]
        if not ends:
            return None
        if len(ends) == 2:
            slope = float((ends[1] + ends[0]) / (ends[1] - ends[0]))
        else:
            slope = 1.0 if hi == inf else -1.0
        intercept = round_up(max(abs(end) - Fraction(slope) * end for end in ends))
        return (slope, intercept) if intercept < inf else None

    def enclosure(self, lo: float, hi: float, degree: int) -> list[Side]:
        if lo < 0 < hi:
            return super().enclosure(lo, hi, degree)
        line = (Fraction(0), Fraction(1 if lo >= 0 else -1))
        return [Side(line, above=False), Side(line, above=True)] if degree and lo <= hi else []
