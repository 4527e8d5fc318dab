"""The values, sizes and derivatives of flat rows at a point, rounded to nearest.

The *size* of a model's own variable is its absolute value. That of a defined variable also
counts what cancelled inside it, to first order: x - y has size |x| + |y|, and f(u) has size
|f(u)| + |f'(u)| size(u). Rounding errors and tolerances are both proportional to it.
"""

import math
from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from pyomo_patterns.expressions.kernels.lines import Function

INF = cython.declare(cython.double, math.inf)

ALLOWANCE = cython.declare(cython.double, 4 * 2.0**-52)
"""As in `algebra.tolerances`: an operand this near to its function's domain is taken into it."""

BESIDE = cython.declare(cython.double, 1e-8)
"""Where a slope is infinite, as that of sqrt at 0, it is taken this far inside the domain."""

STEP = cython.declare(cython.double, 1e-6)
"""Of the difference quotient for what has cancelled inside a term's variables."""

TIE = cython.declare(cython.double, 1e-12)
"""An argument within this share of its size of a minimum or a maximum may be the true one."""


def power(x: float, k: cython.int) -> float:
    """x^k for k >= 0, with at most k roundings."""
    result = 1.0
    while k > 1:
        if k & 1:
            result *= x
        x, k = x * x, k >> 1
    return result * x if k else result


class Evaluator:
    """For the arrays of `core.rows.FlatRows`. It has no state, so threads may share it."""

    def __init__(self, factors: Any, matrix: Any, functions: list[Any]) -> None:
        self.factor_start, self.factor_variable, self.factor_exponent = factors
        self.term_start, self.term_monomial, self.coefficient = matrix
        self.functions = functions

    def factor(self, f: cython.int, x: float, order: cython.int) -> float:
        """A factor or its first or second derivative, where its variable has the value `x`."""
        function: Function
        k: cython.int = self.factor_exponent[f]
        if k > 0:
            if k < order:
                return 0.0
            return power(x, k - order) * (1 if order == 0 else k if order == 1 else k * (k - 1.0))
        function = self.functions[-1 - k]
        low, high = function.domain
        x = min(max(x, low), high)  # rounding may put a local solver's iterate just outside
        if order == 0:
            return function.value(x)
        found = function.derivative(x) if order == 1 else function.second_derivative(x)
        if abs(found) < INF:
            return found
        return function.derivative(min(max(x, low + BESIDE), high - BESIDE)) if order == 1 else 0.0

    def product(
        self, m: cython.int, x: cython.double[::1], skipped: cython.int, other: cython.int
    ) -> float:
        """A monomial without its factors `skipped` and `other`, which may be -1."""
        f: cython.int
        result = 1.0
        for f in range(self.factor_start[m], self.factor_start[m + 1]):
            if f != skipped and f != other:
                value = x[self.factor_variable[f]]
                result *= value if self.factor_exponent[f] == 1 else self.factor(f, value, 0)
        return result

    def row(self, k: cython.int, x: cython.double[::1]) -> float:
        e: cython.int
        total = 0.0
        for e in range(self.term_start[k], self.term_start[k + 1]):
            total += self.coefficient[e] * self.product(self.term_monomial[e], x, -1, -1)
        return total

    def size(
        self,
        k: cython.int,
        x: cython.double[::1],
        sizes: cython.double[::1],
        merged: cython.double[::1],
    ) -> float:
        """The size of a polynomial row, given those of the variables."""
        e: cython.int
        f: cython.int
        v: cython.int
        m: cython.int
        total = 0.0
        for e in range(self.term_start[k], self.term_start[k + 1]):
            m, plain, moved = self.term_monomial[e], 1.0, 1.0
            for f in range(self.factor_start[m], self.factor_start[m + 1]):
                v = self.factor_variable[f]
                plain *= power(abs(x[v]), self.factor_exponent[f])
                moved *= power(abs(x[v]) + STEP * (sizes[v] - abs(x[v])), self.factor_exponent[f])
            if moved > plain:
                plain += (moved - plain) / STEP
            total += (abs(self.coefficient[e]) + merged[e]) * plain
        return total

    def monomials(self, x: cython.double[::1]) -> Any:
        m: cython.int
        result = np.empty(self.factor_start.shape[0] - 1)
        out: cython.double[::1] = result
        for m in range(out.shape[0]):
            out[m] = self.product(m, x, -1, -1)
        return result

    def values(self, x: cython.double[::1]) -> Any:
        k: cython.int
        result = np.empty(self.term_start.shape[0] - 1)
        out: cython.double[::1] = result
        for k in range(out.shape[0]):
            out[k] = self.row(k, x)
        return result

    def sizes(
        self, x: cython.double[::1], sizes: cython.double[::1], merged: cython.double[::1]
    ) -> Any:
        """The size of each row. `merged` is what has cancelled in each term."""
        k: cython.int
        result = np.empty(self.term_start.shape[0] - 1)
        out: cython.double[::1] = result
        for k in range(out.shape[0]):
            out[k] = self.size(k, x, sizes, merged)
        return result

    def slopes(
        self,
        x: cython.double[::1],
        coefficient: cython.double[::1],
        entry: cython.int[::1],
        count: cython.int,
    ) -> Any:
        """The `count` entries of the Jacobian. `entry` has a place for each factor of each term."""
        e: cython.int
        f: cython.int
        m: cython.int
        done: cython.int = 0
        result = np.zeros(count)
        out: cython.double[::1] = result
        for e in range(coefficient.shape[0]):
            m = self.term_monomial[e]
            for f in range(self.factor_start[m], self.factor_start[m + 1]):
                slope = self.factor(f, x[self.factor_variable[f]], 1)
                out[entry[done]] += coefficient[e] * slope * self.product(m, x, f, -1)
                done += 1
        return result

    def curved_pairs(self) -> Any:
        """The two variables of each product in the Hessian, the later one first."""
        e: cython.int
        f: cython.int
        g: cython.int
        m: cython.int
        pairs = []
        for e in range(self.term_monomial.shape[0]):
            m = self.term_monomial[e]
            for f in range(self.factor_start[m], self.factor_start[m + 1]):
                for g in range(self.factor_start[m], f + (self.factor_exponent[f] != 1)):
                    pairs.append(self.factor_variable[f])
                    pairs.append(self.factor_variable[g])
        return np.array(pairs, np.int64).reshape(-1, 2).T

    def curvatures(
        self,
        x: cython.double[::1],
        weights: cython.double[::1],
        entry: cython.int[::1],
        count: cython.int,
    ) -> Any:
        """The `count` entries of the Hessian. `entry` has a place for each of `curved_pairs`."""
        k: cython.int
        e: cython.int
        f: cython.int
        g: cython.int
        m: cython.int
        done: cython.int = 0
        result = np.zeros(count)
        out: cython.double[::1] = result
        for k in range(weights.shape[0]):
            for e in range(self.term_start[k], self.term_start[k + 1]):
                m, weight = self.term_monomial[e], weights[k] * self.coefficient[e]
                for f in range(self.factor_start[m], self.factor_start[m + 1]):
                    for g in range(self.factor_start[m], f + (self.factor_exponent[f] != 1)):
                        bend = self.factor(f, x[self.factor_variable[f]], 2 if f == g else 1)
                        if f != g:
                            bend *= self.factor(g, x[self.factor_variable[g]], 1)
                        out[entry[done]] += weight * bend * self.product(m, x, f, g)
                        done += 1
        return result

    def define(
        self,
        table: cython.int[:, ::1],
        functions: list[Any],
        merged: cython.double[::1],
        x: cython.double[::1],
        sizes: cython.double[::1],
        box: Any = None,
    ) -> None:
        """Fill in the defined variables and their sizes. One without a value is NaN or infinite.

        Row k is the first argument of definition k, and `table` has its variable, its operands or
        -1, and the sign of a maximum or minimum. With a `box`, each value is forced into that.
        """
        k: cython.int
        y: cython.int
        u: cython.int
        w: cython.int
        function: Function
        lower: cython.double[::1] = x if box is None else box[0]
        upper: cython.double[::1] = x if box is None else box[1]
        for k in range(table.shape[0]):
            y, u, w, function = table[k, 0], table[k, 1], table[k, 2], functions[k]
            if function is not None:
                inside = min(max(x[u], function.domain[0]), function.domain[1])
                at = inside if abs(inside - x[u]) <= ALLOWANCE * sizes[u] else x[u]
                # At an end of the domain the slope may be infinite. The operand's size stands in.
                change = abs(function.derivative(at)) * sizes[u]
                x[y] = function.value(at)
                sizes[y] = abs(x[y]) + (change if change < INF else sizes[u])
            elif w >= 0:
                x[y] = x[u] if table[k, 3] * (x[u] - x[w]) >= 0 or x[u] != x[u] else x[w]
                sizes[y] = max(
                    sizes[u] if abs(x[u] - x[y]) <= TIE * sizes[u] else 0.0,
                    sizes[w] if abs(x[w] - x[y]) <= TIE * sizes[w] else 0.0,
                )
            else:
                x[y] = self.row(k, x)
                sizes[y] = self.size(k, x, sizes, merged)
                if u >= 0:
                    x[y] /= x[u]
                    sizes[y] = (sizes[y] + abs(x[y]) * (sizes[u] - abs(x[u]))) / abs(x[u])
            if box is not None:
                x[y] = min(max(x[y] if abs(x[y]) < INF else 1.0, lower[y]), upper[y])
