"""What earlier releases stored opens with plain `pickle.load`, and works."""

import io
import math
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from stored_objects import BOUNDED, RELAXED, facts, options_of, pickles

import pyomo_patterns as pp

pytestmark = pytest.mark.parametrize("archive", ["release_1_0"])


def load(archive, name):
    return pickle.loads(pickles(archive)[name])


def close_to(value):
    return pytest.approx(value, rel=1e-5, abs=1e-5)


def grid_optimum(name):
    """The best value on a grid, which no bound may beat, times the sense."""
    m = RELAXED[name][0]()
    best = math.inf
    for i in range(11 * 11):
        for variable, step in zip((m.x, m.y), divmod(i, 11), strict=True):
            low, high = (-5, 5) if variable.lb is None else variable.bounds
            value = low + (high - low) * step / 10
            variable.set_value(round(value) if variable.is_integer() else value, True)
        if name == "carried":
            m.t.value = pyo.value(m.x**2 - 2 * m.x * m.y) / 3
        if m.x.lb != 1 and all(row.slack() >= -1e-12 for row in m.rows.values()):
            best = min(best, m.cost.sense * m.cost())
    return best


@pytest.mark.parametrize("name", RELAXED)
def test_the_handle_says_what_it_said(archive, name):
    m, _, said = load(archive, f"model {name}")
    assert facts(m) == said
    assert facts(m.clone()) == said
    assert facts(pickle.loads(pickle.dumps(m))) == said
    assert "stale" not in str(pp.relaxation(m))


@pytest.mark.parametrize("name", RELAXED)
def test_the_separator_reaches_the_conic_bound(archive, name):
    m, _, said = load(archive, f"model {name}")
    if name in ("strengthened", "targets"):  # their nonlinear rows are no matter for HiGHS
        (m.wave if name == "targets" else m.polypat.tie).deactivate()
    conic = pp.relaxation(m).conic_model()
    pyo.SolverFactory("polypat.clarabel").solve(conic)
    result = pp.Separator(m, tolerance=1e-6).solve()
    assert m.cost.sense * result.bound <= grid_optimum(name)
    if name in ("infeasible", "empty_box"):
        assert result.bound == said["bound"] == math.inf
    else:
        assert result.bound == pytest.approx(conic.objective(), abs=1e-3)
        assert said["bound"] is None or said["bound"] == close_to(conic.objective())


@pytest.mark.parametrize("name", RELAXED)
def test_a_change_is_noticed_and_the_relaxation_undone(archive, name):
    m, token, _ = load(archive, f"model {name}")
    m.p = 2
    with pytest.raises(pp.PatternsError, match="stale"):
        _ = pp.relaxation(m).bound
    transformation = RELAXED[name][1].get("transformation", "polypat.relax")
    pyo.TransformationFactory(transformation).apply_to(m, reverse=token)
    active = m.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
    fresh = RELAXED[name][0]().component_data_objects((pyo.Objective, pyo.Constraint))
    assert [c.name for c in active] == [c.name for c in fresh]


def test_a_stored_model_is_relaxed_again(archive):
    m, _, said = load(archive, "model paper")
    m.p = 2
    pyo.TransformationFactory("polypat.relax").apply_to(m, **options_of("paper", m))
    assert pp.relaxation(m).bound == close_to(said["bound"] + 1)


@pytest.mark.parametrize("name", BOUNDED)
def test_bounds_and_certificates_verify(archive, name, tmp_path):
    m = RELAXED[name][0]()
    bound, value, status = load(archive, f"bound {name}")
    (tmp_path / "file.json").write_text(load(archive, f"file {name}")[0])
    stored = load(archive, f"certificate {name}")[0]
    for twin in (bound, pickle.loads(pickle.dumps(bound))):
        assert (twin.value, twin.status) == (value, status)
        assert pp.verify(twin.certificate, m) == value
    assert (
        pp.verify(stored, m) == pp.verify(pp.Certificate.load(tmp_path / "file.json"), m) == value
    )


def test_a_bound_whose_certificate_was_made(archive):
    bound, value, _ = load(archive, "bound with its certificate")
    assert pp.verify(bound.certificate) == bound.value == value


def test_a_handle_alone(archive):
    handle, bound = load(archive, "handle")
    assert handle.bound == bound
    pyo.SolverFactory("highs").solve(handle.objective.model())
    assert handle.objective() == close_to(bound)


def test_patterns_can_be_used_again(archive):
    family, bound = load(archive, "family")
    assert pp.bound(RELAXED["paper"][0](), patterns=family).value == close_to(bound)
    m, patterns = load(archive, "patterns")
    expected = pp.bound(m, patterns=options_of("given", m)["patterns"][:-1]).value
    assert pp.bound(m, patterns=patterns).value == expected


def test_results(archive):
    separated = load(archive, "separator result")
    assert separated.status == "optimal"
    assert separated.history[-1].bound == separated.bound
    solved = load(archive, "solver results")
    assert pyo.check_optimal_termination(solved)
    assert solved.extra_info["history"][-1].bound == close_to(solved.problem.lower_bound)


def test_loading_needs_no_import(archive):
    """In a fresh process, and from a file whose first own class is in a module that has gone."""
    code = (
        "import pickle, sys; pickle.loads(b'cpyomo_patterns.modeling.record\\nRecord\\n.');"
        "print(pickle.load(sys.stdin.buffer)[0].bound)"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], input=pickles(archive)["handle"], capture_output=True
    )
    assert run.stdout and float(run.stdout) == load(archive, "handle")[1], run.stderr


@pytest.mark.parametrize("name", ["model given", "bound derived", "certificate auto", "handle"])
def test_what_is_pickled_today_names_no_internal_class(archive, name):
    named = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith(("pyomo_patterns", "numpy", "scipy")):
                named.add(name)
            return super().find_class(module, name)

    Listener(io.BytesIO(pickle.dumps(load(archive, name)[0]))).load()
    assert named and named <= {"Record", "Relaxation", "restore_bound", "restore_certificate"}
