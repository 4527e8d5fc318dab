"""Conflicts, against enumeration and against conflicts that were planted."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_patterns as pp
from pyomo_patterns.deadline import NEVER
from pyomo_patterns.search.conflicts import filtered


def names(conflict):
    return {c.name for c in conflict.constraints} | {f"{v.name} {s}" for v, s in conflict.bounds}


def plane(x=(0, 10), y=(0, 10)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    m.idle = pyo.Constraint(expr=m.x - m.y <= 100)
    return m


def check(m, expected):
    conflict = pp.explain(m)
    assert names(conflict) == expected and conflict.is_minimal
    assert abs(pp.verify(conflict.certificate, m)) == math.inf
    return conflict


@pytest.mark.parametrize("seed", range(8))
def test_a_conflict_in_binaries_is_minimal_by_enumeration(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    forms = random.integers(-2, 3, (30, 6, 6)) * (random.random((30, 6, 6)) < 0.3)
    forms[:, 0, 0] = 3 * random.choice([-1, 1], 30)
    sides = random.integers(-1, 2, 30)
    m.x = pyo.Var(range(6), domain=pyo.Binary)
    x = np.array(list(m.x.values()))
    m.c = pyo.Constraint(range(30), rule=lambda _, k: x @ forms[k] @ x >= sides[k])
    lattice = np.array(list(itertools.product((0, 1), repeat=6)))
    holds = np.einsum("pi,kij,pj->kp", lattice, forms, lattice) >= sides[:, None]
    conflict = pp.explain(m)
    rows = [c.index() for c in conflict.constraints]
    assert conflict.is_minimal and not conflict.bounds and not holds[rows].all(axis=0).any()
    assert all(holds[[k for k in rows if k != row]].all(axis=0).any() for row in rows)
    assert pp.verify(conflict.certificate, m) == math.inf


def test_bounds_are_members_and_the_print_names_them():
    m = plane((0, 1), (0, 3))
    m.price = pyo.Var(initialize=4)
    m.price.fix()
    m.area = pyo.Constraint(expr=m.x * m.y >= m.price)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.y.setlb(None)
    conflict = check(m, {"area", "x lower", "x upper", "y upper"})
    assert pp.verify(conflict.certificate) == -math.inf
    for line in ("area: price <= x*y", "bound: y <= 3", "Fixed: price = 4"):
        assert line in str(conflict)
    assert (m.x.value, m.x.bounds, m.idle.active) == (None, (0, 1), True)


def test_the_certificate_is_refused_once_the_conflict_is_mended():
    m = plane()
    m.far = pyo.Constraint(expr=m.x + m.y >= 25)
    certificate = check(m, {"far", "x upper", "y upper"}).certificate
    m.y.setub(15)
    with pytest.raises(pp.CertificateError):
        pp.verify(certificate, m)
    m.y.setub(10)
    m.far.deactivate()
    with pytest.raises(pp.CertificateError):
        pp.verify(certificate, m)


def test_a_domain_comes_with_its_component():
    m = plane((-5, -1))
    m.cost = pyo.Objective(expr=pyo.log(m.x))
    check(m, {"cost", "x upper"})
    m.root = pyo.Constraint(expr=pyo.sqrt(m.x) <= m.y)
    check(m, {"root", "x upper"})


def test_a_range_without_an_integer_is_a_conflict():
    m = plane()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8))
    check(m, {"n lower", "n upper"})


def test_a_big_m_hides_no_bound():
    m = plane()
    m.side = Disjunction(expr=[[m.x >= 12], [m.y <= -1]])
    inner = {row.name for d in m.side.disjuncts for row in d.component_data_objects(pyo.Constraint)}
    assert "side: side_disjuncts[0] or" in str(check(m, {"side", "x upper", "y lower", *inner}))


def test_a_bound_that_decides_a_step_is_a_member():
    m = plane((0.2, 0.8))
    m.step = pyo.Constraint(expr=pyo.floor(m.x) + pyo.Expr_if(m.y >= 20, 5, 0) >= 1)
    check(m, {"step", "x upper", "y upper"})


def test_complementarities_and_ordered_sets_are_members():
    m = plane((1, 10), (1, 10))
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    assert "complements" in str(check(m, {"either", "x lower", "y lower"}))
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(3), bounds=lambda _, i: ((i > 0 and 1) or 0, 5))
    m.one = pyo.SOSConstraint(var=m.w, sos=1)
    check(m, {"one", "w[1] lower", "w[2] lower"})


def test_a_feasible_or_undecided_model_is_an_error():
    m = plane((None, None))
    m.curve = pyo.Constraint(expr=m.x**3 - m.x * m.y == 7)
    with pytest.raises(pp.PatternsError, match="is feasible"):
        pp.explain(m)
    with pytest.raises(pp.PatternsError, match="within the time limit"):
        pp.explain(m, time_limit=0)


def test_an_undecided_member_stays_and_the_conflict_is_not_called_minimal():
    def test(members, effort):
        if 3 not in members:
            return "undecided"
        return members if {7, 40} <= set(members) else "feasible"

    assert filtered(list(range(50)), test, 1.0, NEVER) == ([3, 7, 40], False)
