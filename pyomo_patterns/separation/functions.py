"""The oracle for functions and norms: the tangent or the secant at the point's argument."""

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.reformulation.tangents import Tangents
from pyomo_patterns.relaxation.cuts import Rows, valid_rows
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.separation.oracle import Oracle, Separation


class WithTangents:
    """Another oracle's cuts, and the lines of functions that the point violates."""

    def __init__(self, relaxed: Relaxed, limits: Limits, oracle: Oracle) -> None:
        self._relaxed, self._oracle = relaxed, oracle
        problem = relaxed.domain.problem
        self._tangents = Tangents(problem, limits, both_sides=True)
        self._members = {row.defines: i for i, row in enumerate(problem.constraints)}
        """A new line is listed beside one of the rows that its function has already."""

    def separate(self, point: Floats, tolerance: float, deadline: Deadline = NEVER) -> Separation:
        found, rows = self._oracle.separate(point, tolerance, deadline), self._rows(point)
        violations = rows.lower - rows.matrix @ point
        return Separation(
            Rows.join([found.rows, rows[np.flatnonzero(violations > tolerance)]]),
            float(violations.max(initial=found.violation)),
        )

    def _rows(self, point: Floats) -> Rows:
        """The lines at the point, as rows in the lifting's columns."""
        lifting, frame = self._relaxed.lifting, self._relaxed.frame
        index = lifting.assembly.index
        data: list[float] = []
        columns: list[int] = []
        starts, members = [0], []
        for row in self._tangents.at(frame.to_original(lifting.point(point)).tolist()):
            body = frame.polynomial(row.body, ())
            if row.defines in self._members and all(monomial in index for monomial in body):
                data += map(nearest, body.values())
                columns += map(index.__getitem__, body)
                starts.append(len(data))
                members.append(self._members[row.defines])
        values = np.array(data) * lifting.column_scale[columns]
        matrix = sparse.csr_array((values, columns, starts), (len(members), len(point)))
        slack = EPSILON * (abs(matrix) @ lifting.magnitudes) + UNDERFLOW
        return valid_rows(lifting, matrix, slack, np.array(members, np.int32))
