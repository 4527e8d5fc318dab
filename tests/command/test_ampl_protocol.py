"""The command as AMPL, JuMP and Pyomo call a solver. Pyomo's readers judge the .sol files."""

import os
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from nl_files import autocorrelation, hyperbola, saved, with_objective, written
from pyomo.opt import ReaderFactory

from polypat.__main__ import main
from polypat.arguments import ampl_options

ROOT = Path(__file__).parents[2]


@pytest.fixture
def client(tmp_path, monkeypatch):
    """Pyomo's client for any AMPL solver, with a script like the one that pip installs."""
    if os.name == "nt":
        pytest.skip("The script needs a POSIX shell.")
    script = saved(tmp_path, f'#!/bin/sh\nexec "{sys.executable}" -m polypat "$@"\n', "polypat")
    script.chmod(0o755)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return pyo.SolverFactory("asl:polypat", executable=str(script))


def answer(stub):
    results = ReaderFactory("sol")(f"{stub}.sol")
    variables = results.solution[0].variable.values() if len(results.solution) else []
    return results.solver.id, [entry["Value"] for entry in variables], results.solver.message


def test_pyomo_solves_and_loads_the_point(client):
    m = hyperbola()
    results = client.solve(m, options={"rel_gap": 1e-6, "outlev": 1})
    assert pyo.check_optimal_termination(results)
    assert (m.x.value, m.n.value) == pytest.approx((2, 1), abs=1e-5)
    assert client.version() is not None


def test_pyomo_learns_of_infeasibility(client):
    m = hyperbola(10)
    assert client.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    assert m.x.value is None


def test_pyomo_learns_of_a_time_limit(client):
    results = client.solve(autocorrelation(16), options={"time_limit": 0})
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert "time limit" in results.solver.message


def test_the_command_line_overrides_the_environment(tmp_path, monkeypatch):
    stub = written(tmp_path, hyperbola(), "at.1.nl").with_suffix("")
    monkeypatch.setenv("polypat_options", "max_degree 1")
    assert main([str(stub), "-AMPL"]) == 0
    code, point, message = answer(stub)
    assert (code, point) == (500, [])
    assert "max_degree" in message
    assert main([str(stub), "-AMPL", "max_degree=2"]) == 0
    assert answer(stub)[:2] == (0, pytest.approx([2, 1], abs=1e-3))


def test_options_come_in_every_spelling():
    given = ampl_options("rel_gap = 0.5 Time_Limit 3 wantsol=1", ['timelimit="4"', "tee=True"])
    assert given == {"rel_gap": 0.5, "time_limit": 4, "tee": True}
    assert ampl_options('logfile="my runs/a.log" outlev 0', [])["logfile"] == "my runs/a.log"
    assert ampl_options("", ["logfile=my runs/a.log"])["logfile"] == "my runs/a.log"


def test_a_time_limit_has_the_words_that_jump_looks_for(tmp_path):
    m = autocorrelation()
    m.b.set_values(dict.fromkeys(m.b, 1))
    assert main([str(written(tmp_path, m)), "-AMPL", "time_limit=0"]) == 0
    code, point, message = answer(tmp_path / "model")
    assert (code, len(point)) == (400, 40)
    assert "time limit, feasible solution" in message

    m.half = pyo.Constraint(expr=sum((j + 1) ** 2 * b for j, b in m.b.items()) == 7777)
    assert main([str(written(tmp_path, m)), "-AMPL", "time_limit=0"]) == 0
    code, point, message = answer(tmp_path / "model")
    assert (code, point) == (470, [])
    assert "time limit, no feasible solution" in message


@pytest.mark.parametrize(
    ("text", "words", "cause", "variables"),
    [
        (with_objective("v0"), ["relgap=1"], "Unknown option 'relgap'", 2),
        (with_objective("v0"), ["rel_gap"], "needs a number", 2),
        (with_objective("o56 v0 v1", 3), [], "precision", 3),
        (with_objective("v0").replace(" 2 0 1 0 0", " 2 0 1 0 0 1"), [], "logical", 2),
        ("Dear solver,\n", [], "not an .nl file", 0),
    ],
)
def test_a_refusal_is_an_answer_with_the_sizes_that_callers_check(
    tmp_path, text, words, cause, variables
):
    assert main([str(saved(tmp_path, text)), "-AMPL", *words]) == 0
    code, point, message = answer(tmp_path / "model")
    assert (code, point) == (500, [])
    assert cause in message
    assert (tmp_path / "model.sol").read_text().splitlines()[-3] == str(variables)


@pytest.mark.parametrize(
    ("words", "code", "cause"), [(["absent"], 1, "Cannot read absent.nl"), ([], 2, "needs a model")]
)
def test_a_call_without_a_model_writes_no_answer(tmp_path, monkeypatch, capsys, words, code, cause):
    monkeypatch.chdir(written(tmp_path, hyperbola()).parent)
    assert main([*words, "-AMPL"]) == code
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("*.sol"))


@pytest.mark.parametrize("first_line", ["g3 1 1 0", "g3 2 3 0 1e-7", "g"])
def test_every_variable_gets_a_value_in_its_domain(tmp_path, first_line):
    text = with_objective("o77 o0 v0 n-1", 3).replace("g3 1 1 0", first_line)
    text = (
        text.replace(" 0 0 0 0 0", " 0 1 0 0 0", 1).rpartition("b\n")[0] + "b\n0 0 2\n1 -4\n2 2.5\n"
    )
    assert main([str(saved(tmp_path, text)), "-AMPL"]) == 0
    assert answer(tmp_path / "model")[:2] == (0, pytest.approx([1, -4, 3], abs=1e-3))


def test_an_unbounded_model_has_its_code(tmp_path):
    text = with_objective("v0", 1).replace("0 -1 2", "3")
    assert main([str(saved(tmp_path, text)), "-AMPL"]) == 0
    assert answer(tmp_path / "model")[0] == 300


def test_pyomo_gets_the_duals(client):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    m.line, m.disc = pyo.Constraint(expr=m.x <= m.y + 4), pyo.Constraint(expr=m.x**2 + m.y**2 <= 8)
    m.gain = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    client.solve(m)
    assert (m.dual[m.line], m.dual[m.disc]) == pytest.approx((0, 0.25), abs=1e-6)
