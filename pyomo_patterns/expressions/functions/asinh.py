"""The inverse hyperbolic sine, which rises and has its inflection at 0."""

from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Asinh(Function):
    exact = ((0.0, 0.0),)
    curvatures = (1, -1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.asinh(x)

    def first(self, x: Any, lib: Any) -> Any:
        return 1 / lib.hypot(1.0, x)

    def second(self, x: Any, lib: Any) -> Any:
        return -x * self.first(x, lib) ** 3

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.sinh(y)
