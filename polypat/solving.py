"""A run of the global solver on a model from a file, and its answer in the file's terms."""

import math
from typing import Any, NamedTuple

from pyomo.contrib.solver.common.util import NoDualsError

from polypat.interrupts import work_is_done
from pyomo_patterns.modeling.files.nl_model import Loaded
from pyomo_patterns.modeling.solver import GlobalSolver
from pyomo_patterns.modeling.solving.loader import logger

_WITHOUT_DUALS = ("time_limit", "memory_limit", "interrupted")
"""After these endings the answer is due at once."""


class Solved(NamedTuple):
    """The solver's results, with the values in the order of the file."""

    results: Any
    point: list[float] | None
    duals: list[float]
    """One for each of the file's constraints, if they were asked for and all exist."""


def solve(loaded: Loaded, options: dict[str, Any], with_duals: bool = False) -> Solved:
    """Solve the model with the solver's `options`."""
    quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    was_disabled, logger.disabled = logger.disabled, True  # it would repeat the message
    try:
        results = GlobalSolver().solve(loaded.model, **quiet, **options)
        is_wanted = with_duals and results.extra_info.ending not in _WITHOUT_DUALS
        duals = _duals(loaded, results.solution_loader) if is_wanted else []
    finally:
        logger.disabled = was_disabled
    work_is_done()
    point = None
    if results.solution_loader.get_number_of_solutions():
        values = results.solution_loader.get_vars()
        point = [values[v] if v in values else _any_value(v) for v in loaded.variables]
    return Solved(results, point, duals)


def _duals(loaded: Loaded, loader: Any) -> list[float]:
    """The format has no way to leave out just one. A free row has the dual 0."""
    rows = [loaded.rows[name] for name in loaded.names.constraints]
    bound = [row for row in rows if row.has_lb() or row.has_ub() or not row.active]
    try:
        duals = loader.get_duals() if rows and loader.get_number_of_solutions() else {}
    except NoDualsError:
        return []
    is_complete = duals and all(row in duals for row in bound)
    return [duals.get(row, 0.0) for row in rows] if is_complete else []


def _any_value(variable: Any) -> float:
    """For a variable that is in no row: the value in its domain that is nearest to its start."""
    lower, upper = variable.bounds
    value = variable.value or 0.0
    if variable.is_integer():
        value = round(value)
        lower, upper = lower and math.ceil(lower), upper and math.floor(upper)
    value = value if lower is None else max(value, lower)
    return float(value if upper is None else min(value, upper))
