"""One suite for every persistent solver that is installed."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs as AppsiHighs
from pyomo.contrib.solver.solvers.highs import Highs
from separation_models import (
    FAMILY,
    MIXED_INTEGER_OPTIMUM,
    constrained,
    mixed_integer,
    need,
    plain,
    relaxed,
)

import pyomo_patterns as pp

GUROBI = ["gurobi_persistent", "gurobi_persistent_v2", "appsi_gurobi"]
OTHERS = ["cplex_persistent", "xpress_persistent", "xpress_persistent_v2"]


@pytest.fixture(params=["highs", "appsi_highs", "scip_persistent", *GUROBI, *OTHERS])
def solver(request):
    return need(request.param)


def lp_value(model):
    """From a fresh solver, which sees only what is on the model."""
    pyo.SolverFactory("highs").solve(model)
    return pp.relaxation(model).objective()


def rows(model):
    return len(list(model.component_data_objects(pyo.Constraint, active=True)))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_reaches_the_conic_bound_and_leaves_it_on_the_model(solver, sense):
    model = constrained(sense)
    conic = pp.bound(model, patterns=FAMILY).value
    result = pp.Separator(relaxed(model), solver, tolerance=1e-5).solve()
    assert (result.status, result.message) == ("optimal", "")
    assert -1e-6 <= sense * (conic - result.bound) <= 5e-3
    assert lp_value(model) == pytest.approx(result.bound, abs=1e-5)
    bounds = [sense * entry.bound for entry in result.history]
    assert bounds == sorted(bounds)
    assert result.rounds == len(bounds)
    assert result.cuts == sum(entry.cuts for entry in result.history) > 0


def test_the_instance_is_set_once_and_slack_cuts_leave(solver, monkeypatch):
    instance, calls = pyo.SolverFactory(solver), []
    set_instance = instance.set_instance
    monkeypatch.setattr(instance, "set_instance", lambda m: calls.append(set_instance(m)))
    young, old = relaxed(plain()), relaxed(plain())
    before = rows(old)
    aged = pp.Separator(young, instance, max_age=1).solve()
    kept = pp.Separator(old, max_age=10_000).solve()
    assert len(calls) == 1
    assert rows(old) == before + kept.cuts
    assert rows(young) < before + aged.cuts
    assert aged.bound == pytest.approx(kept.bound, abs=5e-3)
    assert young.component("dual") is None


def test_the_callback_cuts_and_stops(solver):
    model, seen = relaxed(constrained()), []

    def callback(entry):
        seen.append(entry)
        if entry.number == 1:
            entry.add_cut(model.x <= 0)
        if entry.number == 4:
            entry.stop()

    result = pp.Separator(model, solver).solve(callback)
    assert (result.status, result.history) == ("stopped", tuple(seen))
    assert len(seen) == 4
    assert model.x.value <= 1e-6
    assert result.bound > pp.bound(constrained(), patterns=FAMILY).value


def test_a_mixed_integer_model(solver):
    model = relaxed(mixed_integer(), "chain")
    continuous = pp.bound(model, patterns="chain").value
    result = pp.Separator(model, solver, tolerance=1e-5).solve()
    assert result.status == "optimal"
    assert continuous - 1e-3 <= result.bound <= continuous + 1e-6
    assert result.solver_bound == pytest.approx(MIXED_INTEGER_OPTIMUM, abs=2e-3)
    assert [round(n.value) for n in model.n.values()] == [1, -1, 2]
    assert lp_value(model) == pytest.approx(MIXED_INTEGER_OPTIMUM, abs=2e-3)


def test_maximising_with_integers(solver):
    model = mixed_integer()
    model.objective.expr, model.objective.sense = -model.objective.expr, pyo.maximize
    result = pp.Separator(relaxed(model, "chain"), solver, tolerance=1e-5).solve()
    assert result.solver_bound == pytest.approx(-MIXED_INTEGER_OPTIMUM, abs=2e-3)
    assert result.bound > result.solver_bound


def test_infeasibility_that_only_cuts_show_is_proven(solver):
    model = constrained()
    model.far = pyo.Constraint(expr=model.x + 2 * model.y >= 5.1)
    model.line.deactivate()
    result = pp.Separator(relaxed(model), solver).solve()
    assert (result.status, result.bound) == ("infeasible", math.inf)
    assert result.cuts > 0


def test_a_free_variable(solver):
    model = constrained()
    model.t = pyo.Var()
    model.epigraph = pyo.Constraint(expr=model.t / 3 >= model.objective.expr / 7)
    model.objective.expr = model.t
    conic = pp.bound(model, patterns=FAMILY).value
    result = pp.Separator(relaxed(model), solver, tolerance=1e-5).solve()
    assert result.status == "optimal"
    assert conic - 5e-3 <= result.bound <= conic + 1e-6


def test_an_unbounded_model(solver):
    model = constrained()
    model.t = pyo.Var()
    model.objective.expr += model.t
    result = pp.Separator(relaxed(model), solver).solve()
    assert (result.status, result.bound) == ("unbounded", -math.inf)


@pytest.mark.parametrize("native", [Highs, AppsiHighs])
def test_a_native_solver_object_keeps_its_settings(native):
    instance, model = native(), relaxed(constrained())
    result = pp.Separator(model, instance, time_limit=600).solve()
    assert result.status == "optimal"
    assert instance.config.time_limit is None
    model.x.setub(0)
    instance.solve(model)
    assert model.x.value <= 1e-9


TIME_LIMITS = {
    "highs": ("time_limit", lambda library: library.getOptionValue("time_limit")[1]),
    "scip": ("limits/time", lambda library: library.getParam("limits/time")),
    "gurobi": ("timelimit", lambda library: library.Params.TimeLimit),
}


@pytest.mark.parametrize("own", [None, 300, 5000])
@pytest.mark.parametrize("name", ["highs", "appsi_highs", "scip_persistent", *GUROBI])
def test_the_sooner_time_limit_holds_and_only_for_the_run(name, own):
    instance, seen = pyo.SolverFactory(need(name)), []
    option, limit_of = next(entry for word, entry in TIME_LIMITS.items() if word in name)
    if own:
        instance.options[option] = own
    before = dict(instance.options.items())
    pp.Separator(relaxed(plain()), instance, time_limit=600, max_rounds=2).solve(
        lambda _: seen.append(limit_of(instance._solver_model))
    )
    assert seen == pytest.approx([min(600, own or 600)] * 2, abs=100)
    assert dict(instance.options.items()) == before
    assert limit_of(instance._solver_model) > 1e9


@pytest.mark.parametrize("name", GUROBI)
def test_gurobi_separates_inside_its_search(name, monkeypatch):
    instance, sent = pyo.SolverFactory(need(name)), []
    for method in ("cbLazy", "cbCut"):
        send = getattr(instance, method)
        monkeypatch.setattr(instance, method, lambda c, s=send, m=method: (sent.append(m), s(c)))
    model = relaxed(mixed_integer(), "chain")
    result = pp.Separator(model, instance, tolerance=1e-5).solve()
    assert sum(entry.cuts for entry in result.history if entry.source == "lazy") > 0
    assert "cbLazy" in sent
    assert [entry.source for entry in result.history].count("milp") == 1
    assert instance.get_gurobi_param_info("LazyConstraints")[2] == 0
    assert not list(model.polypat.component_objects(pyo.Block))


@pytest.mark.parametrize("name", GUROBI)
def test_gurobi_gets_user_cuts_at_nodes(name, monkeypatch):
    instance, sent, model = pyo.SolverFactory(need(name)), [], plain()
    send = instance.cbCut
    monkeypatch.setattr(instance, "cbCut", lambda c: sent.append(send(c)))
    model.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(-7, 7))
    model.grid = pyo.Constraint(range(2), rule=lambda m, i: m.n[i] == 7.5 * m.x[i])
    instance.options["Heuristics"] = instance.options["Presolve"] = 0
    result = pp.Separator(relaxed(model), instance).solve()
    assert result.status == "optimal"
    assert sent


@pytest.mark.parametrize("name", GUROBI)
def test_a_cut_that_gurobi_cannot_take_in_its_search_still_counts(name):
    model = relaxed(mixed_integer(), "chain")
    cuts = [pyo.inequality(-3, model.n[0], 0)]

    def callback(entry):
        if entry.source == "lazy" and cuts:
            entry.add_cut(cuts.pop())

    result = pp.Separator(model, need(name), tolerance=1e-5).solve(callback)
    assert result.status == "optimal"
    assert result.solver_bound == pytest.approx(0.4**2 + 1.3**2 + 0.3**2, abs=2e-3)


@pytest.mark.parametrize("name", GUROBI)
def test_the_callback_ends_gurobis_search(name):
    model = relaxed(mixed_integer(), "chain")
    separator = pp.Separator(model, need(name))
    result = separator.solve(lambda entry: entry.source == "lazy" and entry.stop())
    assert (result.status, result.history[-1].source) == ("stopped", "lazy")
    assert result.solver_bound <= MIXED_INTEGER_OPTIMUM
    with pytest.raises(ZeroDivisionError):
        separator.solve(lambda entry: entry.source == "lazy" and 1 / 0)
    assert separator.solve().solver_bound == pytest.approx(MIXED_INTEGER_OPTIMUM, abs=5e-3)


@pytest.mark.parametrize(
    ("error", "status"), [(RuntimeError("lost"), "failed"), (KeyboardInterrupt(), "interrupted")]
)
def test_trouble_in_mid_run_leaves_a_valid_model_and_the_best_bound(
    solver, error, status, monkeypatch
):
    instance, model = pyo.SolverFactory(solver), relaxed(plain())
    method = "add_constraints" if hasattr(instance, "add_constraints") else "add_constraint"

    def broken(_):
        raise error

    def callback(entry):
        if entry.number == 3:
            monkeypatch.setattr(instance, method, broken, raising=False)

    result = pp.Separator(model, instance).solve(callback)
    assert (result.status, result.rounds) == (status, 3)
    assert ("lost" in result.message) == (status == "failed")
    assert result.history[0].bound < result.bound == result.history[-1].bound
    assert result.bound - 1e-6 <= lp_value(model) <= pp.bound(model, patterns=FAMILY).value
