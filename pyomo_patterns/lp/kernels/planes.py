# cython: infer_types=True
"""Planes that touch cones, and the padding that makes such cuts exact.

A cut is a row (start, index, value) that starts with column 0, with an `error` for each value.
"""

import math
from typing import Any

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.libc import math as lib
else:
    import numpy as lib  # unlike `math`, it never raises

INF = cython.declare(cython.double, math.inf)
EPSILON = cython.declare(cython.double, 2.0**-52)

INSIDE = cython.declare(cython.double, 1e-10)
"""How far beyond a cone's surface the touching point is moved, as a share of its size."""


def absorb(
    start: cython.int[::1],
    index: cython.int[::1],
    value: cython.double[::1],
    error: cython.double[::1],
    low: cython.double[::1],
    high: cython.double[::1],
) -> None:
    """Change the values so that the cuts hold exactly, on these ranges of the columns.

    A value absorbs its error if its column has one sign, and otherwise the constant does.
    """
    lost: cython.double
    for k in range(start.shape[0] - 1):
        lost = 0.0
        for e in range(start[k], start[k + 1]):
            doubt = error[e] + EPSILON * abs(value[e])
            if low[index[e]] >= 0:
                value[e] += doubt
            elif high[index[e]] <= 0:
                value[e] -= doubt
            elif doubt != 0:
                lost += doubt * max(-low[index[e]], high[index[e]])
        value[start[k]] += 2 * lost


def violated(
    start: cython.int[::1],
    index: cython.int[::1],
    value: cython.double[::1],
    wanted: cython.uchar[::1],
    x: cython.double[::1],
    scale: cython.double[::1],
    tolerance: cython.double,
) -> Any:
    """Those of the `wanted` cuts that fail at `x`, as (start, index, value); or None."""
    size: cython.double
    cuts: cython.int = 0
    end: cython.int = 0
    starts, indices = np.zeros(start.shape[0], np.int32), np.empty(index.shape[0], np.int32)
    values = np.empty(index.shape[0])
    new_start: cython.int[::1] = starts
    new_index: cython.int[::1] = indices
    new_value: cython.double[::1] = values
    for k in range(wanted.shape[0]):
        total = size = 0.0
        for e in range(start[k], start[k + 1]):
            total, size = total + value[e] * x[index[e]], max(size, abs(value[e]) * scale[index[e]])
        if wanted[k] and total < -tolerance * size:
            for e in range(start[k], start[k + 1]):
                new_index[end], new_value[end], end = index[e], value[e], end + 1
            cuts += 1
            new_start[cuts] = end
    return (starts[: cuts + 1], indices[:end], values[:end]) if cuts else None


def cone_planes(
    start: cython.int[::1],
    index: cython.int[::1],
    matrices: cython.double[::1],
    directions: cython.double[:, ::1],
    x: cython.double[::1],
) -> tuple[Any, Any, Any]:
    """For each cone the values Hw and their errors, and whether w is proven to lie in it.

    `matrices` has the entries of each H in turn. The rows of `directions` are the axis, a point
    inside, H times that, and room for w.
    """
    total: cython.double
    size: cython.double
    mixed: cython.double
    square: cython.double
    step: cython.double
    along: cython.double
    reach: cython.double
    first: cython.int = 0
    result = (
        np.zeros(index.shape[0]),
        np.zeros(index.shape[0]),
        np.zeros(start.shape[0] - 1, np.uint8),
    )
    value: cython.double[::1] = result[0]
    error: cython.double[::1] = result[1]
    wanted: cython.uchar[::1] = result[2]
    for k in range(wanted.shape[0]):
        side = start[k + 1] - start[k]
        at, first, rounding = first, first + side * side, (side + 4) * EPSILON
        total = size = mixed = square = 0.0
        for i in range(start[k], start[k + 1]):
            for j in range(start[k], start[k + 1]):
                total, at = total + x[index[i]] * matrices[at] * x[index[j]], at + 1
            mixed, size = mixed + x[index[i]] * directions[2, i], size + abs(x[index[i]])
            square += directions[1, i] * directions[2, i]
        if not total < 0 < square:
            continue
        step = (lib.sqrt(mixed * mixed - square * total) - mixed) / square
        step += INSIDE * (step + size)
        at, total, size, along, reach = first - side * side, 0.0, 0.0, 0.0, 0.0
        for i in range(start[k], start[k + 1]):
            directions[3, i] = x[index[i]] + step * directions[1, i]
            term = directions[3, i] * directions[0, i]
            along, reach = along + term, reach + abs(term)
        for i in range(start[k], start[k + 1]):
            for j in range(start[k], start[k + 1]):
                term, at = matrices[at] * directions[3, j], at + 1
                value[i] += term
                error[i] += rounding * abs(term)
            total += directions[3, i] * value[i]
            size += abs(directions[3, i]) * error[i]
        wanted[k] = total > 2 * size and along > rounding * reach
    return result
