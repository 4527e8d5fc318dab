"""The decimal logarithm, which is log(x) / log(10)."""

import math
from typing import Any

from pyomo_patterns.expressions.functions.log import Log


class Log10(Log):
    def formula(self, x: Any, lib: Any) -> Any:
        return lib.log10(abs(x))

    def first(self, x: Any, lib: Any) -> Any:
        return super().first(x, lib) / math.log(10)

    def second(self, x: Any, lib: Any) -> Any:
        return super().second(x, lib) / math.log(10)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.pow(10.0, y)
