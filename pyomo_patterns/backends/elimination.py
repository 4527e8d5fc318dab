"""Removing a program's equalities by solving them for some of its columns."""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.program import Cones, ConicProgram, Solution

_PIVOT = 1e-9
"""A smaller pivot means that the equalities depend on each other."""

_RANK_TOLERANCE = 1e-12
"""On the squared length of an equality's part outside the span of the others."""

_NOISE = 1e-14
"""An entry of the solved equalities below this is taken for a rounded zero."""

_RELUCTANCE = 1e-4
"""How much smaller a pivot may be if it keeps the largest block's rows sparse."""


def _triangular(matrix: Floats, side: Floats, **how: object) -> Floats:
    return linalg.solve_triangular(matrix, side, check_finite=False, **how)


class Elimination:
    """`reduced` has the same solutions as `program`, over fewer columns and with no equalities.

    The bounds of the eliminated columns become its first rows.
    """

    def __init__(self, program: ConicProgram) -> None:
        self._program = program
        cones = program.cones
        equalities = program.matrix[: cones.zero]
        self._weights = np.ones(len(program.cost))
        for batch in list(cones.batches())[-1:]:
            counts = np.diff(program.matrix.indptr[batch.start : batch.rows.stop + 1])
            plain = batch.start + np.flatnonzero(counts <= counts.min() + 1)
            self._weights[program.matrix[plain].indices] = _RELUCTANCE
        self._weights[0] = 0.0

        self._rows: Indices = np.arange(cones.zero)
        if cones.zero >= len(program.cost) or not self._factor(equalities):
            variable_part = equalities[:, 1:]
            gram = (variable_part @ variable_part.T).toarray()
            _, order, rank, _ = lapack.dpstrf(gram, tol=_RANK_TOLERANCE)
            self._rows = order[:rank] - 1
            if not rank or not self._factor(equalities[self._rows]):
                raise linalg.LinAlgError

        free = np.setdiff1d(np.arange(len(program.cost)), self._basic)
        half = _triangular(self._upper, equalities[self._rows][:, free].toarray(), trans="T")
        tail = _triangular(self._lower, half, lower=True, trans="T")
        tail *= -self._weights[self._basic, None]
        tail[np.abs(tail) < _NOISE] = 0.0
        stacked = sparse.vstack([sparse.eye_array(len(free)), sparse.csr_array(tail)], "csr")
        self._expansion = stacked[np.argsort(np.concatenate([free, self._basic]))]
        if abs(equalities @ self._expansion).max() > _PIVOT**0.5:
            raise linalg.LinAlgError  # the equalities that were left out contradict the others

        bounds = program.bound_rows(skip_implied=True)
        self._bounds = bounds[np.isin(bounds.indices[1::2], self._basic)]
        rows = sparse.vstack([self._bounds, program.matrix[cones.zero :]], format="csr")
        self.reduced = ConicProgram(
            self._expansion.T @ program.cost,
            _product(rows, self._expansion),
            Cones(0, self._bounds.shape[0] + cones.nonnegative, cones.semidefinite, cones.power),
            program.lower[free],
            program.upper[free],
        )

    def _factor(self, equalities: sparse.csr_array) -> bool:
        """Choose the columns to solve for. False if the equalities are dependent."""
        count = equalities.shape[0]
        weighted = (equalities @ sparse.diags_array(self._weights)).toarray().T
        factors, swaps, _ = lapack.dgetrf(weighted, overwrite_a=True)
        order = list(range(len(factors)))
        for position, other in enumerate(swaps.tolist()):
            order[position], order[other] = order[other], order[position]
        self._basic = np.array(order[:count])
        self._upper = np.asfortranarray(factors[:count])
        self._lower = self._upper.copy(order="F")
        np.fill_diagonal(self._lower, 1.0)
        pivots = np.abs(self._upper.diagonal())
        return bool((pivots > _PIVOT * self._weights[self._basic]).all())

    def expand(self, primal: Floats) -> Floats:
        return self._expansion @ primal

    def restore(self, solution: Solution) -> Solution:
        """A solution of `reduced` as one of the original program."""
        if solution.primal is None or solution.dual is None:
            return Solution(solution.status)
        program = self._program
        of_bounds, of_rows = np.split(solution.dual, [self._bounds.shape[0]])
        dual = np.concatenate([np.zeros(program.cones.zero), of_rows])
        residual = program.cost - program.matrix.T @ dual - self._bounds.T @ of_bounds
        half = _triangular(self._lower, (self._weights * residual)[self._basic], lower=True)
        dual[self._rows] = _triangular(self._upper, half)
        return Solution(solution.status, self.expand(solution.primal), dual)


def _product(rows: sparse.csr_array, expansion: sparse.csr_array) -> sparse.csr_array:
    """``rows @ expansion``, through a dense factor where that is faster."""
    work = np.diff(expansion.indptr)[rows.indices].sum()
    if work < 2 * rows.shape[0] * expansion.shape[1]:
        return rows @ expansion
    return sparse.csr_array(rows @ expansion.toarray())
