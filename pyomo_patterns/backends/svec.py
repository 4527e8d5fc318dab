"""The vector form of a semidefinite block that MOSEK and Pyomo use.

It is the lower triangle by columns, with the off-diagonal entries scaled by sqrt(2). Ours is by
rows and unscaled. The two orders first differ at 3 x 3.
"""

from functools import cache

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Indices
from pyomo_patterns.backends.program import Cones, multiplicity, triangle


@cache
def by_columns(side: int) -> Indices:
    """For each entry of the vector form, its position among our entries."""
    rows, columns = triangle(side)
    return np.lexsort((rows, columns))


def svec_map(cones: Cones, count: int) -> sparse.csr_array:
    """The matrix that takes `count` rows in `cones` to the vector form.

    Its transpose takes duals of the vector form to weights of our rows.
    """
    source, scale = np.arange(count), np.ones(count)
    for batch in cones.batches():
        order = by_columns(batch.side)
        source[batch.rows] = source[batch.rows].reshape(batch.count, -1)[:, order].ravel()
        scale[batch.rows] = np.tile(np.sqrt(multiplicity(batch.side))[order], batch.count)
    return sparse.csr_array((scale, source, np.arange(count + 1)), (count, count))
