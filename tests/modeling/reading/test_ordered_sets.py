"""SOS constraints and piecewise linear functions, against enumeration."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from relaxing import relaxed_copy

import pyomo_patterns as pp
from pyomo_patterns.algebra.polynomials import evaluate
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model

BREAKS, HEIGHTS = [0, 1, 2, 3, 4], [3, 0.5, 2.5, 0, 2]


def cost(x, y):
    return y + 0.4 * (x - 1.9) ** 2


def least_cost():
    grid = np.linspace(0, 4, 4001)
    return cost(grid, np.interp(grid, BREAKS, HEIGHTS)).min()


def admits(reading, values):
    """Whether some choice of the hidden binaries satisfies every row."""
    graph = reading.graph
    return any(
        all(evaluate(row.body, [*values, *hidden]) == 0 for row in graph.constraints)
        for hidden in product((0, 1), repeat=graph.size - len(values))
    )


@pytest.mark.parametrize("level", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("fixed", [None, 0, 2])
def test_the_rows_admit_exactly_the_ordered_set(level, fixed):
    weights = {0: 30, 1: 10, 2: 40, 3: 20}
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    m.choice = pyo.SOSConstraint(var=m.x, weights=weights, sos=level)
    if fixed is not None:
        m.x[3].fix(fixed)
    reading = read_model(m, Limits())
    for free in product((0, -3), repeat=len(reading.variables)):
        values = [*free, fixed][:4]
        places = [weights[i] // 10 for i in range(4) if values[i]]
        assert admits(reading, free) == (not places or max(places) - min(places) < level)


@pytest.mark.parametrize("form", ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC"])
def test_piecewise(form):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=BREAKS, f_rule=HEIGHTS, pw_constr_type="EQ", pw_repn=form
    )
    m.cost = pyo.Objective(expr=cost(m.x, m.y))
    pyo.SolverFactory("polypat").solve(m)
    assert pyo.value(m.cost) == pytest.approx(least_cost(), abs=1e-3)
    assert m.y.value == pytest.approx(np.interp(m.x.value, BREAKS, HEIGHTS), abs=1e-5)


def test_a_deactivated_set_is_not_read():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.choice = pyo.SOSConstraint(var=m.x, sos=1)
    m.choice.deactivate()
    assert read_model(m, Limits()).graph.constraints == ()


def test_a_set_stays_on_the_relaxed_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.choice = pyo.SOSConstraint(var=m.x, sos=1)
    m.cost = pyo.Objective(expr=-sum(x**2 for x in m.x.values()))
    twin = relaxed_copy(m)
    assert twin.choice.active
    assert pp.relaxation(twin).bound <= -1


def test_an_ordered_set_of_a_kernel_block():
    k = pmo.block()
    k.x = pmo.variable_list(pmo.variable() for _ in range(3))
    k.choice = pmo.sos2(list(k.x), weights=[2, 1, 3])
    reading = read_model(k, Limits())
    assert admits(reading, [1, 0, 1])
    assert not admits(reading, [0, 1, 1])
