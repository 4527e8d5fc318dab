"""Bounds that are derived from constraints: sharp where they can be, and always proven."""

import itertools
import math
from fractions import Fraction
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_patterns as pp
from pyomo_patterns.algebra.polynomials import evaluate
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.certificates.builder import Builder
from pyomo_patterns.core.model import intervals_of
from pyomo_patterns.reductions.derivation.domain import derive_domain
from pyomo_patterns.reductions.derivation.propagation import propagated

FREE = (None, None)


def model_of(constraints, *boxes):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)), bounds=lambda _, i: boxes[i])
    m.c = pyo.ConstraintList()
    for relation in constraints(*m.x.values()):
        m.c.add(relation)
    m.o = pyo.Objective(expr=-sum(x**2 for x in m.x.values()))  # so that no cutoff bounds any
    return m


def proven_box(constraints, *boxes):
    m = model_of(constraints, *boxes)
    with mock.patch("pyomo_patterns.modeling.bound.suits_root", return_value=False):
        b = pp.bound(m, patterns=["singleton"] if any(None in box for box in boxes) else "auto")
    assert pp.verify(b.certificate, m) == b.value
    assert b.certificate.assumptions == ()
    problem = b._relaxed.domain.problem
    box = np.column_stack([problem.lower, problem.upper])[: len(boxes)]
    return None if problem.is_empty else box.tolist()


@pytest.mark.parametrize(
    ("constraints", "boxes", "expected"),
    [
        (lambda x, y: [x + y >= 0.5], [(None, 1), (0, 1)], [[-0.5, 1], [0, 1]]),
        (lambda x: [x >= 0.1, x <= 0.7], [FREE], [[0.1, 0.7]]),
        (lambda x: [2 * x == 3], [FREE], [[1.5, 1.5]]),
        (lambda x: [x**2 == 1], [FREE], [[-1, 1]]),
        (lambda x: [x**3 <= 1e6, x**3 >= -64], [FREE], [[-4, 100]]),
        (lambda x: [x**2 >= 4], [(-1, 5)], [[2, 5]]),
        (lambda x, y: [x * y <= 6, x * y >= 0], [FREE, (2, 3)], [[0, 3], [2, 3]]),
        (lambda x, y: [(x - 1) ** 2 + (y - 2) ** 2 <= 4], [FREE] * 2, [[-1, 3], [0, 4]]),
        (lambda x, y: [(x - 1) ** 2 + (y - 2) ** 2 == 4], [FREE] * 2, [[-1, 3], [0, 4]]),
        (lambda x, y: [(x - 1) ** 2 + (y - 2) ** 2 <= 4], [FREE, (1, 9)], [[-1, 3], [1, 9]]),
        (lambda x, y: [x**2 + x * y + y**2 <= 3], [FREE] * 2, [[-2, 2], [-2, 2]]),
        (lambda x, y: [(x - 1) ** 2 <= y], [FREE, (0, 9)], [[-2, 4], [0, 9]]),
        (lambda x, y: [(x - y) ** 2 <= 1, (y - 1) ** 2 <= 1], [FREE] * 2, None),
        (
            lambda x, y: [a * x + b * y <= 1 for a in (1, -1) for b in (1, -1)],
            [FREE] * 2,
            [[-1, 1], [-1, 1]],
        ),
        (
            lambda x, y: [x == 3 * y, x + y <= 1, y - x <= 2],
            [FREE] * 2,
            [[-3, 0.75], [-1, 0.25]],
        ),
    ],
)
def test_exact_bounds_are_found_exactly(constraints, boxes, expected):
    box = proven_box(constraints, *boxes)
    assert box == expected if expected else np.isfinite(box).all()


def test_an_impossible_ball_is_infeasible():
    assert proven_box(lambda x, y: [(x - 1) ** 2 + (y - 2) ** 2 <= -1], FREE, FREE) is None


def test_a_ball_of_radius_zero_keeps_its_centre():
    m = model_of(lambda x, y: [(x - 1) ** 2 + (y - 2) ** 2 <= 0], FREE, FREE)
    b = pp.bound(m, patterns="singleton")
    assert pp.verify(b.certificate, m) == b.value <= -5
    last = {(d.variable, d.upper): d.bound for d in b._relaxed.domain.deductions}
    for v, centre in enumerate((1, 2)):
        assert centre - 1e-8 < last[v, False] <= centre <= last[v, True] < centre + 1e-8


def test_the_rounding_of_decimals_does_not_empty_the_box():
    assert proven_box(lambda x, y: [x + y <= 0.3], (0.1, 1), (0.2, 1))
    assert proven_box(lambda x, y: [x == 0.1, y == 0.2, x + y == 0.3], (0, 1), (0, 1))


@pytest.mark.parametrize(
    ("body", "boxes"),
    [
        (lambda x, y: x**4 - 3 * x**3 + (y - 1) ** 4, [FREE] * 2),
        (lambda x, y: x**4 + y**4 - 5 * x * y, [FREE] * 2),
        (lambda x, y: x**6 + y**2 - 3 * x**2 * y + x, [FREE] * 2),
        (lambda x, y: x**3 - 4 * x**2 + (y + 1) ** 2, [(0, None), FREE]),
        (lambda x, y: x**2 - 3 * x * y, [FREE, (-1, 2)]),
        (lambda x, y: x**4 + y**4 - 1.5 * x**2 * y**2 + 0.2 * x**3 * y - x, [FREE] * 2),
        (lambda x, y: x**6 + y**2 - 1.5 * x**3 * y + x * y, [FREE] * 2),
    ],
)
def test_leading_powers_bound_the_rest(body, boxes):
    box = proven_box(lambda x, y: [body(x, y) <= 5], *boxes)
    grids = [np.linspace(-12 if a is None else a, 12 if b is None else b, 241) for a, b in boxes]
    points = np.meshgrid(*grids)
    feasible = body(*points) <= 5
    for (low, high), values in zip(box, points, strict=True):
        assert -300 < low <= values[feasible].min() and values[feasible].max() <= high < 300


@pytest.mark.parametrize("size", [2, 5, 12])
def test_an_ellipsoid_gets_its_bounding_box(size):
    rng = np.random.default_rng(size)
    matrix, centre = rng.normal(size=(size + 1, size)), rng.normal(size=size)

    def inside(*x):
        shifted = [v - c for v, c in zip(x, centre.tolist(), strict=True)]
        return [sum(pyo.sum_product(row, shifted, index=range(size)) ** 2 for row in matrix) <= 1]

    reach = np.sqrt(np.diag(np.linalg.inv(matrix.T @ matrix)))
    expected = np.column_stack([centre - reach, centre + reach])
    assert np.allclose(proven_box(inside, *[FREE] * size), expected, rtol=1e-9)


def test_an_ellipsoid_in_many_coupled_variables_gets_a_box():
    size, rng = 40, np.random.default_rng(0)
    root = rng.normal(size=(2 * size, size))
    matrix = root.T @ root

    def inside(*x):
        pairs = itertools.product(range(size), repeat=2)
        return [pyo.quicksum(matrix.item(i, j) * x[i] * x[j] for i, j in pairs) <= 1]

    reach = np.sqrt(np.diag(np.linalg.inv(matrix)))
    lower, upper = np.array(proven_box(inside, *[FREE] * size)).T
    assert (reach <= np.minimum(-lower, upper)).all()
    assert (np.maximum(-lower, upper) <= 3 / np.sqrt(np.linalg.eigvalsh(matrix)[0])).all()


def test_a_hyperbola_is_bounded_along_a_line():
    box = proven_box(lambda x, y: [x * y >= 21, x + y == 10], FREE, FREE)
    assert all(-100 < low <= 3 and 7 <= high < 100 for low, high in box)


def test_a_product_of_two_rows_bounds_a_can():
    (_, r_high), (_, h_high) = proven_box(
        lambda r, h: [r**2 * h == 4, r**2 + r * h <= 5], (0, None), (0, None)
    )
    assert 1.56 < r_high < 3 and 4 <= h_high < 10


@pytest.mark.parametrize("size", [2, 4, 8])
def test_a_polytope_gets_its_bounding_box(size):
    matrix = np.random.default_rng(size).normal(size=(5 * size, size))

    def inside(*x):
        return [sum(a * v for a, v in zip(row, x, strict=True)) <= 1 for row in matrix.tolist()]

    ones = np.ones(len(matrix))
    expected = [
        [
            sign * linprog(sign * unit, matrix, ones, bounds=FREE, method="highs-ipm").fun
            for sign in (1, -1)
        ]
        for unit in np.eye(size)
    ]
    assert np.allclose(proven_box(inside, *[FREE] * size), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x, y: [(x - y) ** 2 <= 1],
        lambda x, y: [x**2 + 3 * x * y + y**2 <= 1],
        lambda x, y: [x - y <= 1, y - x <= 1, x + y >= 0],
        lambda x, y: [x**4 + y**4 - 3 * x**2 * y**2 <= 1],
    ],
)
def test_an_unbounded_set_is_an_error_that_names_the_variables(constraints):
    with pytest.raises(pp.PatternsError, match=r"none follows from the constraints: x\[0\]"):
        pp.bound(model_of(constraints, FREE, FREE))


def random_problem(rng, scales):
    """Constraints that hold, some with no room to spare, at a point that is returned too."""
    point = (rng.integers(-6, 7, 3) / 2 * rng.choice(scales, 3)).tolist()
    integer = np.array([x.is_integer() and rng.random() < 0.3 for x in point])
    lower, upper = (point + s * rng.choice([0, 0.5, 1, 7.3, math.inf], 3) for s in (-1, 1))
    monomials = [
        m for d in (1, 1, 2, 3, 4) for m in itertools.combinations_with_replacement(range(3), d)
    ]
    constraints = []
    for _ in range(rng.integers(1, 4)):
        chosen = rng.choice(rng.choice([6, 12, len(monomials)]), rng.integers(1, 4))
        body = {
            monomials[i]: float(rng.choice([-3, -1, 0.1, 2]) * rng.choice(scales)) for i in chosen
        }
        spare = rng.choice([0, 0, 1])
        if constant := int(spare) - evaluate(body, point):
            body[()] = constant
        constraints.append(Constraint(body, bool(not spare and rng.random() < 0.4)))
    return Problem(tuple("xyz"), lower, upper, integer, {}, tuple(constraints)), point


@pytest.mark.parametrize("scales", [[1.0], [1e-9, 0.1, 1, 1e9], [1e-160, 1e-45, 1, 1e40]])
def test_no_derivation_loses_a_feasible_point_and_the_checker_follows_each(scales):
    rng = np.random.default_rng(len(scales))
    for _ in range(150):
        problem, point = random_problem(rng, scales)
        domain = derive_domain(problem, range(3))
        padded = np.array([problem.lower, problem.upper])
        assert intervals_of(problem).tighten(*padded, math.inf) < math.inf
        for lower, upper in ((domain.problem.lower, domain.problem.upper), padded):
            assert (lower <= point).all() and (point <= upper).all()
        assert pp.verify(Builder(domain).certificate(-math.inf)) == -math.inf


@pytest.mark.parametrize(
    ("body", "point"),
    [
        ({(0,): -1, (1,): Fraction(1, 10**400)}, [1, 10**400]),
        ({(0,): -1e200, (): 1e-190}, [Fraction(1, 10**391), 10**200]),
        ({(0,) * 30 + (1,): -1, (): 1e-190}, [Fraction(1, 10**14), 10**200]),
    ],
)
def test_underflow_does_not_cut_off_a_point(body, point):
    box = np.array([0, 1e199]), np.array([5, math.inf])
    problem = Problem(("x", "y"), *box, np.zeros(2, bool), {}, (Constraint(body),))
    assert evaluate(body, point) >= 0
    assert propagated(problem)[0].upper.item(0) >= point[0]
