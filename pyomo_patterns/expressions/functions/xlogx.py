"""x log(x) on x > 0, which is convex and least at 1 / e. At 0 it has only the limit 0."""

import math
from collections.abc import Iterable
from math import inf
from typing import Any

from scipy.special import lambertw

from pyomo_patterns.expressions.functions.base import Function


class XLogX(Function):
    domain = (0.0, inf)
    excluded = (0.0,)
    exact = ((0.0, 0.0), (1.0, 0.0))
    curvatures = (1, 1)
    minimiser = 1 / math.e

    def formula(self, x: Any, lib: Any) -> Any:
        return x * lib.log(x)

    def first(self, x: Any, lib: Any) -> Any:
        return lib.log(x) + 1

    def second(self, x: Any, lib: Any) -> Any:
        return 1 / x

    def preimages(self, y: float, near: float) -> Iterable[float]:
        """log(x) is a real branch of Lambert's W at y."""
        branches = () if y <= -1 / math.e else (0, -1) if y < 0 else (0,)
        return [math.exp(lambertw(y, branch).real) for branch in branches]

    def slope_error(self, slope: Any) -> Any:
        return super().slope_error(abs(slope) + 1)  # The formula cancels near 1 / e.
