"""The formulas and the shape of a function, and the outward-rounded values that they give."""

import math
from collections.abc import Callable, Iterable
from math import inf, nan
from typing import Any

import numpy as np

from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW

Pair = tuple[float, float]

Piece = tuple[float, float, int]
"""An interval on which a function is convex (1) or concave (-1)."""

EMPTY: Pair = (inf, -inf)

VALUE_ERROR = 8 * EPSILON
"""The relative error allowed to a value. The C libraries and NumPy claim 4 ulps or fewer."""

SLOPE_ERROR = 4 * VALUE_ERROR
"""The same for a derivative, whose formula may square such a value and round a few times."""

_OVERFLOWED = 1e308
"""A result that overflows is at least this large."""


def evaluate(formula: Callable[[Any, Any], Any], x: float) -> float:
    """Apply a formula to one float. Where `math` raises, NumPy gives the limit or NaN."""
    try:
        return formula(x, math)
    except (ArithmeticError, ValueError):
        with np.errstate(all="ignore"):
            return float(formula(np.float64(x), np))


class Curve:
    """What a function's file states. In its formulas, `lib` is either `math` or NumPy."""

    domain: Pair = (-inf, inf)
    """The closed hull of the points that have a value."""
    excluded: tuple[float, ...] = ()
    """The open ends and the poles in `domain`."""
    image: Pair = (-inf, inf)
    """Bounds on all values."""
    exact: tuple[Pair, ...] = ()
    """Points, each with a value or a limit that needs no rounding."""
    curvatures: tuple[int, int]
    """1 for convex and -1 for concave, to the left and to the right of 0."""
    minimiser: float | None = None
    """The point at which the function stops falling and starts to rise."""
    has_poles = False

    def formula(self, x: Any, lib: Any) -> Any:
        raise NotImplementedError

    def first(self, x: Any, lib: Any) -> Any:
        """The formula of the first derivative."""
        raise NotImplementedError

    def second(self, x: Any, lib: Any) -> Any:
        """The formula of the second derivative."""
        raise NotImplementedError

    def solve(self, y: Any, lib: Any) -> Any:
        """The formula of the inverse's principal branch. It is not trusted."""
        raise NotImplementedError

    def preimages(self, y: float, near: float) -> Iterable[float]:
        """Roughly the points with the value `y`; of many, those on either side of `near`."""
        return (evaluate(self.solve, y),)

    def value_error(self, x: float, y: float) -> float:
        """A bound on the error of the finite value `y` that was computed at `x`."""
        return VALUE_ERROR * abs(y) + UNDERFLOW

    def slope_error(self, slope: Any) -> Any:
        """A bound on the error of computed derivatives."""
        return SLOPE_ERROR * abs(slope) + UNDERFLOW

    def clip(self, lo: float, hi: float) -> Pair:
        """The box within the domain. An end at 0 gets the sign of the box's side of 0."""
        lo, hi = max(float(lo), self.domain[0]), min(float(hi), self.domain[1])
        if lo >= hi and (lo > hi or lo in self.excluded or math.isinf(lo)):
            return EMPTY
        return lo + 0.0, hi or -0.0

    def bounds(self, x: float) -> Pair:
        """Bounds on the value at `x`, or on the limit there."""
        for point, value in self.exact:
            if x == point:
                return value, value
        y = evaluate(self.formula, x)
        if math.isinf(y):
            return (_OVERFLOWED, inf) if y > 0 else (-inf, -_OVERFLOWED)
        error = self.value_error(x, y)
        return max(y - error, self.image[0]), min(y + error, self.image[1])

    def images(self, lo: float, hi: float) -> list[Pair]:
        """Intervals that hold all values on a clipped box: two if it has a pole inside."""
        (a, b), (c, d) = self.bounds(lo), self.bounds(hi)
        if self.minimiser is not None and lo < self.minimiser < hi:
            a = self.bounds(self.minimiser)[0]
        return [(min(a, c), max(b, d))]

    def is_monotone(self, lo: float, hi: float) -> bool:
        """Whether the function is known to be strictly monotone on a clipped box."""
        return not any(x is not None and lo < x < hi for x in (self.minimiser, *self.excluded))

    def pieces(self, lo: float, hi: float) -> list[Piece]:
        """A clipped box, split at inflections and poles. Empty if that is out of reach."""
        left, right = self.curvatures
        if lo < 0 < hi and (left != right or self.has_poles):
            return [(lo, -0.0, left), (0.0, hi, right)]
        return [(lo, hi, left if lo < 0 else right)]

    def apply(self, formula: Callable[[Any, Any], Any], x: Any) -> Any:
        """Apply a formula to a number or an array, with NaN where the function has no value."""
        lo, hi = self.domain
        if isinstance(x, float | int):
            inside = lo <= x <= hi and x not in self.excluded
            return evaluate(formula, float(x)) if inside else nan
        x = np.asarray(x, dtype=np.float64)
        valid = (lo <= x) & (x <= hi)
        for point in self.excluded:
            valid &= x != point
        with np.errstate(all="ignore"):
            return np.where(valid, formula(x, np), nan)[()]
