"""Roundings, conditions and powers of any sign, against Pyomo's own evaluation."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import AndExpression, Expr_ifExpression, NotExpression, OrExpression
from pyomo.environ import Expr_if, ceil, floor, log, sqrt
from pyomo.gdp import Disjunction

import pyomo_patterns as pp


def model_of(objective, *boxes, integer=False, rows=lambda *x: [], sense=pyo.minimize):
    m = pyo.ConcreteModel()
    domain = pyo.Integers if integer else pyo.Reals
    m.x = pyo.Var(range(len(boxes)), bounds=lambda m, j: boxes[j], domain=domain)
    m.cost = pyo.Objective(expr=objective(*m.x.values()), sense=sense)
    m.rows = pyo.ConstraintList(rule=lambda m: iter(rows(*m.x.values())))
    return m


def value_of(node):
    """Pyomo's value, but for the branches that are not taken, which Pyomo evaluates too."""
    if isinstance(node, Expr_ifExpression):
        return value_of(node.arg(1 if value_of(node.arg(0)) else 2))
    if not getattr(node, "is_expression_type", bool)():
        return pyo.value(node)
    return node._apply_operation([value_of(arg) for arg in node.args])


def solved(m):
    """The optimum, which Pyomo must find at the loaded point too."""
    results = pyo.SolverFactory("polypat").solve(m, node_limit=3000)
    assert results.extra_info["ending"] == "optimal"
    problem = results.problem
    value = problem.upper_bound if m.cost.is_minimizing() else problem.lower_bound
    assert value_of(m.cost.expr) == pytest.approx(value, abs=1e-7)
    return value


def random_expression(generator, x, depth):
    def affine():
        a, b = generator.choice([1, -1, 2, 0.5]), generator.choice([0, 0, 1, -1])
        return a * x[0] + b * x[1] + generator.randint(-2, 2)

    def condition(nested=True):
        kind = generator.randrange(8 if nested else 5)
        if kind < 5:
            u = affine()
            return (u >= 0, u > 0, u < 1, u == 0, pyo.inequality(-1, u, 1))[kind]
        parts = [condition(False), condition(False)]
        return (AndExpression(parts), OrExpression(parts), NotExpression(parts[:1]))[kind - 5]

    def inner():
        return random_expression(generator, x, depth - 1)

    kind = generator.randrange(6) if depth else 6
    if kind == 0:
        return generator.choice([floor, ceil])(affine() / generator.choice([1, 2, 4])) - inner() / 2
    if kind == 1:
        u = affine()
        return Expr_if(u >= 1, generator.choice([log(u), 1 / u, -sqrt(u)]), inner())
    if kind < 6:
        return Expr_if(condition(), inner(), inner())
    return affine() * generator.choice([1, x[0], x[1]])


def least_on(m, values):
    found = math.inf
    for m.x[0].value, m.x[1].value in itertools.product(values, values):
        found = min(found, value_of(m.cost.expr))
    return found


@pytest.mark.parametrize("seed", range(15))
def test_in_integers_the_optimum_is_that_of_enumeration_and_has_a_certificate(seed):
    def objective(*x):
        return random_expression(random.Random(seed), x, 2) + (x[0] - x[1]) / 8

    m = model_of(objective, (-3, 3), (-3, 3), integer=True)
    least = least_on(m, range(-3, 4))
    assert solved(m) == pytest.approx(least, abs=1e-6)
    bound = pp.bound(m, abs_gap=1e-4)
    assert least - 1e-3 <= pp.verify(bound.certificate, m) <= least + 1e-12


@pytest.mark.parametrize("seed", range(15))
def test_no_point_of_a_grid_through_the_jumps_beats_the_solver_or_a_bound(seed):
    def objective(*x):
        return random_expression(random.Random(seed), x, 2) + (x[0] - x[1]) / 8

    m = model_of(objective, (-3, 3), (-3, 3))
    least = least_on(m, np.linspace(-3, 3, 25).tolist())
    assert solved(m) <= least + 1e-4 * max(1, abs(least))
    assert pp.verify(pp.bound(m).certificate, m) <= least + 1e-12


@pytest.mark.parametrize(
    ("objective", "box", "optimum"),
    [
        (lambda x: Expr_if(x >= 0, x**1.5, -((-x) ** 1.5)), (-10, 10), -(10**1.5)),
        (lambda x: 18 * ceil(100 / x) + 4 * x, (5, 40), 170),
        (lambda x: floor(x), (2, 5), 2),
        (lambda x: -ceil(x), (2, 5), -5),
        (lambda x: -floor(10 * x), (0, 0.3), -3),
        (lambda x: floor(10 * x), (0.3, 1), 3),
        (lambda x: Expr_if(x / 0.3 > 3, -9, x), (0, 0.9), 0),
        (lambda x: floor(x) - x, (0, 5), -1),
        (lambda x: floor(x) - ceil(x), (0, 5), -1),
        (lambda x: Expr_if(x >= 1, 5, -x), (0, 3), -1),
        (lambda x: Expr_if(x > 0, 3 + x, 4), (0, 3), 3),
        (lambda x: Expr_if(x == 0.3, -1, x), (0, 3), -1),
        (lambda x: Expr_if(x, 1 / x**2, -2), (-1, 3), -2),
        (lambda x: Expr_if(x >= 1, 1, 0) + Expr_if(x <= 1, 1, 0), (0, 3), 1),
        (lambda x: Expr_if(x <= 1, pyo.exp(x), -x), (0, 2000), -2000),
        (lambda x: Expr_if(x >= 2, (x - 5) ** 2, 1 + (x - 1) ** 2), (None, None), 0),
        (lambda x: (x - 7.5) ** 2 + ceil(x / 7) / 2, (None, None), 0.75),
    ],
)
def test_a_point_takes_its_own_side_of_a_jump(objective, box, optimum):
    assert solved(model_of(objective, box)) == pytest.approx(optimum, rel=2e-4, abs=2e-6)


def test_rows_that_keep_a_point_on_a_jump_rule_out_the_open_side():
    m = model_of(lambda x, y: floor(x) + y / 8, (0, 5), (0, 2), rows=lambda x, y: [x + y >= 4])
    assert solved(m) == pytest.approx(2.125, rel=2e-4)


def test_no_variable_is_fixed_so_that_only_the_jump_is_left_of_an_open_side():
    def rows(x, y):
        return [y <= 1 + Expr_if(x > 0, 1, 0), x * y <= 0, y >= 0.5]

    m = model_of(lambda x, y: x - y, (0, 2), (0, 2), rows=rows)
    assert pp.relaxation(pyo.TransformationFactory("polypat.relax").create_using(m)).bound <= -1
    assert solved(m) == pytest.approx(-1, abs=1e-5)


def test_blocks_keep_the_last_integer_before_a_jump():
    def part(n, x, library):
        step = 2 * library.floor(n / 65536 + 0.3) - n / 40000
        return step + library.sin(5 * x) * x + (n / 1e5 - x) ** 2 / 10

    def objective(*v):
        return sum(part(n, x, pyo) for n, x in zip(v[:6], v[6:], strict=True))

    m = model_of(objective, *[(0, 100_000)] * 6, *[(-1, 2)] * 6)
    for j in range(6):
        m.x[j].domain = pyo.Integers
    assert solved(m) == pytest.approx(6 * part(45875, np.linspace(-1, 2, 9999), np).min(), rel=1e-4)


def test_a_shared_expression_keeps_its_domain_outside_a_branch():
    def objective(x):
        root = sqrt(x)
        return Expr_if(x >= 4, root, 0) + root + x

    assert solved(model_of(objective, (-5, 9))) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("function", [log, lambda p: 1 / p, lambda p: (p - 1) ** 0.5])
@pytest.mark.parametrize("integer", [False, True])
def test_a_branch_with_a_constant_that_has_no_value_is_not_taken(function, integer):
    def objective(x, p):
        return Expr_if(x >= 1, function(p) - 9, x + 2)

    m = model_of(objective, (0, 1), (0, 1), integer=integer)
    m.x[1].fix(0)
    assert solved(m) == pytest.approx(2, abs=1e-5)
    assert pp.bound(m).value <= 2
    pyo.TransformationFactory("polypat.relax").apply_to(m)
    assert pp.relaxation(m).bound == pytest.approx(2, abs=1e-5)


def test_a_fixed_variable_rules_out_the_disjunct_in_which_its_logarithm_has_no_value():
    m = model_of(lambda x, y: x - y, (0, 2), (0, 3))
    x, y = m.x.values()
    m.either = Disjunction(expr=[[y == log(x) + 2], [x == 0, y == 1]])
    x.fix(0)
    assert solved(m) == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("function", [pyo.exp, lambda p: p**200.5])
def test_a_constant_that_overflows_in_a_branch_is_still_refused(function):
    m = model_of(lambda x, p: Expr_if(x >= 1, -function(p), x), (0, 2), (0, 1000))
    m.x[1].fix(1000)
    with pytest.raises(pp.PatternsError, match="no value"):
        solved(m)


def test_a_long_chain_of_conditions_is_read():
    def objective(x):
        value = 1000
        for k in range(150):
            value = Expr_if(x >= k, 1000 - k, value)
        return value

    assert solved(model_of(objective, (0, 3.5))) == 997


@pytest.mark.parametrize(
    ("objective", "boxes", "rows", "optimum"),
    [
        (lambda x, y: x**y + x, [(0, 2), (0.5, 2)], lambda x, y: [], 0),
        (lambda x, y: -(x**y) + x + y, [(0, 0.5), (0, 2)], lambda x, y: [], -1),
        (lambda x, y: x**y, [(-2, 2), (0.5, 3.5)], lambda x, y: [], -8),
        (lambda x, y: (x * x) ** y, [(None, None), (1, 3)], lambda x, y: [], 0),
        (lambda x, y: x**y, [(0, 0), (-1, 3)], lambda x, y: [y <= 0], 1),
        (lambda x, y: x**y + x, [(-2, 2), (0.2, 0.8)], lambda x, y: [], 0),
        (lambda x, y: x**y, [(-9, 9), (1, 3)], lambda x, y: [x >= y + 1], 2),
        (lambda r, n: n + 200 * r, [(None, None), (1, 40)],
         lambda r, n: [r >= 0.01, r <= 0.08, (1 + r) ** n >= 2], 23.89147),
    ],
)  # fmt: skip
def test_a_power_has_every_value_that_python_gives_it(objective, boxes, rows, optimum):
    m = model_of(objective, *boxes, rows=rows)
    assert solved(m) == pytest.approx(optimum, rel=2e-4, abs=2e-6)
    assert pp.verify(pp.bound(m, rel_gap=0.01, abs_gap=0.01).certificate, m) <= optimum + 1e-5


@pytest.mark.parametrize(
    "other",
    [
        lambda x: Expr_if(x >= 2, 1, 2) + floor(x),
        lambda x: Expr_if(x >= 1, 2, 1) + floor(x),
        lambda x: Expr_if(x >= 1, 1, 2) + ceil(x),
        lambda x: Expr_if(x > 1, 1, 2) + floor(x),
    ],
)
def test_a_certificate_is_about_its_own_jumps_in_integers(other):
    m = model_of(lambda x: Expr_if(x >= 1, 1, 2) + floor(x) + floor(x / 2), (0, 3), integer=True)
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(pp.bound(m).certificate, model_of(other, (0, 3), integer=True))


def test_a_row_may_hold_a_compound_condition():
    def rows(x, y):
        return [Expr_if(AndExpression([x > 1, NotExpression([y <= 2])]), x + y, 0) >= 4]

    m = model_of(lambda x, y: 2 * x + y, (0, 5), (0, 5), rows=rows)
    assert solved(m) == pytest.approx(5, rel=2e-4)
    assert value_of(m.rows[1].body) >= 4 - 1e-6


def test_a_relaxation_is_stale_once_a_condition_is_no_longer_decided():
    m = model_of(lambda x, y: Expr_if(x >= 0, y**2, -9), (0, 1), (1, 2))
    pyo.TransformationFactory("polypat.relax").apply_to(m)
    assert pp.relaxation(m).bound == pytest.approx(1)
    m.x[0].setlb(-1)
    with pytest.raises(pp.PatternsError, match="stale"):
        _ = pp.relaxation(m).bound
