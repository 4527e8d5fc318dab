"""The paper's separation LPs (3), (15) and (16): (SP) for a polytope with known vertices.

HiGHS gets the dual form, the l1 distance from the point to the hull of the vertices. The point
is then a right-hand side, so the dual simplex method starts from the last round's basis, and
the cut's coefficients c are the duals. Its side delta is computed anew from the vertices, so the
cut is valid whatever c is.
"""

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.relaxation.cuts import Rows, valid_rows
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.separation.oracle import (
    EigenOracle,
    Separation,
    curved_members,
)
from pyomo_patterns.separation.polytopes import Polytopes, enclose

_BATCH_VERTICES = 1_000
"""Patterns share one block-diagonal LP up to this size, since each call has a fixed cost."""


class DistanceLP:
    """(SP) for a few polytopes of one shape."""

    def __init__(self, polytopes: Polytopes) -> None:
        self.polytopes = polytopes
        count, corners, size = polytopes.vertices.shape
        # Columns: a weight for each vertex, the two parts of the difference, the point.
        blocks = np.zeros((count, size + 1, corners + 3 * size))
        blocks[:, :size, :corners] = -polytopes.vertices.transpose(0, 2, 1)
        blocks[:, :size, corners:] = np.hstack([np.eye(size), -np.eye(size), np.eye(size)])
        blocks[:, size, :corners] = 1.0
        matrix = sparse.csr_array(sparse.block_diag(list(map(sparse.coo_array, blocks))))
        sides = np.tile(np.append(np.zeros(size), 1.0), count)
        cost = np.tile(np.repeat([0.0, 1.0, 0.0], [corners, 2 * size, size]), count)
        self._lower = np.zeros((count, corners + 3 * size))
        self._upper = np.full_like(self._lower, np.inf)
        self._lp = LinearProgram()
        bounds = self._lower.ravel(), self._upper.ravel()
        self._lp.load(cost, *bounds, LinearRows(matrix, sides, sides))
        self._last: tuple[Floats, Floats, Floats] | None = None

    def solve(self, point: Floats, deadline: Deadline = NEVER) -> tuple[Floats, Floats] | None:
        """For each pattern c and delta, with ``c @ v >= delta`` on its polytope."""
        polytopes = self.polytopes
        own = point[polytopes.columns]
        if self._last and np.array_equal(own, self._last[0]):
            return self._last[1:]
        count, size = own.shape
        self._lower[:, -size:] = self._upper[:, -size:] = own
        self._lp.set_bounds(self._lower.ravel(), self._upper.ravel())
        solution = self._lp.solve(deadline)
        if solution.status != "solved" or solution.dual is None:
            return None
        normals = np.nan_to_num(solution.dual.reshape(count, -1)[:, :size]).clip(-1, 1)
        least = (polytopes.vertices @ normals[:, :, None]).min(axis=(1, 2))
        rounding = (size + 2) * EPSILON * np.abs(polytopes.vertices).max(axis=1)
        sides = least - (np.abs(normals) * (polytopes.errors + rounding)).sum(axis=1) - UNDERFLOW
        self._last = own, normals, sides
        return normals, sides


class LinearOracle:
    """Cuts from polytopes around the moment bodies. The violation is the l1 distance from one.

    A pattern that has no such polytope, or whose LP fails, gets eigenvector cuts.
    """

    def __init__(self, lifting: Lifting, intervals: int) -> None:
        self._lifting = lifting
        self._programs: list[DistanceLP] = []
        self._others = curved_members(lifting)
        for group in lifting.assembly.groups:
            if self._others[group.members[0]] and (found := enclose(lifting, group, intervals)):
                self._others[found.members] = False
                step = max(1, _BATCH_VERTICES // found.vertices.shape[1])
                starts = range(0, len(found.members), step)
                self._programs += [DistanceLP(found[start : start + step]) for start in starts]

    def separate(self, point: Floats, tolerance: float, deadline: Deadline = NEVER) -> Separation:
        others, violation = self._others.copy(), 0.0
        cuts = []
        for program in self._programs:
            polytopes, answer = program.polytopes, program.solve(point, deadline)
            if answer is None:
                others[polytopes.members] = True
                continue
            normals, sides = answer
            distances = sides - (normals * point[polytopes.columns]).sum(axis=1)
            violation = max(violation, float(distances.max()))
            for i in np.flatnonzero(distances > tolerance):
                cuts.append((polytopes.members[i], polytopes.columns[i], normals[i], sides[i]))
        rows = self._rows(cuts)
        if not others.any():
            return Separation(rows, violation)
        rest = EigenOracle(self._lifting, others).separate(point, tolerance)
        return Separation(Rows.join([rows, rest.rows]), max(violation, rest.violation))

    def _rows(self, cuts: list[tuple[int, Floats, Floats, float]]) -> Rows:
        lifting = self._lifting
        data = np.concatenate([np.zeros(0), *(np.append(-side, c) for _, _, c, side in cuts)])
        columns = np.concatenate([np.zeros(0, int), *(np.append(0, cut[1]) for cut in cuts)])
        lengths = np.array([len(cut[1]) + 1 for cut in cuts], int)
        shape = len(cuts), len(lifting.column_scale)
        matrix = sparse.csr_array((data, columns, np.append(0, np.cumsum(lengths))), shape)
        sizes = np.bincount(np.repeat(np.arange(len(cuts)), lengths), np.abs(data), len(cuts))
        matrix.sum_duplicates()  # x^k = x gives several coordinates one column
        members = np.array([cut[0] for cut in cuts], int)
        return valid_rows(lifting, matrix, lengths * EPSILON * sizes, members)
