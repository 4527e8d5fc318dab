"""Finding the pattern conditions that a point of a node's LP violates."""

from typing import Any

import cython
import numpy as np

SWEEPS = cython.declare(cython.int, 12)
"""Of Jacobi's method, which converges quadratically after the first few."""

SPLITTER = cython.declare(cython.double, 2.0**27 + 1)
"""Veltkamp's constant. It rounds a float to 26 bits, so that a product of two is exact."""


def activities(
    start: cython.int[::1],
    index: cython.int[::1],
    value: cython.double[::1],
    x: cython.double[::1],
    column_scale: cython.double[::1],
    activity: cython.double[::1],
    size: cython.double[::1],
) -> None:
    """Fill in each row's value at `x`, and its largest entry on the scaled columns."""
    k: cython.int
    e: cython.int
    total: cython.double
    largest: cython.double
    for k in range(activity.shape[0]):
        total, largest = 0.0, 1e-200
        for e in range(start[k], start[k + 1]):
            total += value[e] * x[index[e]]
            largest = max(largest, abs(value[e]) * column_scale[index[e]])
        activity[k], size[k] = total, largest


@cython.cfunc
@cython.exceptval(check=False)
def _diagonalise(
    a: cython.double[:, ::1], vectors: cython.double[:, ::1], side: cython.int
) -> cython.void:
    """Jacobi's method: the eigenvalues end up on the diagonal, and the vectors in rows."""
    p: cython.int
    q: cython.int
    k: cython.int
    _: cython.int
    theta: cython.double
    t: cython.double
    c: cython.double
    s: cython.double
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


def squares(
    block_first: cython.int[::1],
    block_side: cython.int[::1],
    activity: cython.double[::1],
    size: cython.double[::1],
    tolerance: cython.double,
) -> tuple[Any, Any, Any, Any]:
    """A cut q' M q >= 0 for each negative eigenvalue of each block, whose atoms are its entries.

    Returns the cuts' weights on the atoms as (start, atom, weight), and their violations.
    """
    b: cython.int
    i: cython.int
    j: cython.int
    k: cython.int
    side: cython.int
    first: cython.int
    total: cython.double
    widest: cython.int = 1
    cuts: cython.int = 0
    count: cython.int = 0
    for b in range(block_side.shape[0]):
        side = block_side[b]
        widest, cuts, count = max(widest, side), cuts + side, count + side * side * (side + 1) // 2
    starts, atoms = np.zeros(cuts + 1, np.int32), np.empty(count, np.int32)
    weights, depths = np.empty(count), np.empty(cuts)
    start: cython.int[::1] = starts
    atom: cython.int[::1] = atoms
    weight: cython.double[::1] = weights
    depth: cython.double[::1] = depths
    matrix: cython.double[:, ::1] = np.empty((widest + 1, widest))  # its last row: the scales
    vectors: cython.double[:, ::1] = np.empty((widest, widest))
    cuts = count = 0
    for b in range(block_side.shape[0]):
        side, first, total = block_side[b], block_first[b], 0.0
        for i in range(side):
            matrix[widest, i] = size[first + i * (i + 3) // 2] ** -0.5
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = (
                    activity[first + i * (i + 1) // 2 + j] * matrix[widest, i] * matrix[widest, j]
                )
                total += abs(matrix[i, j])
        if not total < 1e100:  # a bound factor is missing
            continue
        _diagonalise(matrix, vectors, side)
        for k in range(side):
            if matrix[k, k] < -tolerance:
                for i in range(side):
                    total = vectors[k, i] * matrix[widest, i] if abs(vectors[k, i]) > 1e-9 else 0.0
                    vectors[k, i] = SPLITTER * total - (SPLITTER * total - total)
                    for j in range(i + 1):
                        atom[count] = first + i * (i + 1) // 2 + j
                        weight[count] = vectors[k, i] * vectors[k, j] * (1 if i == j else 2)
                        count += 1
                depth[cuts], start[cuts + 1], cuts = -matrix[k, k], count, cuts + 1
    return starts[: cuts + 1], atoms[:count], weights[:count], depths[:cuts]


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
    t: cython.int
    i: cython.int
    j: cython.int
    k: cython.int
    area: cython.double
    total: cython.double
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
