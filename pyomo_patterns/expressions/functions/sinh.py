"""The hyperbolic sine, which rises and has its inflection at 0."""

from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Sinh(Function):
    exact = ((0.0, 0.0),)
    curvatures = (-1, 1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.sinh(x)

    def first(self, x: Any, lib: Any) -> Any:
        return lib.cosh(x)

    def second(self, x: Any, lib: Any) -> Any:
        return lib.sinh(x)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.asinh(y)
