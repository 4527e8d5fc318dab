"""The hyperbolic cosine, which is convex and least at 0."""

from collections.abc import Iterable
from math import inf
from typing import Any

from pyomo_patterns.expressions.functions.base import Function
from pyomo_patterns.expressions.functions.curve import evaluate


class Cosh(Function):
    image = (1.0, inf)
    exact = ((0.0, 1.0),)
    curvatures = (1, 1)
    minimiser = 0.0

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.cosh(x)

    def first(self, x: Any, lib: Any) -> Any:
        return lib.sinh(x)

    def second(self, x: Any, lib: Any) -> Any:
        return lib.cosh(x)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.acosh(y)

    def preimages(self, y: float, near: float) -> Iterable[float]:
        x = evaluate(self.solve, y)
        return x, -x
