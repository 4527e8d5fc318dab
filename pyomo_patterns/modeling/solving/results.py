"""A search's outcome as the results of ``pyomo.contrib.solver``."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.search.solve import Ending, Outcome

_ENDINGS: dict[Ending, tuple[Any, str]] = {
    "optimal": (
        TerminationCondition.convergenceCriteriaSatisfied,
        "Optimal: the best point is within the requested gap of the proven bound.",
    ),
    "infeasible": (
        TerminationCondition.provenInfeasible,
        "Infeasible: no point satisfies the constraints. "
        "To see which conflict, use pyomo_patterns.explain or polypat explain.",
    ),
    "unbounded": (
        TerminationCondition.unbounded,
        "Unbounded: the objective improves without end.",
    ),
    "cutoff": (
        TerminationCondition.objectiveLimit,
        "Cut off: no point is as good as the cutoff. The model itself may well be feasible.",
    ),
    "target": (TerminationCondition.objectiveLimit, "Stopped: the best point meets the target."),
    "stopped": (TerminationCondition.interrupted, "Stopped by the callback."),
    "time_limit": (TerminationCondition.maxTimeLimit, "Stopped at the time limit."),
    "node_limit": (TerminationCondition.iterationLimit, "Stopped at the node limit."),
    "interrupted": (TerminationCondition.interrupted, "Stopped by an interrupt."),
    "memory_limit": (TerminationCondition.interrupted, "Stopped: out of memory."),
    "failed": (TerminationCondition.error, "Failed: the relaxations could not be solved."),
    "stalled": (TerminationCondition.minStepLength, "Stalled: the gap cannot be closed."),
}

_LoaderBase: Any = getattr(solution_loader, "SolutionLoader", None)
_LoaderBase = _LoaderBase or vars(solution_loader)["SolutionLoaderBase"]  # before Pyomo 6.10.1


class Loader(_LoaderBase):  # type: ignore[misc]
    """Holds the best point. A global optimum comes with no duals."""

    def __init__(self, model: Any, values: ComponentMap | None) -> None:
        self._model, self._values = model, values

    def get_number_of_solutions(self) -> int:
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if self._values is None:
            raise util.NoSolutionError
        chosen = self._values if vars_to_load is None else vars_to_load
        return ComponentMap((v, self._values[v]) for v in chosen if v in self._values)

    get_primals = get_vars  # its name before Pyomo 6.10.1

    def load_import_suffixes(self) -> None:
        """Empty the import suffixes, whose values belong to an earlier point."""
        if isinstance(self._model, IBlock):
            suffixes = import_suffix_generator(self._model)
        else:
            every = self._model.component_objects(pyo.Suffix, active=True)
            suffixes = (suffix for suffix in every if suffix.import_enabled())
        for suffix in suffixes:
            suffix.clear()


def variables_to_load(reading: Reading) -> list[int]:
    """The numbers of the model's variables that an active component holds, even if they cancel."""
    graph, variables = reading.graph, reading.variables
    numbers = graph.used_variables()
    others = {id(variable): j for j, variable in enumerate(variables) if j not in numbers}
    if others:
        objectives = [] if reading.objective is None else [reading.objective]
        for component in {
            id(c): c for c in objectives + reading.constraints + reading.replaced
        }.values():
            is_block = isinstance(component, BlockData)  # whose attributes are the user's
            held = identify_variables(0 if is_block else getattr(component, "expr", 0), False)
            numbers.update(others[id(variable)] for variable in held if id(variable) in others)
    return sorted(j for j in numbers if j < len(variables))


def values_at(reading: Reading, used: Sequence[int], point: Floats) -> ComponentMap:
    """Those of the variables `used`, and of the BooleanVars."""
    values = ComponentMap((reading.variables[j], point.item(j)) for j in used)
    values.update((boolean, point.item(j) > 0.5) for boolean, j in reading.booleans)
    return values


def results_of(model: Any, reading: Reading, used: Sequence[int], outcome: Outcome) -> Results:
    """The results, in which only the variables `used` have values."""
    graph, point = reading.graph, outcome.best.x
    results, values = Results(), None
    results.termination_condition, sentence = _ENDINGS[outcome.ending]
    results.solution_status = SolutionStatus.noSolution
    results.objective_bound = graph.in_user_sense(outcome.bound)
    if point is not None:
        optimal = outcome.ending == "optimal"
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        results.incumbent_objective = graph.in_user_sense(outcome.best.value)
        values = values_at(reading, used, point)
    results.solution_loader = Loader(model, values)
    results.extra_info.ending = outcome.ending
    results.extra_info.nodes = outcome.nodes
    results.extra_info.history = outcome.history
    results.extra_info.parts = outcome.parts
    results.extra_info.message = f"{sentence} {outcome.message}".rstrip()
    return results
