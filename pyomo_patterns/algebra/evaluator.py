"""A problem's polynomials and their derivatives at points, in floating point."""

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.algebra.rows import coefficient_matrix


class Evaluator:
    """Row 0 is the objective and row i + 1 is constraint i."""

    def __init__(self, problem: Problem) -> None:
        monomials, matrix = coefficient_matrix(list(problem.polynomials()), problem.names)
        index = {monomial: column for column, monomial in enumerate(monomials)}
        listed = []
        for column, m in enumerate(monomials):
            for v, k in exponents(m):
                at = m.index(v)
                without_one = index.setdefault(m[:at] + m[at + 1 :], len(index))
                without_all = index.setdefault(m[:at] + m[at + k :], len(index))
                listed.append((column, v, k, without_one, without_all))
        whole, variable, exponent, lowered, rest = np.array(listed, np.int64).reshape(-1, 5).T

        self.size = problem.size
        self.table = MonomialTable(list(index))
        matrix.resize((matrix.shape[0], len(index)))
        self.matrix = matrix
        self.absolute = abs(matrix)

        # Each term, once for each of its variables.
        splitting = (np.ones(len(whole)), (whole, np.arange(len(whole))))
        terms = (matrix @ sparse.csr_array(splitting, (len(index), len(whole)))).tocoo()
        row, split = terms.row.astype(np.int64), terms.col
        self.places, entry = np.unique(row * self.size + variable[split], return_inverse=True)
        """The Jacobian's nonzeros, as positions in the flattened matrix."""
        slopes = (terms.data * exponent[split], (entry, lowered[split]))
        self.derivatives = sparse.csr_array(slopes, (len(self.places), len(index)))
        """A row for each of `places`."""

        own, split = terms.data[row == 0], split[row == 0]
        self.top_power = int(exponent[split].max(initial=0))
        slots = variable[split] * (self.top_power + 1) + exponent[split]
        shape = (self.size * (self.top_power + 1), len(index))
        self._lines = sparse.csr_array((own, (slots, rest[split])), shape)
        self._rounding = (np.diff(matrix.indptr) + 4 * self.table.degrees.max() + 2) * EPSILON

    def values(self, point: Floats) -> Floats:
        return self.matrix @ self.table.values(point)

    def errors(self, point: Floats, operations: int = 0) -> Floats:
        """How far `values` can be from the exact ones, even after so many more `operations`."""
        return (self._rounding + operations * EPSILON) * (
            self.absolute @ np.abs(self.table.values(point))
        )

    def objective(self, point: Floats) -> tuple[float, Floats]:
        """The value and the gradient of a problem that has no constraints."""
        moments = self.table.values(point)
        gradient = np.zeros(self.size)
        gradient[self.places] = self.derivatives @ moments
        return float((self.matrix @ moments)[0]), gradient

    def lines(self, point: Floats) -> Floats:
        """Row i: the objective as a polynomial in x_i alone, from its constant, taken as 0, up."""
        return (self._lines @ self.table.values(point)).reshape(self.size, -1)
