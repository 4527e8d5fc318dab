"""What is called convex is so on sampled segments, and tangents enclose the true slopes."""

import random
from fractions import Fraction

import numpy as np
import pytest
from pyomo.environ import exp, log, sqrt
from random_expressions import SCALE, lifted, random_model, terms_at
from small_models import graph_of, model_of

from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.core.curvature import AFFINE, CONCAVE, CONVEX, Curvature
from pyomo_patterns.core.tape import Tape
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.points.feasibility import Judge

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

FREE, POSITIVE, TINY = (-2, 3), (0, 3), 2.0**-40

RULES = [
    (lambda x, y: x**2 - 2 * x * y + y**2, FREE, CONVEX),
    (lambda x, y: x**2 - (2 + TINY) * x * y + y**2, FREE, 0),
    (lambda x, y: x**2 - 6 * x * y + 9 * y**2, FREE, CONVEX),
    (lambda x, y: x**2 - 6 * x * y + (9 - TINY) * y**2, FREE, 0),
    (lambda x, y: sqrt(x**2 + 2 * x + 1 + y**2), FREE, CONVEX),
    (lambda x, y: sqrt(x**2 + 2 * x + (1 - TINY) + y**2), FREE, 0),
    (lambda x, y: (x**2 + y**2) ** 0.499, FREE, 0),
    (lambda x, y: log(exp(x) + exp(y**2) + 1), FREE, CONVEX),
    (lambda x, y: log(exp(x) + exp(y) - TINY), FREE, 0),
    (lambda x, y: x**0.25 * y**0.75, POSITIVE, CONCAVE),
    (lambda x, y: x**0.25 * y**0.751, POSITIVE, 0),
    (lambda x, y: x**-0.5 * y**-2, POSITIVE, CONVEX),
    (lambda x, y: x**1.5 * y**-0.5, POSITIVE, CONVEX),
    (lambda x, y: x**1.5 * y**-0.501, POSITIVE, 0),
    (lambda x, y: (x - 1) ** 2 / y, POSITIVE, CONVEX),
    (lambda x, y: (x - 1) ** 2 / y, (-TINY, 3), 0),
    (lambda x, y: y * log(1 + x / y), POSITIVE, CONCAVE),
    (lambda x, y: y * log(1 + x / y + TINY * x), POSITIVE, 0),
    (lambda x, y: (x + y) ** 3, POSITIVE, CONVEX),
    (lambda x, y: (x + y) ** 3, (-TINY, 3), 0),
    (lambda x, y: (x**2 - 1) ** 1.5 + y, FREE, 0),
    (lambda x, y: (x**2 - 1) ** 2 + 0 * sqrt(x**2 - 1) + y, FREE, 0),
    (lambda x, y: 1 / (4 - x**2 - y), (0, 1), CONVEX),
]


def assert_bends(graph, shapes):
    """`shapes` has one for each variable, and last the objective's."""
    judge, own = Judge(graph), graph.size - len(graph.definitions)
    ends = np.random.default_rng(0).uniform(graph.lower[:own], graph.upper[:own], (30, 2, own))
    for a, b in ends:
        points = [judge.complete(x) for x in (a, b, (a + b) / 2)]
        values = np.array([[*x, judge.terms.values(x)[0]] for x in points])
        sag, room = values[0] + values[1] - 2 * values[2], 1e-9 * (1 + np.abs(values).sum(axis=0))
        assert not (sag < -room)[shapes & CONVEX > 0].any()
        assert not (sag > room)[shapes & CONCAVE > 0].any()
        assert not (np.isfinite(values[:2]).all(axis=0) & np.isnan(values[2]))[shapes > 0].any()


def shapes_of(graph):
    curvature = Curvature(graph)
    bodies = [*({(v,): 1} for v in range(graph.size)), graph.objective]
    return np.array([curvature.of(body) & AFFINE for body in bodies])


@pytest.mark.parametrize(("expression", "box", "shape"), RULES)
def test_each_rule_ends_where_its_curvature_does(expression, box, shape):
    graph = graph_of(model_of(lambda x, y: [expression(x, y)], box, box))
    shapes = shapes_of(graph)
    assert shapes[-1] == shape
    assert_bends(graph, shapes)


def random_graphs(count):
    for seed in range(count * SCALE):
        model = random_model(seed)
        for variable in (model.x, model.y, model.z):
            variable.bounds = random.Random(seed).choice([FREE, POSITIVE, (0.5, 1), (-3, 0)])
        try:
            yield graph_of(model)
        except (PatternsError, ArithmeticError, ValueError):
            continue


def test_random_expressions_bend_as_they_are_said_to():
    curved = 0
    for graph in random_graphs(150):
        assert_bends(graph, shapes := shapes_of(graph))
        curved += np.isin(shapes, [CONVEX, CONCAVE]).sum()
    assert curved > 100


def test_a_tape_encloses_values_and_slopes():
    checked, step = 0, Fraction(1, 2**70)
    for graph in random_graphs(100):
        tape, own = Tape(graph, [Constraint(graph.objective)]), graph.size - len(graph.definitions)
        if (tape.leaves >= own).any():
            continue
        x = np.random.default_rng(0).uniform(graph.lower[:own], graph.upper[:own])
        at, seeds = tape.linearised(x), 1.0 * (np.arange(tape.size) == tape.outputs[0])
        slopes, errors = at.chained(tape.edges, seeds)
        if lifted(graph, x.tolist()) is None:
            continue

        def value(moved, graph=graph, x=x):
            point = [Fraction(c) + step * (v == moved) for v, c in enumerate(x.tolist())]
            return sum(terms_at(graph.objective, lifted(graph, point)))

        assert not abs(value(None) - at.values[-1]) > at.errors[-1]
        for v in tape.leaves[np.isfinite(errors[tape.leaves])]:
            assert abs((value(v) - value(None)) * step.denominator - slopes[v]) <= errors[v] + 1e-18
            checked += errors[v] < 1e-9
    assert checked > 30
