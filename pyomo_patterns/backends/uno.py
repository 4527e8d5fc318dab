"""Uno: local solutions of sparse nonlinear programs, by SQP or an interior-point method."""

import math
import os
import threading
from functools import cache
from importlib import import_module
from typing import Any, Literal

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.nonlinear import TOLERANCE, LocalSolution, NonlinearProgram
from pyomo_patterns.backends.signals import deferred_interrupts
from pyomo_patterns.deadline import Deadline

Method = Literal["sqp", "interior"]

_PRESETS = {"sqp": "filtersqp", "interior": "ipopt"}

_OPTIONS = {"primal_tolerance": TOLERANCE, "dual_tolerance": 10 * TOLERANCE}

_PROFILE_AN_ENTRY = 5
"""The QP solver gets this much room for its factors for each entry of the Jacobian."""

_running = threading.Lock()
"""The QP solver keeps its state in global variables."""


def _unlock_after_fork() -> None:
    global _running
    _running = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)


@cache
def is_available() -> bool:
    """Whether Uno can be loaded. It has no wheel for some platforms, and is not installed there."""
    try:
        import_module("unopy")
    except ImportError:
        return False
    return True


def solve(
    program: NonlinearProgram, start: Floats, method: Method, iterations: int, deadline: Deadline
) -> LocalSolution:
    import unopy

    solver = unopy.UnoSolver()
    solver.set_option("logger", "SILENT")
    solver.set_preset(_PRESETS[method])
    for name, value in (_OPTIONS | {"max_iterations": iterations}).items():
        solver.set_option(name, value)
    model = _model(unopy, program, _spare_rows(program) if method == "sqp" else 0)
    model.set_initial_primal_iterate(start.tolist())
    with _running, deferred_interrupts() as interrupts:
        solver.set_termination_callback(lambda *_: bool(interrupts) or deadline.passed)
        result = solver.optimize(model)
    z = np.array(result.primal_solution[: len(start)], float)
    converged = result.solution_status == unopy.FEASIBLE_KKT_POINT
    count = max(result.number_iterations, result.number_subproblems_solved)
    return LocalSolution(z if np.isfinite(z).all() else start, converged, count)


def _spare_rows(program: NonlinearProgram) -> int:
    """How many rows ``0 >= -1`` give the QP solver room for dense factors.

    If it runs out of room it says so on the standard output, which no option prevents.
    """
    size, entries = len(program.lower), np.count_nonzero(program.jacobian[0])
    missing = size * (size + 2) / 2 / _PROFILE_AN_ENTRY - entries
    return max(0, math.ceil(missing / size))


def _model(unopy: Any, program: NonlinearProgram, spare: int) -> Any:
    size, count = len(program.lower), len(program.equality) - 1
    rows, columns = program.jacobian
    first = int(np.searchsorted(rows, 1))
    entries = len(rows) - first

    def gradient(z: Floats, out: Floats) -> None:
        out[:] = 0.0
        out[columns[:first]] = program.slopes(z)[:first]

    def constraints(z: Floats, out: Floats) -> None:
        out[:count], out[count:] = program.values(z)[1:], 0.0

    def jacobian(z: Floats, out: Floats) -> None:
        out[:entries], out[entries:] = program.slopes(z)[first:], 0.0

    def hessian(z: Floats, objective_weight: float, multipliers: Floats, out: Floats) -> None:
        out[:] = program.curvatures(z, np.concatenate(([objective_weight], multipliers[:count])))

    box = program.lower.tolist(), program.upper.tolist()
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, size, *box, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, lambda z: program.values(z)[0], gradient)
    if count + spare:
        upper = np.where(program.equality[1:], 0.0, np.inf).tolist()
        sides = [0.0] * count + [-1.0] * spare, upper + [math.inf] * spare
        extra = np.divmod(np.arange(spare * size), size)
        places = (
            np.append(rows[first:] - 1, extra[0] + count).tolist(),
            np.append(columns[first:], extra[1]).tolist(),
        )
        model.set_constraints(count + spare, constraints, *sides, len(places[0]), *places, jacobian)
    places = program.hessian[0].tolist(), program.hessian[1].tolist()
    model.set_lagrangian_hessian(len(places[0]), unopy.LOWER_TRIANGLE, *places, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    return model
