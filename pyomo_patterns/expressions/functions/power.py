"""x^p for a real p that is no natural number.

A negative integer gives two branches with a pole between them. Any other exponent needs
x >= 0, or x > 0 if it is negative.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from math import inf
from typing import Any

from pyomo_patterns.algebra.rounding import EPSILON
from pyomo_patterns.expressions.functions.base import Function
from pyomo_patterns.expressions.functions.curve import Pair, evaluate

_LARGEST_LOGARITHM = 750
"""Of any positive float, in absolute value. Rounding p changes y = x^p by EPSILON |y log y|."""


class Power(Function):
    def __init__(self, exponent: Fraction) -> None:
        if exponent.denominator == 1 and exponent >= 0:
            raise ValueError(f"x**{exponent} is a polynomial, not a function to enclose.")
        self.has_poles = exponent.denominator == 1
        self._odd = self.has_poles and exponent.numerator % 2 == 1
        self._exponents = [float(exponent - k) for k in range(3)]
        self._rounded = self._exponents[0] != exponent
        self._rounded_slope = self._exponents[1] != exponent - 1
        self.domain = (-inf if self.has_poles else 0.0, inf)
        self.image = (-inf if self._odd else 0.0, inf)
        self.excluded = (0.0,) if exponent < 0 else ()
        self.exact = ((1.0, 1.0),) if exponent < 0 else ((0.0, 0.0), (1.0, 1.0))
        if self.has_poles:
            self.exact += ((-1.0, -1.0 if self._odd else 1.0),)
        bend = -1 if 0 < exponent < 1 else 1
        self.curvatures = (-bend if self._odd else bend, bend)

    def _power(self, x: Any, lib: Any, lowered: int) -> Any:
        """x^(p - lowered), with the sign taken from the exact exponent."""
        size = lib.pow(abs(x), self._exponents[lowered])
        return lib.copysign(size, x) if self.has_poles and self._odd != lowered % 2 else size

    def formula(self, x: Any, lib: Any) -> Any:
        return self._power(x, lib, 0)

    def first(self, x: Any, lib: Any) -> Any:
        return self._exponents[0] * self._power(x, lib, 1)

    def second(self, x: Any, lib: Any) -> Any:
        return self._exponents[0] * self._exponents[1] * self._power(x, lib, 2)

    def solve(self, y: Any, lib: Any) -> Any:
        return lib.pow(abs(y), 1 / self._exponents[0])

    def preimages(self, y: float, near: float) -> Iterable[float]:
        x = evaluate(self.solve, y)
        return (math.copysign(x, y),) if self._odd else (x, -x)

    def value_error(self, x: float, y: float) -> float:
        error = super().value_error(x, y)
        return error + EPSILON * abs(y) * abs(math.log(abs(y))) if self._rounded and y else error

    def slope_error(self, slope: Any) -> Any:
        return super().slope_error(slope) + (
            self._rounded_slope * _LARGEST_LOGARITHM * EPSILON * abs(slope)
        )

    def bounds(self, x: float) -> Pair:
        low, high = super().bounds(x)
        negative = self._odd and math.copysign(1.0, x) < 0
        return (low, min(high, 0.0)) if negative else (max(low, 0.0), high)

    def images(self, lo: float, hi: float) -> list[Pair]:
        if lo < 0 < hi:
            return super().images(lo, -0.0) + super().images(0.0, hi)
        return super().images(lo, hi)

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> Pair:
        if self._odd and lo < 0 < hi:  # The limit 0 at an infinite end is never reached.
            lo = 0.0 if lo == -inf and ylo >= 0 else lo
            hi = 0.0 if hi == inf and yhi <= 0 else hi
        return super().inverse(lo, hi, ylo, yhi)
