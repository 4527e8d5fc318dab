# cython: infer_types=True
"""The numbers of the atoms on a box, and the lines around the functions of one variable."""

import math
from typing import Any

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.pyomo_patterns.expressions.kernels.lines import Function
else:
    from pyomo_patterns.expressions.kernels.lines import Function

INF = cython.declare(cython.double, math.inf)
NAN = cython.declare(cython.double, math.nan)
TINY = cython.declare(cython.double, 1e-280)

POINT = cython.declare(cython.double, 1e-7)
"""A range this narrow, relative to its size, is a point as far as an LP solver can tell."""

STEEPEST = cython.declare(cython.double, 1e7)
"""The ratio of a line's two scaled coefficients. Beyond it the LP cannot resolve the smaller."""

RETREATS = (0.0, 1e-6, 1e-3, 0.1, 0.5)
"""The shares of the way to the middle by which a tangent moves while it is too steep."""


@cython.cfunc
@cython.exceptval(check=False)
def _inside(low: cython.double, high: cython.double) -> cython.double:
    """The middle of a range; of a half-line, a point near 0 that keeps clear of its end."""
    return low / 2 + high / 2 if abs(high - low) < INF else min(max(0.0, low + 1), high - 1)


@cython.final
@cython.cclass
class Terms:
    """Each term of an atom is a number times a product of range ends."""

    is_binary: cython.uchar[::1]
    product_start: cython.int[::1]
    product_end: cython.int[::1]
    products: cython.double[::1]
    product: cython.int[::1]
    number: cython.double[::1]
    doubt: cython.double[::1]
    ends: cython.double[::1]
    value: cython.double[::1]
    error: cython.double[::1]

    def __init__(self, is_binary: Any, products: Any, terms: Any, results: Any) -> None:
        """`terms` is (product, number, doubt). `fit` fills the `results` (ends, value, error)."""
        self.is_binary, self.products = is_binary, np.empty(len(products[0]) - 1)
        self.product_start, self.product_end = products
        self.product, self.number, self.doubt = terms
        self.ends, self.value, self.error = results

    def fit(self, low: cython.double[::1], high: cython.double[::1]) -> None:
        """Compute the terms for these ranges of the monomials; NaN where an end is infinite.

        `ends` receives l_j at 2j and u_j at 2j + 1. The products of a row with y - l and u - y
        imply that row only if u > l, so a point is widened. A binary's range stays [0, 1].
        """
        size: cython.double
        for j in range(low.shape[0]):
            size = max(abs(low[j]), abs(high[j]))
            self.ends[2 * j], self.ends[2 * j + 1] = low[j], high[j]
            if self.is_binary[j]:
                self.ends[2 * j], self.ends[2 * j + 1] = 0.0, 1.0
            elif size < INF and high[j] - low[j] <= POINT * size:
                self.ends[2 * j + 1] += size if size > 0 else 1.0
        for p in range(self.products.shape[0]):
            product, size = 1.0, 1.0
            for j in range(self.product_start[p], self.product_start[p + 1]):
                end = self.ends[self.product_end[j]]
                product, size = product * end, size * (abs(end) if end != 0 else 1.0)
                if not TINY < size < INF:
                    product = NAN
            self.products[p] = product
        for j in range(self.product.shape[0]):
            self.value[j] = self.number[j] * self.products[self.product[j]]
            self.error[j] = self.doubt[j] * abs(self.products[self.product[j]])


@cython.final
@cython.cclass
class Lines:
    """For the functions y = f(x). A line is three coefficients: of 1, of x and of y."""

    functions: list[Any]
    y: cython.int[::1]
    x: cython.int[::1]
    low: cython.double[::1]
    high: cython.double[::1]
    atoms: cython.double[::1]

    def __init__(self, calls: Any, atoms: Any) -> None:
        """`fit` writes each function's lower and upper line into `atoms`."""
        self.functions, self.atoms = [call[2] for call in calls], atoms
        self.y = np.array([call[0] for call in calls], np.int32)
        self.x = np.array([call[1] for call in calls], np.int32)
        self.low, self.high = np.full((2, len(calls)), np.nan)

    def fit(self, lower: cython.double[::1], upper: cython.double[::1]) -> None:
        """The lines that are tightest in the middle of each range; 0 where there is none."""
        function: Function
        for i in range(self.x.shape[0]):
            low, high = lower[self.x[i]], upper[self.x[i]]
            if low != self.low[i] or high != self.high[i]:
                self.low[i], self.high[i], function = low, high, self.functions[i]
                for above in range(2):
                    slope, intercept = function.support(low, high, _inside(low, high), above)
                    at, sign = 6 * i + 3 * above, 2.0 * above - 1
                    if slope != slope:
                        slope = intercept = sign = 0.0
                    self.atoms[at], self.atoms[at + 1] = sign * intercept, sign * slope
                    self.atoms[at + 2] = -sign

    def completed(self, point: cython.double[::1]) -> Any:
        """The point with each function's value in place of its own, where it has a finite one."""
        function: Function
        result = np.empty(point.shape[0])
        out: cython.double[::1] = result
        out[:] = point
        for i in range(self.x.shape[0]):
            function = self.functions[i]
            value = function.value(point[self.x[i]])
            if abs(value) < INF:
                out[self.y[i]] = value
        return result

    def to_arguments(
        self, shares: cython.double[::1], point: cython.double[::1], undefined: cython.double
    ) -> None:
        """Move each function's share to its argument, and add `undefined` where it has no value."""
        function: Function
        for i in range(self.x.shape[0] - 1, -1, -1):
            function = self.functions[i]
            if not abs(function.value(point[self.x[i]])) < INF:
                shares[self.x[i]] += undefined
            shares[self.x[i]] += shares[self.y[i]]
            shares[self.y[i]] = 0.0

    def tangents(
        self,
        columns: cython.double[::1],
        lower: cython.double[::1],
        upper: cython.double[::1],
        scale: cython.double[::1],
        tolerance: cython.double,
    ) -> tuple[Any, Any]:
        """The columns and the coefficients of the lines that cut off `columns`, in two lists."""
        share: cython.double
        function: Function
        places, values = [], []
        for i in range(self.x.shape[0]):
            x, y, function = 1 + self.x[i], 1 + self.y[i], self.functions[i]
            low, high = lower[x - 1], upper[x - 1]
            at = min(max(columns[x], low), high)
            error = function.value(at) - columns[y]
            for above in range(2):
                sign = 2.0 * above - 1
                if sign * error >= -tolerance * scale[y]:
                    continue
                for share in RETREATS:
                    touching = at + share * (_inside(low, high) - at)
                    slope, intercept = function.support(low, high, touching, above)
                    if not abs(slope) * scale[x] >= STEEPEST * scale[y]:
                        excess = sign * (columns[y] - slope * columns[x] - intercept)
                        if excess > tolerance * max(scale[y], abs(slope) * scale[x]):
                            places.append((0, x, y))
                            values.append((sign * intercept, sign * slope, -sign))
                        break
        return places, values
