"""The oracle for functions and norms: the tangent or the secant at the point's argument."""

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.reformulation.tangents import Tangents
from pyomo_patterns.relaxation.cuts import Rows
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.relaxation.translation import Translation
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
        found = self._tangents.at(frame.to_original(lifting.point(point)).tolist())
        rows = [row for row in found if row.defines in self._members]
        members = np.array([self._members[row.defines] for row in rows], np.int32)
        bodies = Translation(lifting, [frame.polynomial(row.body, ()) for row in rows])
        return bodies.rows(sparse.csr_array(sparse.diags_array(np.ones(len(rows)))), members)
