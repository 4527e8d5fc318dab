"""Cuts whose coefficients are only known to within an error, made safe on a node's box."""

import numpy as np

from pyomo_patterns.algebra.rounding import EPSILON, Floats, Mask
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import picked
from pyomo_patterns.lp.program import VIOLATED, NodeProgram


def absorbed(cuts: Compressed, errors: Floats, low: Floats, high: Floats) -> Floats:
    """Coefficients with which the cuts hold exactly, on these ranges of the columns.

    Each cut starts with column 0. A coefficient absorbs its error if its column has one sign, and
    otherwise the constant does.
    """
    low, high = low[cuts.indices], high[cuts.indices]
    errors = errors + EPSILON * np.abs(cuts.data)
    sign = np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))
    values = cuts.data + sign * errors
    losses = np.where((sign == 0) & (errors > 0), errors * np.maximum(-low, high), 0.0)
    values[cuts.indptr[:-1]] += 2 * np.add.reduceat(losses, cuts.indptr[:-1])
    return values


def padded(
    program: NodeProgram, cuts: Compressed, errors: Floats, columns: Floats, wanted: Mask
) -> Compressed | None:
    """Recipes for those of the `wanted` cuts that `columns` violates, made exact."""
    firsts, places = cuts.indptr[:-1], cuts.indices
    values = absorbed(cuts, errors, program.low, program.high)
    sizes = np.maximum.reduceat(np.abs(values) * program.column_scale[places], firsts)
    violated = np.add.reduceat(values * columns[places], firsts) < -VIOLATED * sizes
    if not (chosen := np.flatnonzero(wanted & violated)).size:
        return None
    return picked(Compressed(cuts.indptr, places + program.atoms.first_column, values), chosen)
