"""`solutions=k`, against enumeration and published points."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

import pyomo_patterns  # noqa: F401

MINIMA = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]
MAXIMUM = (-0.270845, -0.923039)
SADDLES = [
    (0.086678, 2.884255),
    (-3.073026, -0.081353),
    (3.385154, 0.073852),
    (-0.127961, -1.953715),
]


def solve(model, count, **options):
    return pyo.SolverFactory("polypat").solve(model, solutions=count, **options).extra_info


def points(info, *variables):
    return [tuple(solution[v] for v in variables) for solution in info["solutions"]]


def plane(bounds=(-5, 5)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    return m


@pytest.mark.parametrize("seed", range(6))
def test_the_best_assignments_are_those_of_enumeration(seed):
    """The last integer only harms, and the real is concave: presolve would keep one end."""
    random, sign = np.random.default_rng(seed), (-1) ** seed
    ranges = [(0, 1), (0, 1), (-2, 2), (0, 3), (0, 2)]
    square, weights = (
        random.normal(size=(4, 4)).round(2).tolist(),
        random.integers(1, 4, 4).tolist(),
    )

    def cost(n, t):
        pairs = itertools.product(range(4), repeat=2)
        return sum(square[i][j] * n[i] * n[j] for i, j in pairs) + 0.3 * n[4] + t * (n[2] - t)

    def load(n):
        return sum(w * n[i] for i, w in enumerate(weights)) + n[0] * n[3]

    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(5), domain=pyo.Integers, bounds=lambda _, i: ranges[i])
    m.t = pyo.Var(bounds=(-1, 1))
    m.cost = pyo.Objective(expr=sign * cost(m.n, m.t), sense=sign)
    m.load_ = pyo.Constraint(expr=load(m.n) <= 5)
    lattice = itertools.product(*(range(low, high + 1) for low, high in ranges))
    values = {n: min(cost(n, -1), cost(n, 1)) for n in lattice if load(n) <= 5}
    info = solve(m, 8, rel_gap=1e-7)
    found = points(info, *m.n.values())
    assert len(set(found)) == 8 and not info["is_complete"]
    assert [values[n] for n in found] == pytest.approx(sorted(values.values())[:8], abs=1e-5)
    assert [sign * v for v in info["objectives"]] == pytest.approx([values[n] for n in found])

    cutoff = sorted(values.values())[3] + 1e-3
    info = solve(m, 50, cutoff=sign * cutoff)
    assert set(points(info, *m.n.values())) == {n for n in values if values[n] <= cutoff}
    assert info["is_complete"]


def test_all_nine_stationary_points_of_himmelblau_are_found():
    m = plane()
    a, b = m.x**2 + m.y - 11, m.x + m.y**2 - 7
    m.by_x, m.by_y = (
        pyo.Constraint(expr=2 * m.x * a + b == 0),
        pyo.Constraint(expr=a + 2 * m.y * b == 0),
    )
    info = solve(m, 20)
    expected = np.array(sorted([*MINIMA, MAXIMUM, *SADDLES]))
    assert np.array(sorted(points(info, m.x, m.y))) == pytest.approx(expected, abs=1e-5)
    assert info["is_complete"] and "These are all solutions: 9" in info["message"]
    assert len(solve(m, 4)["solutions"]) == 4


@pytest.mark.parametrize("bounds", [(-5, 5), (None, None)])
def test_the_local_optima_of_himmelblau_are_its_four_minima(bounds):
    m = plane(bounds)
    m.cost = pyo.Objective(expr=(m.x**2 + m.y - 11) ** 2 + (m.x + m.y**2 - 7) ** 2)
    info = solve(m, 9)
    assert np.array(sorted(points(info, m.x, m.y))) == pytest.approx(
        np.array(sorted(MINIMA)), abs=1e-4
    )
    assert not info["is_complete"]


def test_each_period_has_its_root_and_a_multiple_root_counts_once():
    m = plane((-1, 8))
    m.wave = pyo.Constraint(expr=pyo.sin(m.x) == 0.5)
    m.double = pyo.Constraint(expr=m.y**2 - 2 * m.y == -1)
    info = solve(m, 20)
    roots = sorted(math.pi * (share + 2 * k) for share in (1 / 6, 5 / 6) for k in range(2))[:3]
    assert sorted(x for (x,) in points(info, m.x)) == pytest.approx(roots)
    assert info["is_complete"]


def test_disjuncts_tell_solutions_apart_and_hidden_integers_do_not():
    m = plane((0, 10))
    m.side = Disjunction(expr=[[m.x <= 1], [m.x >= 6.5], [m.x == 4]])
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + pyo.floor(m.y))
    info = solve(m, 5)
    assert info["objectives"] == pytest.approx([1, 4, 12.25], abs=1e-4) and info["is_complete"]


def test_a_limit_leaves_the_list_unproven():
    m = plane()
    m.x.domain = pyo.Integers
    m.cost = pyo.Objective(expr=m.x + m.y)
    info = solve(m, 5, callback=lambda report: report.incumbent is not None and report.stop())
    assert (info["ending"], len(info["solutions"]), info["is_complete"]) == ("stopped", 1, False)


def test_the_loader_has_each_of_the_solutions():
    m = plane()
    m.x.domain = pyo.Integers
    m.cost = pyo.Objective(expr=(m.x - 0.2) ** 2)
    loader = SolverFactory("polypat").solve(m, solutions=3).solution_loader
    assert (m.x.value, loader.get_number_of_solutions()) == (0, 3)
    if hasattr(loader, "solution"):  # since Pyomo 6.10.1
        assert [loader.solution(k).get_vars()[m.x] for k in loader.get_solution_ids()] == [0, 1, -1]
