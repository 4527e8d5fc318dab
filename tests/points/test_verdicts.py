"""The solver keeps the promises of docs/numbers.md, on random models and on known hard ones."""

import math
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest
from point_models import FREE, POSITIVE, model_of
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

import pyomo_patterns as pp
from tests.random_expressions import SCALE, random_model
from tests.relaxation.test_typed_decimals import decimal, planted_model

OPTIMAL = TerminationCondition.convergenceCriteriaSatisfied
INFEASIBLE = TerminationCondition.provenInfeasible

SEEDS = pytest.mark.parametrize("seed", range(10 * SCALE))

BOXES = [FREE, FREE, POSITIVE, (-1e20, 1e20), (0, 1e20), (-3, 2), (0.1, 0.7), (-1e6, 1e6)]


def solve(model, **options):
    """The point is loaded, if there is one."""
    results = SolverFactory("polypat").solve(
        model, raise_exception_on_nonoptimal_result=False, load_solutions=False, **options
    )
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    return results


def assert_in_bounds(model):
    for x in model.component_data_objects(pyo.Var):
        if x.value is not None:
            assert (x.lb is None or x.lb <= x.value) and (x.ub is None or x.value <= x.ub)
            assert not x.is_integer() or x.value == int(x.value)


@SEEDS
def test_a_point_meets_its_rows_in_rational_arithmetic_however_wide_the_box(seed):
    rng = random.Random(seed)

    def random_terms():
        scale = rng.choice([1, 1, 1, 1e4, 1e-4])
        return [
            (float(decimal(rng)) * scale, rng.choices(range(4), k=degree))
            for degree in (0, 1, *rng.choices([1, 1, 2, 3], k=rng.randint(1, 2)))
        ]

    def addends(terms, x, number):
        return [number(c) * math.prod(x[i] for i in factors) for c, factors in terms]

    cost, rows = random_terms(), [(random_terms(), rng.random() < 0.4) for _ in range(3)]

    def statement(*x):
        bodies = [(sum(addends(terms, x, float)), equality) for terms, equality in rows]
        return [sum(addends(cost, x, float)), *(b == 0 if e else b >= 0 for b, e in bodies)]

    m = model_of(statement, *rng.choices(BOXES, k=4), integer=[0] * (seed % 3 == 0))
    results = solve(m, node_limit=10)
    if (value := results.incumbent_objective) is None:
        return
    assert_in_bounds(m)
    point = [Fraction(x.value or 0) for x in m.x.values()]
    for terms, equality in rows:
        parts = addends(terms, point, Fraction)
        violation = abs(sum(parts)) if equality else -sum(parts)
        assert violation <= 1e-6 * min(1, sum(map(abs, parts)))
    assert value == pytest.approx(float(sum(addends(cost, point, Fraction))), rel=1e-8, abs=1e-8)
    assert results.objective_bound <= value


@SEEDS
def test_pyomo_can_evaluate_a_model_with_functions_at_its_point(seed):
    m = random_model(seed, depth=2)
    try:
        results = solve(m, node_limit=10)
    except pp.PatternsError:
        return
    if results.incumbent_objective is not None:
        assert_in_bounds(m)
        for x in (m.x, m.y, m.z):
            x.value = x.value or 0.0
        assert m.row.body() >= -1.01e-6
        value = results.incumbent_objective
        noise = 1e-15 * abs(value)  # Pyomo's own relative error beside a pole
        assert m.cost() == pytest.approx(value, rel=1e-5 + noise, abs=1e-5)


@SEEDS
def test_a_planted_decimal_solution_is_never_cut_off(seed):
    m, _, value = planted_model(seed)
    results = solve(m, node_limit=30)
    assert results.termination_condition != INFEASIBLE
    assert results.objective_bound <= value + 1e-12 * max(1, abs(value))


@SEEDS
def test_fixing_variables_at_the_answer_keeps_the_optimum(seed):
    m, rng = planted_model(1000 * SCALE + seed)[0], random.Random(seed)
    first = solve(m, node_limit=100)
    if first.termination_condition != OPTIMAL:
        return
    used = [x for x in m.x.values() if x.value is not None]
    for x in rng.sample(used, min(len(used), rng.randint(1, 3))):
        x.fix()
    for x in m.x.values():
        x.value = x.value if x.fixed else None
    second = solve(m, node_limit=100)
    assert second.termination_condition == OPTIMAL
    assert second.incumbent_objective == pytest.approx(
        first.incumbent_objective, rel=2e-4, abs=2e-6
    )


@pytest.mark.parametrize(("base", "top"), [(10, 9), (10, 15), (3, 25), (7, 13), (1.5, 60), (2, 40)])
def test_a_large_power_of_an_integer_reaches_its_limit(base, top):
    m = model_of(lambda n: [-n, base**n <= base**top], FREE, integer=[0])
    results = solve(m)
    assert (results.termination_condition, m.x[0].value) == (OPTIMAL, top)
    assert results.objective_bound <= -top


def test_a_large_row_of_integers_allows_for_decimals_and_for_nothing_else():
    rounded = model_of(lambda n: [-n, 0.1 * n <= 1e11], FREE, integer=[0])
    assert solve(rounded, rel_gap=0).incumbent_objective == -1e12
    exact = model_of(lambda n: [-n, 0.5 * n <= 2.0**50], FREE, integer=[0])
    assert solve(exact, rel_gap=0).incumbent_objective >= -(2.0**51)


@pytest.mark.parametrize("as_row", [False, True])
def test_rounding_does_not_push_a_point_out_of_a_domain(as_row):
    m = model_of(
        lambda x: [pyo.sqrt(0.3 - x), *[x >= 0.1 * 3] * as_row], FREE if as_row else (0.1 * 3, None)
    )
    results = solve(m)
    assert (results.termination_condition, results.incumbent_objective) == (OPTIMAL, 0)


@pytest.mark.parametrize("seed", range(6))
def test_an_optimum_at_the_end_of_a_domain_can_be_evaluated(seed):
    a, b, c = (abs(float(decimal(random.Random(3 * seed + i)))) for i in range(3))
    inner = [lambda x, y: a * x + b, lambda x, y: c - a * x**2 - b * y**2][seed % 2]
    m = model_of(lambda x, y: [pyo.sqrt(inner(x, y)) + (y - 0.1) ** 2], FREE, (0, 1))
    results = solve(m, node_limit=20)
    assert m.objective() == pytest.approx(results.incumbent_objective, abs=1e-6)


@pytest.mark.parametrize("opening", [1e-7, 1e-8, 1e-9, 3e-10])
def test_the_tip_of_a_thin_wedge_is_found(opening):
    slope = 1 - opening
    m = model_of(lambda x, y: [-x, x - y <= 1, y <= slope * x], POSITIVE, POSITIVE)
    results, tip = solve(m), 1 / (1 - Fraction(slope))
    assert results.termination_condition == OPTIMAL
    assert results.objective_bound <= -tip
    assert m.x[0].value == pytest.approx(float(tip), rel=1e-4)


def test_a_variable_beyond_floating_point_is_named():
    m = model_of(lambda x, y: [x**2 + 1e-300 * y, 1e-300 * y >= 1e10 * x**2 + 1e10], (0, 1), FREE)
    results = solve(m)
    assert results.incumbent_objective is None
    assert results.objective_bound == pytest.approx(1e10)
    assert "x[1] overflows floating point" in results.extra_info.message
