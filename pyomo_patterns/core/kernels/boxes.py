# cython: infer_types=True
"""Loops over the variables of a node: integrality, and reduced-cost fixing."""

import cython

if cython.compiled:
    from cython.cimports.libc import math as lib
else:
    import numpy as lib  # unlike `math`, it never raises

PADDING = cython.declare(cython.double, 1e-9)
"""Far above the rounding of a quotient and a sum."""

LEAST_GAIN = cython.declare(cython.double, 0.05)
"""A continuous range shrinks by at least this share, or stays: a new box costs new rows."""


def largest_fraction(point: cython.double[:], integers: cython.Py_ssize_t[::1]) -> float:
    """How far the variables `integers` are from whole numbers, at most."""
    largest: cython.double = 0.0
    for i in range(integers.shape[0]):
        largest = max(largest, abs(point[integers[i]] - lib.floor(point[integers[i]] + 0.5)))
    return float(largest)


def narrow_by_slopes(
    lower: cython.double[::1],
    upper: cython.double[::1],
    relaxed_lower: cython.double[::1],
    relaxed_upper: cython.double[::1],
    slopes: cython.double[::1],
    integer: cython.uchar[::1],
    gap: cython.double,
) -> int:
    """Keep each variable so near its cheaper end in the relaxed box that it costs at most `gap`.

    Returns the number of bounds that moved, negated if the box is now empty.
    """
    reach: cython.double
    moved: cython.int = 0
    sign: cython.int = 1
    for v in range(lower.shape[0]):
        if slopes[v] != 0:
            end = relaxed_lower[v] if slopes[v] > 0 else -relaxed_upper[v]
            reach = gap / abs(slopes[v])
            reach = end + reach + PADDING * (reach + abs(end))
            least = LEAST_GAIN * min(upper[v] - lower[v], 1e300)
            if integer[v]:
                reach, least = lib.floor(reach), 0.0
            if slopes[v] > 0 and upper[v] - reach > least:
                upper[v], moved = reach, moved + 1
            elif slopes[v] < 0 and -lower[v] - reach > least:
                lower[v], moved = 0.0 - reach, moved + 1
            if lower[v] > upper[v]:
                sign = -1
    return sign * moved
