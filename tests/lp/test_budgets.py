"""The interior-point method in place of a slow simplex, and rounds of cuts that end on a budget."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import linprog

from benchmarks import instances
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.deadline import NEVER
from pyomo_patterns.lp import program
from pyomo_patterns.lp.bounder import Rounds
from pyomo_patterns.search import portfolio
from pyomo_patterns.search.context import LINEAR


@pytest.mark.parametrize("side", [-1.0, 100.0])
def test_a_crossover_leaves_an_optimal_basis_or_fails_without_harm(side):
    random = np.random.default_rng(0)
    matrix, cost = random.normal(size=(30, 20)), random.normal(size=20)
    lp = LinearProgram()
    rows = LinearRows(sparse.csr_array(matrix), np.full(30, side), np.full(30, np.inf))
    lp.load(cost, -np.ones(20), np.ones(20), rows)
    wanted = linprog(cost, -matrix, -rows.lower, bounds=(-1, 1))
    assert lp.cross_over(NEVER) == wanted.success
    found = lp.solve()
    if wanted.success:
        assert lp.iterations == 0 and cost @ found.primal == pytest.approx(wanted.fun)
    else:
        assert found.status == "infeasible"


def test_a_search_has_the_same_optimum_if_its_lps_go_to_the_interior_point_method(monkeypatch):
    def solve():
        model = instances.to_model(instances.sparse(12, 3, 30, (-1, 1)))
        return pyo.SolverFactory("polypat").solve(model).problem

    wanted, calls, cross_over = solve().upper_bound, [], LinearProgram.cross_over
    monkeypatch.setattr(portfolio, "first_trials", lambda context: ())
    monkeypatch.setattr(portfolio, "trials", lambda *_: [portfolio.Trial(LINEAR)])
    monkeypatch.setattr(program, "_STRETCH", 5)
    monkeypatch.setattr(program, "_DENSE", 0)
    monkeypatch.setattr(LinearProgram, "cross_over", lambda *a: calls.append(a) or cross_over(*a))
    found = solve()
    assert calls and found.lower_bound <= wanted == pytest.approx(found.upper_bound, rel=1e-4)


@pytest.mark.parametrize(
    ("effort", "gain", "lags"), [(0.01, 0, False), (1, 0.01, True), (1, 1, False)]
)
def test_only_dear_rounds_that_gain_little_lag(effort, gain, lags):
    rounds = Rounds()
    rounds.values, rounds.efforts = [0.0, gain], [effort, effort]
    assert rounds.lags(2 * gain, 1.0, 2 * effort) == lags
