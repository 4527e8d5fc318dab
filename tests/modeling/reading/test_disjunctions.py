"""Disjunctions, logic and complementarity through each entry point, against enumeration."""

import itertools
import pickle
import random

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_patterns as pp


def optimum(m):
    results = pyo.SolverFactory("polypat").solve(m, node_limit=3000)
    assert results.extra_info["ending"] in ("optimal", "infeasible")
    return results.problem.lower_bound


def plant():
    """Off, or on in one of two modes. The logarithm has no value where it is off."""
    m = pyo.ConcreteModel()
    m.feed, m.made, m.bought, m.fee = (pyo.Var(bounds=(0, 10)) for _ in range(4))
    m.price = pyo.Param(initialize=4, mutable=True)
    m.on, m.off = Disjunct(), Disjunct()
    m.on.least = pyo.Constraint(expr=m.feed >= 1)
    m.on.yields = pyo.Constraint(expr=m.made <= 2 * pyo.log(m.feed))
    m.on.mode = Disjunction(expr=[[m.fee == 2, m.feed <= 2], [m.fee == m.price]])
    m.off.idle = pyo.Constraint(expr=m.made + m.feed == 0)
    m.unit = Disjunction(expr=[m.on, m.off])
    m.licence = pyo.BooleanVar()
    m.law = pyo.LogicalConstraint(expr=m.on.indicator_var.equivalent_to(m.licence))
    m.demand = pyo.Constraint(expr=m.made + m.bought >= 4)
    m.cost = pyo.Objective(expr=m.fee + 0.5 * m.feed + 3 * m.bought)
    return m


PLANT = 4 + 0.5 * 7.38905609893065


def state(m):
    every = m.component_data_objects(descend_into=(pyo.Block, Disjunct))
    return [(c.name, getattr(c, "active", None), getattr(c, "fixed", None)) for c in every]


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_the_solver_loads_the_indicators_and_changes_nothing_else(factory):
    m = plant()
    before = state(m)
    factory("polypat").solve(m)
    assert pyo.value(m.cost) == pytest.approx(PLANT, rel=2e-4)
    assert (m.on.indicator_var.value, m.off.indicator_var.value) == (True, False)
    assert m.licence.value is True
    assert state(m) == before
    assert m.licence.get_associated_binary() is None


def test_fixed_and_deactivated_disjuncts_count():
    m = plant()
    m.on.mode.disjuncts[1].deactivate()
    assert optimum(m) == pytest.approx(3 + 3 * (4 - 2 * pyo.log(2)), rel=2e-4)
    m.licence.fix(False)
    assert optimum(m) == pytest.approx(12, rel=2e-4)


def test_the_relaxation_is_a_milp_that_can_be_written_copied_and_undone(tmp_path):
    m = plant()
    before = state(m)
    relax = pyo.TransformationFactory("polypat.relax")
    token = relax.apply_to(m, effort="low")
    for name in ("plant.lp", "plant.mps", "plant.nl"):
        m.write(str(tmp_path / name))
    for twin in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        pyo.SolverFactory("highs").solve(twin)
        (objective,) = twin.component_data_objects(pyo.Objective, active=True)
        assert pp.relaxation(twin).bound - 1e-6 <= pyo.value(objective) <= PLANT
        assert pyo.value(objective) > 5
    m.price = 5
    with pytest.raises(pp.PatternsError, match="stale"):
        _ = pp.relaxation(m).bound
    relax.apply_to(m, reverse=token)
    assert state(m) == before


def test_strengthening_keeps_the_optimum():
    m = plant()
    m.cost.expr += pyo.floor(m.bought)
    pyo.TransformationFactory("polypat.strengthen").apply_to(m, effort="low")
    assert optimum(m) == pytest.approx(PLANT, rel=2e-4)


def test_a_certificate_is_about_its_own_disjunctions():
    m = plant()
    certificate = pp.bound(m, rel_gap=1e-3).certificate
    assert PLANT * 0.998 <= pp.verify(certificate, m) <= PLANT
    m.price = 3
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(certificate, m)


def random_logic(generator, booleans, depth):
    if not depth:
        return generator.choice(booleans)
    a, b, c = (random_logic(generator, booleans, depth - 1) for _ in range(3))
    counts = [
        count(generator.randint(1, 2), a, b, c) for count in (pyo.atleast, pyo.atmost, pyo.exactly)
    ]
    return generator.choice(
        [a & b, a | b | c, ~a, a.implies(b), a ^ b, a.equivalent_to(b), *counts]
    )


@pytest.mark.parametrize("seed", range(15))
def test_the_optimum_is_the_best_over_the_branches(seed):
    generator = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-9, 9) if seed % 2 else (None, None))
    ends = [sorted(generator.sample(range(-8, 9), 2)) for _ in range(3)]
    m.side = Disjunction(
        range(3), rule=lambda m, j: [[m.x[j] <= ends[j][0]], [m.x[j] >= ends[j][1]]]
    )
    m.extra = pyo.BooleanVar()
    booleans = [m.extra, *(m.side[j].disjuncts[0].indicator_var for j in range(3))]
    m.rule = pyo.LogicalConstraint(expr=random_logic(generator, booleans, 2))
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    least = float("inf")
    for values in itertools.product([True, False], repeat=4):
        for boolean, value in zip(booleans, values, strict=True):
            boolean.value = value
        if pyo.value(m.rule):
            nearest = (
                min(a, 0) if v else max(b, 0) for v, (a, b) in zip(values[1:], ends, strict=True)
            )
            least = min(least, sum(x**2 for x in nearest))
    assert optimum(m) == pytest.approx(least, rel=2e-4, abs=2e-6)
    assert least == float("inf") or pyo.value(m.rule)
    assert pp.verify(pp.bound(m, rel_gap=0.01).certificate, m) <= least


@pytest.mark.parametrize("form", ["pair", "range", "transformed"])
@pytest.mark.parametrize("goal", [-3, 0.5, 4])
def test_a_follower_with_unbounded_multipliers_projects_onto_its_range(form, goal):
    """y is the point of [0, 2] that is nearest to x."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var()
    if form == "range":
        m.best = Complementarity(expr=complements(pyo.inequality(0, m.y, 2), m.y - m.x))
    else:
        m.low, m.high = pyo.Var(), pyo.Var()
        m.level = pyo.Constraint(expr=m.y - m.x - m.low + m.high == 0)
        m.empty = Complementarity(expr=complements(m.low >= 0, m.y >= 0))
        m.full = Complementarity(expr=complements(m.high >= 0, m.y <= 2))
    m.cost = pyo.Objective(expr=(m.x - goal) ** 2 + (m.y - 1) ** 2)
    if form == "transformed":
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    least = 0.125 if goal == 0.5 else 1
    assert optimum(m) == pytest.approx(least, rel=2e-4)
    if form != "transformed":
        assert 0.98 * least <= pp.verify(pp.bound(m, rel_gap=0.01).certificate, m) <= least


@pytest.mark.parametrize("seed", range(4))
def test_a_choice_of_sizes_has_the_optimum_of_big_m(seed):
    generator, m = random.Random(seed), pyo.ConcreteModel()
    m.size, m.price = pyo.Var(range(4), bounds=(-5, 30)), pyo.Var(range(4), bounds=(0, 200))

    def sizes(m, j):
        x, price, ends = m.size[j], m.price[j], sorted(generator.sample(range(-5, 30), 4))
        return [
            [x >= a, x <= b, price == generator.uniform(20, 60) + generator.uniform(1, 4) * x]
            for a, b in itertools.pairwise(ends)
        ]

    m.choice = Disjunction(range(4), rule=sizes)
    m.demand = pyo.Constraint(expr=sum(m.size.values()) >= 40)
    m.cost = pyo.Objective(expr=sum(m.price.values()))
    twin = pyo.TransformationFactory("gdp.bigm").create_using(m)
    pyo.SolverFactory("highs").solve(twin)
    assert optimum(m) == pytest.approx(twin.cost(), rel=3e-4)
    assert pp.verify(pp.bound(m, rel_gap=1e-4).certificate, m) == pytest.approx(m.cost(), rel=3e-4)


@pytest.mark.parametrize("transformed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_tariff_is_as_good_as_the_best_on_a_grid(seed, transformed):
    """A customer spreads 3 units over the cheapest slots, and breaks ties for the seller."""
    generator, slots, m = random.Random(seed), range(3), pyo.ConcreteModel()
    cost, dislike = ([generator.randint(0, 4) for _ in slots] for _ in range(2))
    m.p = pyo.Var(slots, bounds=(1, 6))
    m.x, m.mu, m.nu, m.lam = pyo.Var(slots), pyo.Var(slots), pyo.Var(slots), pyo.Var()
    m.average = pyo.Constraint(expr=sum(m.p.values()) <= 12)
    m.level = pyo.Constraint(
        slots, rule=lambda m, t: m.p[t] + dislike[t] + m.nu[t] == m.lam + m.mu[t]
    )
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 3)
    m.empty = Complementarity(slots, rule=lambda m, t: complements(m.mu[t] >= 0, m.x[t] >= 0))
    m.full = Complementarity(slots, rule=lambda m, t: complements(m.nu[t] >= 0, m.x[t] <= 2))
    m.loss = pyo.Objective(expr=sum((cost[t] - m.p[t]) * m.x[t] for t in slots))
    if transformed:
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)

    def loss(sixths):
        offers = sorted((sixths[t] + 6 * dislike[t], 6 * cost[t] - sixths[t]) for t in slots)
        return 2 * offers[0][1] + offers[1][1]

    grid = (p for p in itertools.product(range(6, 37), repeat=3) if sum(p) <= 72)
    least = min(map(loss, grid)) / 6
    assert optimum(m) == pytest.approx(least, rel=2e-4)
    assert m.loss() == pytest.approx(least, rel=2e-4)


def test_indexed_logic_comes_back_when_a_relaxation_is_undone():
    m, two = pyo.ConcreteModel(), range(2)
    m.x, m.y = pyo.Var(two, bounds=(0, 5)), pyo.Var(two, bounds=(0, 5))
    m.side = Disjunction(two, rule=lambda m, j: [[m.x[j] >= 2], [m.y[j] >= 3]])
    m.pair = Complementarity(two, rule=lambda m, j: complements(m.x[j] >= 0, m.y[j] >= 0))
    first = [m.side[j].disjuncts[0].indicator_var for j in two]
    m.rule = pyo.LogicalConstraint(two, rule=lambda m, j: first[j].implies(~first[1 - j]))
    m.cost = pyo.Objective(expr=sum(m.x.values()) + sum(m.y.values()))
    before, relax = state(m), pyo.TransformationFactory("polypat.relax")
    token = relax.apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert pp.relaxation(m).bound - 1e-6 <= m.cost() == pytest.approx(5)
    relax.apply_to(m, reverse=token)
    assert state(m) == before
