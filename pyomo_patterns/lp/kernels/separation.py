# cython: infer_types=True
"""Finding the pattern conditions and the triangles that a point of a node's LP violates."""

from typing import Any

import cython
import numpy as np

SWEEPS = cython.declare(cython.int, 12)
"""Of Jacobi's method, which converges quadratically after the first few."""

SPLITTER = cython.declare(cython.double, 2.0**27 + 1)
"""Veltkamp's constant. It rounds a float to 26 bits, so that a product of two is exact."""


@cython.cfunc
@cython.exceptval(check=False)
def _diagonalise(
    a: cython.double[:, ::1], vectors: cython.double[:, ::1], side: cython.int
) -> cython.void:
    """Jacobi's method: the eigenvalues end up on the diagonal, and the vectors in rows."""
    rotated: cython.bint
    for p in range(side):
        for q in range(side):
            vectors[p, q] = p == q
    for _ in range(SWEEPS):
        rotated = False
        for p in range(side):
            for q in range(p):
                if abs(a[p, q]) > 1e-11:
                    theta = (a[q, q] - a[p, p]) / (2 * a[p, q])
                    t = (1 if theta > 0 else -1) / (abs(theta) + (theta * theta + 1) ** 0.5)
                    c = 1 / (t * t + 1) ** 0.5
                    s, rotated = t * c, True
                    for k in range(side):
                        a[k, p], a[k, q] = c * a[k, p] - s * a[k, q], s * a[k, p] + c * a[k, q]
                    for k in range(side):
                        a[p, k], a[q, k] = c * a[p, k] - s * a[q, k], s * a[p, k] + c * a[q, k]
                        vectors[p, k], vectors[q, k] = (
                            c * vectors[p, k] - s * vectors[q, k],
                            s * vectors[p, k] + c * vectors[q, k],
                        )
        if not rotated:
            break


@cython.final
@cython.cclass
class Conditions:
    """The patterns' `linear` atoms, and their blocks, whose atoms are the entries of a matrix."""

    atom_start: cython.int[::1]
    term_column: cython.int[::1]
    term_value: cython.double[::1]
    column_scale: cython.double[::1]
    linear: cython.int[::1]
    block_first: cython.int[::1]
    block_side: cython.int[::1]
    matrix: cython.double[:, ::1]
    vectors: cython.double[:, ::1]
    units: cython.double[::1]
    start: cython.int[::1]
    atom: cython.int[::1]
    weight: cython.double[::1]
    depth: cython.double[::1]
    found: Any
    cuts: cython.int
    size: cython.double

    def __init__(self, atoms: Any, column_scale: Any, linear: Any, first: Any, sides: Any) -> None:
        """Each block has a `first` atom and a side."""
        self.atom_start, self.term_column, self.term_value = atoms
        self.column_scale, self.linear = column_scale, linear
        self.block_first, self.block_side = first, sides
        widest, cuts = sides.max(initial=1), len(linear) + sides.sum()
        parts = len(linear) + (sides.astype(np.int64) ** 2 * (sides + 1) // 2).sum()
        self.matrix, self.vectors = np.empty((2, widest, widest))
        self.units = np.empty(widest)
        whole = np.zeros(cuts + 1, np.int32), np.empty(parts, np.int32)
        self.found = *whole, np.empty(parts), np.empty(cuts)
        self.start, self.atom, self.weight, self.depth = self.found

    def violated(self, x: cython.double[::1], tolerance: cython.double, weak: cython.double) -> Any:
        """The cuts' recipes and violations as (start, atom, weight, depth); None without any.

        A cut is left out if its violation is below the share `weak` of the largest.
        """
        end: cython.int = 0
        kept: cython.int = 0
        parts: cython.int = 0
        deepest: cython.double = 0.0
        self.cuts = 0
        for i in range(self.block_side.shape[0]):
            self._squares(self.block_first[i], self.block_side[i], x, tolerance)
        for i in range(self.linear.shape[0]):
            depth = -self._activity(self.linear[i], x)
            if depth > tolerance * self.size:
                e = self.start[self.cuts]
                self.atom[e], self.weight[e] = self.linear[i], 1.0
                self._close(e + 1, depth / self.size)
        for i in range(self.cuts):
            deepest = max(deepest, self.depth[i])
        for i in range(self.cuts):
            begin, end = end, self.start[i + 1]
            if self.depth[i] >= weak * deepest:
                for e in range(begin, end):
                    self.atom[parts], self.weight[parts] = self.atom[e], self.weight[e]
                    parts += 1
                self.depth[kept], self.start[kept + 1], kept = self.depth[i], parts, kept + 1
        if not kept:
            return None
        start, atom, weight, depths = self.found
        return start[: kept + 1].copy(), atom[:parts].copy(), weight[:parts].copy(), depths[:kept]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _close(self, end: cython.int, depth: cython.double) -> cython.void:
        self.depth[self.cuts], self.start[self.cuts + 1] = depth, end
        self.cuts += 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def _activity(self, atom: cython.int, x: cython.double[::1]) -> cython.double:
        """An atom's value at `x`. Its largest entry on the scaled columns goes into `size`."""
        total: cython.double = 0.0
        size: cython.double = 1e-200
        for e in range(self.atom_start[atom], self.atom_start[atom + 1]):
            total += self.term_value[e] * x[self.term_column[e]]
            size = max(size, abs(self.term_value[e]) * self.column_scale[self.term_column[e]])
        self.size = size
        return total

    @cython.cfunc
    @cython.exceptval(check=False)
    def _squares(
        self, first: cython.int, side: cython.int, x: cython.double[::1], tolerance: cython.double
    ) -> cython.void:
        """A cut q' M q >= 0 for each negative eigenvalue of a block."""
        q: cython.double
        total: cython.double = 0.0
        for i in range(side):
            for j in range(i + 1):
                self.matrix[i, j] = self._activity(first + i * (i + 1) // 2 + j, x)
            self.units[i] = self.size**-0.5
            for j in range(i + 1):
                self.matrix[i, j] *= self.units[i] * self.units[j]
                self.matrix[j, i], total = self.matrix[i, j], total + abs(self.matrix[i, j])
        if not total < 1e100:  # a bound factor is missing
            return
        _diagonalise(self.matrix, self.vectors, side)
        for k in range(side):
            if self.matrix[k, k] < -tolerance:
                e = self.start[self.cuts]
                for i in range(side):
                    q = self.vectors[k, i] * self.units[i] if abs(self.vectors[k, i]) > 1e-9 else 0
                    self.vectors[k, i] = q = SPLITTER * q - (SPLITTER * q - q)
                    for j in range(i + 1):
                        self.atom[e] = first + i * (i + 1) // 2 + j
                        self.weight[e], e = q * self.vectors[k, j] * (1 if i == j else 2), e + 1
                self._close(e, -self.matrix[k, k])


def triangles(
    columns: cython.int[:, ::1],
    x: cython.double[::1],
    low: cython.double[::1],
    high: cython.double[::1],
    depth: cython.double[::1],
    apex: cython.int[::1],
) -> None:
    """For rows of columns (a, b, c, bc, ac, ab), how far the worst triangle inequality fails.

    On the unit box these are ab + ac - bc <= a for each `apex` 0, 1 or 2, and, as apex 3,
    a + b + c - ab - ac - bc <= 1.
    """
    pair: cython.double[::1] = np.empty(3)
    single: cython.double[::1] = np.empty(3)
    for t in range(columns.shape[0]):
        for i in range(3):
            j, k = columns[t, (i + 1) % 3], columns[t, (i + 2) % 3]
            area = (high[j] - low[j]) * (high[k] - low[k]) + 1e-200
            pair[i] = (x[columns[t, 3 + i]] - low[j] * x[k] - low[k] * (x[j] - low[j])) / area
            single[(i + 1) % 3] = (x[j] - low[j]) / (high[j] - low[j] + 1e-200)
        total = pair[0] + pair[1] + pair[2]
        depth[t], apex[t] = single[0] + single[1] + single[2] - total - 1, 3
        for i in range(3):
            if total - 2 * pair[i] - single[i] > depth[t]:
                depth[t], apex[t] = total - 2 * pair[i] - single[i], i
        for i in range(3):
            if not low[columns[t, i]] < high[columns[t, i]]:
                depth[t] = 0.0
