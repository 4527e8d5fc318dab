"""``polypat solve``, ``relax``, ``bound``, ``explain`` and ``verify``."""

import inspect
import json
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from nl_files import autocorrelation, hyperbola, saved, written
from pyomo.contrib.solver.common.config import SolverConfig

import pyomo_patterns as pp
from polypat import commands, options
from polypat.__main__ import main
from polypat.endings import Exit
from pyomo_patterns.modeling.bound import _CONFIG as BOUND_CONFIG
from pyomo_patterns.modeling.explain import _CONFIG as EXPLAIN_CONFIG

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(capsys):
    """Runs the command, and returns its exit code, its output and its errors."""

    def call(*words):
        try:
            code = main(list(map(str, words)))
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def run_json(run):
    def call(*words):
        code, out, _ = run(*words, "--json")
        return code, json.loads(out, parse_constant=pytest.fail)

    return call


@pytest.fixture
def model(tmp_path):
    return written(tmp_path, hyperbola())


@pytest.mark.parametrize(
    ("words", "expected"),
    [(["--help"], "exit codes"), (["solve", "-h"], "--rel-gap"), (["-v"], r"^polypat \d+\.\d+")],
)
def test_the_help_and_the_version_import_no_library(words, expected):
    command = [sys.executable, "-X", "importtime", "-m", "polypat", *words]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert re.search(expected, done.stdout)
    assert not re.search(r"\|\s+(numpy|pyomo|pyomo_patterns)\b", done.stderr)


def test_the_flags_are_the_options_of_the_library():
    solver = pyo.SolverFactory("polypat").CONFIG
    pythons_own = {"tee", "reverse", "executor", "callback", "solutions", *SolverConfig()} - {
        "time_limit"
    }
    for flags, config in (
        (options.SOLVE, solver),
        (options.RELAX, pyo.TransformationFactory("polypat.relax").CONFIG),
        (options.BOUND, BOUND_CONFIG),
        (options.EXPLAIN, EXPLAIN_CONFIG),
    ):
        defaults = {name: config[name] for name in config if name not in pythons_own}
        if "patterns" in defaults:
            (defaults["patterns"],) = defaults["patterns"]
        assert {option.name: option.default for option in flags} == defaults
    arguments = {*inspect.signature(pp.verify).parameters}
    arguments |= {*inspect.signature(pp.Certificate.load).parameters}
    arguments -= {"certificate", "model", "path", "assume", "progress"}
    assert {option.name for option in options.VERIFY} == arguments


def test_solve_prints_progress_the_point_and_a_summary(run, model):
    code, out, err = run("solve", model)
    assert (code, err) == (0, "")
    assert re.search(r"(?s)incumbent.*\nn = 1\.0\n.*\nstatus +optimal\n.*\nobjective +-[34]\.", out)
    assert "incumbent" not in run("solve", model, "--quiet")[1]


def test_solve_gives_json(run_json, model):
    code, result = run_json("solve", model, "--rel-gap", "1e-6", "--node-limit", "1e4")
    assert (code, result["status"]) == (0, "optimal")
    assert result["variables"] == pytest.approx({"x": 2, "n": 1}, abs=1e-5)
    assert result["objective"] == pytest.approx(-4, abs=1e-5)
    assert -4 <= result["bound"] <= -4 + 1e-5


def test_what_a_compiled_library_prints_stays_out_of_the_json():
    script = (
        "import os, polypat.__main__ as m;"
        "m._dispatch = lambda argv: (os.write(1, b'noise'), print('{}')); m.main()"
    )
    command = [sys.executable, "-c", script, "--json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("{}\n", "noise")


def test_the_manual_lists_each_exit_code():
    page = (ROOT / "docs/command.md").read_text(encoding="utf-8").partition("### Exit codes")[2]
    listed = re.findall(r"^\| (\d+) \|", page.partition("\n## ")[0], re.MULTILINE)
    assert list(map(int, listed)) == list(Exit)


def test_each_ending_has_its_exit_code(run_json, tmp_path):
    unbounded = pyo.ConcreteModel()
    unbounded.x = pyo.Var(bounds=(0, None))
    unbounded.cost = pyo.Objective(expr=-unbounded.x)
    for m, flags, expected in (
        (hyperbola(10), [], (10, "infeasible")),
        (unbounded, [], (11, "unbounded")),
        (autocorrelation(12), ["--time-limit", 0], (12, "time_limit")),
    ):
        code, result = run_json("solve", written(tmp_path, m), *flags)
        assert (code, result["status"]) == expected


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("solve absent.nl", 1, "Cannot read absent.nl"),
        ("solve model.col", 1, "not an .nl file"),
        ("solve model.nl --time-limit -1", 1, "time_limit"),
        ("solve model.nl --logfile model.nl", 1, "would replace the model"),
        ("bound model.nl --effort hihg", 1, "Did you mean 'high'"),
        ("bound model.nl --targets nothing", 1, "no constraint or objective 'nothing'"),
        ("bound model.nl --certificate model.nl", 1, "would replace the model"),
        ("relax model.nl -o absent/out.lp", 1, "no folder absent"),
        ("relax model.nl -o out.cbf --pieces 2", 1, "make a MILP"),
        ("relax model.nl -o out.txt", 1, "Unknown file ending"),
        ("relax model.nl -o out.lp --strengthen", 1, "needs an .nl file"),
        ("verify absent.json", 1, "no such file"),
        ("verify model.nl", 3, "rejected"),
        ("solve model.nl --time-limit soon", 2, "invalid number"),
        ("solve model.nl --cuts none", 2, "unrecognized"),
        ("model.nl", 2, "polypat solve model.nl"),
        ("", 2, "usage"),
    ],
)
def test_an_error_has_its_exit_code_and_cause(run, model, monkeypatch, words, code, cause):
    monkeypatch.chdir(model.parent)
    result = run(*words.split())
    assert result[:2] == (code, "")
    assert cause in result[2]


def test_an_error_is_json_too(run_json, tmp_path):
    code, result = run_json("bound", tmp_path / "absent.nl")
    assert (code, result["status"]) == (1, "error")


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue(), highs.getLp().col_names_


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_names_stay_harmless_in_the_relaxation(run_json, tmp_path, ending):
    names = ["end", "inflow", "e1", "3 x", "é", "è", "x + y >= 1", r"\* free", "RHS", "a" * 300]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(names)), bounds=(-1, 2))
    m.rows = pyo.Constraint(
        range(len(names)), rule=lambda m, i: m.x[i] * m.x[i - 1 + 2 * (not i)] <= 9
    )
    m.cost = pyo.Objective(expr=sum(x**2 - x for x in m.x.values()))
    path, output = written(tmp_path, m, "a *\\ b.nl"), tmp_path / f"relaxed.{ending}"
    saved(tmp_path, "\n".join(names), "a *\\ b.col")
    saved(tmp_path, "\n".join([*names, "max"]), "a *\\ b.row")
    code, result = run_json("relax", path, "-o", output)
    value, columns = by_highs(output)
    assert code == 0
    assert result["bound"] == pytest.approx(-len(names) / 4, abs=1e-4)
    assert value == pytest.approx(result["bound"], abs=1e-4)
    assert all(re.fullmatch(r"[\w()]{1,90}", name, re.ASCII) for name in columns)
    assert output.read_bytes().isascii()


def test_relax_writes_nl_and_cbf_files(run_json, model, tmp_path, solver_named):
    _, result = run_json("relax", model, "-o", tmp_path / "relaxed.nl")
    relaxed = pp.read(tmp_path / "relaxed.nl")
    found = solver_named("highs").solve(relaxed).problem.upper_bound
    assert relaxed.n.is_integer()
    assert -4 - 1e-6 <= found <= result["bound"] + 1e-6

    assert run_json("relax", model, "-o", tmp_path / "same.nl", "--strengthen")[0] == 0
    assert run_json("solve", tmp_path / "same.nl")[1]["objective"] == pytest.approx(-4, abs=1e-3)

    assert run_json("relax", model, "-o", tmp_path / "relaxed.cbf", "--cuts", "none")[0] == 0
    assert "OBJSENSE\nMAX" in (tmp_path / "relaxed.cbf").read_text()


@pytest.mark.parametrize("ending", ["LP", "MPS"])
def test_a_file_ending_may_be_in_capitals(run, model, tmp_path, ending, caplog):
    outputs = tmp_path / f"upper.{ending}", tmp_path / f"lower.{ending.lower()}"
    assert [run("relax", model, "-o", output)[0] for output in outputs] == [0, 0]
    assert outputs[0].read_text() == outputs[1].read_text()
    assert not caplog.records


def test_relax_takes_a_gap_or_pieces(run_json, model, tmp_path, solver_named):
    output = tmp_path / "relaxed.nl"
    _, result = run_json("relax", model, "-o", output, "--rel-gap", "1e-3")
    found = solver_named("highs").solve(pp.read(output)).problem.upper_bound
    assert result["gap"] == "closed"
    assert [found, result["milp_bound"], result["incumbent"]] == pytest.approx([-4] * 3, rel=1e-3)
    _, result = run_json("relax", model, "-o", output, "--pieces", "3")
    assert result["binaries"] > 0 and "gap" not in result


def test_a_failed_write_leaves_the_earlier_file(run, tmp_path):
    m = hyperbola()
    m.wave = pyo.Constraint(expr=pyo.sin(m.x) <= 1)
    output = saved(tmp_path, "earlier", "relaxed.lp")
    code, _, err = run("relax", written(tmp_path, m), "-o", output, "--nonpolynomial", "keep")
    assert (code, output.read_text()) == (1, "earlier")
    assert "wave" in err
    assert len(list(tmp_path.iterdir())) == 4


def test_bound_takes_targets_and_patterns(run_json, model):
    code, result = run_json("bound", model, "--targets", "profit", "--patterns", "chain")
    assert (code, result["bound"]) == (0, pytest.approx(2, abs=1e-5))


def test_verify_accepts_a_certificate_for_its_model_only(run, run_json, model, monkeypatch):
    proof = model.with_name("proof.json")
    code, bounded = run_json("bound", model, "--certificate", proof)
    assert (code, bounded["bound"]) == (0, pp.bound(hyperbola()).value)
    for about in ([model], []):
        code, result = run_json("verify", proof, *about)
        assert (code, result["status"]) == (0, "verified")
        assert Fraction(result["exact"]) == result["bound"] == bounded["bound"]

    other = written(model.parent, hyperbola(1.0), "other.nl")
    code, result = run_json("verify", proof, other)
    assert (code, result["status"]) == (3, "rejected")

    monkeypatch.setattr(commands, "_PROGRESS_SECONDS", 0)
    assert "checked 100%" in run("verify", proof)[1]


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_verify_prints_no_better_bound_than_it_has_checked(run_json, tmp_path, sense, sign):
    """The float 0.1 is above 1/10, which is the optimum of x on [1/10, 1]."""
    content = {
        "format": "pyomo_patterns certificate",
        "version": 2,
        "sense": sense,
        "bound": f"{sign}/10",
        "variables": [{"name": "x", "lower": "1/10", "upper": 1, "integer": False}],
        "objective": [[sign, [0]]],
        "nodes": [{"leaf": {"form": 0, "sum": {}}}],
    } | {name: [] for name in ("assumptions", "definitions", "constraints", "omitted", "forms")}
    (proof := tmp_path / "proof.json").write_text(json.dumps(content))
    assert run_json("verify", proof)[1]["bound"] == sign * 0.09999999999999999


@pytest.mark.parametrize("gap", ["--rel-gap", "--abs-gap"])
def test_a_gap_certifies_the_optimum(run_json, model, gap):
    proof = model.with_name("proof.json")
    code, result = run_json("bound", model, gap, "1e-4", "--certificate", proof)
    assert (code, result["status"]) == (0, "optimal")
    assert result["incumbent"] == pytest.approx(-4, abs=4e-4)
    assert -4 <= result["bound"] <= -4 + 4e-4
    code, checked = run_json("verify", proof, model)
    assert (code, checked["bound"]) == (0, result["bound"])


def test_a_bound_that_is_cut_short_is_still_certified(run_json, tmp_path):
    path, proof = written(tmp_path, autocorrelation(8)), tmp_path / "proof.json"
    code, result = run_json("bound", path, "--rel-gap=0", "--time-limit=0", "--certificate", proof)
    assert (code, result["status"]) == (12, "time_limit")
    assert run_json("verify", proof, path)[0] == 0


def test_infeasibility_is_proven_and_verified(run_json, tmp_path):
    path, proof = written(tmp_path, hyperbola(10)), tmp_path / "proof.json"
    code, result = run_json("bound", path, "--certificate", proof)
    assert (code, result["status"], result["bound"]) == (10, "infeasible", None)
    code, result = run_json("verify", proof, path)
    assert (code, result["claim"].split(";")[0]) == (0, "infeasible")


def test_explain_names_a_conflict_whose_certificate_verifies(run, run_json, model, tmp_path):
    code, _, errors = run("explain", model)
    assert code == Exit.ERROR and "is feasible" in errors
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
    m.small, m.idle = (
        pyo.Constraint(expr=m.x**2 + m.y**2 <= 1.5),
        pyo.Constraint(expr=m.x <= m.y + 5),
    )
    m.cost = pyo.Objective(expr=m.x)
    path, proof = written(tmp_path, m), tmp_path / "proof.json"
    assert "polypat explain" in run_json("solve", path)[1]["message"]
    code, result = run_json("explain", path, "--certificate", proof)
    assert (code, result["status"], result["constraints"]) == (Exit.DONE, "minimal", ["small"])
    assert result["bounds"] == [["x", "lower"], ["y", "lower"]]
    assert run_json("verify", proof, path)[1]["status"] == "verified"
    assert "bound: x >= 1" in run("explain", path)[1]


def test_a_cutoff_and_a_target_have_their_own_endings(run_json, tmp_path):
    path = written(tmp_path, autocorrelation(25))
    code, result = run_json("solve", path, "--cutoff", -1e6)
    assert (code, result["status"], result["objective"]) == (Exit.CUTOFF, "cutoff", None)
    code, result = run_json("solve", path, "--target", 1e4)
    assert (code, result["status"]) == (Exit.DONE, "target") and result["objective"] <= 1e4
