"""The solver ``polypat``: global optima by branch and bound."""

import datetime
import math
import os
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from importlib import metadata
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.config import ConfigDict
from pyomo.common.tee import TeeStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoSolutionError,
)
from pyomo.core.expr.visitor import identify_variables

from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.parser import NonPolynomialError
from pyomo_patterns.modeling.reading.reader import Reading, read_model
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.search.solve import Ending, Outcome, solve
from pyomo_patterns.search.strategy import Plan

_DOC = "Global optima of polynomial problems, by branch and bound on monomial patterns."

_CONDITIONS: dict[Ending, Any] = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "infeasible_or_unbounded": TerminationCondition.infeasibleOrUnbounded,
    "time_limit": TerminationCondition.maxTimeLimit,
    "node_limit": TerminationCondition.iterationLimit,
    "interrupted": TerminationCondition.interrupted,
    "failed": TerminationCondition.error,
    "stalled": TerminationCondition.minStepLength,
}

_DEFAULT_GAPS = Gaps(relative=1e-4, absolute=1e-6)


def _executor(value: Any) -> Executor:
    if isinstance(value, Executor):
        return value
    raise PatternsError(
        f"executor must be a concurrent.futures.Executor, not {type(value).__name__}. "
        "For Dask, pass client.get_executor()."
    )


def _solver_config() -> ConfigDict:
    config = BranchAndBoundConfig()
    config.get("rel_gap").set_default_value(_DEFAULT_GAPS.relative)
    config.get("abs_gap").set_default_value(_DEFAULT_GAPS.absolute)
    config.reset()
    nodes = options.at_least("node_limit", 0, whole=True)
    options.declare(config, "node_limit", None, nodes, "The most nodes to process.")
    workers = options.at_least("workers", 1, whole=True)
    options.declare(config, "workers", None, workers, "How many subtrees to search at a time.")
    options.declare(config, "executor", None, _executor, "Where to search them.")
    options.declare_limits(config)
    return config


class _Loader(SolutionLoader):  # type: ignore[misc]
    def __init__(self, values: ComponentMap | None) -> None:
        self._values = values

    def get_number_of_solutions(self) -> int:
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if self._values is None:
            raise NoSolutionError
        chosen = self._values if vars_to_load is None else vars_to_load
        return ComponentMap((v, self._values[v]) for v in chosen if v in self._values)

    def load_import_suffixes(self) -> None:
        """A global optimum has no duals to import."""


@SolverFactory.register("polypat", doc=_DOC)
class GlobalSolver(SolverBase):  # type: ignore[misc]
    """Branch and bound for polynomial models with continuous and integer variables."""

    CONFIG = _solver_config()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        try:
            return tuple(map(int, metadata.version("pyomo_patterns").split(".")[:3]))
        except metadata.PackageNotFoundError:  # run from a checkout
            return (0, 0, 0)

    def solve(self, model: Any, **given: Any) -> Results:
        started, stamp = time.perf_counter(), datetime.datetime.now(datetime.UTC)
        config = self._configure(given)
        plan = _plan(config)
        reading = _read(model, plan)
        with TeeStream(*config.tee) as streams:
            log = (
                (lambda line: print(line, file=streams.STDOUT, flush=True)) if config.tee else None
            )
            outcome = solve(reading.problem, plan, log)

        results = _results(reading, outcome)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.timing_info.start_timestamp = stamp
        results.timing_info.wall_time = time.perf_counter() - started
        results.timing_info.timer = config.timer or HierarchicalTimer()
        self._finish(results, config)
        return results

    def _configure(self, given: dict[str, Any]) -> ConfigDict:
        """Our options may also come as `solver_options`, as the legacy interface passes them."""
        stored = self.config.solver_options.value() | dict(given.pop("solver_options", None) or {})
        return options.configure(
            self.config(self.config.value(), preserve_implicit=True), stored | given
        )

    def _finish(self, results: Results, config: ConfigDict) -> None:
        if (
            config.raise_exception_on_nonoptimal_result
            and results.solution_status != SolutionStatus.optimal
        ):
            raise NoOptimalSolutionError
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoFeasibleSolutionError
            results.solution_loader.load_vars()


@pyo.SolverFactory.register("polypat", doc=_DOC)
class LegacyGlobalSolver(LegacySolverWrapper, GlobalSolver):  # type: ignore[misc]
    """Takes the new interface's options too, and reports a failure rather than raise it."""

    _OWN = ("tee", "load_solutions", "raise_exception_on_nonoptimal_result", "report_timing")
    _IGNORED = ("keepfiles", "logfile", "solnfile", "solver_io", "suffixes", "warmstart")
    """These are about files and features that this solver does not have."""

    def solve(self, model: Any, **given: Any) -> Any:
        if "timelimit" in given:
            given["time_limit"] = given.pop("timelimit")
        own = {name: given.pop(name) for name in self._OWN if name in given}
        merged = {**(given.pop("options", None) or {}), **(given.pop("solver_options", None) or {})}
        merged |= {k: v for k, v in given.items() if k not in self._IGNORED and v is not None}
        # The wrapper keeps a call's options for later calls, so each call gets its own solver.
        twin = type(self)(name=self.name)
        twin.config.set_value(self.config.value())
        legacy = LegacySolverWrapper.solve(twin, model, options=merged, **own)
        legacy.extra_info = twin._extra_info
        legacy.solver.name, legacy.solver.wallclock_time = (
            self.name,
            legacy.timing_info["wall_time"],
        )
        tree = legacy.solver.statistics.branch_and_bound
        tree.number_of_bounded_subproblems = legacy.extra_info["nodes"]
        return legacy

    def _finish(self, results: Results, config: ConfigDict) -> None:
        self._extra_info = results.extra_info.value()
        config.load_solutions &= results.solution_status != SolutionStatus.noSolution
        super()._finish(results, config)


def _plan(config: ConfigDict) -> Plan:
    relative, absolute = config.rel_gap, config.abs_gap
    return Plan(
        Gaps(
            _DEFAULT_GAPS.relative if relative is None else relative,
            _DEFAULT_GAPS.absolute if absolute is None else absolute,
        ),
        Deadline.after(config.time_limit),
        math.inf if config.node_limit is None else config.node_limit,
        config.workers or (os.cpu_count() if config.executor else None) or 1,
        config.executor,
        options.limits_from(config),
    )


def _read(model: Any, plan: Plan) -> Reading:
    try:
        reading = read_model(model, plan.limits)
    except NonPolynomialError as error:
        cause = str(error).split(" To relax the rest")[0]
        raise PatternsError(f"{cause} The solver polypat takes polynomial models only.") from None
    for component in model.component_data_objects(pyo.SOSConstraint, active=True):
        raise PatternsError(f"The solver polypat cannot take the SOS constraint {component.name}.")
    for variable in reading.variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise PatternsError(f"The domain of {variable.name} is no range of reals or integers.")
    return reading


def _results(reading: Reading, outcome: Outcome) -> Results:
    problem, point = reading.problem, outcome.best.x
    results = Results()
    results.termination_condition = _CONDITIONS[outcome.ending]
    results.solution_status = SolutionStatus.noSolution
    results.solution_loader = _Loader(None)
    results.objective_bound = problem.in_user_sense(outcome.bound)
    if point is not None:
        optimal = outcome.ending == "optimal"
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        results.incumbent_objective = problem.in_user_sense(outcome.best.value)
        used = _used_variables(reading)
        pairs = zip(reading.variables, point.tolist(), strict=True)
        results.solution_loader = _Loader(ComponentMap(pair for pair in pairs if pair[0] in used))
    results.extra_info.nodes = outcome.nodes
    results.extra_info.history = outcome.history
    return results


def _used_variables(reading: Reading) -> ComponentSet:
    """Those that an active component holds, even if their terms cancel."""
    numbers = set().union(*reading.problem.support())
    used = ComponentSet(reading.variables[number] for number in numbers)
    if len(numbers) < len(reading.variables):
        objectives = [] if reading.objective is None else [reading.objective]
        for component in objectives + reading.constraints:
            used.update(identify_variables(component.expr, include_fixed=False))
    return used
