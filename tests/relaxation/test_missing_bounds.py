"""Bounds for models as people write them: free variables, steep boxes, quotients and functions."""

import math
import warnings
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import cos, exp, log, sin

import pyomo_patterns as pp
from tests.relaxing import file_optimum, relaxed_copy

FREE, POSITIVE = (None, None), (0, None)


def model_of(boxes, objective, constraints=lambda *x: [], sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)), bounds=lambda _, i: boxes[i])
    m.cost = pyo.Objective(expr=objective(*m.x.values()), sense=sense)
    m.rows = pyo.ConstraintList()
    for relation in constraints(*m.x.values()):
        m.rows.add(relation)
    return m


def verified(m, **options):
    b = pp.bound(m, **options)
    assert pp.verify(b.certificate, m) == b.value
    return b.value


def on_grid(function, low, high):
    return function(np.linspace(low, high, 400_001)).min()


def steep(x):
    return sum(x**k / k for k in range(2, 41)) - 300 * x


def valley(a, b, level):
    return [a + b >= 5, b <= 3, 100 * (a**2 - b) ** 2 + (b - 1) ** 2 <= level]


def waves(x, sin=sin):
    return sin(x) + sin(10 * x / 3)


NEED_A_CUTOFF = {
    "paraboloid": (([FREE] * 2, lambda x, y: (x - 1) ** 2 + (y - 2) ** 2), 0),
    "valley": (([POSITIVE, POSITIVE, FREE], lambda a, b, level: level, valley), 104),
    "wide valley": (([(0, 1e6), POSITIVE, FREE], lambda a, b, level: level, valley), 104),
    "steep": (([(1, 2)], steep), on_grid(steep, 1, 1.4)),
    "wide": (([(-1e20, 1e20)] * 2, lambda x, y: x**4 + y**4 - 4 * x * y), -2),
    "rectangle": (([FREE] * 2, lambda x, y: x * y, lambda x, y: [x + y == 10], pyo.maximize), 25),
    "can": (([POSITIVE] * 2, lambda r, h: r * (r + h), lambda r, h: [r**2 * h == 2]), 3),
    "quotient": (([POSITIVE] * 2, lambda x, y: x + y + 1 / (x * y)), 3),
    "exponential": (([FREE], lambda x: exp(x) - 2 * x), 2 - 2 * math.log(2)),
    "logarithm": (([POSITIVE], lambda x: x - log(x)), 1),
    "ripples": (([FREE], lambda x: x**2 - 10 * cos(6 * x)), -10),
}
NEED_NONE = {
    "waves": (([(2.7, 7.5)], waves), on_grid(lambda x: waves(x, np.sin), 2.7, 7.5)),
    "ball": (([FREE] * 2, lambda x, y: x * y, lambda x, y: [x**2 + y**2 <= 2]), -1),
}


@pytest.mark.parametrize("name", [*NEED_A_CUTOFF, *NEED_NONE])
def test_the_bound_and_the_lp_reach_the_optimum(name, tmp_path):
    parts, optimum = (NEED_A_CUTOFF | NEED_NONE)[name]
    m = model_of(*parts)
    assert -1e-9 <= m.cost.sense * (optimum - verified(m)) <= 1e-4
    twin = relaxed_copy(m)
    assert file_optimum(twin, tmp_path / "m.lp") == pytest.approx(optimum, abs=1e-3)
    cutoff = pp.relaxation(twin).cutoff
    assert cutoff is None if name in NEED_NONE else m.cost.sense * (cutoff - optimum) > 0


def test_named_patterns_take_a_cutoff_only_for_missing_bounds():
    free = model_of([FREE], lambda x: x**4 - 2 * x**2)
    assert verified(free, patterns="chain") == pytest.approx(-1, abs=1e-5)
    wide = model_of([(-100, 100)], lambda x: x**4 - 2 * x**2)
    assert pp.bound(wide, patterns="singleton").value == pytest.approx(-2e4)


def test_rosenbrock_in_many_free_variables():
    def valleys(*x):
        return sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))

    assert -1e-6 <= verified(model_of([FREE] * 40, valleys)) <= 0


def test_a_high_power_of_a_long_sum():
    m = model_of([(-1, 1)] * 50, lambda *x: sum(x) ** 20 - sum(x))
    assert verified(m) == pytest.approx(on_grid(lambda s: s**20 - s, 0, 1), abs=1e-5)


def test_convex_powers_of_sums_stay_as_written():
    weights = np.random.default_rng(0).normal(size=(2, 14)).tolist()

    def quartics(*x):
        sums = [sum(w * v for w, v in zip(row, x, strict=True)) for row in weights]
        return sum(s**4 - 4 * s for s in sums)

    assert verified(model_of([(-1, 1)] * 14, quartics), effort="low") == pytest.approx(-6, abs=1e-3)


def test_a_dense_convex_quadratic_in_free_variables():
    size, rng = 64, np.random.default_rng(1)
    root, slopes = rng.normal(size=(2 * size, size)), rng.normal(size=size)
    matrix = root.T @ root

    def quadratic(*x):
        terms = (matrix.item(i, j) * x[i] * x[j] for i in range(size) for j in range(size))
        return pyo.quicksum(terms) + sum(c * v for c, v in zip(slopes.tolist(), x, strict=True))

    optimum = -slopes @ np.linalg.solve(matrix, slopes) / 4
    assert 0 <= optimum - verified(model_of([FREE] * size, quadratic)) <= 1e-6


def test_helper_variables_do_not_hide_a_polynomial():
    def rows(a, b, s, f, t, g):
        u, v = a + b, 2 * a - 3 * b
        return [
            s == (u + 1) ** 2,
            f == 19 - 14 * u + 3 * u**2,
            t == v**2,
            g == 18 - 16 * v + 3 * v**2,
        ]

    boxes = [(-2, 2)] * 2 + [FREE] * 4
    m = model_of(boxes, lambda a, b, s, f, t, g: (1 + s * f) * (30 + t * g), rows)
    assert 3 - 1e-3 <= verified(m) <= 3  # Goldstein and Price's function


def test_a_sum_of_binaries_that_divides_is_not_near_zero():
    m = model_of([(0, 1)] * 2, lambda x, y: (x + 3 * y) / (0.5 * x + y), sense=pyo.maximize)
    m.x.domain = pyo.Binary
    assert 3 <= verified(m) <= 8


def test_a_bound_without_a_box_says_what_would_improve_it():
    m = model_of([POSITIVE, (0, 1)], lambda n, on: on - n * on, lambda n, on: [n * on <= 10])
    m.x[1].domain = pyo.Binary
    with pytest.warns(pp.AccuracyWarning, match=r"x\[0\] \(no upper bound\)"):
        assert -10.001 <= verified(m) <= -9


def test_without_a_feasible_point_the_rows_rely_on_no_guessed_cutoff():
    m = model_of(
        [FREE] * 2, lambda x, y: x**4 + y**4 - x * y, lambda x, y: [x**2 == 2 * y**2 + 0.5]
    )
    m.x.domain = pyo.Integers
    assert -math.inf < verified(m) < math.inf
    with pytest.warns(pp.AccuracyWarning, match="lack a finite"):
        handle = pp.relaxation(relaxed_copy(m))
    assert handle.cutoff is None
    assert -math.inf < handle.bound <= 0.5625  # at x = 1, y = 1/2


def test_rows_take_no_cutoff_from_a_part_of_the_model():
    m = model_of([FREE], lambda x: x**4 - x**3, lambda x: [exp(x) >= 1e3])
    assert verified(m, nonpolynomial="keep") == pytest.approx(-27 / 256, abs=1e-5)
    with pytest.raises(pp.PatternsError, match="only a part of the model"):
        relaxed_copy(m, nonpolynomial="keep", patterns="chain")
    with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning):
        handle = pp.relaxation(relaxed_copy(m, nonpolynomial="keep"))
    assert handle.cutoff is None
    assert handle.bound <= -27 / 256


@pytest.mark.parametrize(
    ("boxes", "objective", "message"),
    [
        (
            [FREE, POSITIVE, (0, 1), (None, 0)],
            lambda x, y, z, w: x * y * z + w**3,
            r"3 in all.*x\[0\] \(no bounds\), x\[1\] \(no upper .*x\[3\] \(no lower .*setlb",
        ),
        ([(0, 3)], log, r"log\(x\[0\]\) \(no lower bound\), since x\[0\] may lie .* \[0, 3\]"),
    ],
)
def test_a_refusal_says_what_is_missing(boxes, objective, message):
    with pytest.raises(pp.PatternsError, match=message):
        pp.bound(model_of(boxes, objective))


def test_no_time_leaves_a_valid_bound_and_says_so():
    b = pp.bound(model_of([FREE], lambda x: x**4 - x**3), time_limit=0)
    assert (b.value, b.status) == (-math.inf, "time_limit")


def test_a_variable_beyond_floating_point_is_named():
    m = model_of([(0, 1), FREE], lambda x, y: x**2 + 1e-300 * y)
    m.rows.add(1e-300 * m.x[1] >= 1e10 * m.x[0] ** 2 + 1e10)
    with pytest.raises(pp.PatternsError, match=r"x\[1\] would exceed .* Rescale"):
        pp.bound(m, patterns="chain")
    assert verified(m) <= 1e10
