"""Blocks of pyomo.kernel are read as models of pyomo.environ are."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_patterns as pp
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model


def block():
    """The optimum is -1/e - 2, at x = (1/e, 1, 1)."""
    k = pmo.block()
    k.x = pmo.variable_list(pmo.variable(lb=0, ub=3) for _ in range(3))
    k.weight, k.two = pmo.parameter(1.0), pmo.functional_value(lambda: 2)
    k.entropy = pmo.expression(k.weight * k.x[0] * pmo.log(k.x[0]))
    k.cost = pmo.objective(k.entropy - k.two * k.x[1] * k.x[2])
    k.budget = pmo.linear_constraint(list(k.x), [0, k.weight, 1], ub=2)
    k.caps = pmo.matrix_constraint(np.eye(3), ub=np.full(3, 2.0), x=list(k.x))
    k.inner = pmo.block()
    k.inner.off = pmo.constraint(k.x[0] >= 2)
    k.inner.deactivate()
    return k


def test_the_solver_and_the_bound():
    k, optimum = block(), -1 / math.e - 2
    assert optimum - 1e-2 <= pp.verify(pp.bound(k).certificate, k) <= optimum
    pyo.SolverFactory("polypat").solve(k)
    assert k.cost() == pytest.approx(optimum, abs=1e-3)


def test_targets():
    k = block()
    k.curved = pmo.constraint_dict({i: pmo.constraint(k.x[i] ** 2 <= 4) for i in range(3)})
    assert len(read_model(k, Limits(), targets=[k.curved]).replaced) == 3
    with pytest.raises(pp.PatternsError, match="not a part of the model"):
        read_model(k, Limits(), targets=[block().budget])


@pytest.mark.parametrize("form", ["sos2", "dcc", "cc", "mc", "inc", "dlog", "log"])
def test_piecewise(form):
    k = pmo.block()
    k.x, k.y = pmo.variable(lb=0.5, ub=2.5), pmo.variable()
    k.curve = pmo.piecewise([0, 1, 2, 3, 4], [0, 2, 1, 3, 0], input=k.x, output=k.y, repn=form)
    k.gain = pmo.objective(k.x * k.y, sense=pmo.maximize)
    pyo.SolverFactory("polypat").solve(k)
    assert (k.x.value, k.y.value) == pytest.approx((2.5, 2), abs=1e-3)


def test_a_cone_is_read_as_its_formula_or_refused_without_one():
    k = pmo.block()
    k.radius, k.x = pmo.variable(lb=0, ub=2), pmo.variable_list(pmo.variable() for _ in range(2))
    k.cone, k.cost = pmo.conic.quadratic(k.radius, k.x), pmo.objective(3 * k.x[0] + 4 * k.x[1])
    assert pp.bound(k).value == pytest.approx(-10, abs=1e-4)
    k.matrix = pmo.conic.svec_psdcone([k.radius, *k.x])
    with pytest.raises(pp.PatternsError, match=r"Constraint matrix .* no algebraic form"):
        pp.bound(k)
