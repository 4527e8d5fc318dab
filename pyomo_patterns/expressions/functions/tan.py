"""The tangent, which rises between its poles. No float is a pole."""

import math
from collections.abc import Iterable
from math import inf
from typing import Any

from pyomo_patterns.expressions.functions.curve import Pair, Piece
from pyomo_patterns.expressions.functions.periodic import Periodic, repeats


class Tan(Periodic):
    exact = ((0.0, 0.0),)
    has_poles = True

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.tan(x)

    def first(self, x: Any, lib: Any) -> Any:
        return 1 + lib.tan(x) ** 2

    def second(self, x: Any, lib: Any) -> Any:
        return 2 * lib.tan(x) * self.first(x, lib)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.atan(y)

    def preimages(self, y: float, near: float) -> Iterable[float]:
        return repeats(self.solve(y, math), math.pi, near)

    def images(self, lo: float, hi: float) -> list[Pair]:
        """On less than a period, a pole shows as a change in the sign of the cosine."""
        if hi - lo >= math.pi:
            return [self.image]
        low, high = self.bounds(lo)[0], self.bounds(hi)[1]
        if (math.cos(lo) > 0) == (math.cos(hi) > 0):
            return [(low, high)]
        return [(low, inf), (-inf, high)]

    def pieces(self, lo: float, hi: float) -> list[Piece]:
        return super().pieces(lo, hi) if self.images(lo, hi)[0][1] < inf else []
