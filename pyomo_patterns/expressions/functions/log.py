"""The natural logarithm on x > 0, which is rising and concave."""

from math import inf
from typing import Any

from pyomo_patterns.expressions.functions.base import Function


class Log(Function):
    domain = (0.0, inf)
    excluded = (0.0,)
    exact = ((1.0, 0.0),)
    curvatures = (-1, -1)

    def formula(self, x: Any, lib: Any) -> Any:
        return lib.log(abs(x))

    def first(self, x: Any, lib: Any) -> Any:
        return 1 / abs(x)

    def second(self, x: Any, lib: Any) -> Any:
        return -1 / x / x

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.exp(y)
