"""Convex models, switches and angles, against optima that are known in closed form."""

import itertools
import math

import numpy as np
import pytest
from pyomo.environ import SolverFactory, cos, exp, log, sin, sqrt
from small_models import assert_proven, graph_of, model_of

from pyomo_patterns.core.parts import Demand, Keeps
from pyomo_patterns.limits import Limits
from pyomo_patterns.reductions.presolve.rewriting import presolve

FREE = (None, None)


def test_a_singular_quadratic_needs_no_bounds():
    def statement(x, y):
        return [x**2 - 6 * x * y + 9 * y**2 + x - 3 * y]

    assert_proven(model_of(statement, FREE, FREE), -0.25, node_limit=200)


def test_softplus_is_solved_where_its_exponential_overflows():
    model = model_of(lambda x: [log(1 + exp(x)) - 0.5 * x], (0, 1000))
    assert_proven(model, math.log(2), node_limit=20)


@pytest.mark.parametrize("box", [(0, 3), (0, None)])
@pytest.mark.parametrize("is_equality", [False, True])
def test_a_large_convex_model_needs_no_node(box, is_equality):
    weights = np.random.default_rng(0).uniform(1, 2, 300).tolist()

    def statement(*x):
        yield sum(w * exp(-own) for w, own in zip(weights, x, strict=True))
        yield sum(x) == 150 if is_equality else sum(x) <= 150

    optimum = 300 * math.exp(np.log(weights).mean() - 0.5)
    assert "convex solve" in assert_proven(model_of(statement, *[box] * 300), optimum, node_limit=1)


def test_the_shortest_path_is_straight():
    def statement(*y):
        return [sum(sqrt(1 + (a - b) ** 2) for a, b in itertools.pairwise([0, *y, 30]))]

    assert_proven(model_of(statement, *[FREE] * 39), 50.0, node_limit=1)


def test_a_long_product_of_powers_is_solved_by_its_logarithms():
    def statement(*x):
        return sum(x), math.prod(own**0.07 for own in x) >= 2**0.84

    assert_proven(model_of(statement, *[(0, 10)] * 12, integer=range(6)), 24.0, node_limit=100)


def test_perspective_cuts_close_a_model_of_switched_squares():
    fixed = [1 + k / 7 for k in range(12)]

    def statement(*v):
        on, load = v[:12], v[12:]
        yield sum(c * z + x**2 for c, z, x in zip(fixed, on, load, strict=True))
        yield sum(load) == 6
        yield from (x <= 6 * z for z, x in zip(on, load, strict=True))

    model = model_of(statement, *[(0, 1)] * 12, *[(0, None)] * 12, integer=range(12))
    optimum = min(sum(fixed[:k]) + 36 / k for k in range(1, 13))
    assert "perspective cuts" in assert_proven(model, optimum, node_limit=15)


@pytest.mark.parametrize("box", [FREE, (100, None), (None, -7), (-1e9, 1e9)])
def test_a_periodic_variable_needs_one_period(box):
    t = np.linspace(0, 8 * math.pi, 2_000_001)
    model = model_of(lambda x: [sin(0.25 * x) + cos(0.75 * x + 1)], box)
    assert_proven(model, (np.sin(0.25 * t) + np.cos(0.75 * t + 1)).min(), node_limit=300)


@pytest.mark.parametrize(
    ("statement", "integer", "demand"),
    [
        (lambda x: [sin(x) + 1e-3 * x], (), Demand()),
        (lambda x: [sin(x) + sin(x**2)], (), Demand()),
        (lambda x: [sin(x + 1) + exp(x + 1)], (), Demand()),
        (lambda x: [sin(x + 1) + (x + 1) ** 2], (), Demand()),
        (lambda x: [sin(x) + sin(math.sqrt(2) * x)], (), Demand()),
        (lambda x: [sin(x)], (0,), Demand()),
        (lambda x: [sin(x)], (), Demand(Keeps.ALL)),
    ],
)
def test_any_other_variable_keeps_its_range(statement, integer, demand):
    graph = graph_of(model_of(statement, (-99, 99), integer=integer))
    problem = presolve(graph, Limits(), demand).problem
    assert (problem.lower[0], problem.upper[0]) == (-99, 99)


def test_the_losses_of_a_line_are_bounded_at_the_root():
    def statement(v, w, a, b):
        there = v**2 - v * w * cos(a - b) + 3 * v * w * sin(a - b)
        back = w**2 - v * w * cos(b - a) + 3 * v * w * sin(b - a)
        return there + back, there >= 1

    v, w, t = np.meshgrid(*[np.linspace(0.9, 1.1, 41)] * 2, 0)
    for _ in range(50):  # the angle at which the line carries 1
        t = np.arcsin((1 - v**2 + v * w * np.cos(t)) / (3 * v * w))
    least = (v**2 + w**2 - 2 * v * w * np.cos(t)).min()
    model = model_of(statement, (0.9, 1.1), (0.9, 1.1), (-2, 2), (-2, 2))
    results = SolverFactory("polypat").solve(model, node_limit=1)
    assert 0.99 * least < results.problem.lower_bound <= least


def test_a_definite_quadratic_bounds_free_variables():
    def statement(*y):
        steps = itertools.pairwise([0, *y, 0])
        return [sum(a * a - 2 * a * b + b * b for a, b in steps) - sum(y)]

    parts = assert_proven(model_of(statement, *[FREE] * 59), -60 * (60**2 - 1) / 48, node_limit=1)
    assert "convex solve" in parts
