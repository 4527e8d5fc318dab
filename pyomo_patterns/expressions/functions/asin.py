"""The inverse sine on [-1, 1], which rises and has infinite slopes at both ends."""

from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Asin(Function):
    domain = (-1.0, 1.0)
    exact = ((0.0, 0.0),)
    curvatures = (-1, 1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.asin(x)

    def first(self, x: Any, lib: Any) -> Any:
        return 1 / lib.sqrt((1 - x) * (1 + x))

    def second(self, x: Any, lib: Any) -> Any:
        return x / lib.sqrt((1 - x) * (1 + x)) ** 3

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.sin(y)
