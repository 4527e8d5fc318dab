"""Pyomo's three families of persistent solvers behind one interface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, PersistentSolverBase
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs_threads import may_be_forked, with_new_pool
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.separation.algorithm import Outcome

_ADVICE = (
    "Use a persistent solver: 'highs' is installed with this package, and 'appsi_highs', "
    "'scip_persistent' and 'gurobi_persistent' are others."
)

_OUTCOMES: dict[str, Outcome] = {
    "optimal": "solved",
    "convergenceCriteriaSatisfied": "solved",
    "infeasible": "infeasible",
    "provenInfeasible": "infeasible",
    "infeasibleOrUnbounded": "infeasible",  # the relaxed program, solved again, tells which
    "unbounded": "unbounded",
    "maxTimeLimit": "time_limit",
    "interrupted": "interrupted",
    "userInterrupt": "interrupted",
}
"""By the name of the termination condition, in any of the families."""

_LEGACY_TIME_LIMITS = {
    "gurobi": "TimeLimit",
    "cplex": "timelimit",
    "xpress": "timelimit",
    "mosek": "dparam.optimizer_max_time",
}


_TIME_LIMITS = ("timelimit", "limits/time", "sec", "seconds", "dparam.optimizermaxtime")
"""What solvers call their own option, in lower case and without underscores."""


@dataclass(frozen=True)
class Answer:
    """How a solve ended. If it is solved, the values are on the model's variables."""

    outcome: Outcome
    claim: float | None
    """The solver's bound, in the objective's sense."""
    condition: str


class Persistent(ABC):
    """A solver that holds one model and is told of each change, so it need not look for any."""

    def __init__(self, solver: Any) -> None:
        self.solver = solver
        self._model: Any = None
        self._results: Any = None
        self._seconds = 0.0
        self._was_limited = False

    def is_named(self, word: str) -> bool:
        return any(word in cls.__name__.lower() for cls in type(self.solver).__mro__)

    @contextmanager
    def holding(self, model: Any) -> Iterator[None]:
        """Give the solver the model for one run, after which it has its own settings again."""
        self._model, self._seconds, self._was_limited = model, 0.0, False
        try:
            self.solver.set_instance(model)
        except Exception as error:
            raise PatternsError(f"The solver cannot take the relaxed model: {error}") from error
        try:
            with self._settings():
                yield
        finally:
            if self._was_limited:  # the library keeps a limit, and Pyomo has no call to clear it
                with suppress(Exception):  # a solver that has failed may fail again
                    self.solver.set_instance(model)

    def add(self, constraints: Sequence[Any]) -> None:
        self.solver.add_constraints(list(constraints))

    def remove(self, constraints: Sequence[Any]) -> None:
        self.solver.remove_constraints(list(constraints))

    @contextmanager
    def with_row(self, constraint: Any, variable: Any) -> Iterator[None]:
        """Hold, for a while, one more constraint, which brings one new variable."""
        self.add([constraint])
        try:
            yield
        finally:
            self.remove([constraint])

    def solve(self, deadline: Deadline, is_linear_program: bool) -> Answer:
        seconds = deadline.remaining
        if is_linear_program and self.is_named("highs"):
            seconds += self._seconds  # its clock runs on from one solve to the next
        started, solve = perf_counter(), partial(self._solve_within, seconds)
        needs_pool = not is_linear_program and self.is_named("highs") and may_be_forked()
        condition, claim = with_new_pool(solve) if needs_pool else solve()
        self._seconds += perf_counter() - started
        outcome = _OUTCOMES.get(condition, "failed")
        if outcome == "solved":
            self._load()
        return Answer(outcome, None if claim is None or math.isnan(claim) else claim, condition)

    def _solve_within(self, seconds: float) -> tuple[str, float | None]:
        if not math.isfinite(seconds):
            return self._solve(None)
        self._was_limited, options = True, self._options()
        own = {k: float(v) for k, v in options.items() if _is_time_limit(k) and v is not None}
        seconds = min([seconds, *own.values()])
        with _changed(options, dict.fromkeys(own, seconds)):
            return self._solve(seconds)

    def duals(self, constraints: Sequence[Any]) -> Floats | None:
        """The last solve's duals, if there are any: the objective's slope in each row's side."""
        try:
            duals = self._duals()
        except Exception:  # each interface has its own way to say that it has none
            return None
        return np.array([duals.get(constraint, 0.0) for constraint in constraints], float)

    @contextmanager
    def _settings(self) -> Iterator[None]:
        yield

    @abstractmethod
    def _options(self) -> Any:
        """The mapping of the options that go to the library, and win over Pyomo's common ones."""

    @abstractmethod
    def _solve(self, seconds: float | None) -> tuple[str, float | None]: ...

    def _load(self) -> None:
        self._results.solution_loader.load_vars()

    def _duals(self) -> Any:
        return self._results.solution_loader.get_duals()


class _Contrib(Persistent):
    """A solver of ``pyomo.contrib.solver``."""

    @contextmanager
    def _settings(self) -> Iterator[None]:
        updates = self.solver.config.auto_updates
        with _changed(updates, dict.fromkeys(updates, False)):
            yield

    def _options(self) -> Any:
        return self.solver.config.solver_options

    def _solve(self, seconds: float | None) -> tuple[str, float | None]:
        wrapped = isinstance(self.solver, LegacySolverWrapper)
        native: Any = super(LegacySolverWrapper, self.solver) if wrapped else self.solver
        self._results = native.solve(
            self._model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **({} if seconds is None else {"time_limit": _sooner(self.solver.config, seconds)}),
        )
        return self._results.termination_condition.name, self._results.objective_bound


class _Appsi(Persistent):
    """A solver of ``pyomo.contrib.appsi``."""

    @contextmanager
    def _settings(self) -> Iterator[None]:
        config, updates = self.solver.config, self.solver.update_config
        scans = {name: False for name in updates if name.startswith(("check_", "update_"))}
        with _changed(updates, scans), _changed(config, {"load_solution": False}):
            yield

    def _options(self) -> Any:
        names = (f"{library}_options" for library in ("highs", "gurobi", "cplex", "cbc"))
        return next((getattr(self.solver, n) for n in names if hasattr(self.solver, n)), {})

    def _solve(self, seconds: float | None) -> tuple[str, float | None]:
        wrapped = isinstance(self.solver, appsi.LegacySolverInterface)
        native: Any = super(appsi.LegacySolverInterface, self.solver) if wrapped else self.solver
        config = self.solver.config
        with _changed(config, {} if seconds is None else {"time_limit": _sooner(config, seconds)}):
            self._results = native.solve(self._model)
        return self._results.termination_condition.name, self._results.best_objective_bound


class _Legacy(Persistent):
    """A solver of ``pyomo.solvers.plugins``."""

    def add(self, constraints: Sequence[Any]) -> None:
        for constraint in constraints:
            self.solver.add_constraint(constraint)

    def remove(self, constraints: Sequence[Any]) -> None:
        for constraint in constraints:
            self.solver.remove_constraint(constraint)

    @contextmanager
    def with_row(self, constraint: Any, variable: Any) -> Iterator[None]:
        self.solver.add_var(variable)
        try:
            with super().with_row(constraint, variable):
                yield
        finally:
            self.solver.remove_var(variable)

    def _options(self) -> Any:
        return self.solver.options

    def _solve(self, seconds: float | None) -> tuple[str, float | None]:
        limits = [name for word, name in _LEGACY_TIME_LIMITS.items() if self.is_named(word)]
        options = {} if seconds is None else dict.fromkeys(limits, seconds)
        results = self.solver.solve(load_solutions=False, save_results=False, options=options)
        problem = results.problem
        claim = problem.upper_bound if problem.sense == pyo.maximize else problem.lower_bound
        condition = str(results.solver.termination_condition)
        if "terminated by the user" in str(results.solver.termination_message):
            condition = "interrupted"  # Gurobi's, which Pyomo reports as an error
        return condition, claim

    def _load(self) -> None:
        self.solver.load_vars()

    def _duals(self) -> Any:
        """The duals, which these interfaces hand out only through a suffix named ``dual``."""
        model = self._model
        own = model.component("dual")
        if own is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        elif own.ctype is not pyo.Suffix:
            raise LookupError("The name is taken.")
        earlier = list(model.dual.items())
        try:
            self.solver.load_duals()
            return {c: dual for c, dual in model.dual.items() if c.ctype is pyo.Constraint}
        finally:
            if own is None:
                model.del_component("dual")
            else:
                own.clear()
                own.update(earlier)


def _is_time_limit(option: object) -> bool:
    return str(option).lower().replace("_", "") in _TIME_LIMITS


def _sooner(config: Any, seconds: float) -> float:
    return seconds if config.time_limit is None else min(seconds, config.time_limit)


@contextmanager
def _changed(config: Any, values: dict[str, Any]) -> Iterator[None]:
    earlier = {name: config[name] for name in values}
    try:
        for name, value in values.items():
            config[name] = value
        yield
    finally:
        for name, value in earlier.items():
            config[name] = value


def persistent_solver(solver: Any) -> Persistent:
    """The adapter for a solver's name or object."""
    name = repr(solver) if isinstance(solver, str) else type(solver).__name__
    if isinstance(solver, str):
        if solver not in pyo.SolverFactory:
            raise PatternsError(f"Pyomo knows no solver {name}. {_ADVICE}")
        solver = pyo.SolverFactory(solver)
    families: list[tuple[Any, type[_Contrib | _Appsi | _Legacy]]] = [
        (PersistentSolverBase, _Contrib),
        (appsi.PersistentSolver, _Appsi),
        (PersistentSolver, _Legacy),
    ]
    adapter = next((own for base, own in families if isinstance(solver, base)), None)
    if adapter is None:
        raise PatternsError(f"The solver {name} is not persistent. {_ADVICE}")
    wrappers = LegacySolverWrapper, appsi.LegacySolverInterface, PersistentSolver
    if not (solver.available(False) if isinstance(solver, wrappers) else solver.available()):
        raise PatternsError(f"The solver {name} is not installed or has no licence. {_ADVICE}")
    return adapter(solver)
