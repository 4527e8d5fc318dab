"""The sine."""

import math
from typing import Any

from pyomo_patterns.expressions.functions.wave import Wave


class Sin(Wave):
    exact = ((0.0, 0.0),)
    peak = math.pi / 2

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.sin(x)

    def first(self, x: Any, lib: Any) -> Any:
        return lib.cos(x)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.asin(y)
