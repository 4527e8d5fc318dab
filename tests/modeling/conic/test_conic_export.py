"""The exact relaxation as a kernel block and as a CBF file."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from conic_models import MODELS, moments, relaxed_with_bound, solve_task

import pyomo_patterns as pp


@pytest.mark.parametrize("build", MODELS)
def test_the_conic_model_has_the_proven_bound(build):
    model, value = relaxed_with_bound(build)
    block = pp.relaxation(model).conic_model()
    assert isinstance(block, pmo.block)
    assert pyo.check_optimal_termination(pyo.SolverFactory("polypat.clarabel").solve(block))
    assert block.objective() == pytest.approx(value, rel=1e-4)


def test_its_moments_are_in_the_models_units():
    block = pp.relaxation(relaxed_with_bound(moments)[0]).conic_model()
    pyo.SolverFactory("polypat.clarabel").solve(block)
    x, y = block.moment["x"](), block.moment["y"]()
    assert np.hypot(x, y) == pytest.approx(2**0.5, abs=1e-3)
    assert block.moment["x^2*y"]() == pytest.approx(x**2 * y, abs=1e-3)


@pytest.mark.parametrize("build", MODELS)
def test_mosek_reads_the_file_as_the_same_problem(build, tmp_path):
    mosek = pytest.importorskip("mosek")
    model, value = relaxed_with_bound(build)
    pp.relaxation(model).write(tmp_path / "relaxed.cbf")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / "relaxed.cbf"))
        assert solve_task(task)[0] == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(("bounds", "ending"), [((0, 1), "optimal"), ((1, 0), "infeasible")])
def test_a_relaxation_without_moments(bounds, ending, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=bounds)
    model.objective = pyo.Objective(expr=3)
    pyo.TransformationFactory("polypat.relax").apply_to(model)
    results = pyo.SolverFactory("polypat.clarabel").solve(pp.relaxation(model).conic_model())
    assert results.solver.termination_condition == ending
    pp.relaxation(model).write(tmp_path / "empty.cbf")
    with pytest.importorskip("mosek").Task() as task:
        task.readdata(str(tmp_path / "empty.cbf"))


def test_errors(tmp_path):
    model, _ = relaxed_with_bound(moments)
    r = pp.relaxation(model)
    for path in (tmp_path / "relaxed.lp", None, tmp_path / "missing" / "relaxed.cbf"):
        with pytest.raises(pp.PatternsError):
            r.write(path)
    model.x.setub(4)
    for export in (r.conic_model, lambda: r.write(tmp_path / "relaxed.cbf")):
        with pytest.raises(pp.PatternsError, match="stale"):
            export()
