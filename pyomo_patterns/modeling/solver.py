"""The solver ``polypat``: global optima by branch and bound."""

import datetime
import math
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.garbage import rare_collection
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.options import Option
from pyomo_patterns.modeling.reading.reader import Reading, read_model
from pyomo_patterns.modeling.reading.refusals import NonPolynomialError
from pyomo_patterns.modeling.relaxed.record import record_of
from pyomo_patterns.modeling.solving import legacy, log
from pyomo_patterns.modeling.solving.loader import logger, values_at
from pyomo_patterns.modeling.solving.results import results_of, variables_to_load
from pyomo_patterns.modeling.solving.watching import Watcher
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.points.jumps import clear_of_jumps
from pyomo_patterns.search.solutions import Pool, several
from pyomo_patterns.search.solve import Plan, solve
from pyomo_patterns.version import __version__

_DOC = "Global optima of nonlinear problems, by branch and bound on monomial patterns."

_DEFAULT_GAPS = Gaps(relative=1e-4, absolute=1e-6)

_AT_JUMP = "The bound may hold only on a jump, with the value of the side that is not taken there."


def _executor(option: str, value: Any) -> Executor:
    if isinstance(value, Executor):
        return value
    raise PatternsError(
        f"executor must be a concurrent.futures.Executor, not {type(value).__name__}. "
        "For Dask, pass client.get_executor()."
    )


def _path(option: str, value: Any) -> Any:
    options.require(isinstance(value, str | os.PathLike), option, "a path", value)
    return os.fspath(value)


def _number(option: str, value: Any) -> float:
    options.require(options.is_number(value), option, "a number", value)
    return float(value)


def _solver_config() -> ConfigDict:
    common = BranchAndBoundConfig()
    common.get("rel_gap").set_default_value(_DEFAULT_GAPS.relative)
    common.get("abs_gap").set_default_value(_DEFAULT_GAPS.absolute)
    common.reset()
    return options.declared(
        Option("node_limit", None, options.AtLeast(0, whole=True), "The most nodes to process."),
        Option("workers", None, options.COUNT, "How many subtrees to search at a time."),
        Option("executor", None, _executor, "Where to search them."),
        Option("warmstart", True, options.flag, "Whether to try the variables' values first."),
        Option("logfile", None, _path, "A file for what tee prints."),
        Option("cutoff", None, _number, "Worse points do not count."),
        Option("target", None, _number, "Good enough."),
        Option("callback", None, options.function, "Is shown each better point."),
        Option("solutions", None, options.COUNT, "How many solutions to return."),
        *options.LIMITS,
        base=common,
    )


@SolverFactory.register("polypat", doc=_DOC)
class GlobalSolver(SolverBase):  # type: ignore[misc]
    """Branch and bound for nonlinear models with continuous and integer variables."""

    CONFIG = _solver_config()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")[:3]))

    @rare_collection()
    def solve(self, model: Any, **given: Any) -> Results:
        stored = self.config.solver_options.value() | dict(given.pop("solver_options", None) or {})
        config = self._configured(stored | given)
        results, _, _ = self._search(model, config)
        _finish(results, config, config.load_solutions)
        return results

    def _configured(self, given: dict[str, Any]) -> ConfigDict:
        """The solver's own configuration, with the options of one call."""
        return options.configure(self.config(self.config.value(), preserve_implicit=True), given)

    def _search(self, model: Any, config: ConfigDict) -> tuple[Results, Reading, log.Counts]:
        started, stamp = time.perf_counter(), datetime.datetime.now(datetime.UTC)
        plan = _plan(config)
        reading = read_for_search(model, plan.limits)
        _warn_if_relaxed(model)
        if config.warmstart:
            plan = replace(plan, start=_current_values(reading))
        used = variables_to_load(reading)
        counts = log.Counts.of(reading, used)
        with log.opened(config.tee, config.logfile) as write:
            if write:
                title = f"{self.name} {'.'.join(map(str, self.version()))}"
                write("\n".join([title, *log.problem_summary(reading, counts)]))
            pool = _run(reading, used, plan, config, write)
            results = results_of(model, reading, used, pool, config)
            results.solver_name, results.solver_version = self.name, self.version()
            results.solver_config = config
            results.timing_info.start_timestamp = stamp
            results.timing_info.wall_time = time.perf_counter() - started
            results.timing_info.timer = config.timer or HierarchicalTimer()
            if pool.outcome.message:
                logger.warning("%s: %s", self.name, results.extra_info.message)
            if write:
                write("\n".join(log.ending_summary(results)))
        return results, reading, counts


@pyo.SolverFactory.register("polypat", doc=_DOC)
class LegacyGlobalSolver(LegacySolverWrapper, GlobalSolver):  # type: ignore[misc]
    """Takes the new interface's options too, and reports a failure rather than raise it."""

    @rare_collection()
    def solve(
        self,
        model: Any,
        tee: Any = None,
        load_solutions: bool | None = None,
        logfile: str | None = None,
        solnfile: str | None = None,
        timelimit: float | None = None,
        **given: Any,
    ) -> Any:
        """The positional arguments are those of Pyomo's other solvers."""
        given |= {"tee": tee, "load_solutions": load_solutions, "logfile": logfile}
        nested = [given.pop(name, None) or {} for name in ("options", "solver_options")]
        merged: dict[str, Any] = {"raise_exception_on_nonoptimal_result": False}
        for part in (self.options, *nested, given, {"timelimit": timelimit}):
            merged |= legacy.options_from(part)
        report_timing = merged.pop("report_timing", False)
        config = self._configured(merged)

        results, reading, counts = self._search(model, config)
        has_point = results.solution_status != SolutionStatus.noSolution
        _finish(results, config, config.load_solutions and has_point)
        translated = legacy.legacy_results(model, reading, counts, results)
        if has_point:
            legacy.hand_over_solution(model, results, translated, config.load_solutions)
        if report_timing:
            print(f"{results.timing_info.wall_time:.2f} seconds required for solver")
        return translated

    def set_options(self, given: Any) -> None:
        """Keep options for later calls. ``pyomo solve`` passes them as one text."""
        for name, value in legacy.options_from(given).items():
            self.options[name] = value

    def warm_start_capable(self) -> bool:
        return True


def _run(
    reading: Reading,
    used: list[int],
    plan: Plan,
    config: ConfigDict,
    write: Callable[[str], None] | None,
) -> Pool:
    """Search for the points that the options ask for."""
    graph, watcher = reading.graph, None
    if config.cutoff is not None:
        if (cutoff := graph.in_user_sense(config.cutoff)) == -math.inf:
            raise PatternsError(f"No value of the objective is as good as cutoff={config.cutoff}.")
        plan = replace(plan, gaps=replace(plan.gaps, cutoff=cutoff))
    if config.target is not None or config.callback is not None:
        target = -math.inf if config.target is None else graph.in_user_sense(config.target)
        watcher = Watcher(graph, target, config.callback, partial(values_at, reading, used))
        plan = replace(plan, watch=watcher)
    distinguishing = sorted({*used, *(j for _, j in reading.booleans)})
    pool = several(graph, plan, solve(graph, plan, write), config.solutions or 1, distinguishing)
    points, outcome = [clear_of_jumps(graph, point) for point in pool.points], pool.outcome
    if points:
        outcome = replace(outcome, best=points[0], bound=min(outcome.bound, points[0].value))
    if outcome.ending == "stalled" and any(row.strict for row in graph.constraints):
        outcome = replace(outcome, message=f"{outcome.message} {_AT_JUMP}".lstrip())
    if watcher:
        if outcome.ending == "stopped" and watcher.ending:
            outcome = replace(outcome, ending=watcher.ending)
        watcher(outcome.best, outcome.bound, outcome.nodes, last=True)
    return pool._replace(outcome=outcome, points=points)


def _plan(config: ConfigDict) -> Plan:
    relative, absolute = config.rel_gap, config.abs_gap
    return Plan(
        gaps=Gaps(
            _DEFAULT_GAPS.relative if relative is None else relative,
            _DEFAULT_GAPS.absolute if absolute is None else absolute,
        ),
        deadline=Deadline.after(config.time_limit),
        node_limit=math.inf if config.node_limit is None else config.node_limit,
        workers=config.workers or (os.cpu_count() if config.executor else None) or 1,
        executor=config.executor,
        limits=options.limits_from(config),
    )


def read_for_search(model: Any, limits: Limits) -> Reading:
    """The whole model, or an error that says why no search can take it."""
    try:
        reading = read_model(model, limits, for_search=True)
    except NonPolynomialError as error:  # whose own remedy is an option that the solver lacks
        advice = dict.fromkeys(fault.advice for fault in error.faults)
        raise PatternsError(" ".join([error.cause, *advice])) from None
    for variable in reading.variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise PatternsError(f"The domain of {variable.name} is no range of reals or integers.")
    return reading


def _warn_if_relaxed(model: Any) -> None:
    record = record_of(model)
    if record and record.hides_nonlinear_parts():
        warnings.warn(
            f"polypat.relax was applied to the model {model.name}, so this solves its relaxation: "
            "the optimum is only a bound, and the point need not be feasible. To solve the model "
            "itself, undo that with reverse=, or relax a copy with create_using.",
            stacklevel=5,
        )


def _current_values(reading: Reading) -> Floats:
    """The variables' values, with NaN for one that is missing or infinite."""
    values = np.array([variable.value for variable in reading.variables], float)
    return np.where(np.isfinite(values), values, np.nan)


def _finish(results: Results, config: ConfigDict, load: bool) -> None:
    """Raise what Pyomo's conventions ask for, or else `load` the point."""
    status = results.solution_status
    if config.raise_exception_on_nonoptimal_result and status != SolutionStatus.optimal:
        raise NoOptimalSolutionError
    if load:
        if status == SolutionStatus.noSolution:
            raise NoFeasibleSolutionError
        results.solution_loader.load_vars()
        results.solution_loader.load_import_suffixes()
