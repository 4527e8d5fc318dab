"""The inverse tangent, which rises from -pi / 2 to pi / 2 and has its inflection at 0."""

from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Atan(Function):
    exact = ((0.0, 0.0),)
    curvatures = (1, -1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.atan(x)

    def first(self, x: Any, lib: Any) -> Any:
        return 1 / (1 + x * x)

    def second(self, x: Any, lib: Any) -> Any:
        return -2 * (x * self.first(x, lib)) * self.first(x, lib)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.tan(y)
