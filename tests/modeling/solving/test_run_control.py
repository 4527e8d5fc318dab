"""`cutoff`, `target` and `callback`, on a model for each path of the search."""

import math
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from small_models import model_of

import pyomo_patterns as pp
from benchmarks.instances import sparse, to_model
from pyomo_patterns.search import strategy

QUIET = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}


def built(objective, boxes, rows=lambda x: (), domain=pyo.Reals, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)), bounds=lambda _, i: boxes[i], domain=domain)
    m.cost = pyo.Objective(expr=objective(m.x), sense=sense)
    m.rows = pyo.ConstraintList()
    for row in rows(m.x):
        m.rows.add(row)
    return m


def blocks(shared):
    def statement(x):
        return [x[2 * k] * x[2 * k + 1] >= 0.1 + shared * x[8] for k in range(4)]

    def cost(x):
        return sum(x[k] ** 4 - (2 + k / 4) * x[k] ** 2 + x[k] for k in range(8)) - shared * x[8]

    return built(cost, [(-2, 2)] * 8 + [(0, 3)], statement)


@pytest.fixture
def model(request, monkeypatch):
    """Blocks this small would otherwise be left to one tree."""
    if "blocks" in request.param:
        monkeypatch.setattr(strategy.Search, "_try_bernstein", lambda search: None)
        monkeypatch.setattr(strategy.Search, "_try_without_constraints", lambda search: None)
        monkeypatch.setattr(strategy.Search, "_try_relaxations", by_blocks_if_any)
    return MODELS[request.param]()


def by_blocks_if_any(search):
    search.start_tree(strategy.BLOCKS if search.context.components.count else strategy.LINEAR)


def misfit(x):
    return sum((x[0] * pyo.exp(-x[1] * t / 3) - 2 / (1 + t)) ** 2 for t in range(12))


MODELS = {
    "whole values": lambda: built(
        lambda x: 3 * x[0] * x[1] + 5 * x[2] - x[0],
        [(0, 6)] * 3,
        lambda x: [x[0] ** 2 + 2 * x[1] + 3 * x[2] <= 20],
        pyo.Integers,
        pyo.maximize,
    ),
    "convex": lambda: built(
        lambda x: sum(pyo.exp(x[i]) + (x[i] - x[i - 1]) ** 2 for i in range(1, 20)),
        [(-3, 3)] * 20,
        lambda x: [sum(x.values()) >= 4],
    ),
    "concave": lambda: built(lambda x: x[0] * x[1] - x[0] ** 2 - 2 * x[1] ** 2, [(-1, 2)] * 2),
    "periodic": lambda: built(lambda x: pyo.sin(x[0]) * x[1] + x[1] ** 2, [(-50, 50), (0, 2)]),
    "fit": lambda: built(misfit, [(0, 5), (0, 5)]),
    "blocks": lambda: blocks(0),
    "linked blocks": lambda: blocks(1),
}


def solve(model, **options):
    return SolverFactory("polypat").solve(model, **QUIET, **options)


@pytest.mark.parametrize("model", MODELS, indirect=True)
def test_a_cutoff_keeps_the_optimum_or_says_that_none_is_as_good(model):
    optimum, sign = solve(model).incumbent_objective, int(model.cost.sense)
    for slack in (0.0, 0.3):
        results = solve(model, cutoff=optimum + sign * slack)
        assert results.extra_info.ending == "optimal"
        assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4, abs=2e-6)
    cutoff = optimum - sign * 0.01
    results = solve(model, cutoff=cutoff)
    assert results.termination_condition == TerminationCondition.objectiveLimit
    assert (results.extra_info.ending, results.incumbent_objective) == ("cutoff", None)
    assert sign * cutoff < sign * results.objective_bound <= sign * optimum
    parts = {part[0] for part in results.extra_info.parts}
    assert ("blocks" in parts) == (len(model.x) == 9)
    assert all(math.isinf(snapshot.incumbent) for snapshot in results.extra_info.history)


def test_a_point_just_inside_the_cutoff_is_not_lost_to_the_gap():
    model = model_of(lambda x: (100 + x**4 - x**2 + x / 100,), (-1, 1))
    optimum = solve(model, rel_gap=1e-9).incumbent_objective
    model.x[0].value = 0.7  # at the other minimum, which is within the gap
    results = solve(model, cutoff=optimum + 1e-5, rel_gap=0.01)
    assert results.incumbent_objective <= optimum + 1.1e-5


def test_the_legacy_ending_of_a_cutoff_does_not_blame_the_model():
    model = MODELS["concave"]()
    results = pyo.SolverFactory("polypat").solve(model, options={"cutoff": -100})
    assert results.solver.termination_condition == pyo.TerminationCondition.minFunctionValue
    assert "may well be feasible" in results.solver.termination_message
    assert model.x[0].value is None


@pytest.mark.parametrize("model", MODELS, indirect=True)
def test_the_callback_sees_feasible_points_that_improve_and_valid_bounds(model):
    seen = []
    results, sign = solve(model, callback=seen.append), int(model.cost.sense)
    better = [report for report in seen if report.improved]
    values = [sign * report.incumbent for report in better]
    assert values == sorted(set(values), reverse=True)
    assert better[-1].incumbent == pytest.approx(results.incumbent_objective, abs=1e-9)
    assert max(sign * report.bound for report in seen) == sign * results.objective_bound
    for report in better:
        for variable, value in report.point.items():
            variable.value = value
        assert model.cost() == pytest.approx(report.incumbent, abs=1e-9)
        assert all(row.slack() > -1e-6 for row in model.rows.values())
    assert results.extra_info.nodes == solve(model, warmstart=False).extra_info.nodes


def hard():
    return to_model(sparse(25, 5, 70, (-1, 1)))


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_target_or_the_callback_ends_the_run_and_an_exception_gets_out(factory):
    calls = []

    def stop(report):
        calls.append(report)
        report.stop()

    solver = factory("polypat")
    assert solver.solve(hard(), callback=stop, **QUIET).extra_info["ending"] == "stopped"
    assert len(calls) == 1
    info = solver.solve(hard(), target=-1.0, **QUIET).extra_info
    assert (info["ending"], info["nodes"]) == ("target", 0) and info["history"][-1].incumbent <= -1
    with pytest.raises(ZeroDivisionError):
        solver.solve(hard(), callback=lambda report: 1 / 0)


def test_workers_obey_the_cutoff_and_the_callback(monkeypatch):
    optimum = solve(hard()).incumbent_objective
    monkeypatch.setattr(
        strategy.Search,
        "_try_relaxations",
        lambda search: search._advance(search.start_tree(strategy.LINEAR), 0.0),
    )
    with ThreadPoolExecutor(2) as executor:
        shared = {"executor": executor, "workers": 2}
        assert solve(hard(), cutoff=optimum - 0.1, **shared).extra_info.ending == "cutoff"
        found = solve(hard(), cutoff=optimum + 1e-3, **shared).incumbent_objective
        assert found == pytest.approx(optimum, rel=1e-4)
        with pytest.raises(ZeroDivisionError):
            solve(hard(), callback=lambda report: report.nodes > 1 and 1 / 0, **shared)


@pytest.mark.parametrize(
    "option",
    [
        {"cutoff": "low"},
        {"cutoff": -math.inf},
        {"target": math.nan},
        {"callback": 3},
        {"solutions": 0},
    ],
)
def test_a_bad_value_is_refused_by_name(option):
    with pytest.raises(pp.PatternsError, match=next(iter(option))):
        solve(MODELS["concave"](), **option)
