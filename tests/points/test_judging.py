"""Which points count as feasible, and how a point that nearly is gets repaired."""

import math

import numpy as np
import pytest
from point_models import FREE, POSITIVE, graph_of
from pyomo.environ import acos, log, sqrt

from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.feasibility import Judge
from pyomo_patterns.points.local_search import LocalSearch

# A row, a point that meets it, and one that does not.
ROWS = {
    "within the tolerance": (lambda x, y: x + y <= 2, (1, 1 + 9e-7), (1, 1 + 2e-6)),
    "large terms": (lambda x, y: x - y >= 1, (1e9 + 1, 1e9), (1e9 + 0.99, 1e9)),
    "absorbed in floats": (lambda x, y: x**2 - y**2 >= 1, (1e20 + 2e4, 1e20), (1e20, 1e20)),
    "tiny terms": (lambda x, y: x * y >= 1e-12, (1e-6, 1e-6), (0, 0)),
    "equation": (lambda x, y: 0.1 * x + 0.2 * y == 0.3, (1, 1), (1, 1 - 1e-5)),
    "denominator": (lambda x, y: x / y <= 1, (0, 1e-300), (0, 0)),
    "pole as typed": (lambda x, y: y / (3 * x - 0.3) >= 0, (0.2, 1), (0.1, 1)),
    "root as typed": (lambda x, y: sqrt(0.3 - x) <= y, (0.1 * 3, 0), (0.3 + 1e-12, 0)),
    "logarithm": (lambda x, y: log(x) <= y, (1e-300, 0), (0, 0)),
    "times zero": (lambda x, y: y * acos(x) <= 1, (1, 0), (1.01, 0)),
}

INTEGER_ROWS = {
    "whole": (lambda x, y: x * y <= 10**12, (10**6, 10**6), (10**12 + 1, 1)),
    "beyond 53 bits": (lambda x, y: x**2 - y**2 >= 1, (2**40 + 1, 2**40), (2**40, 2**40)),
    "decimals": (lambda x, y: 0.1 * x + 1e-8 * y <= 0.3, (3, 0), (3, 1)),
    "integrality": (lambda x, y: x + y <= 5, (1, 2), (1, 2 + 1e-9)),
}


@pytest.mark.parametrize("name", ROWS | INTEGER_ROWS)
def test_a_row_tells_two_points_apart(name):
    row, inside, outside = (ROWS | INTEGER_ROWS)[name]
    integer = (0, 1) if name in INTEGER_ROWS else ()
    judge = Judge(graph_of(lambda x, y: [x, row(x, y)], FREE, FREE, integer=integer))
    assert judge.value(np.array(inside, float)) == inside[0]
    assert judge.value(np.array(outside, float)) == math.inf


def test_a_bound_has_no_tolerance():
    judge = Judge(graph_of(lambda x: [x], (0, 1)))
    assert judge.value(np.array([1.0])) == 1
    assert judge.value(np.array([math.nextafter(1, 2)])) == math.inf


def test_an_objective_that_cancels_is_computed_exactly():
    judge = Judge(graph_of(lambda x, y: [x**2 - y**2], FREE, FREE))
    assert judge.value(np.array([2.0**40 + 1, 2.0**40])) == 2**41 + 1


def test_a_point_that_uses_the_tolerance_is_moved_onto_its_row():
    search = LocalSearch(graph_of(lambda x, y: [-x - y, x**2 + y**2 <= 2], FREE, FREE))
    assert search.consider(np.array([1 + 2e-7, 1 + 2e-7]))
    assert search.best.value == pytest.approx(-2, abs=1e-14)


def test_a_row_whose_terms_all_vanish_gets_exact_zeros():
    search = LocalSearch(graph_of(lambda x, y: [-x, x * y == 0], (0, 1), POSITIVE))
    assert search.consider(np.array([1, 1e-10]))
    assert search.best.x.tolist() == [1, 0]


def test_a_long_row_is_judged_and_kept_without_exact_arithmetic_or_newton_steps(monkeypatch):
    count = 4_000
    row = Constraint({**{(v,): 1 for v in range(count)}, (): -count * 1000}, equality=True)
    box = np.zeros(count), np.full(count, 2000.0)
    names = tuple(map(str, range(count)))
    search = LocalSearch(Problem(names, *box, np.zeros(count, bool), {(0,): 1}, (row,)))
    monkeypatch.delattr(Judge, "exact_values")
    monkeypatch.delattr(LocalSearch, "smooth")
    x = 1000 + np.repeat([1, -1], count // 2) * (1 / 3 + 1000 - 1000)
    assert search.consider(x) and search.best.value == x[0]
    x[1] += 2e-6
    assert search.judge.value(x) == math.inf


def test_a_descent_after_the_deadline_sets_up_no_local_solver(monkeypatch):
    search = LocalSearch(graph_of(lambda x, y: [x, x * y >= 1], (0, 4), (0, 4)))
    monkeypatch.delattr(LocalSearch, "smooth")
    assert search.descend(np.array([2.0, 2.0]), Deadline.after(0))
