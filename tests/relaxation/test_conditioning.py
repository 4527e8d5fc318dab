"""Badly scaled input: bounds stay valid, rows stay within solvers' ranges, losses are reported."""

import math
import warnings
from fractions import Fraction
from itertools import combinations_with_replacement

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_patterns as pp
from benchmarks.instances import small_problem, to_model

pytestmark = [
    pytest.mark.filterwarnings("ignore::pyomo_patterns.AccuracyWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

NARROW = (1000, 1000.001)
BOXES = [(0, 1), (-1, 1), (0, 1e4), (-1e-6, 1e-6), NARROW]
PAPER = ["ML", "AC", "CH", "SC"]


def model_of(objective, *boxes, constraints=lambda *x: ()):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)), bounds=lambda _, i: boxes[i])
    m.o = pyo.Objective(expr=objective(*m.x.values()))
    m.c = pyo.ConstraintList()
    for relation in constraints(*m.x.values()):
        m.c.add(relation)
    return m


def grid(box, count):
    low, high = map(Fraction, box)
    return [low + (high - low) * Fraction(i, count) for i in range(count + 1)]


def proven(m, **options):
    b = pp.bound(m, **options)
    assert pp.verify(b.certificate, m) == b.value
    return b


def read_back(m, folder, **options):
    """The written LP's value by HiGHS, after a look at the size of its numbers."""
    relaxed = pyo.TransformationFactory("polypat.relax").create_using(m, **options)
    relaxed.write(str(folder / "relaxed.lp"))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # HiGHS answers with a warning if it drops a tiny entry, and with an error for a huge one.
    assert highs.readModel(str(folder / "relaxed.lp")) == highspy.HighsStatus.kOk
    entries = np.abs(highs.getLp().a_matrix_.value_)
    assert entries.min(initial=1) > 1e-9 and entries.max(initial=1) < 1e15
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("patterns", ["auto", "chain"])
def test_degree_50(box, patterns, tmp_path):
    size = max(map(abs, box))
    draws = np.random.default_rng(50).uniform(-1, 1, 51).tolist()
    coefficients = [c / size**k for k, c in enumerate(draws)]
    m = model_of(lambda x: sum(c * x**k for k, c in enumerate(coefficients)), box)
    exact = [Fraction(c) for c in reversed(coefficients)]
    least = min(np.polyval(np.array(exact, object), x) for x in grid(box, 60))
    b = proven(m, patterns=patterns)
    assert least - 0.01 <= b.value <= least
    assert b.value - 1e-3 <= read_back(m, tmp_path, patterns=patterns) <= least + 1e-5


@pytest.mark.parametrize(("first", "second"), [*combinations_with_replacement(BOXES[1:], 2)])
@pytest.mark.parametrize("patterns", ["auto", PAPER])
def test_mixed_boxes_and_coefficients(first, second, patterns, tmp_path):
    def f(x, y, number=float):
        return number(1e-9) * x**3 * y - number(1e9) * y + x * y - number(1e-3) * x**2 * y**2

    m = model_of(f, first, second, constraints=lambda x, y: [1e9 * x**2 + 1e-9 * y**2 >= 0])
    values = [f(x, y, Fraction) for x in grid(first, 8) for y in grid(second, 8)]
    size = float(max(map(abs, values)))
    b = proven(m, patterns=patterns)
    assert min(values) - 1e-4 * size <= b.value <= min(values)
    for cuts in ("tight", "static"):
        value = read_back(m, tmp_path, patterns=patterns, cuts=cuts)
        assert min(values) - 1e-2 * size <= value <= min(values) + 1e-6 * size


@pytest.mark.parametrize("reach", [None, 1e6, 1e12, 1e19, 1e30, 1e300])
@pytest.mark.parametrize("divisor", [1, 3])
@pytest.mark.parametrize("patterns", ["auto", PAPER])
def test_linear_variables_without_useful_bounds(reach, divisor, patterns, tmp_path):
    wide = (None, None) if reach is None else (-reach, reach)
    m = model_of(
        lambda x, s, t: t,
        (-2, 2),
        wide,
        wide,
        constraints=lambda x, s, t: [(s + t) / divisor >= x**4 - 2 * x**2, s == 2 * t],
    )
    least = -Fraction(divisor, 3)
    assert least - 1e-5 <= proven(m, patterns=patterns).value <= least
    assert read_back(m, tmp_path, patterns=patterns) == pytest.approx(least, abs=1e-4)


def test_an_unbounded_relaxation_claims_nothing():
    m = model_of(lambda x, t: t, (0, 1), (None, None), constraints=lambda x, t: [t <= x**2])
    assert proven(m).value == -math.inf


def test_cancellation_is_reported_with_its_remedy():
    m = model_of(lambda x: (x - 1000) ** 6, (999, 1001))
    with pytest.warns(pp.AccuracyWarning, match="Accuracy was lost.*shift"):
        assert proven(m, patterns="chain").value <= 0


def test_a_well_scaled_model_gets_no_warning():
    with warnings.catch_warnings(action="error"):
        pp.bound(model_of(lambda x, y: x**4 - x * y + y**2, (-2, 2), (0, 3)))


@pytest.mark.parametrize(
    ("objective", "constraint", "box", "term"),
    [
        (lambda x: x**50, None, (0, 1e10), r"x\[0\]\^50"),
        (lambda x: x**2, None, (-1e308, 1e308), r"x\[0\]\^2"),
        (lambda x: 1e200 * x, None, (1e200, 2e200), r"x\[0\]"),
        (lambda x: x, lambda x: 1e200 * x >= 1, (1e200, 2e200), r"x\[0\]"),
        (lambda x: x, lambda x: 1e300 * x**3 >= 1, (0, 1e5), r"x\[0\]\^3"),
    ],
)
def test_overflow_names_the_term(objective, constraint, box, term):
    m = model_of(objective, box, constraints=lambda x: [constraint(x)] if constraint else [])
    with pytest.raises(pp.PatternsError, match=f"The term {term} overflows"):
        pp.bound(m, patterns=PAPER)


@pytest.mark.parametrize("patterns", ["auto", PAPER])
@pytest.mark.parametrize(
    ("f", "box"),
    [
        (lambda x: 1e-300 * x, (-1e-100, 0)),
        (lambda x: -(x**50), (0, 1e-10)),
        (lambda x: x**3 - x**2, (0, 1e-323)),
        (lambda x: x**3, (-1e-300, 1e50)),
    ],
)
def test_underflow_does_not_round_a_negative_minimum_up_to_zero(f, box, patterns):
    assert proven(model_of(f, box), patterns=patterns).value < 0


def test_the_written_lp_keeps_the_bound_when_terms_cancel(tmp_path):
    m = model_of(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, (-10, 5), (-10, 10))
    assert -2e-5 <= read_back(m, tmp_path) <= 1e-6


def test_the_written_lp_keeps_the_bound_when_the_duals_are_large(tmp_path):
    m = to_model(small_problem(2044))
    assert read_back(m, tmp_path) >= pp.bound(m).value - 1e-5
