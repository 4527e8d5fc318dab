"""The inverse hyperbolic tangent on -1 < x < 1, which rises and has its inflection at 0."""

from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Atanh(Function):
    domain = (-1.0, 1.0)
    excluded = (-1.0, 1.0)
    exact = ((0.0, 0.0),)
    curvatures = (-1, 1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.atanh(x)

    def first(self, x: Any, lib: Any) -> Any:
        return 1 / ((1 - x) * (1 + x))

    def second(self, x: Any, lib: Any) -> Any:
        return 2 * x * self.first(x, lib) ** 2

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.tanh(y)
