"""The inverse hyperbolic cosine on x >= 1, which is rising and concave."""

from math import inf
from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Acosh(Function):
    domain = (1.0, inf)
    image = (0.0, inf)
    exact = ((1.0, 0.0),)
    curvatures = (-1, -1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.acosh(x)

    def first(self, x: Any, lib: Any) -> Any:
        return 1 / lib.sqrt(x - 1) / lib.sqrt(x + 1)

    def second(self, x: Any, lib: Any) -> Any:
        return -x * self.first(x, lib) ** 3

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.cosh(y)
