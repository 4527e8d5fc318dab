"""(SP) by sums of squares: the problems (6) and (8) and Corollary 7, for any description.

Let a pattern be described by A u in K. Then <c, u> - delta is nonnegative on it if it equals
<sigma, A u> for some sigma in the dual cone: Gram matrices, times the blocks' multipliers. The
dual of that problem is the l1 distance from the point to the described set (Proposition 1).
A conic solver gives both at once. The cut is rebuilt from sigma after a projection into its cone,
so it is valid whatever the solver's accuracy.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats, Indices, Mask
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.program import Cones, ConicProgram, Request
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.relaxation.cuts import Cuts, Rows, cut_rows, dual_cuts, violated_cuts
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.relaxation.multipliers import Multipliers
from pyomo_patterns.separation.oracle import NOISE, EigenOracle, Separation


@dataclass(frozen=True, eq=False)
class Bodies:
    """The descriptions of some members, each over its own copy of the columns that it holds."""

    rows: Indices
    """In the lifting's program."""
    matrix: sparse.csr_array
    """Column 0 is the constant, and the copies follow."""
    cones: Cones
    member: Indices
    column: Indices
    """Of each copy, and of the constant before them."""
    shared: Indices
    """The copies of moments. The others are auxiliary, and are projected out."""

    @classmethod
    def of(cls, lifting: Lifting, members: Mask) -> "Bodies":
        assembly, cones = lifting.assembly, lifting.program.cones
        chosen = members[assembly.row_member]
        rows = np.flatnonzero(chosen)
        matrix, width = lifting.program.matrix[rows], len(lifting.column_scale)
        owner = np.repeat(assembly.row_member[rows].astype(np.int64), np.diff(matrix.indptr))
        keys = np.where(matrix.indices > 0, owner * width + matrix.indices, 0)
        copies, places = np.unique(np.append(0, keys), return_inverse=True)
        blocks = [(b.side, int(chosen[b.rows].sum()) // b.entries) for b in cones.batches()]
        own = Cones(
            int(chosen[: cones.zero].sum()),
            int(chosen[cones.zero : cones.linear].sum()),
            tuple((side, count) for side, count in blocks if count),
            tuple(weights for weights, span in cones.power_rows() if chosen[span.start]),
        )
        copied = sparse.csr_array(
            (matrix.data, places[1:], matrix.indptr), (len(rows), len(copies))
        )
        member, column = np.divmod(copies, width)
        shared = np.flatnonzero((column > 0) & (column < len(assembly.index)))
        return cls(rows, copied, own, member, column, shared)


def distances(
    lifting: Lifting, members: Mask, point: Floats, request: Request, solver: str = "clarabel"
) -> tuple[Floats, Floats] | None:
    """Each member's l1 distance from `point`, and sigma for the rows of the lifting.

    The members are solved as one block-diagonal program. The result is None if that fails.
    """
    bodies, source = Bodies.of(lifting, members), lifting.program
    shared, cones, width = bodies.shared, bodies.cones, len(bodies.column)
    count = len(shared)
    target = point[bodies.column[shared]]
    difference = sparse.eye_array(width, format="csr")[shared]
    difference -= sparse.csr_array(target[:, None]) @ sparse.eye_array(1, width)
    gaps = sparse.eye_array(count)
    matrix = sparse.block_array(
        [
            [bodies.matrix[: cones.zero], None],
            [difference, gaps],
            [-difference, gaps],
            [bodies.matrix[cones.zero :], None],
        ],
        format="csr",
    )
    exact = np.array([member.exact for member in lifting.assembly.members], bool)
    program = ConicProgram(
        np.append(np.zeros(width), np.ones(count)),
        matrix,
        replace(cones, nonnegative=cones.nonnegative + 2 * count),
        np.append(source.lower[bodies.column], np.full(count, -np.inf)),
        np.append(source.upper[bodies.column], np.full(count, np.inf)),
        np.append(exact[bodies.member], np.ones(count, bool)),
    )
    solution = dispatch.solve(program, request, solver)
    primal, dual = solution.primal, solution.dual
    if solution.status not in ("solved", "inaccurate") or primal is None or dual is None:
        return None
    if not np.isfinite(primal).all():
        return None
    sigma = np.zeros(len(lifting.row_scale))
    sigma[bodies.rows] = np.delete(dual, slice(cones.zero, cones.zero + 2 * count))
    return np.bincount(bodies.member[shared], np.abs(primal[shared] - target), len(members)), sigma


@dataclass(frozen=True, eq=False)
class SquaresOracle:
    """Cuts from sums of squares. The violation is the l1 distance from a pattern's set.

    Beside the paper's cut, a sum of squares, each single square that is violated becomes a
    row. If the conic solver fails, the round gets eigenvector cuts.
    """

    lifting: Lifting
    solver: str = "clarabel"

    def separate(self, point: Floats, tolerance: float, deadline: Deadline = NEVER) -> Separation:
        lifting, program = self.lifting, self.lifting.program
        assembly = lifting.assembly
        outside = np.zeros(len(assembly.members), bool)
        outside[violated_cuts(program, point, NOISE)[0].members(lifting)] = True
        answer = None
        if outside.any():
            answer = distances(lifting, outside, point, Request(deadline), self.solver)
        if answer is None:
            return EigenOracle(lifting).separate(point, tolerance)
        distance, sigma = answer
        far = (distance > tolerance)[assembly.row_member]
        multipliers = Multipliers.project(program.cones, np.where(far, sigma, 0.0))

        rows = np.flatnonzero(far)
        _, cut = np.unique(assembly.row_member[rows], return_inverse=True)
        shape = int(cut.max(initial=-1)) + 1, len(far)
        sums = Cuts(
            *(sparse.csr_array((a[rows], (cut, rows)), shape) for a in multipliers.weights())
        )
        squares = cut_rows(lifting, dual_cuts(program, multipliers))
        violated = squares[np.flatnonzero(squares.lower - squares.matrix @ point > tolerance)]
        return Separation(Rows.join([cut_rows(lifting, sums), violated]), float(distance.max()))
