"""The kernels of the flat model, against SymPy's derivatives and plain NumPy."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import sympy

from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.core.model import flat_model, intervals_of
from pyomo_patterns.core.quadratics import QuadraticForm, coupled_blocks
from pyomo_patterns.core.rows import Call, FlatRows
from pyomo_patterns.expressions.functions import function_of
from pyomo_patterns.points.tabu import TabuSearch

NAMES = tuple("wxyz")
SEEDS = pytest.mark.parametrize("seed", range(4))


def random_rows(rng, count=3):
    def monomial():
        return tuple(sorted(rng.integers(0, 4, rng.integers(0, 6)).tolist()))

    return [Constraint({monomial(): rng.normal() for _ in range(6)}) for _ in range(count)]


def value_of(body, x):
    return sum(c * math.prod(x[v] for v in monomial) for monomial, c in body.items())


def problem_of(objective, rows, lower, upper, integer=False):
    return Problem(NAMES, lower, upper, np.full(4, integer), objective, tuple(rows))


@SEEDS
def test_values_and_derivatives_agree_with_sympy(seed):
    rng, symbols = np.random.default_rng(seed), sympy.symbols(NAMES)
    rows, x, weights = random_rows(rng), rng.uniform(0.5, 2, 4), rng.normal(size=5)
    calls = [Call(3, 0, function_of("exp")), Call(2, 1, function_of("log"))]
    flat, at = FlatRows(rows, NAMES, calls=calls), dict(zip(symbols, x, strict=True))
    called = symbols[3] - sympy.exp(symbols[0]), symbols[2] - sympy.log(symbols[1])
    exact = sympy.Matrix([*(value_of(row.body, symbols) for row in rows), *called])
    jacobian, hessian = np.zeros((5, 4)), np.zeros((4, 4))
    jacobian[flat.jacobian[:2]] = flat.slopes(x)
    hessian[flat.hessian[:2]] = flat.curvatures(x, weights)
    assert flat.values(x) == pytest.approx(np.array(exact.subs(at), float).ravel())
    assert jacobian == pytest.approx(np.array(exact.jacobian(symbols).subs(at), float))
    expected = sympy.hessian(exact.dot(weights), symbols).subs(at)
    assert hessian == pytest.approx(np.tril(np.array(expected, float)))


@SEEDS
def test_propagation_keeps_every_sampled_point_under_the_cutoff(seed):
    rng = np.random.default_rng(seed)
    (objective, *rows), box = random_rows(rng), np.sort(rng.uniform(-2, 2, (2, 4)), axis=0)
    points = rng.uniform(*box, (5000, 4))
    rows = [Constraint({**r.body, (): 0.0}) for r in rows]
    rows = [Constraint({**r.body, (): -np.quantile(value_of(r.body, points.T), 0.6)}) for r in rows]
    points = points[np.all([value_of(row.body, points.T) >= 0 for row in rows], axis=0)]
    values = value_of(objective.body, points.T)
    intervals = intervals_of(problem_of(objective.body, rows, *box.copy()))
    assert intervals.tighten(box[0], box[1], np.median(values)) <= values.min()
    kept = points[values <= np.median(values)]
    assert (box[0] <= kept).all() and (kept <= box[1]).all()


def test_problems_with_the_same_rows_share_a_flat_model():
    rows = random_rows(np.random.default_rng(0))
    problem = problem_of({(0,): 1}, rows, np.zeros(4), np.ones(4))
    assert flat_model(replace(problem, upper=np.full(4, 0.5))) is flat_model(problem)
    assert flat_model(replace(problem, constraints=tuple(rows[1:]))).rows.count == 3


@SEEDS
def test_tabu_search_finds_the_best_of_all_integer_points(seed):
    rng = np.random.default_rng(seed)
    objective, row = random_rows(rng, 1)[0].body, {(): 3, (0,): -1, (1,): -1, (2, 3): -1}
    box = np.zeros(4), np.full(4, 2.0)
    search = TabuSearch(FlatRows([Constraint(objective), Constraint(row)], NAMES), False)
    found, _ = search.run(box[0], box, np.ones(4, bool), rng, jumps=False, steps=400, effort=1.0)
    feasible = [x for x in itertools.product(range(3), repeat=4) if value_of(row, x) >= 0]
    assert value_of(row, found) >= 0
    assert value_of(objective, found) == pytest.approx(
        min(value_of(objective, x) for x in feasible)
    )


def test_a_quadratic_falls_into_blocks_with_their_curvature():
    body = {(0, 0): 2, (0, 1): 2, (1, 1): 1, (2, 3): 1, (2,): 5, (4, 4): 1}
    (first, convex), (second, saddle) = coupled_blocks(body)
    assert (first, second) == ([0, 1], [2, 3])
    form = QuadraticForm.of(convex, first)
    assert form.is_definite and not QuadraticForm.of(saddle, second).is_definite
    factor = form.factor(0.0) * form.units
    assert factor.T @ factor == pytest.approx(np.array([[2, 1], [1, 1]]))
