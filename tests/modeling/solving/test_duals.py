"""Duals and reduced costs, against finite differences of the optimum and against HiGHS."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError
from random_expressions import SCALE

import pyomo_patterns  # noqa: F401

STEP = 1e-4


def with_suffixes(m):
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def random_model(seed, linear=False):
    """Each shift moves both sides of one constraint, or both bounds of one variable."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.shift = pyo.Param(range(7), initialize=0.0, mutable=True)
    m.x = x = pyo.Var(range(4), bounds=lambda m, i: (0.5 + m.shift[3 + i], 2 + m.shift[3 + i]))
    m.z = pyo.Var(domain=pyo.Reals if linear else pyo.Binary, bounds=(0, 1))
    shapes = (
        [lambda t: t] if linear else [lambda t: t, lambda t: t * x[0], pyo.log, lambda t: 1 / t]
    )

    def mix():
        picks = zip(
            random.normal(size=4).tolist(), random.choice(shapes, 4), x.values(), strict=True
        )
        return sum(c * shape(v) for c, shape, v in picks) + 0.1 * m.z

    for variable in (*x.values(), m.z):
        variable.value = 1
    bodies = [mix() for _ in range(3)]
    at = [pyo.value(body) + m.shift[k] for k, body in enumerate(bodies)]
    relations = bodies[0] == at[0], (at[1] - 0.2, bodies[1], at[1] + 0.2), bodies[2] <= at[2] + 0.1
    m.rows = pyo.Constraint(range(3), rule=lambda _, k: relations[k])
    m.cost = pyo.Objective(expr=mix(), sense=(-1) ** seed)
    return with_suffixes(m)


@pytest.mark.parametrize("seed", range(4 * SCALE))
def test_each_price_is_the_slope_of_the_optimum(seed):
    m, solver = random_model(seed), SolverFactory("polypat")
    solver.solve(m, rel_gap=1e-7)
    prices = [*(m.dual[row] for row in m.rows.values()), *(m.rc[v] for v in m.x.values())]
    m.z.fix()
    for price, shift in zip(prices, m.shift.values(), strict=True):
        values = []
        for shift.value in (STEP, -STEP):
            results = solver.solve(m, load_solutions=False, rel_gap=1e-8, abs_gap=1e-9)
            values.append(results.incumbent_objective)
        shift.value = 0.0
        assert price == pytest.approx((values[0] - values[1]) / (2 * STEP), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_signs_are_those_of_highs(seed):
    m = random_model(seed, linear=True)
    theirs, ours = (SolverFactory(name).solve(m).solution_loader for name in ("highs", "polypat"))
    assert ours.get_duals() == pytest.approx(theirs.get_duals(), abs=1e-7)
    for variable, cost in theirs.get_reduced_costs().items():
        assert ours.get_reduced_costs([variable])[variable] == pytest.approx(cost, abs=1e-7)


def small(objective, row, bounds=(-2, 2)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    m.cost, m.row = pyo.Objective(expr=objective(m.x, m.y)), pyo.Constraint(expr=row(m.x, m.y))
    return with_suffixes(m)


@pytest.mark.parametrize(
    ("objective", "row", "dual"),
    [
        (lambda x, y: (x - 1) ** 2 + (y + 0.3) ** 4, lambda x, y: x + y <= 3, 0),
        (lambda x, y: 3 * abs(x) + y**2, lambda x, y: x + y >= 1, 2),
        (lambda x, y: 3 * x + pyo.floor(y), lambda x, y: 2 * x >= 1, 1.5),
        (lambda x, y: 1e-9 * (x + y), lambda x, y: x**2 + y**2 <= 2, -0.5e-9),
    ],
)
def test_a_level_objective_a_kink_a_step_and_a_small_scale(objective, row, dual):
    m = small(objective, row)
    pyo.SolverFactory("polypat").solve(m, abs_gap=1e-10)
    assert m.dual[m.row] == pytest.approx(dual, rel=1e-4, abs=1e-14)


def test_an_infinite_slope_costs_only_its_own_price():
    m = small(lambda x, y: 3 * pyo.sqrt(x) + y, lambda x, y: x + y >= 1, (0, 2))
    with LoggingIntercept(said := io.StringIO()):
        pyo.SolverFactory("polypat").solve(m)
    assert (m.dual[m.row], m.rc[m.y], m.x in m.rc) == (pytest.approx(1), 0, False)
    assert "No reduced costs exist at this point for x" in said.getvalue()


@pytest.mark.parametrize(
    "row", [lambda x, y: x**2 + y**2 <= 0, lambda x, y: (x - 1) ** 2 + (y - x) ** 2 <= 0]
)
def test_without_multipliers_there_is_a_warning_and_no_dual(row):
    m = small(lambda x, y: x + y, row)
    with LoggingIntercept(said := io.StringIO()):
        loader = SolverFactory("polypat").solve(m).solution_loader
    assert not m.dual and "duals" in said.getvalue()
    with pytest.raises(NoDualsError):
        loader.get_duals()
