"""The inverse cosine, which is pi / 2 - asin(x)."""

from math import inf
from typing import Any

from pyomo_patterns.expressions.functions.asin import Asin


class Acos(Asin):
    image = (0.0, inf)
    exact = ((1.0, 0.0),)
    curvatures = (1, -1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.acos(x)

    def first(self, x: Any, lib: Any) -> Any:
        return -super().first(x, lib)

    def second(self, x: Any, lib: Any) -> Any:
        return -super().second(x, lib)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.cos(y)
