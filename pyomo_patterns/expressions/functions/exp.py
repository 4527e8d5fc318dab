"""e^x, which is positive, rising and convex."""

from math import inf
from typing import Any

from pyomo_patterns.expressions.functions.base import Function
from pyomo_patterns.expressions.functions.curve import EMPTY, Pair


class Exp(Function):
    image = (0.0, inf)
    exact = ((0.0, 1.0),)
    curvatures = (1, 1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.exp(x)

    def first(self, x: Any, lib: Any) -> Any:
        return lib.exp(x)

    def second(self, x: Any, lib: Any) -> Any:
        return lib.exp(x)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.log(y)

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> Pair:
        """No argument has the value 0, though the computed value underflows to it."""
        return EMPTY if yhi <= 0 else super().inverse(lo, hi, ylo, yhi)
