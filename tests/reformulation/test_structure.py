"""Sums stay variables where multiplying them out would be too large or cancel badly."""

from functools import reduce

import numpy as np
import pyomo.environ as pyo
import pytest
from relaxing import on_box

import pyomo_patterns as pp
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.reformulation.rows import with_definition_rows
from pyomo_patterns.reformulation.substitution import expanded


def model(size, objective, box=(-1, 1)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=box)
    m.cost = pyo.Objective(expr=objective(list(m.x.values())))
    return m


def reformulated(m):
    graph = with_definition_rows(read_model(m, Limits()).graph)
    return expanded(graph, Limits(), keep_structure=True)


def test_a_small_product_is_multiplied_out():
    problem = reformulated(model(2, lambda x: (x[0] + x[1]) * (x[0] - x[1])))
    assert (problem.objective, problem.constraints) == ({(0, 0): 1, (1, 1): -1}, ())


def times_each(x):
    total = sum(x)
    return sum(v * total for v in x)


@pytest.mark.parametrize(
    ("size", "objective"),
    [
        (50, lambda x: sum(x) ** 20),
        (1000, times_each),
        (1200, lambda x: reduce(lambda e, v: e * v + 1, x)),
    ],
)
def test_the_terms_stay_in_proportion_to_the_model(size, objective):
    assert sum(map(len, reformulated(model(size, objective)).polynomials())) <= 3 * size


def test_a_high_power_of_a_long_sum():
    m = model(50, lambda x: (sum(x) / 25) ** 20 - sum(x) / 25)
    assert pp.bound(m).value == pytest.approx(-0.95 * 0.05 ** (1 / 19), abs=1e-4)


def test_least_squares_without_bounds():
    rng = np.random.default_rng(0)
    matrix, side = rng.normal(size=(12, 4)), rng.normal(size=12)
    m = model(4, lambda x: sum(r**2 for r in matrix @ x - side), box=(None, None))
    assert pp.bound(m).value == pytest.approx(np.linalg.lstsq(matrix, side)[1].item(), abs=1e-4)


@pytest.mark.parametrize(
    ("objective", "box"),
    [
        (lambda x, lib: lib.sin(x) + lib.sin(10 * x / 3), (2.7, 7.5)),
        (lambda x, lib: lib.cos(2 * x) + lib.log(x) - 0.4 * x, (0.5, 6)),
        (lambda x, lib: x ** (1 / 3) - 2 * x ** (2 / 3) + x, (0, 8)),
        (lambda x, lib: x**0.6 + (x - 2) ** 2 - x, (0, 4)),
        (lambda x, lib: (x**2 - 5 * x + 6) / (x**2 + 1), (-5, 5)),
    ],
)
def test_one_chain_carries_all_functions_of_a_variable(objective, box):
    m = on_box(lambda x: objective(x, pyo), x=box)
    least, result = objective(np.linspace(*box, 20_001), np).min(), pp.bound(m)
    assert least - 1e-3 <= pp.verify(result.certificate, m) <= least
