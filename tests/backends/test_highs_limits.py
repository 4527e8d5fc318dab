"""How an LP ends that HiGHS does not finish."""

import numpy as np
from scipy import optimize, sparse

from pyomo_patterns.backends import highs
from pyomo_patterns.deadline import Deadline


def packing():
    """A program, and its optimum according to SciPy."""
    random = np.random.default_rng(0)
    matrix, cost = random.random((60, 80)), -random.random(80)
    program = highs.LinearProgram()
    rows = highs.LinearRows(sparse.csr_array(matrix), np.full(60, -np.inf), np.ones(60))
    program.load(cost, np.zeros(80), np.ones(80), rows)
    return program, cost, optimize.linprog(cost, matrix, np.ones(60), bounds=(0, 1)).fun


def test_a_solve_that_outlasts_its_iterations_fails_and_the_next_one_works(monkeypatch):
    program, cost, optimum = packing()
    with monkeypatch.context() as patch:
        patch.setattr(highs, "_PATIENCE", 0.0)
        assert program.solve(iterations=1000).status == "failed"
    assert np.isclose(cost @ program.solve(iterations=1000).primal, optimum)


def test_the_time_limit_is_no_failure():
    assert packing()[0].solve(Deadline.after(0), iterations=1000).status == "time_limit"
