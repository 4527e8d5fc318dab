"""Verdicts at the edges: rounded bounds, big M, poles and underflow, by the public interface."""

import itertools
import math
import random
from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

import pyomo_patterns as pp

INFEASIBLE = math.inf
STORED = Path(__file__).parents[1] / "data" / "rounded_bounds"


def model_of(statement, *boxes, integer=(), as_rows=False):
    """`statement` takes the variables, and gives the objective to minimise and then the rows."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)))
    m.rows = pyo.ConstraintList()
    for i, (low, high) in enumerate(boxes):
        m.x[i].domain = pyo.Integers if i in integer else pyo.Reals
        if not as_rows:
            m.x[i].bounds = low, high
        if as_rows and low is not None:
            m.rows.add(m.x[i] >= low)
        if as_rows and high is not None:
            m.rows.add(m.x[i] <= high)
    objective, *rows = statement(*m.x.values())
    m.objective = pyo.Objective(expr=objective)
    for row in rows:
        m.rows.add(row)
    return m


def solve(model, **options):
    return SolverFactory("polypat").solve(
        model, raise_exception_on_nonoptimal_result=False, load_solutions=False, **options
    )


def assert_solved(model, optimum):
    results = solve(model, node_limit=5000)
    if optimum == INFEASIBLE:
        assert results.termination_condition == TerminationCondition.provenInfeasible
        return
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4, abs=2e-6)
    assert results.objective_bound <= optimum + 1e-9 * max(1, abs(optimum))
    for x, value in results.solution_loader.get_vars().items():
        if x.is_continuous() and x.has_lb() and x.has_ub():
            assert min(x.bounds) <= value <= max(x.bounds)


def assert_right(model, optimum):
    """The solver and the certified search find the optimum, and a relaxation does not pass it."""
    assert_solved(model, optimum)
    certified = pp.bound(model, rel_gap=1e-4, time_limit=60)
    assert certified.value == pytest.approx(optimum, rel=2e-4, abs=2e-6)
    for bound in (certified, pp.bound(model)):
        assert bound.value <= optimum + 1e-9 * max(1, abs(optimum))
        assert pp.verify(bound.certificate, model) == bound.value


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_zero_of_a_wave_on_a_computed_bound_is_found(seed, as_rows):
    rng = random.Random(seed)
    wave, phase = rng.choice([(pyo.sin, 0), (pyo.cos, 0.5), (pyo.tan, 0)])
    end, side = (rng.choice([-7, -2, -1, 1, 2, 3, 11]) + phase) * math.pi, rng.choice([-1, 1])
    width = 1 if wave is pyo.tan else rng.choice([1, 4])  # 4 holds a second, worse zero
    box = sorted([end, end - side * width])
    assert_right(model_of(lambda x: (-side * x, wave(x) == 0), box, as_rows=as_rows), -side * end)


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_an_integer_on_a_computed_bound_is_found(seed, as_rows):
    quotients = [(k, round(k * d, 6) / d) for k in range(2, 60) for d in (0.1, 0.01, 0.07, 1.1)]
    k, end = random.Random(seed).choice([(k, end) for k, end in quotients if end < k])
    box = (0, end) if seed % 2 else (-end, 0)
    assert_right(model_of(lambda n: (-(n**2),), box, integer=[0], as_rows=as_rows), -(k**2))


def test_a_bound_that_is_short_of_an_integer_by_more_than_rounding_excludes_it():
    assert_right(model_of(lambda n: (-(n**2),), (0, 3 - 1e-9), integer=[0]), -4)


@pytest.mark.parametrize("as_rows", [False, True])
def test_bounds_that_cross_by_rounding_leave_a_point(as_rows):
    assert_solved(model_of(lambda x: (x**2,), (0.1 * 3, 0.3), as_rows=as_rows), 0.09)


@pytest.mark.parametrize("as_rows", [False, True])
def test_a_rounded_bound_does_not_pass_a_pole(as_rows):
    assert_solved(model_of(lambda x: (pyo.tan(x),), (1, math.pi / 2), as_rows=as_rows), math.tan(1))


STORED_MODELS = {
    "angle": lambda: model_of(lambda x: (-x, pyo.sin(x) == 0), (1, math.pi)),
    "product": lambda: model_of(lambda x, y: (-y, y * pyo.sin(x) <= 0), (1, math.pi), (0, 1)),
    "integer": lambda: model_of(lambda n: (-(n**2),), (0, 0.3 / 0.1), integer=[0]),
    "honest": lambda: model_of(lambda x: (-x, pyo.sin(x) >= 0.5), (0, math.pi)),
}
"""Release 1.1 wrote a certificate for each. Only the last holds for the model as typed."""


@pytest.mark.parametrize("name", ["angle", "product", "integer"])
def test_a_certificate_that_rests_on_a_rounded_bound_is_refused(name):
    certificate = pp.Certificate.load(STORED / f"{name}.json")
    assert pp.verify(certificate) == certificate.bound
    with pytest.raises(pp.CertificateError, match="bound"):
        pp.verify(certificate, STORED_MODELS[name]())


def test_an_honest_certificate_on_a_rounded_bound_verifies():
    proven = pp.verify(pp.Certificate.load(STORED / "honest.json"), STORED_MODELS["honest"]())
    assert proven == pytest.approx(-5 * math.pi / 6, rel=1e-3)


def apart(distance, big_m, high):
    """Two points of [0, high] that are `distance` apart, in either order."""

    def statement(x, y, z):
        return x**2 + y**2, x + distance <= y + big_m * z, y + distance <= x + big_m * (1 - z)

    return model_of(statement, (0, high), (0, high), (0, 1), integer=[2])


@pytest.mark.parametrize("exponent", range(3, 13))
def test_the_size_of_a_big_m_changes_no_answer(exponent):
    rng = random.Random(exponent)
    distance, big_m = round(rng.uniform(2, 9), 2), 10.0**exponent
    assert_right(apart(distance, big_m, 10), distance**2)
    assert_right(apart(distance, big_m, distance - 0.01), INFEASIBLE)
    assert_solved(apart(distance, big_m, distance), distance**2)


@pytest.mark.parametrize("big_m", [1e7, 1e12])
def test_a_row_that_two_binaries_switch_off(big_m):
    def statement(x, y, z):
        return x**2 - 20 * (y + z), x >= 4.1 - big_m * (2 - y - z)

    assert_right(model_of(statement, (0, 10), (0, 1), (0, 1), integer=[1, 2]), 4.1**2 - 40)


@pytest.mark.parametrize("seed", range(10))
def test_a_limit_gives_the_same_answer_as_a_bound_and_as_a_row(seed):
    rng = random.Random(seed)
    a, b, c, limit = (round(rng.uniform(-2, 2), 1) for _ in range(4))
    boxes = [(rng.randint(1, 9) * 0.1, rng.randint(11, 30) / 10) for _ in range(2)]
    function = rng.choice([pyo.log, pyo.sqrt, pyo.sin, pyo.exp])

    def statement(x, y):
        return a * x * y + b * function(x) + y, x * y + c * function(y) <= limit + 1

    first = solve(model_of(statement, *boxes))
    optimum = INFEASIBLE if first.incumbent_objective is None else first.incumbent_objective
    assert first.objective_bound == pytest.approx(optimum, rel=2e-4, abs=2e-6)
    assert_right(model_of(statement, *boxes, as_rows=True), optimum)


@pytest.mark.parametrize("as_rows", [False, True])
def test_an_infeasible_pool_with_open_ranges(as_rows):
    """2 b = (3 - q) (px + py) is at most 40, but the last two rows give (2 - q) py >= 75."""

    def statement(a, b, px, py, cy, q):
        pool = a + b == px + py, 3 * a + b == q * (px + py)
        return 0, *pool, q * py + 2 * cy <= 1.5 * (py + cy), py + cy >= 150

    free = None, None
    boxes = free, (None, 20), (0, None), (0, None), free, (None, 3)
    assert_solved(model_of(statement, *boxes, as_rows=as_rows), INFEASIBLE)


@pytest.mark.parametrize("least", [1e-6, 1e-40, 1e-150])
def test_a_tiny_limit_keeps_an_argument_off_its_pole(least):
    model = model_of(lambda x: (pyo.log(x), x >= least), (0, 1))
    assert_right(model, math.log(least))


@pytest.mark.parametrize(("top", "bottom", "most"), [(4, 89, 300), (4, 61, 120), (5, 47, 90)])
def test_a_sum_of_reciprocals_of_integers_gets_no_tolerance(top, bottom, most):
    pairs = itertools.combinations_with_replacement(range(1, most + 1), 2)
    rests = (Fraction(top * a * b - bottom * (a + b), bottom * a * b) for a, b in pairs)
    exists = any(rest.numerator == 1 and rest.denominator <= most for rest in rests)

    def statement(a, b, c):
        return 0, 1 / a + 1 / b + 1 / c == top / bottom

    model = model_of(statement, *[(1, most)] * 3, integer=range(3))
    assert_solved(model, 0 if exists else INFEASIBLE)


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_solution_of_an_equation_in_integers_is_found(seed):
    planted = random.Random(seed).sample(range(40, 150), 3)

    def statement(a, b, c):
        return 0, 1 / a + 2 / b + 3 / c == sum(k / n for k, n in enumerate(planted, 1))

    assert_solved(model_of(statement, *[(1, 150)] * 3, integer=range(3)), 0)


def test_an_integer_at_a_pole_is_dropped():
    model = model_of(
        lambda n: ((1 - 0.1 * n) * pyo.log(1 - 0.1 * n) - 8 * n,), (2, 10), integer=[0]
    )
    assert_right(model, -72 + 0.1 * math.log(0.1))


@pytest.mark.parametrize("factor", [1, 0.3])
def test_an_exponential_is_not_zero_where_it_underflows(factor):
    assert_right(model_of(lambda x: (-x, factor * pyo.exp(-(x**2)) <= 0), (-40, 40)), INFEASIBLE)


def test_a_variable_may_stand_for_an_exponential_that_underflows():
    assert_solved(model_of(lambda x, y: (y - x, y == pyo.exp(-(x**2))), (-40, 40), (0, 1)), -40)


@pytest.mark.parametrize(
    ("objective", "box", "cause"),
    [
        (lambda x: pyo.log(x + pyo.exp(x)) - x, (1, 1000), "too large for floating point"),
        (lambda x: 1 / pyo.sin(x) ** 2 - 3 / x, (0, 3), "has a pole"),
    ],
)
def test_a_variable_with_both_bounds_is_not_asked_for_bounds(objective, box, cause):
    message = solve(model_of(lambda x: (objective(x),), box), node_limit=30).extra_info.message
    assert cause in message
    assert "Missing bounds" not in message


def test_a_row_keeps_its_allowance_once_its_variables_are_fixed():
    """What is left of the sum is a power of two, which must not pass for an exact number."""

    def statement(a, b, x, z):
        return x**4 - 2 * x**2 + z, (0.1 * a + 0.2 * b + 0.7 * a * b - 1) * (1 - z) == 0

    assert_right(model_of(statement, (1, 1), (1, 1), (-1, 2), (0, 1), integer=[0, 1, 3]), -1)
