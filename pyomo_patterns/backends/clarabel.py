"""Clarabel: zero, nonnegative, semidefinite and generalised power cones.

It stores the upper triangle by columns, which is our order, with off-diagonal entries
scaled by sqrt(2).
"""

import math
from collections.abc import Sequence
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.program import (
    Cones,
    ConicProgram,
    Request,
    Solution,
    Status,
    multiplicity,
)
from pyomo_patterns.backends.signals import deferred_interrupts
from pyomo_patterns.deadline import Deadline

_STATUS: dict[str, Status] = {
    "Solved": "solved",
    "AlmostSolved": "inaccurate",
    "InsufficientProgress": "inaccurate",
    "MaxIterations": "inaccurate",
    "NumericalError": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxTime": "time_limit",
    "CallbackTerminated": "time_limit",
}

_SMALL_FACTOR = 1_200_000
_SMALL_SIDE = 12
"""Below this many entries of the factor, and with blocks no larger, Clarabel's supernodal
factorisation is slower than its plain one, although it may choose it."""


def solve(program: ConicProgram, request: Request) -> Solution:
    bounds = program.bound_rows(skip_implied=True)
    scale = _triangle_scale(program)
    rows = sparse.vstack([sparse.diags_array(scale) @ program.matrix, bounds], format="csc")
    cones = [*_cones(program.cones), clarabel.NonnegativeConeT(bounds.shape[0])]
    data = program.cost[1:], rows[:, 1:], rows[:, [0]].toarray().ravel(), cones, request
    solver = prepare(*data)
    factor = solver.get_info().linsolver
    side = max((side for side, _ in program.cones.semidefinite), default=0)
    if factor.name != "qdldl" and factor.nnzL < _SMALL_FACTOR and side <= _SMALL_SIDE:
        solver = prepare(*data, direct_solve_method="qdldl")
    answer = run(solver, request.deadline)
    return Solution(
        _STATUS.get(str(answer.status), "failed"),
        np.append(1.0, answer.x),
        np.asarray(answer.z)[: len(scale)] * scale,
        max(0, factor.nnzL - factor.nnzA),
    )


def prepare(
    cost: Floats,
    matrix: sparse.sparray,
    constant: Floats,
    cones: Sequence[Any],
    request: Request,
    **overrides: Any,
) -> Any:
    """A solver for min ``cost @ x`` with ``matrix @ x + constant`` in Clarabel's own `cones`."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # more threads would make the result vary from run to run
    settings.chordal_decomposition_enable = False  # our blocks are dense
    settings.presolve_enable = False
    settings.time_limit = request.deadline.remaining
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = request.tolerance
    for name, value in overrides.items():
        setattr(settings, name, value)
    return clarabel.DefaultSolver(
        sparse.csc_matrix((len(cost), len(cost))),
        cost,
        sparse.csc_matrix(-matrix),
        constant,
        list(cones),
        settings,
    )


def run(solver: Any, deadline: Deadline) -> Any:
    """Solve, but stop on Ctrl-C, or if the next iteration would end after the deadline."""
    before = deadline.remaining

    def must_stop(_: object) -> bool:
        nonlocal before
        remaining = deadline.remaining
        late, before = 2 * remaining <= before < math.inf, remaining
        return late or bool(interrupts)

    solver.set_termination_callback(must_stop)
    with deferred_interrupts() as interrupts:
        return solver.solve()


def _triangle_scale(program: ConicProgram) -> Floats:
    scale = np.ones(program.matrix.shape[0])
    for batch in program.cones.batches():
        scale[batch.rows] = np.tile(np.sqrt(multiplicity(batch.side)), batch.count)
    return scale


def _cones(cones: Cones) -> list[Any]:
    listed = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonnegative)]
    for side, count in cones.semidefinite:
        listed += [clarabel.PSDTriangleConeT(side)] * count
    for weights in cones.power:
        head = [float(weight) for weight in weights[:-1]]
        if len(weights) == 2:
            listed.append(clarabel.PowerConeT(head[0]))
        else:  # Clarabel insists that the floats add up to 1
            listed.append(clarabel.GenPowerConeT([*head, 1.0 - sum(head)], 1))
    return listed
