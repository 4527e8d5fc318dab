"""What a local solver is given, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

from pyomo_patterns.algebra.rounding import Floats, Indices, Mask

TOLERANCE = 1e-9
"""For rows of slope 1. It is far below the judge's, so that little is left to polish."""


class NonlinearProgram(Protocol):
    """Minimise row 0 in a box. The other rows are zero where `equality` is set, else nonnegative.

    The entries of the Jacobian are sorted by row, and the Hessian is a lower triangle.
    """

    lower: Floats
    upper: Floats
    equality: Mask
    jacobian: tuple[Indices, Indices]
    hessian: tuple[Indices, Indices]

    def values(self, z: Floats) -> Floats: ...

    def slopes(self, z: Floats) -> Floats: ...

    def curvatures(self, z: Floats, weights: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class LocalSolution:
    z: Floats
    """The last iterate, whatever became of the solve."""
    converged: bool
    iterations: int
    """With those that were rejected."""
