"""The cosine."""

import math
from typing import Any

from pyomo_patterns.expressions.functions.wave import Wave


class Cos(Wave):
    exact = ((0.0, 1.0),)
    peak = 0.0
    inflection = math.pi / 2

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.cos(x)

    def first(self, x: Any, lib: Any) -> Any:
        return -lib.sin(x)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.acos(y)
