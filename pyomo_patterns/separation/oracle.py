"""The interface of an oracle, and the oracle that needs no subproblem: eigenvector cuts.

A block M(v) must be positive semidefinite, so q' M(v) q >= 0 is valid for any q. An
eigenvector with a negative eigenvalue gives such a row that v violates.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.relaxation.cuts import Rows, cut_rows, violated_cuts, violated_linear_rows
from pyomo_patterns.relaxation.lifting import Lifting

NOISE = 1e-9
"""A violation of a scaled row or block below this is rounding in the LP solver's point."""


@dataclass(frozen=True, eq=False)
class Separation:
    """Valid rows against the patterns that a point violates by more than the tolerance."""

    rows: Rows
    violation: float
    """The largest over all patterns, in the oracle's own measure."""


class Oracle(Protocol):
    def separate(self, point: Floats, tolerance: float, deadline: Deadline = NEVER) -> Separation:
        """Cut off `point`, the scaled columns of the lifting, where it violates a cone."""


@dataclass(frozen=True, eq=False)
class EigenOracle:
    """Cuts from eigenvectors and tangents. The violation is minus the least eigenvalue."""

    lifting: Lifting
    members: Mask | None = None
    """The members of the assembly to look at; by default all."""

    def separate(self, point: Floats, tolerance: float, deadline: Deadline = NEVER) -> Separation:
        cuts, violations = violated_cuts(self.lifting.program, point, min(tolerance, NOISE))
        if self.members is not None:
            violations = violations * self.members[cuts.members(self.lifting)]
        rows = cut_rows(self.lifting, cuts[np.flatnonzero(violations > tolerance)])
        return Separation(rows, float(violations.max(initial=0.0)))


@dataclass(frozen=True, eq=False)
class WithLinearRows:
    """An oracle's cuts, and the patterns' violated linear rows, which a lean LP leaves out."""

    lifting: Lifting
    oracle: Oracle

    def separate(self, point: Floats, tolerance: float, deadline: Deadline = NEVER) -> Separation:
        rows, violation = violated_linear_rows(self.lifting, point, tolerance)
        curved = self.oracle.separate(point, tolerance, deadline)
        return Separation(Rows.join([rows, curved.rows]), max(violation, curved.violation))


def curved_members(lifting: Lifting) -> Mask:
    """The members with a condition that is not a linear row, and so needs separating."""
    assembly = lifting.assembly
    curved = np.zeros(len(assembly.members), bool)
    curved[assembly.row_member[assembly.cones.linear :]] = True
    return curved
