"""A solution of the model as typed, in decimals, survives every bound and every relaxed row."""

import math
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest

import pyomo_patterns as pp
from tests.random_expressions import SCALE
from tests.relaxing import file_optimum, on_box, relaxed_copy

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_patterns.AccuracyWarning")

SAMPLES = 20 * SCALE


def decimal(rng, scale=1):
    return Fraction(rng.choice([-1, 1]) * rng.randint(1, 99), 10 ** rng.randint(1, 2)) * scale


def random_sum(rng, point, scale):
    """A function that builds one expression, from floats or from exact decimals."""
    shapes = [
        lambda x, y, c: x,
        lambda x, y, c: x + c,
        lambda x, y, c: x * y,
        lambda x, y, c: x**2,
        lambda x, y, c: (x - c * y) ** 2,
        lambda x, y, c: x / (y**2 + abs(c)),
        lambda x, y, c: abs(x - c),
    ]
    terms = [
        (
            decimal(rng, scale),
            rng.choice(shapes[: rng.choice([2, 5, 7])]),
            [rng.randrange(len(point)) for _ in "xy"],
            decimal(rng),
        )
        for _ in range(rng.randint(1, 3))
    ]
    return lambda x, number: sum(
        number(a) * shape(x[i], x[j], number(c)) for a, shape, (i, j), c in terms
    )


def planted_model(seed):
    """A model whose rows and bounds leave no room at a decimal point; that point; its value."""
    rng = random.Random(seed)
    point = [rng.choice([decimal(rng), decimal(rng), Fraction(rng.randint(0, 4))]) for _ in "xyz"]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    for x, value in zip(m.x.values(), point, strict=True):
        x.bounds = [float(value + side * rng.choice([0, Fraction(3, 10), 2])) for side in (-1, 1)]
        if value.denominator == 1:
            x.domain = pyo.Integers
        if rng.random() < 0.25:
            x.fix(float(value))
    m.rows = pyo.ConstraintList()
    for _ in range(rng.randint(1, 4)):
        body = random_sum(rng, point, rng.choice([1, 1, 1000, Fraction(1, 1000)]))
        offset = rng.choice([0, 0, 100])
        side = float(body(point, Fraction) + offset)
        ends = rng.choice([(side, side), (side, side), (side, None), (None, side)])
        m.rows.add((ends[0], body(m.x, float) + offset, ends[1]))
    cost = random_sum(rng, point, 1)
    if rng.random() < 0.3:  # an ellipse through the point takes the place of two boxes
        x, y = m.x[0], m.x[1]
        x.bounds = y.bounds = None, None
        side = point[0] ** 2 + Fraction(3, 10) * point[0] * point[1] + point[1] ** 2 / 10
        m.rows.add(x**2 + 0.3 * x * y + 0.1 * y**2 <= float(side))
    m.cost = pyo.Objective(expr=cost(m.x, float))
    return m, point, float(cost(point, Fraction))


@pytest.mark.parametrize("seed", range(SAMPLES))
def test_a_planted_solution_is_never_cut_off(seed, tmp_path):
    m, point, value = planted_model(seed)
    patterns = ["auto", "auto", "ML+AC+constraint_products"][seed % 3]
    b = pp.bound(m, patterns=patterns, effort="low")
    assert pp.verify(b.certificate, m) == b.value <= value + 1e-12 * max(1, abs(value))

    twin = relaxed_copy(m, patterns=patterns, effort="low")
    # HiGHS's presolve misjudges some LPs with a single point, even with 1e-6 of room in each row.
    path, most = tmp_path / "m.lp", value + 1e-6 * max(1, abs(value))
    assert file_optimum(twin, path, presolve="off") <= most
    if pp.relaxation(twin).cutoff is None:
        for x, planted in zip(twin.x.values(), point, strict=True):
            x.bounds = float(planted), float(planted)
        assert file_optimum(twin, path, presolve="off") <= most


def test_fixed_variables_satisfy_a_decimal_equation():
    m = on_box(lambda x, y, z: z**2 - z, x=(0, 1), y=(0, 1), z=(-1, 2))
    m.row = pyo.Constraint(expr=0.1 * m.x + 0.2 * m.y == 0.3)
    m.x.fix(1)
    m.y.fix(1)
    assert pp.bound(m).value == pytest.approx(-0.25)


def test_a_decimal_constant_keeps_its_integer(tmp_path):
    m = on_box(lambda n: n**2, pyo.maximize, n=(0, 10))
    m.n.domain = pyo.Integers
    m.row = pyo.Constraint(expr=0.1 * m.n + 100 <= 100.3)
    assert pp.bound(m).value == pytest.approx(9)
    assert file_optimum(relaxed_copy(m), tmp_path / "m.lp") == pytest.approx(9)


@pytest.mark.parametrize(("excess", "infeasible"), [(1e-13, False), (1e-11, False), (1e-7, True)])
@pytest.mark.parametrize(
    "body", [lambda x, y: x + y, lambda x, y: x**2 + y, lambda x, y: x / y + y]
)
def test_infeasible_is_said_only_beyond_the_margin(body, excess, infeasible):
    m = on_box(lambda x, y: x * y, x=(0, 1), y=(1, 1))
    m.row = pyo.Constraint(expr=body(m.x, m.y) >= 2 + excess)
    b = pp.bound(m)
    assert (b.status == "infeasible") == (b.value == math.inf) == infeasible
    assert pp.verify(b.certificate, m) == b.value
