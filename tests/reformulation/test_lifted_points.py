"""The lifted point of any point of a model satisfies every row that a reformulation adds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from random_expressions import SCALE, lifted, mp, random_model, random_points, terms_at

import pyomo_patterns as pp
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.reformulation.enclosures import enclosed
from pyomo_patterns.reformulation.rows import with_definition_rows
from pyomo_patterns.reformulation.substitution import expanded


def around(graph, points, endless):
    """The graph on the least box of floats that holds the points, or with no upper bounds."""
    columns = list(zip(*points, strict=True))
    lower = np.array([below(min(column)) for column in columns])
    upper = np.array([math.inf if endless else -below(-max(column)) for column in columns])
    return replace(graph, lower=lower, upper=upper)


def below(number):
    return float(number) if float(number) <= number else math.nextafter(float(number), -math.inf)


def value_and_noise(polynomial, point):
    terms = terms_at(polynomial, point)
    return mp.fsum(terms), 1e-30 * (1 + mp.fsum(terms, absolute=True))


@pytest.mark.parametrize("keep_structure", [False, True])
def test_random_models(keep_structure):
    checked = on_an_edge = 0
    for seed in range(keep_structure, 120 * SCALE, 2):
        try:
            graph = read_model(random_model(seed), Limits()).graph
        except pp.PatternsError:
            continue
        points = [point for values in random_points(seed, 8) if (point := lifted(graph, values))]
        if not points:
            continue
        boxed = with_definition_rows(around(graph, points, endless=seed % 5 == 0))
        problem = enclosed(expanded(boxed, Limits(), keep_structure))
        for point in points:
            for before, after in zip(graph.polynomials(), problem.polynomials(), strict=False):
                value, noise = value_and_noise(after, point)
                assert abs(value - value_and_noise(before, point)[0]) <= noise, seed
            for row in problem.constraints[len(graph.constraints) :]:
                value, noise = value_and_noise(row.body, point)
                assert (-abs(value) if row.equality else value) >= -noise, (seed, row.name)
                checked += 1
            on_an_edge += any(d.is_function and point[d.operand] == 0 for d in graph.definitions)
    assert checked > 1000
    assert on_an_edge > 10
