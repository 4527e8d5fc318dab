"""Rows in the units of a file's variables, with entries that every solver reads."""

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats, power_of_two_above
from pyomo_patterns.relaxation.cuts import TINY_COEFFICIENT, Rows

_HUGE_COEFFICIENT = 1e14
"""HiGHS refuses a whole file for one entry of 1e15."""

_THINNEST = 1e-10
"""A rounded equation is a range. HiGHS's presolve can cut off the optimum if it is thinner."""


def in_units(rows: Rows, units: Floats, least_factors: Floats | float = 1.0) -> Rows:
    """The rows over the variables ``units * v``, each multiplied until no entry is tiny.

    A row that would then have a huge entry is left out. All factors are powers of two.
    """
    matrix, count = rows.matrix, len(rows)
    owner = np.repeat(np.arange(count), np.diff(matrix.indptr))
    data = matrix.data / units[matrix.indices]
    smallest, largest = np.ones(count), np.zeros(count)
    np.minimum.at(smallest, owner, np.abs(data))
    np.maximum.at(largest, owner, np.abs(data))
    factor = np.maximum(least_factors, power_of_two_above(TINY_COEFFICIENT / smallest))
    lower, upper = rows.lower * factor, rows.upper * factor
    widening = _THINNEST * ((lower < upper) & (upper - lower < _THINNEST))
    matrix = sparse.csr_array((data * factor[owner], matrix.indices, matrix.indptr), matrix.shape)
    scaled = Rows(matrix, lower - widening, upper + widening, rows.member, rows.scale * factor)
    readable = largest * factor <= _HUGE_COEFFICIENT
    return scaled if readable.all() else scaled[np.flatnonzero(readable)]
