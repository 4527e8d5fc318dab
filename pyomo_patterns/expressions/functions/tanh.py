"""The hyperbolic tangent, which rises from -1 to 1 and has its inflection at 0."""

from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Tanh(Function):
    image = (-1.0, 1.0)
    exact = ((0.0, 0.0),)
    curvatures = (1, -1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.tanh(x)

    def first(self, x: Any, lib: Any) -> Any:
        return (1 / lib.cosh(x)) ** 2

    def second(self, x: Any, lib: Any) -> Any:
        return -2 * lib.tanh(x) * self.first(x, lib)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.atanh(y)
