"""Minima and maxima, against enumeration and against the epigraph form."""

import itertools
import random

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression

import pyomo_patterns as pp


def solved(m):
    results = pyo.SolverFactory("polypat").solve(m, options={"time_limit": 10})
    assert pyo.check_optimal_termination(results)
    return pyo.value(m.o)


def test_a_small_argument_is_not_lost_beside_a_huge_one():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1e5))
    m.c = pyo.Constraint(expr=MinExpression((m.x**4, 100)) <= 81)
    m.o = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert solved(m) == pytest.approx(3)
    best = pp.bound(m, rel_gap=1e-4, time_limit=10)
    assert 3 <= pp.verify(best.certificate, m) <= 3.001


@pytest.mark.parametrize(("sense", "optimum"), [(pyo.maximize, 2.5), (pyo.minimize, -2.4)])
def test_a_cap_that_never_binds_changes_nothing(sense, optimum):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 12))
    m.o = pyo.Objective(expr=MinExpression((m.x, 1e20)) - 0.1 * m.x**2, sense=sense)
    assert solved(m) == pytest.approx(optimum, rel=1e-4)
    assert float(pp.verify(pp.bound(m).certificate, m)) == pytest.approx(optimum, rel=1e-3)


def longest_delay(epigraph):
    m = pyo.ConcreteModel()
    m.s = pyo.Var(range(4), bounds=(1, 6))
    m.area = pyo.Constraint(expr=sum(m.s.values()) <= 9)
    paths = [(1 + m.s[j]) / m.s[i] + (2 + i) / m.s[j] for i, j in itertools.combinations(m.s, 2)]
    if epigraph:
        m.t = pyo.Var()
        m.paths = pyo.Constraint(range(6), rule=lambda m, k: m.t >= paths[k])
    m.o = pyo.Objective(expr=m.t if epigraph else MaxExpression(tuple(paths)))
    return m


def test_the_bound_is_that_of_the_epigraph_form():
    m = longest_delay(epigraph=False)
    bound = pp.bound(m)
    assert bound.value >= 0.99 * pp.bound(longest_delay(epigraph=True)).value
    assert pp.verify(bound.certificate, m) == bound.value <= solved(m)


def random_case(seed):
    """Sums of nested extremes in two integers, some of whose arguments are 1e20 out of the way."""
    rng = random.Random(seed)

    def extreme(depth):
        sign = rng.choice([-1, 1])
        parts = [extreme(depth - 1) if depth and rng.random() < 0.4 else plain() for _ in "ab"]
        far = rng.choice([lambda x, y, _: -sign * 1e20, lambda x, y, _: -sign * 1e20 * (x + 4)])
        parts += [far] * (rng.random() < 0.7)
        rng.shuffle(parts)
        return lambda x, y, pick: pick[sign](tuple(part(x, y, pick) for part in parts))

    def plain():
        a, b, c, d = (rng.randint(-3, 3) for _ in range(4))
        return lambda x, y, _: (a or 1) * x + b * y + c * x * y / 2 + d

    return extreme(1), extreme(1), extreme(0), rng.choice([-1, 1])


@pytest.mark.parametrize("seed", range(3, 9))
def test_arguments_that_are_1e20_apart(seed):
    first, second, limited, sense = random_case(seed)
    plain, nodes = {1: max, -1: min}, {1: MaxExpression, -1: MinExpression}
    points = itertools.product(range(-3, 4), repeat=2)
    limit = limited(0, 0, plain)
    feasible = [p for p in points if limited(*p, plain) <= limit]
    optimum = plain[-sense](first(*p, plain) - second(*p, plain) for p in feasible)

    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(-3, 3), domain=pyo.Integers) for _ in "xy")
    m.c = pyo.Constraint(expr=limited(m.x, m.y, nodes) <= limit)
    m.o = pyo.Objective(expr=first(m.x, m.y, nodes) - second(m.x, m.y, nodes), sense=sense)
    assert solved(m) == pytest.approx(optimum)
    best = pp.bound(m, abs_gap=1e-3, time_limit=10)
    assert 0 <= sense * (optimum - pp.verify(best.certificate, m)) <= 2e-3
    if seed == 3:
        assert sense * (optimum - pp.verify(pp.bound(m).certificate, m)) >= 0


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_relaxed_model_bounds_both_sides(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    m.o = pyo.Objective(expr=MaxExpression((m.x, 0)) - m.x / 2, sense=sense)
    pyo.TransformationFactory("polypat.relax").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(0 if sense == pyo.minimize else 1, abs=1e-6)
