"""Cuts whose coefficients are only known to within an error, made safe on a node's box."""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Indices, Mask
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.lp.kernels import planes
from pyomo_patterns.lp.program import VIOLATED, NodeProgram


def absorbed(cuts: Compressed, errors: Floats, low: Floats, high: Floats) -> Floats:
    """Coefficients with which the cuts hold exactly, on these ranges of the columns.

    Each cut starts with column 0.
    """
    values = np.array(cuts.data, float)
    planes.absorb(*_layout(cuts), values, np.ascontiguousarray(errors, float), low, high)
    return values


def padded(
    program: NodeProgram, cuts: Compressed, errors: Floats, columns: Floats, wanted: Mask
) -> Compressed | None:
    """Recipes for those of the `wanted` cuts that `columns` violates, made exact."""
    values, flags = absorbed(cuts, errors, program.low, program.high), wanted.astype(np.uint8)
    found = planes.violated(*_layout(cuts), values, flags, columns, program.column_scale, VIOLATED)
    return found and Compressed(found[0], found[1] + program.atoms.first_column, found[2])


def _layout(cuts: Compressed) -> tuple[Indices, Indices]:
    return np.ascontiguousarray(cuts.indptr, np.int32), np.ascontiguousarray(cuts.indices, np.int32)
