"""The conventions of ``pyomo.environ.SolverFactory``: its options and its results.

Pyomo's own wrapper is not used for a solve. It asks for duals whenever the model has such a
suffix, keeps one call's options for the next, and stores no solution for ``pyomo solve``.
"""

import ast
import shlex
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common import results as new
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.solving.log import Counts

_IGNORED = ("file_determinism", "keepfiles", "solnfile", "solver_io", "suffixes")
"""These are about files that this solver does not write. The model's own suffixes ask for duals."""


def options_from(given: Any) -> dict[str, Any]:
    """Options under their new names, from a mapping or a text such as ``"rel_gap=0.01"``."""
    if isinstance(given, ConfigDict):
        given = given.value()
    elif isinstance(given, str):
        given = dict(map(_assignment, shlex.split(given)))
    elif not isinstance(given, Mapping):
        raise PatternsError(f"options must be a dictionary, not {given!r}.")
    return {
        "time_limit" if name == "timelimit" else name: value
        for name, value in given.items()
        if name not in _IGNORED and value is not None
    }


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise PatternsError(f"A solver option is written name=value, unlike {text!r}.")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def legacy_results(model: Any, reading: Reading, counts: Counts, results: Any) -> Any:
    """The results of the new interface as `SolverResults`, as yet without a solution."""
    legacy = SolverResults()
    legacy.extra_info = results.extra_info.value()
    legacy.timing_info = results.timing_info.value()

    problem, maximise = legacy.problem, reading.graph.maximise
    problem.name = model.name
    problem.sense = pyo.maximize if maximise else pyo.minimize
    ends = results.objective_bound, results.incumbent_objective
    problem.lower_bound, problem.upper_bound = ends[::-1] if maximise else ends
    problem.number_of_objectives = int(reading.objective is not None)
    problem.number_of_constraints = counts.constraints
    problem.number_of_variables = counts.variables
    problem.number_of_continuous_variables = counts.continuous
    problem.number_of_binary_variables = counts.binary
    problem.number_of_integer_variables = counts.binary + counts.integer

    solver, condition = legacy.solver, results.termination_condition
    solver.name, solver.wallclock_time = results.solver_name, results.timing_info.wall_time
    solver.status = new.legacy_solver_status_map[condition]
    solver.termination_condition = new.legacy_termination_condition_map[condition]
    solver.termination_message = results.extra_info.message
    solver.statistics.branch_and_bound.number_of_bounded_subproblems = results.extra_info.nodes
    return legacy


def hand_over_solution(model: Any, results: Any, legacy: Any, loaded: bool) -> None:
    """Put the best point where Pyomo looks: on a model that has `loaded` it, or in `legacy`."""
    optimal = results.solution_status == new.SolutionStatus.optimal
    status = SolutionStatus.optimal if optimal else SolutionStatus.stoppedByLimit
    loader = results.solution_loader
    solution = solution_of(status, loader.get_vars(), {} if loaded else loader.suffix_values())
    solution.gap = abs(results.incumbent_objective - results.objective_bound)
    symbols = solution.symbol_map
    if not loaded:
        legacy.solution.insert(solution)
        legacy._smap = symbols  # where load_from looks, as for every solver
    elif isinstance(model, pyo.Model):
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))


def solution_of(status: Any, values: Any, suffixes: Mapping[str, Any]) -> Any:
    """Pyomo's record of the variables' values, and of any `suffixes` named ``rc`` and ``dual``."""
    solution = Solution()
    solution.status, solution.symbol_map = status, (symbols := SymbolMap())
    entries = solution.variable
    for number, (variable, value) in enumerate(values.items(), 1):
        symbols.addSymbol(variable, f"x{number}")
        entries[f"x{number}"] = {"Value": value}
    for variable, cost in suffixes.get("rc", {}).items():
        entries[symbols.byObject[id(variable)]]["Rc"] = cost
    for number, (constraint, dual) in enumerate(suffixes.get("dual", {}).items(), 1):
        symbols.addSymbol(constraint, f"c{number}")
        solution.constraint[f"c{number}"] = {"Dual": dual}
    return solution
