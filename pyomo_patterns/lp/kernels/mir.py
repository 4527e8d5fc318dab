# cython: infer_types=True
"""Mixed-integer rounding of a combination of rows, with every rounding error paid for.

If sum a_j z_j + sum g_k s_k <= b for integers z >= 0 and reals s >= 0, and f is the fractional
part of b, then sum F(a_j) z_j + sum min(g_k, 0) s_k / (1 - f) <= floor(b), where
F(a) = floor(a) + max(0, frac(a) - f) / (1 - f). Here z and s are the columns' distances from
their nearer ends, and the rows' slacks. Any weights give a valid cut, so none are trusted.
"""

import math
from typing import Any

import cython
import numpy as np

INF = cython.declare(cython.double, math.inf)
EPSILON = cython.declare(cython.double, 2.0**-52)

LEAST_FRACTION = cython.declare(cython.double, 0.02)
"""With f nearer than this to 0 or 1, a cut is shallow or has huge coefficients."""

LARGEST = cython.declare(cython.double, 1e9)
"""A larger coefficient or side has too few digits after the point to round."""

RANGE = cython.declare(cython.double, 1e-6)
"""A scaled coefficient below this share of the largest is dropped, and the side pays for it."""

DIVISORS = cython.declare(cython.int, 6)
"""How many coefficients of fractional integers are tried as the row's divisor."""


@cython.cfunc
@cython.exceptval(check=False)
def _floor(a: cython.double) -> cython.double:
    whole: cython.double = cython.cast(cython.longlong, a)
    return whole - 1.0 if whole > a else whole


@cython.cfunc
@cython.exceptval(check=False)
def _rounded(a: cython.double, f: cython.double, integral: cython.bint) -> cython.double:
    """The coefficient in the cut of one that is `a` in the row."""
    if not (integral and abs(a) < LARGEST):
        return a / (1 - f) if a < 0 else 0.0
    return _floor(a) + max(0.0, a - _floor(a) - f) / (1 - f)


@cython.final
@cython.cclass
class Rounder:
    """Cuts from the rows of one LP at its solution `x`.

    Items are the columns, and then the rows' slacks. Each is measured from one of its ends.
    """

    start: cython.int[::1]
    index: cython.int[::1]
    value: cython.double[::1]
    x: cython.double[::1]
    scale: cython.double[::1]
    integral: cython.uchar[::1]
    end: cython.double[::1]
    sign: cython.double[::1]
    distance: cython.double[::1]
    size: cython.double[::1]
    doubt: cython.double[::1]
    row: cython.double[::1]
    items: cython.int[::1]
    count: cython.int
    columns: cython.int
    equalities: cython.int
    side: cython.double
    units: cython.double[::1]
    tried = cython.declare(cython.int, visibility="readonly")

    def __init__(
        self, rows: Any, equalities: int, box: Any, integral: Any, x: Any, scales: Any
    ) -> None:
        """`rows` is (start, index, value, error), and `box` has the columns' two ends.

        `scales` has those of the columns and of the rows. Weights are for the scaled rows.
        """
        whole: cython.bint
        error: cython.double[::1] = rows[3]
        self.start, self.index, self.value = rows[:3]
        self.x, self.equalities, self.columns, self.tried = x, equalities, len(x), 0
        self.scale, self.units = scales
        low, high = box
        nearer_top, slacks = high - x < x - low, np.zeros(len(rows[0]) - 1)
        ends = np.where(nearer_top, high, low)
        self.end = ends
        self.sign = np.where(nearer_top, -1.0, 1.0)
        self.distance = np.append(np.where(low < high, np.abs(x - ends), -1.0), slacks)
        self.size = np.append(np.maximum(-low, high), slacks)
        self.integral = np.append(integral & (ends == np.round(ends)), slacks).astype(np.uint8)
        self.doubt = slacks
        self.row, self.items = np.zeros(len(self.size)), np.zeros(len(self.size), np.int32)
        for k in range(self.doubt.shape[0]):
            whole = True
            for e in range(self.start[k], self.start[k + 1]):
                j = self.index[e]
                whole = whole and self.integral[j] and abs(self.value[e]) < LARGEST
                whole = whole and _floor(self.value[e]) == self.value[e]
                self.distance[self.columns + k] += self.value[e] * self.x[j]
                self.size[self.columns + k] += abs(self.value[e]) * self.size[j]
                self.doubt[k] += 2 * error[e] * self.size[j]
            # A whole number that is at least a small negative one is at least 0.
            if whole and self.doubt[k] < 1:
                self.integral[self.columns + k], self.doubt[k] = 1, 0.0

    def first_cut(self, sums: list[Any], signs: Any, longest: cython.int, least: float) -> Any:
        """The first cut deeper than `least`, from the weights `sums` times one of the `signs`.

        It is (depth, columns, coefficients) for ``coefficients @ v >= 0``, with at most `longest`
        entries; or None.
        """
        for weights in sums:
            for sign in signs:
                self.tried += 1
                cut = self._cut(weights, sign, longest)
                if cut is not None and cut[0] > least:
                    return cut
        return None

    @cython.cfunc
    def _cut(self, weights: cython.double[::1], factor: cython.double, longest: cython.int) -> Any:
        """The deepest cut from one sum, or None."""
        best: cython.double = 0.0
        divisor: cython.double = 1.0
        tried: cython.int = 0
        if not self._aggregate(weights, factor):
            return None
        for i in range(self.count):
            item = self.items[i]
            if self.integral[item] and self.distance[item] > 1e-6 and abs(self.row[item]) > 1e-6:
                depth, tried = self._depth(abs(self.row[item])), tried + 1
                if depth > best:
                    best, divisor = depth, abs(self.row[item])
                if tried == DIVISORS:
                    break
        if not best > 1e-6:
            return None
        for _ in range(3):
            depth = self._depth(divisor / 2)
            if not depth > best:
                break
            best, divisor = depth, divisor / 2
        return self._expand(divisor, longest)

    @cython.cfunc
    def _aggregate(self, weights: cython.double[::1], factor: cython.double) -> cython.bint:
        """Write sum of weight * (row + doubt - slack) = 0 as ``row @ items <= side``."""
        size: cython.double = 0.0
        terms: cython.double = 4.0
        self.row[:] = 0.0
        self.side, self.count = 0.0, 0
        for k in range(weights.shape[0]):
            if weights[k] != 0:
                weight = factor * weights[k] * self.units[k]
                for e in range(self.start[k], self.start[k + 1]):
                    self.row[self.index[e]] += weight * self.value[e]
                size += abs(weight) * (self.size[self.columns + k] + self.doubt[k])
                terms += 1 + self.start[k + 1] - self.start[k]
                if k < self.equalities:
                    self.side += abs(weight) * self.doubt[k]
                else:
                    self.side -= weight * self.doubt[k]
                    self.row[self.columns + k] = -weight
        for j in range(self.row.shape[0]):
            if self.row[j] != 0:
                if j < self.columns:
                    self.side -= self.row[j] * self.end[j]
                    self.row[j] *= self.sign[j]
                if j >= self.columns or self.distance[j] >= 0:  # else the column is fixed
                    self.items[self.count], self.count = j, self.count + 1
        self.side += terms * EPSILON * size
        return size < INF

    @cython.cfunc
    def _fraction(self, divisor: cython.double) -> cython.double:
        """The fractional part of the divided side, or -1 if it is of no use."""
        side: cython.double = self.side / divisor
        if abs(side) < LARGEST and LEAST_FRACTION < side - _floor(side) < 1 - LEAST_FRACTION:
            return side - _floor(side)
        return -1.0

    @cython.cfunc
    def _depth(self, divisor: cython.double) -> cython.double:
        """The cut's violation over its length, both measured on the items."""
        f: cython.double = self._fraction(divisor)
        excess: cython.double = f - self.side / divisor
        length: cython.double = 1e-12
        if f < 0:
            return 0.0
        for i in range(self.count):
            item = self.items[i]
            c = _rounded(self.row[item] / divisor, f, self.integral[item])
            excess, length = excess + c * self.distance[item], length + c * c
        return excess / length**0.5

    @cython.cfunc
    def _expand(self, divisor: cython.double, longest: cython.int) -> Any:
        """The cut on the columns alone, and its depth on the scaled ones."""
        f: cython.double = self._fraction(divisor)
        size: cython.double = abs(self.side / divisor) + 1
        largest: cython.double = 0.0
        length: cython.double = 1e-200
        excess: cython.double = 0.0
        coefficients = np.zeros(self.columns)
        cut: cython.double[::1] = coefficients
        cut[0] = _floor(self.side / divisor)
        for i in range(self.count):
            item = self.items[i]
            c = _rounded(self.row[item] / divisor, f, self.integral[item])
            size += 2 * (abs(self.row[item] / divisor) + self.integral[item]) * self.size[item]
            if item < self.columns:
                cut[item] -= c * self.sign[item]
                cut[0] += c * self.sign[item] * self.end[item]
            elif c != 0:
                for e in range(
                    self.start[item - self.columns], self.start[item - self.columns + 1]
                ):
                    cut[self.index[e]] -= c * self.value[e]
                cut[0] -= c * self.doubt[item - self.columns]
        # F changes by at most 1 / (1 - f) times an error in its argument.
        cut[0] += (2 * self.count + self.columns + 16) * EPSILON * size / (1 - f)
        for j in range(1, self.columns):
            largest = max(largest, abs(cut[j]) * self.scale[j])
        for j in range(1, self.columns):
            if cut[j] != 0 and abs(cut[j]) * self.scale[j] < RANGE * largest:
                cut[0], cut[j] = cut[0] + 2 * abs(cut[j]) * self.size[j], 0.0
            length += (cut[j] * self.scale[j]) ** 2
            excess, longest = excess - cut[j] * self.x[j], longest - (cut[j] != 0)
        if longest < 0 or not excess > cut[0]:
            return None
        columns = coefficients.nonzero()[0]
        return (excess - cut[0]) / length**0.5, columns, coefficients[columns]
