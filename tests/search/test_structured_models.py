"""Cuts and reductions against samples, and the search's repeatability."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest
from random_expressions import SCALE, lifted
from structured_models import FAMILIES, case_of, dense_quadratic, fixed_charges, functions

from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.reformulation.rows import with_definition_rows
from pyomo_patterns.search.context import Context

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `solve` silences NumPy

EACH_FAMILY = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)


def assert_rows_hold(program, points):
    rows = program.rows
    for point in points:
        terms = rows.data * program.atoms.columns_at(point)[rows.indices]
        owners = np.repeat(np.arange(len(rows.indptr) - 1), np.diff(rows.indptr))
        assert (np.bincount(owners, terms + 1e-12 * np.abs(terms)) >= -1e-12).all()


@EACH_FAMILY
def test_no_row_of_a_node_cuts_off_a_feasible_point(family):
    fired, checked = set(), 0
    for seed in range(3 * SCALE):
        case = case_of(family, seed)
        reading = read_model(case.model(), Limits())
        order = [variable.index() for variable in reading.variables]
        problem, ledger = with_definition_rows(reading.graph), Ledger()
        goal = Goal(LocalSearch(problem), Gaps(1e-4, 1e-6))
        context = Context(problem, goal, Limits(), ledger)
        context.reduce_rows()
        context.tighten_without_lp()
        node, (points, values) = context.root.copy(), case.samples(5000)
        points = points[np.argsort(values)][:, order]  # cuts are tight near the best points
        for depth in range(3):
            inside = (points >= node.lower[: len(order)]) & (points <= node.upper[: len(order)])
            assert depth or inside.all()
            if not len(points := points[inside.all(axis=1)]):
                break
            result = context.lp.bound(node)
            chosen = [*points[:20], *points[:: 1 + len(points) // 20]]
            whole = [np.array(lifted(reading.graph, point.tolist()), float) for point in chosen]
            if depth:  # the split may have been of a defined variable
                whole = [x for x in whole if np.allclose(x.clip(node.lower, node.upper), x)]
            assert_rows_hold(context.lp.program, whole)
            checked += len(whole)
            children = context.brancher.split(node, result, None)
            node = children[seed % 2] if children else node
            context.fbbt.tighten(node)
        fired |= {name for name, account in ledger.accounts.items() if account.successes}
    assert FAMILIES[family] <= fired
    assert checked > 100


@EACH_FAMILY
@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_no_sample_beats_the_optimum(family, seed):
    case = case_of(family, seed)
    model, least = case.model(), case.samples(100_000)[1].min(initial=np.inf)
    results = pyo.SolverFactory("polypat").solve(model)
    if least < np.inf or results.solver.termination_condition != "infeasible":
        assert results.solver.termination_condition == "optimal"
        assert results.problem.lower_bound <= least + 1e-12
        value, *rows = case.statement(np.array([v.value for v in model.x.values()]), np)
        assert min(rows) >= -1e-6
        assert value == pytest.approx(results.problem.lower_bound, rel=1.1e-4, abs=1.1e-6)


@pytest.mark.parametrize("family", [dense_quadratic, fixed_charges, functions])
def test_a_run_does_not_depend_on_the_clock(family, monkeypatch):
    def run():
        model = case_of(family, 1).model()
        results = pyo.SolverFactory("polypat").solve(model)
        parts = sorted((name, *counts) for name, _, *counts in results.extra_info["parts"])
        return [v.value for v in model.x.values()], results.problem.lower_bound, parts

    first, clock = run(), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 1000 * clock())
    monkeypatch.setattr("pyomo_patterns.core.ledger.perf_counter", time.monotonic)
    assert run() == first
