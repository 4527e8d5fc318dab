"""The MILP of a relaxed model, solved with one variable held at each of some places."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import LinearRows
from pyomo_patterns.backends.highs_milp import Milp, minimise
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.deadline import NEVER
from pyomo_patterns.modeling.relaxed.record import Record


@leaving_threads_open()
def optima_along(record: Record, variable: int, places: Floats) -> Floats:
    """The optimum over the rows of the relaxation's block, which is NaN without a solution."""
    assert record.objective is not None
    rows = list(record.linear.block.component_data_objects(pyo.Constraint, active=True))
    held, sense = record.variables[variable], int(record.objective.sense)
    bodies = sense * record.objective.expr, held, *(row.body for row in rows)
    forms = [generate_standard_repn(body) for body in bodies]
    variables = {id(v): v for form in forms for v in form.linear_vars}
    number = {key: j for j, key in enumerate(variables)}
    matrix = np.zeros((len(forms), len(variables)))
    for i, form in enumerate(forms):
        matrix[i, [number[id(v)] for v in form.linear_vars]] = form.linear_coefs
    constants = np.array([form.constant for form in forms], float)
    lower, upper = _sides([held, *rows]) - constants[1:]
    sides = LinearRows(sparse.csr_array(matrix[1:]), lower, upper)
    integer = np.array([v.is_integer() for v in variables.values()])
    low, high = _sides(list(variables.values()))
    milp, optima = Milp(matrix[0], constants.item(0), low, high, sides, integer), []
    for place in places.tolist():
        lower[0] = upper[0] = place
        optima.append(minimise(milp, math.inf, -math.inf, NEVER).bound)
    return np.where(np.isfinite(optima), sense * np.array(optima), np.nan)


def _sides(parts: list[Any]) -> Floats:
    sides = np.array([(part.lb, part.ub) for part in parts], float)
    return np.where(np.isnan(sides), (-np.inf, np.inf), sides).T.copy()
