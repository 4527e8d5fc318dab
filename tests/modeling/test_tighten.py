"""``polypat.tighten``."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_patterns as pp
from tests.relaxing import on_box, printed
from tests.small_models import model_of

tighten = pyo.TransformationFactory("polypat.tighten")

FREE = (None, None)


def test_obbt_finds_what_no_single_row_shows():
    m = model_of(lambda x, y: [x, x + y <= 2, x - y <= 1, x >= 0], FREE, FREE)
    tighten.apply_to(m)
    assert [*m.x[0].bounds, *m.x[1].bounds] == pytest.approx([0, 1.5, -1, 2], abs=1e-6)


@pytest.mark.parametrize("cutoff", [None, 0.5])
@pytest.mark.parametrize("seed", range(6))
def test_no_point_is_lost(seed, cutoff):
    a, b, c = np.random.default_rng(seed).uniform(0.5, 2, 3).round(2).tolist()

    def statement(n, x, y, exp=pyo.exp):
        return [n * x + y / 2, x * x + a * y * y + n <= 4, exp(x) - b * n * y >= c / 2]

    m = model_of(statement, (-3, 9), (-9, 9), (-9, 9), integer=(0,))
    tighten.apply_to(m, cutoff=cutoff)
    assert m.x[1].ub < 2.7
    grid = np.linspace(-3, 3, 25).tolist()
    for point in itertools.product(range(-3, 5), grid, grid):
        value, *rows = statement(*point, exp=math.exp)
        if all(rows) and (cutoff is None or value <= cutoff):
            assert all(v.lb <= t <= v.ub for v, t in zip(m.x.values(), point, strict=True))


def test_a_cutoff_is_in_the_sense_of_the_objective_and_keeps_its_ties():
    m = on_box(lambda x: 4 - (x - 1) ** 2, pyo.maximize, x=FREE)
    assert tighten.create_using(m, cutoff=3).x.bounds == pytest.approx((0, 2), abs=1e-6)
    low, high = tighten.create_using(m, cutoff=4).x.bounds
    assert 0.999 < low <= 1 <= high < 1.001 and m.x.bounds == FREE


def test_reverse_restores_params_and_domains():
    m = pyo.ConcreteModel()
    m.top = pyo.Param(initialize=10, mutable=True)
    m.x, m.z = pyo.Var(bounds=(0, m.top)), pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=m.x**2 + 1 <= 5 * m.z)
    before, token = printed(m), tighten.apply_to(m)
    assert m.z.lb == 1 and m.x.ub == pytest.approx(2)
    tighten.apply_to(m, reverse=token)
    assert printed(m) == before
    m.top, m.z.domain = 7, pyo.Reals
    assert m.x.ub == 7 and m.z.bounds == FREE


def test_it_gives_big_m_its_bounds(solver_named):
    m = on_box(lambda x, y: x + y, x=FREE, y=FREE)
    m.rows = pyo.ConstraintList()
    for s, t in itertools.product((-1, 1), repeat=2):
        m.rows.add(s * m.x + t * m.y <= 3)
    m.apart = Disjunction(expr=[[m.x >= 2], [m.y >= 2.5]])
    tighten.apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    solver_named("highs").solve(m)
    assert m.cost() == pytest.approx(1)


@pytest.mark.parametrize("part", ["near", "near.inner"])
def test_rows_within_a_disjunct_give_no_bounds(part):
    m = on_box(x=(0, 10))
    m.near = Disjunct()
    m.near.inner = pyo.Block()
    m.near.inner.row = pyo.Constraint(expr=m.x**2 <= 1)
    with pytest.raises(pp.PatternsError, match="need not hold"):
        tighten.apply_to(m.find_component(part))
    assert m.x.bounds == (0, 10)


def test_a_kernel_model():
    m = pmo.block()
    m.x = pmo.variable(ub=9)
    m.row = pmo.constraint(m.x**2 <= 4)
    token = tighten.apply_to(m)
    assert m.x.bounds == pytest.approx((-2, 2))
    tighten.apply_to(m, reverse=token)
    assert m.x.bounds == (None, 9)


@pytest.mark.parametrize(
    ("least", "options", "message"),
    [
        (3, {}, r"no feasible point\."),
        (1, {"cutoff": -5}, "as good as the cutoff -5"),
        (1, {"cutoff": math.nan}, "finite number"),
        (1, {"reverse": 1}, "token"),
    ],
)
def test_an_error_leaves_the_model(least, options, message):
    m = model_of(lambda x, y: [x, x * x + y * y <= 1, x + y >= least], FREE, FREE)
    before = printed(m)
    with pytest.raises(pp.PatternsError, match=message):
        tighten.apply_to(m, **options)
    assert printed(m) == before
