"""The solver ``polypat.clarabel``: Clarabel for ``pyomo.kernel`` conic models."""

from time import perf_counter
from typing import Any, Self

import clarabel
import numpy as np
from pyomo.common.collections import Bunch, ComponentMap
from pyomo.opt import (
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)
from scipy import sparse

from pyomo_patterns.algebra.rounding import power_of_two_above
from pyomo_patterns.backends.clarabel import prepare, run
from pyomo_patterns.backends.program import Request
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError, unknown_name
from pyomo_patterns.modeling.conic.kernel_reader import KernelProgram
from pyomo_patterns.modeling.options import AtLeast
from pyomo_patterns.modeling.solving.legacy import solution_of

_NAME = "polypat.clarabel"

_ENDINGS = {
    "Solved": (SolverStatus.ok, TerminationCondition.optimal),
    "AlmostSolved": (SolverStatus.warning, TerminationCondition.optimal),
    "PrimalInfeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "AlmostPrimalInfeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "DualInfeasible": (SolverStatus.warning, TerminationCondition.unbounded),
    "AlmostDualInfeasible": (SolverStatus.warning, TerminationCondition.unbounded),
    "MaxIterations": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "MaxTime": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "CallbackTerminated": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
}


@SolverFactory.register(_NAME, doc="Clarabel, for pyomo.kernel models with linear rows and cones.")
class ClarabelSolver:
    """Solves a conic model numerically, with no proof. `options` are Clarabel's own settings."""

    name = _NAME

    def __init__(self, options: dict[str, Any] | None = None, **unknown: Any) -> None:
        for name in unknown.keys() - {"solver_io"}:
            raise unknown_name("argument", name, ["options"])
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in clarabel.__version__.split(".") if part.isdigit())

    def solve(
        self,
        model: Any,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        **unknown: Any,
    ) -> Any:
        """Solve, and load an optimal point, with the import suffixes `dual` and `rc`."""
        for name in unknown:
            raise unknown_name("argument", name, ["tee", "timelimit", "load_solutions", "options"])
        started = perf_counter()
        seconds = None if timelimit is None else AtLeast(0)("timelimit", timelimit)
        request = Request(Deadline.after(seconds))
        settings = _checked({"verbose": bool(tee), **self.options, **(options or {})})
        program = KernelProgram(model)
        ending, primal, dual = _run(program, request, settings)

        results = SolverResults()
        results.solver.name, results.solver.termination_message = _NAME, ending
        failed = SolverStatus.error, TerminationCondition.solverFailure
        results.solver.status, condition = _ENDINGS.get(ending, failed)
        results.solver.termination_condition = condition
        results.problem.number_of_variables = len(program.variables)
        results.problem.number_of_constraints = len(program.constraints)
        if program.objective is not None:
            results.problem.sense = program.objective.sense
        if condition == TerminationCondition.optimal:
            values = program.cost @ primal, -program.constant @ dual
            ends = sorted(program.offset + program.sign * float(value) for value in values)
            results.problem.lower_bound, results.problem.upper_bound = ends
            solution = _solution(program, primal, program.sign * dual)
            if load_solutions:
                model.load_solution(solution)
            else:
                results.solution.insert(solution)
        results.solver.wallclock_time = perf_counter() - started
        return results


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    trial = clarabel.DefaultSettings()
    valid = [n for n in dir(trial) if not n.startswith("_") and not callable(getattr(trial, n))]
    for name, value in settings.items():
        if name not in valid:
            raise unknown_name("Clarabel setting", name, valid)
        try:
            setattr(trial, name, value)
        except (TypeError, ValueError, OverflowError) as error:
            raise PatternsError(f"Clarabel's {name} cannot be {value!r}: {error}") from error
    return settings


def _run(
    program: KernelProgram, request: Request, settings: dict[str, Any]
) -> tuple[str, Any, Any]:
    cost, matrix = program.cost, program.matrix
    if not len(cost):  # Clarabel needs a variable
        cost, matrix = np.zeros(1), sparse.csr_array((matrix.shape[0], 1))
    scale = float(power_of_two_above(np.abs(cost).max()))
    try:
        solver = prepare(cost / scale, matrix, program.constant, program.cones, request, **settings)
        answer = run(solver, request.deadline)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Clarabel's Rust code is no Exception
        return f"Clarabel failed: {error}", None, None
    return str(answer.status), np.array(answer.x)[: len(program.cost)], scale * np.array(answer.z)


def _solution(program: KernelProgram, primal: Any, dual: Any) -> Any:
    suffixes = {
        name: ComponentMap((placed.component, placed.dual(dual)) for placed in parts)
        for name, parts in (("rc", program.bounds), ("dual", program.constraints))
    }
    values = ComponentMap(zip(program.variables, primal.tolist(), strict=True))
    return solution_of(SolutionStatus.optimal, values, suffixes)
