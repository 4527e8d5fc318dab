"""Taylor models of order two: each variable is a quadratic in d from [-1, 1]^n, within an error.

A model is a row with the constant, the n slopes, the upper triangle of the products, the error,
which covers all rounding, and a guess at how much of that each d causes. With n = 0 it is a number
with its radius.
"""

import math
from typing import Any

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.pyomo_patterns.expressions.kernels.lines import Function
else:
    from pyomo_patterns.expressions.kernels.lines import Function

INF = cython.declare(cython.double, math.inf)
EPSILON = cython.declare(cython.double, 2.0**-52)
UNDERFLOW = cython.declare(cython.double, 1e-300)

SPARE = cython.declare(cython.double, 1 + 2.0**-40)
"""A factor that covers the rounding of a few hundred operations on nonnegative numbers."""

VAST = cython.declare(cython.double, 1e50)
"""Stands for an infinite error, where that is shared out."""

COLLAPSE = cython.declare(cython.double, 1.5)
"""A model whose error is less than half this share of its radius is kept beside any range."""

RIDGE = cython.declare(cython.double, 1e-13)
"""The share that is added to the diagonal of a linear fit, which may be singular."""

BEND_ERROR = cython.declare(cython.double, 1e-12)
"""The relative error allowed to a second derivative."""


@cython.final
@cython.cclass
class Models:
    """For the steps of a `core.tape.Tape`. The last three rows of `rows` are for work."""

    n: cython.int
    error: cython.int
    work: cython.int
    steps: cython.int[:, ::1]
    factor_start: cython.int[::1]
    factor_variable: cython.int[::1]
    factor_exponent: cython.int[::1]
    term_start: cython.int[::1]
    term_monomial: cython.int[::1]
    coefficient: cython.double[::1]
    doubt: cython.double[::1]
    third: cython.double[::1]
    functions: list[Any]
    model: cython.double[:, ::1]
    low: cython.double[::1]
    high: cython.double[::1]
    rows = cython.declare(object, visibility="readonly")

    def __init__(self, tape: Any, n: cython.int) -> None:
        self.n, self.error, self.work = n, (n + 1) * (n + 2) // 2, tape.size
        self.steps, self.doubt = tape.steps, tape.doubts
        self.functions, self.third = tape.functions, tape.thirds
        self.factor_start, self.factor_variable, self.factor_exponent = tape.rows.factors
        self.term_start, self.term_monomial, self.coefficient = tape.rows.matrix
        self.model = self.rows = np.zeros((tape.size + 3, self.error + 1 + n))

    def run(self, low: cython.double[::1], high: cython.double[::1]) -> None:
        """Fill in the steps' models, and narrow their ranges. Both hold within those ranges."""
        k: cython.int
        y: cython.int
        self.low, self.high = low, high
        for k in range(self.steps.shape[0]):
            y = self.steps[k, 0]
            self._clear(y)
            if self.steps[k, 2] < 0:
                self._polynomial(y, self.steps[k, 1])
            else:
                self._call(y, self.steps[k, 2], self.functions[k], self.third[k])
            self._narrow(y)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _clear(self, y: cython.int) -> cython.void:
        j: cython.int
        for j in range(self.error + 1 + self.n):
            self.model[y, j] = 0.0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _norm(self, y: cython.int, start: cython.int, stop: cython.int) -> cython.double:
        j: cython.int
        total = 0.0
        for j in range(start, stop):
            total += abs(self.model[y, j])
        return total

    @cython.cfunc
    @cython.exceptval(check=False)
    def _blame(self, y: cython.int, u: cython.int, error: float) -> cython.void:
        """Share out an error of y among the d that u depends on."""
        j: cython.int
        k: cython.int = self.error
        error = min(error, VAST) / (
            self._norm(u, 1, self.n + 1) + self._norm(u, k + 1, k + 1 + self.n) + 1 / VAST
        )
        for j in range(1, self.n + 1):
            self.model[y, k + j] += error * (abs(self.model[u, j]) + self.model[u, k + j])

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add(self, y: cython.int, weight: float, u: cython.int, doubt: float) -> cython.void:
        """y += (weight +- doubt) u."""
        j: cython.int
        size, rounded, error = 0.0, 0.0, self.model[u, self.error]
        for j in range(self.error):
            self.model[y, j] += weight * self.model[u, j]
            size += abs(self.model[u, j])
            rounded += abs(self.model[y, j])
        error = abs(weight) * (error + EPSILON * size) + doubt * (size + error)
        self.model[y, self.error] += SPARE * (error + EPSILON * rounded) + UNDERFLOW
        self.model[y, self.error] *= 1 + 2 * EPSILON
        for j in range(self.error + 1, self.error + 1 + self.n):
            self.model[y, j] += abs(weight) * self.model[u, j]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _multiply(self, y: cython.int, a: cython.int, b: cython.int) -> cython.void:
        """y = a b, where y is neither of them."""
        i: cython.int
        j: cython.int
        k: cython.int = self.n + 1
        a0, a1, a2 = self.model[a, 0], self._norm(a, 1, k), self._norm(a, k, self.error)
        b0, b1, b2 = self.model[b, 0], self._norm(b, 1, k), self._norm(b, k, self.error)
        self.model[y, 0] = a0 * b0
        for j in range(1, self.error):
            self.model[y, j] = a0 * self.model[b, j] + b0 * self.model[a, j]
        for i in range(1, self.n + 1):
            for j in range(i, self.n + 1):
                self.model[y, k] += self.model[a, i] * self.model[b, j]
                if i != j:
                    self.model[y, k] += self.model[a, j] * self.model[b, i]
                k += 1
        size_a, size_b = abs(a0) + a1 + a2, abs(b0) + b1 + b2
        error = a1 * b2 + a2 * (b1 + b2) + 3 * EPSILON * size_a * size_b + UNDERFLOW
        for j in range(self.error + 1, self.error + 1 + self.n):
            self.model[y, j] = self.model[a, j] * (size_b + min(self.model[b, self.error], VAST))
            self.model[y, j] += self.model[b, j] * size_a
        self._blame(y, a, a1 * b2 / 3 + a2 * (2 * b1 / 3 + b2 / 2))
        self._blame(y, b, b1 * a2 / 3 + b2 * (2 * a1 / 3 + a2 / 2))
        error += self.model[a, self.error] * (size_b + self.model[b, self.error])
        self.model[y, self.error] = SPARE * (error + self.model[b, self.error] * size_a)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _polynomial(self, y: cython.int, row: cython.int) -> cython.void:
        e: cython.int
        f: cython.int
        _: cython.int
        product: cython.int
        spare: cython.int
        one: cython.int = self.work + 2
        self.model[one, 0] = 1.0
        for e in range(self.term_start[row], self.term_start[row + 1]):
            product, f = one, self.term_monomial[e]
            for f in range(self.factor_start[f], self.factor_start[f + 1]):  # noqa: B020
                for _ in range(self.factor_exponent[f]):
                    spare = self.work + (product == self.work)
                    if product != one:
                        self._multiply(spare, product, self.factor_variable[f])
                    product = self.factor_variable[f] if product == one else spare
            self._add(y, self.coefficient[e], product, self.doubt[e])

    @cython.cfunc
    @cython.exceptval(check=False)
    def _call(self, y: cython.int, u: cython.int, function: Function, third: float) -> cython.void:
        """y = f(u), where `third` is as in `Tape.thirds`.

        If the first derivative that is left out has one sign, the remainder is extreme at the ends.
        """
        j: cython.int
        t: cython.int = self.work
        lo, hi = function.clip(self.low[u], self.high[u])
        least, most = function.range(lo, hi)
        self.low[y], self.high[y] = max(self.low[y], least), min(self.high[y], most)
        is_enclosed = 0 < third < INF or function.curvature(lo, hi) != 0
        if not (self.n > 0 and is_enclosed and hi - lo < INF):
            self.model[y, self.error] = INF
            self._blame(y, u, 1.0)
            return
        at = min(max(self.model[u, 0], lo), hi)
        value, slope = function.value(at), function.derivative(at)
        bend = function.second_derivative(at) / 2 if third < INF else 0.0
        reach = max(hi - at, at - lo)
        error = 4 * (function.slope_error(slope) + BEND_ERROR * abs(bend) * reach) * reach
        error += 4 * function.value_error(value)
        if 0 < third < INF:
            least, most = -third * reach**3 / 6, third * reach**3 / 6
        else:
            least, most = 0.0, 0.0
            for j in range(2):
                step = (hi if j else lo) - at
                below, above = function.bounds(hi if j else lo)
                level = value + step * (slope + step * bend)
                least, most = min(least, below - level), max(most, above - level)
        for j in range(self.error + 1 + self.n):
            self.model[t, j] = self.model[u, j]
        self.model[t, 0] -= at
        self.model[t, self.error] += EPSILON * (abs(self.model[t, 0]) + self.model[t, self.error])
        self._multiply(t + 1, t, t)
        self.model[y, 0] = value + (least + most) / 2
        self.model[y, self.error] = SPARE * (error + (most - least) / 2)
        self._blame(y, u, (most - least) / 2)
        self._add(y, slope, t, 0.0)
        self._add(y, bend, t + 1, 0.0)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _narrow(self, y: cython.int) -> cython.void:
        """Narrow the range by the model, or replace the model by the range if that says more."""
        centre, radius = self.model[y, 0], self._norm(y, 1, self.error + 1)
        radius = SPARE * radius + EPSILON * abs(centre)
        if radius < INF:
            self.low[y] = max(self.low[y], centre - radius)
            self.high[y] = min(self.high[y], centre + radius)
        width = self.high[y] - self.low[y]
        if not (radius < INF and 2 * self.model[y, self.error] <= max(width, COLLAPSE * radius)):
            self._clear(self.work)
            self._blame(self.work, y, 1.0)
            self._clear(y)
            self._blame(y, self.work, width / 2)
            self.model[y, self.error] = INF
            if 0 <= width < INF:
                self.model[y, 0] = centre = self.low[y] / 2 + self.high[y] / 2
                self.model[y, self.error] = SPARE * width / 2 + EPSILON * abs(centre) + UNDERFLOW

    def slope_errors(self, out: cython.double[::1]) -> None:
        """For each call by its row: how far its slope may be from that at its operand's centre."""
        k: cython.int
        function: Function
        for k in range(self.steps.shape[0]):
            if self.steps[k, 2] >= 0:
                function = self.functions[k]
                lo, hi = self.low[self.steps[k, 2]], self.high[self.steps[k, 2]]
                a, b = function.derivative(lo), function.derivative(hi)
                error = abs(a - b) + 3 * function.slope_error(abs(a) + abs(b))
                out[self.steps[k, 1]] = error if function.curvature(lo, hi) else INF


def backward(
    edges: cython.int[:, ::1],
    slopes: cython.double[::1],
    doubts: cython.double[::1],
    adjoints: cython.double[::1],
    errors: cython.double[::1],
) -> None:
    """The chain rule with its errors. An edge has a source, a target and the entry of a slope."""
    k: cython.int
    source: cython.int
    target: cython.int
    term: cython.double
    error: cython.double
    for k in range(edges.shape[0]):
        source, target = edges[k, 0], edges[k, 1]
        slope, doubt = slopes[edges[k, 2]], doubts[edges[k, 2]]
        term = adjoints[source] * slope
        adjoints[target] += term
        error = errors[source] * (abs(slope) + doubt) + abs(adjoints[source]) * doubt
        error += EPSILON * (abs(term) + abs(adjoints[target])) + UNDERFLOW
        errors[target] = (errors[target] + SPARE * error) * (1 + 2 * EPSILON)


def box_least_squares(matrix: cython.double[:, ::1], pull: cython.double[::1]) -> Any:
    """About the d in [-1, 1]^n that minimises d'Md / 2 + pull'd, by an active-set method."""
    i: cython.int
    j: cython.int
    k: cython.int
    hit: cython.int
    n: cython.int = pull.shape[0]
    found = np.zeros(n)
    d: cython.double[::1] = found
    work: cython.double[:, ::1] = np.empty((n, n + 1))
    held: cython.uchar[::1] = np.zeros(n, np.uint8)
    for k in range(4 * n):  # noqa: B007
        for i in range(n):  # Newton's equations for the free entries
            work[i, n] = -pull[i]
            for j in range(n):
                work[i, n] -= matrix[i, j] * d[j]
                work[i, j] = 0.0 if held[i] else matrix[i, j]
            work[i, i] = 1.0 if held[i] else work[i, i] * (1 + RIDGE) + 1 / VAST
            work[i, n] *= 1 - held[i]
        _solve(work)
        length, hit = 1.0, -1
        for i in range(n):
            if abs(d[i] + length * work[i, n]) > 1:
                length, hit = ((1 if work[i, n] > 0 else -1) - d[i]) / work[i, n], i
        for i in range(n):
            d[i] = min(max(d[i] + length * work[i, n], -1.0), 1.0)
        steepest = 0.0
        for i in range(n if hit < 0 else 0):
            slope = pull[i]
            for j in range(n):
                slope += matrix[i, j] * d[j]
            if held[i] and slope * d[i] > steepest:
                steepest, hit = slope * d[i], i
        if hit < 0:
            break
        held[hit] = 1 - held[hit]
    return found


@cython.cfunc
@cython.exceptval(check=False)
def _solve(work: cython.double[:, ::1]) -> cython.void:
    """Gauss-Jordan elimination without pivoting, which leaves the solution in the last column."""
    i: cython.int
    j: cython.int
    k: cython.int
    n: cython.int = work.shape[0]
    for k in range(n):
        for j in range(n, k - 1, -1):
            work[k, j] = work[k, j] / work[k, k] if work[k, k] > 0 else 0.0
        for i in range(n):
            for j in range(n if i != k else -1, k - 1, -1):
                work[i, j] -= work[i, k] * work[k, j]
