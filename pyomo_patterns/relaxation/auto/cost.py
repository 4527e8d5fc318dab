"""What patterns would cost to solve, estimated from their sizes before anything is built.

The unit is a second on a nominal machine. It is counted, never measured, so choices repeat.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyomo_patterns import prices
from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.backends import schur, schur_matrix
from pyomo_patterns.backends.dispatch import ITERATIONS, clarabel_block_seconds, estimated_seconds
from pyomo_patterns.backends.program import ConicProgram
from pyomo_patterns.patterns.hierarchy import Scope, moment_blocks
from pyomo_patterns.patterns.submonoid import basis_size

FILL_SECONDS = ITERATIONS * prices.CLARABEL_FILL
"""For each entry of fill in Clarabel's factor. It is known, and paid, only after a solve."""


def step_seconds(program: ConicProgram) -> float:
    """The estimated time to build `program`, solve it and prove its bound."""
    building = prices.CONIC_BUILD + prices.CONIC_BUILD_ENTRY * int(program.matrix.nnz)
    return building + estimated_seconds(program)


def sparse_block_seconds(side: int) -> float:
    """One block's share of a solve by Clarabel."""
    return ITERATIONS * clarabel_block_seconds(side * (side + 1) // 2)


@dataclass
class _Tally:
    moments: float = 0.0
    free: float = 0.0
    """The moments that the linear equalities leave."""
    forming: float = 0.0
    sparse: float = 0.0

    def add_blocks(self, count: int, side: int, columns: float, free: float, dense: bool) -> None:
        entries = side * (side + 1) / 2
        self.sparse += count * sparse_block_seconds(side) * (3 if dense else 1)
        if dense:
            self.forming += count * free * (prices.DENSE_IMAGE * entries + 2e-11 * entries * free)
        else:
            terms = entries * (1 if columns >= free else 2)
            self.forming += count * schur_matrix.sparse_seconds(terms, entries, min(columns, free))


def suits_dense_method(program: ConicProgram, seconds: float) -> bool:
    """Whether the method for large blocks could solve `program` within `seconds`."""
    return ITERATIONS * schur.estimated_seconds(program) <= seconds


def hierarchy_seconds(
    problem: Problem, scopes: Sequence[tuple[Scope, int]], dense_method: bool = True
) -> float:
    """For the moment patterns on each scope, with the degree beside it."""
    tally, binaries = _Tally(), problem.binaries
    for scope, degree in scopes:
        if (
            math.comb(len(scope.variables) - len(binaries & {*scope.variables}) + degree, degree)
            > 1e5
        ):
            return math.inf
        caps = moment_blocks(scope, degree, binaries).caps
        count, pivots = len(caps), len(scope.pivots)
        moments = basis_size(degree, [cap or degree for cap in caps])
        free = basis_size(degree, caps)
        tally.moments += moments
        tally.free += free

        order = (degree - 1) // 2
        sides, columns = 1 + degree % 2, basis_size(2 * order, caps)
        if degree % 2 == 0:
            tally.add_blocks(1, basis_size(degree // 2, caps), free, free, False)
        tally.add_blocks(
            sides * (count - pivots), basis_size(order, caps), 2 * columns, free, False
        )
        tally.add_blocks(sides * pivots, basis_size(order, caps), free, free, True)
        for number in scope.constraints:
            constraint = problem.constraints[number]
            room = degree - polynomials.degree(constraint.body)
            if room >= 2 and not constraint.equality:
                dense = len(constraint.body) > 4
                tally.add_blocks(1, basis_size(room // 2, caps), free, free, dense)

    eliminated = tally.moments - tally.free
    dense_solve = math.inf
    if dense_method and tally.moments <= schur.MAX_COLUMNS:
        step = 2e-3 + tally.forming + prices.cholesky(tally.free)
        dense_solve = ITERATIONS * step + 6e-11 * tally.moments * eliminated**2
    return 2e-5 * tally.moments + min(dense_solve, tally.sparse + 6e-10 * eliminated**2)
