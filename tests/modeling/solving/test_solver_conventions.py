"""The solver keeps to Pyomo's conventions, and tells a newcomer what happened."""

import io
import json
import logging
import math
import warnings
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.scripting.pyomo_main import main
from relaxing import on_box, relax

import pyomo_patterns as pp
from pyomo_patterns.modeling import solver

FACTORIES = pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
OPTIMUM = -2 / 27**0.5


def cubic():
    m = on_box(lambda x, b: x**3 - x * b, x=(0, 2), b=(0, 1))
    m.b.domain = pyo.Binary
    m.n = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.unused = pyo.Var(initialize=7)
    m.curved = pyo.Constraint(expr=m.x**2 + m.n <= 4)
    m.straight = pyo.Constraint(expr=pyo.inequality(0, m.x + m.b, 3))
    return m


@pytest.fixture
def plans(monkeypatch):
    """The plans that the search gets."""
    seen, search = [], solver.solve
    monkeypatch.setattr(solver, "solve", lambda *given: seen.append(given[1]) or search(*given))
    return seen


@pytest.mark.parametrize("load", [True, False])
def test_old_duals_go_when_the_point_is_loaded(load):
    m = cubic()
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.curved] = m.rc[m.unused] = m.priority[m.b] = 5
    results = pyo.SolverFactory("polypat").solve(m, load_solutions=load)
    if not load:
        assert m.x.value is None and m.dual[m.curved] == 5
        m.solutions.load_from(results)
    assert m.cost() == pytest.approx(OPTIMUM, abs=1e-4)
    assert (len(m.dual), len(m.rc), len(m.priority), m.unused.value) == (2, 3, 1, 7)
    assert m.dual[m.curved] == 0 and m.rc[m.b] == pytest.approx(-(3**-0.5), abs=1e-4)

    m.dual[m.curved] = 5
    SolverFactory("polypat").solve(m)
    assert m.dual[m.curved] == 0


@FACTORIES
def test_the_current_values_are_the_start(factory, plans):
    m = cubic()
    m.x.value = 0.5
    m.unused.set_value(math.inf)
    factory("polypat").solve(m.clone())
    factory("polypat").solve(m.clone(), warmstart=True)
    factory("polypat").solve(m, warmstart=False)
    for plan in plans[:2]:
        assert plan.start.tolist() == pytest.approx([0.5] + [math.nan] * 3, nan_ok=True)
    assert plans[2].start is None
    assert pyo.SolverFactory("polypat").warm_start_capable()


@FACTORIES
def test_the_log_has_the_problem_first_and_the_ending_last(factory, capsys, tmp_path):
    factory("polypat").solve(cubic(), tee=True, logfile=tmp_path / "run.log")
    text = capsys.readouterr().out
    assert (tmp_path / "run.log").read_text() == text
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert lines[0].startswith("polypat ")
    assert lines[1:4] == [
        "objective minimize cost",
        "variables 3 (1 binary, 1 integer, 1 lacking a bound)",
        "constraints 2 (1 nonlinear)",
    ]
    assert any("incumbent" in line for line in lines)
    ending = dict(line.split() for line in lines[-6:-1])
    assert float(ending["bound"]) <= OPTIMUM + 1e-9 <= float(ending["best"]) + 1e-6
    assert lines[-1].startswith("Optimal")


def test_a_logfile_alone_and_a_positional_tee(capsys, tmp_path):
    legacy = pyo.SolverFactory("polypat")
    legacy.solve(cubic(), logfile=str(tmp_path / "run.log"))
    assert not capsys.readouterr().out and "Optimal" in (tmp_path / "run.log").read_text()
    legacy.solve(cubic(), True)
    assert "Optimal" in capsys.readouterr().out
    with pytest.raises(pp.PatternsError, match="cannot be written"):
        legacy.solve(cubic(), logfile=tmp_path / "missing" / "run.log")


def test_printed_results_have_counts_and_finite_bounds():
    m = cubic()
    m.cost.deactivate()
    results = pyo.SolverFactory("polypat").solve(m)
    problem = results.problem
    assert (problem.number_of_variables, problem.number_of_constraints) == (3, 2)
    assert (problem.number_of_binary_variables, problem.number_of_integer_variables) == (1, 2)
    assert (problem.number_of_objectives, problem.lower_bound, problem.upper_bound) == (0, 0, 0)
    assert not {"nan", ".nan", "inf", "-inf", ".inf"} & set(str(results).split())


def test_the_reason_for_an_open_gap_reaches_the_user(monkeypatch, capsys):
    reason, search = "The variable n has no upper bound.", solver.solve
    changes = {"ending": "stalled", "message": reason, "parts": (("cuts", 0.5, 2, 1),)}
    monkeypatch.setattr(solver, "solve", lambda *given: replace(search(*given), **changes))
    with LoggingIntercept(logged := io.StringIO(), "pyomo", logging.WARNING):
        results = pyo.SolverFactory("polypat").solve(cubic(), tee=True)
    assert capsys.readouterr().out.splitlines()[-1].endswith(reason)
    assert reason in logged.getvalue()
    assert reason in results.solver.termination_message
    assert reason in results.extra_info["message"]
    assert results.extra_info["parts"] == changes["parts"]


def test_options_kept_on_the_solver_yield_to_those_of_a_call(plans):
    legacy = pyo.SolverFactory("polypat", options={"rel_gap": 0.5})
    legacy.set_options("node_limit=7 timelimit=60")
    legacy.options["abs_gap"] = 0.25
    legacy.solve(cubic(), options="node_limit=9", keepfiles=True)
    legacy.solve(cubic(), rel_gap=0.125)
    assert [(p.gaps.relative, p.gaps.absolute, p.node_limit) for p in plans] == [
        (0.5, 0.25, 9),
        (0.125, 0.25, 7),
    ]
    assert plans[0].deadline.remaining <= 60
    with pytest.raises(pp.PatternsError, match="name=value"):
        legacy.set_options("node_limit")


def test_pyomo_solve_takes_options_and_saves_values(tmp_path, capsys, plans):
    (source := tmp_path / "cubic_model.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(bounds=(0, 2))\n"
        "model.cost = pyo.Objective(expr=model.x**3 - model.x)\n"
    )
    saved = tmp_path / "results.json"
    flags = ["--solver-options=rel_gap=1e-6 node_limit=500", "--summary", "--results-format=json"]
    main(["solve", "--solver=polypat", *flags, f"--save-results={saved}", str(source)])
    assert (plans[0].gaps.relative, plans[0].node_limit) == (1e-6, 500)
    assert "0.577" in capsys.readouterr().out.split("Solution Summary")[1]
    solution = json.loads(saved.read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == pytest.approx(3**-0.5, abs=1e-3)
    assert solution["Objective"]["cost"]["Value"] == pytest.approx(OPTIMUM)


@FACTORIES
def test_solving_a_relaxed_model_warns(factory):
    m = cubic()
    token = relax(m, patterns="multilinear")
    with pytest.warns(UserWarning, match="solves its relaxation") as caught:
        factory("polypat").solve(m)
    assert caught[0].filename == __file__
    assert m.polypat.objective() < OPTIMUM - 0.1

    relax(m, reverse=token)
    linear = on_box(lambda x: x, x=(0, 1))
    relax(linear)
    strengthened = pyo.TransformationFactory("polypat.strengthen").create_using(m)
    with warnings.catch_warnings(action="error"):
        for model in (m, linear, strengthened):
            factory("polypat").solve(model)
