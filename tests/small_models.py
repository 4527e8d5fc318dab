"""Models from one function that states the objective and then the rows."""

import pyomo.environ as pyo

from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model


def model_of(statement, *boxes, integer=()):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)), bounds=lambda _, i: boxes[i])
    for i in integer:
        m.x[i].domain = pyo.Integers
    objective, *rows = statement(*m.x.values())
    m.objective = pyo.Objective(expr=objective)
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    return m


def graph_of(model):
    return read_model(model, Limits()).graph


def assert_proven(model, optimum, **options):
    """Returns the names of the parts that had a success."""
    results = pyo.SolverFactory("polypat").solve(model, **options)
    assert results.solver.termination_condition == "optimal"
    assert results.problem.lower_bound <= optimum + 1e-8 * max(1.0, abs(optimum))
    assert abs(pyo.value(model.objective) - optimum) <= max(1.1e-4 * abs(optimum), 1.1e-6)
    return {name for name, _, _, successes in results.extra_info["parts"] if successes}
