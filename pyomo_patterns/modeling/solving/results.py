"""A search's outcome as the results of ``pyomo.contrib.solver``."""

from collections.abc import Sequence
from typing import Any

from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables

from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.solving.loader import Loader, values_at
from pyomo_patterns.search.solutions import Pool
from pyomo_patterns.search.solve import Ending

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


def results_of(
    model: Any, reading: Reading, used: Sequence[int], pool: Pool, config: Any
) -> Results:
    """The results, in which only the variables `used` have values."""
    graph, outcome, results = reading.graph, pool.outcome, Results()
    points = [point.x for point in pool.points if point.x is not None]
    results.termination_condition, sentence = _ENDINGS[outcome.ending]
    results.solution_status = SolutionStatus.noSolution
    results.objective_bound = graph.in_user_sense(outcome.bound)
    if points:
        optimal = outcome.ending == "optimal"
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        results.incumbent_objective = graph.in_user_sense(outcome.best.value)
    results.solution_loader = Loader(model, reading, used, points, config.time_limit)
    if config.solutions is not None:
        results.extra_info.solutions = [values_at(reading, used, x) for x in points]
        results.extra_info.objectives = [graph.in_user_sense(p.value) for p in pool.points]
        results.extra_info.is_complete = pool.is_complete
        if pool.is_complete and points:
            kind = "assignments" if any(graph.objective) else "solutions"
            those = "" if config.cutoff is None else " that meet the cutoff"
            sentence += f" These are all {kind}{those}: {len(points)}."
    results.extra_info.ending = outcome.ending
    results.extra_info.nodes = outcome.nodes
    results.extra_info.history = outcome.history
    results.extra_info.parts = outcome.parts
    results.extra_info.message = f"{sentence} {outcome.message}".rstrip()
    return results
