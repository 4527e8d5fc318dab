"""Inequalities in other quantities, written in the columns of a lifting."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats, Indices
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.relaxation.cuts import Rows, valid_rows
from pyomo_patterns.relaxation.lifting import Lifting


class Translation:
    """Quantity i is ``images[i]``, a polynomial in the lifting's variables, over ``units[i]``.

    The units are powers of two. A quantity is `lacking` if it has no image, or if the lifting
    does not have all moments of that.
    """

    def __init__(
        self, lifting: Lifting, images: Sequence[Polynomial | None], units: Floats | float = 1.0
    ) -> None:
        self._lifting, index = lifting, lifting.assembly.index
        known = [None if p is None or p.keys() - index.keys() else p for p in images]
        self.lacking = np.array([p is None for p in known], bool)
        lengths = np.array([len(p or ()) for p in known], int)
        columns = np.array([index[m] for p in known if p for m in p], np.int32)
        values = np.array([nearest(c) for p in known if p for c in p.values()])
        values *= lifting.column_scale[columns]
        values /= np.repeat(np.broadcast_to(units, len(known)), lengths)
        layout = values, columns, np.append(0, np.cumsum(lengths))
        self.matrix = sparse.csr_array(layout, (len(known), len(lifting.column_scale)))

    def rows(self, weights: sparse.csr_array, member: Indices) -> Rows:
        """The rows ``weights @ quantities >= 0``, less those with a quantity that is lacking."""
        kept, lifting = np.flatnonzero(abs(weights) @ self.lacking == 0), self._lifting
        weights = weights[kept]
        sizes = abs(weights) @ (abs(self.matrix) @ lifting.magnitudes)
        slack = (np.diff(weights.indptr) + 2) * EPSILON * sizes + UNDERFLOW
        return valid_rows(lifting, weights @ self.matrix, slack, member[kept])
