"""Small Pyomo models, written in a line, and their graphs."""

import pyomo.environ as pyo

from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model

FREE, POSITIVE = (None, None), (0, None)


def model_of(statement, *boxes, integer=()):
    """`statement` takes the variables, and gives the objective to minimise and then the rows."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)), bounds=lambda _, i: boxes[i])
    for i in integer:
        m.x[i].domain = pyo.Integers
    objective, *rows = statement(*m.x.values())
    m.objective = pyo.Objective(expr=objective)
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    return m


def graph_of(statement, *boxes, integer=()):
    return read_model(model_of(statement, *boxes, integer=integer), Limits()).graph
