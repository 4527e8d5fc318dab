"""The MOSEK back end. Only the last test needs a licence."""

import sys

import numpy as np
import pytest
from conic_models import MODELS, chains, relaxed_with_bound, solve_task

import pyomo_patterns as pp
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends import mosek as backend
from pyomo_patterns.backends.program import Request
from pyomo_patterns.modeling.relaxed.record import record_of
from pyomo_patterns.relaxation.proof import prove


@pytest.fixture
def mosek():
    return pytest.importorskip("mosek")


def lifting_and_value(build):
    """The value is for minimising."""
    model, value = relaxed_with_bound(build)
    lifting = record_of(model).linear.relaxed.lifting
    return lifting, lifting.assembly.problem.in_user_sense(value)


def put_solution(mosek, task):
    """Give the task Clarabel's solution of its data, as if MOSEK had found it."""
    _, answer = solve_task(task)
    interior, start = mosek.soltype.itr, 0
    task.putxx(interior, answer.x)
    for number in range(task.getnumacc()):
        own = np.array(answer.z[start : start + task.getaccn(number)])
        start += len(own)
        if task.getdomaintype(task.getaccdomain(number)) == mosek.domaintype.svec_psd_cone:
            side = int((2 * len(own)) ** 0.5)
            upper = [(i, j) for j in range(side) for i in range(j + 1)]
            own = own[[upper.index((j, i)) for j in range(side) for i in range(j, side)]]
        task.putaccdoty(interior, number, own)
    rows, columns, values = map(np.array, task.getaccftrip())
    duals = np.array(task.getaccdotys(interior))
    reduced = task.getc() - np.bincount(columns, values * duals[rows], task.getnumvar())
    task.putslx(interior, np.maximum(reduced, 0))
    task.putsux(interior, np.maximum(-reduced, 0))


@pytest.mark.parametrize("build", MODELS)
def test_the_task_that_mosek_writes_is_the_relaxation(mosek, build, tmp_path):
    lifting, value = lifting_and_value(build)
    with mosek.Task() as task, mosek.Task() as reread:
        backend.load(task, lifting.program, Request())
        task.writedata(str(tmp_path / "relaxed.task"))
        reread.readdata(str(tmp_path / "relaxed.task"))
        assert lifting.from_cost(solve_task(reread)[0]) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("build", MODELS)
def test_duals_that_mosek_accepts_prove_the_bound(mosek, build):
    lifting, value = lifting_and_value(build)
    with mosek.Task() as task:
        backend.load(task, lifting.program, Request())
        put_solution(mosek, task)
        by_mosek = lifting.from_cost(task.getdualobj(mosek.soltype.itr))
        assert by_mosek == pytest.approx(value, rel=1e-4)  # so the sign is MOSEK's
        solution = backend.read(task, lifting.program, mosek.rescode.trm_stall)
        assert (
            backend.read(task, lifting.program, mosek.rescode.trm_max_time).status == "time_limit"
        )
    assert solution.status == "inaccurate"
    assert prove(lifting, solution).value == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "status"),
    [("optimal", "solved"), ("prim_infeas_cer", "infeasible"), ("dual_infeas_cer", "unbounded")],
)
def test_statuses(mosek, name, status, monkeypatch):
    program = lifting_and_value(chains)[0].program
    with mosek.Task() as task:
        backend.load(task, program, Request())
        assert backend.read(task, program, mosek.rescode.ok).status == "failed"
        put_solution(mosek, task)
        monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: getattr(mosek.solsta, name))
        assert backend.read(task, program, mosek.rescode.ok).status == status


def test_without_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(pp.PatternsError, match=r"cannot be imported.*clarabel"):
        pp.bound(chains()[0], conic_solver="mosek")


def test_without_a_licence(mosek, monkeypatch):
    def refuse(_):
        raise mosek.Error(mosek.rescode.err_missing_license_file, "None was found.")

    monkeypatch.setattr(mosek.Task, "optimize", refuse)
    model, _ = relaxed_with_bound(chains)
    with pytest.raises(pp.PatternsError, match=r"no valid licence.*clarabel"):
        pp.bound(model, conic_solver="mosek")
    with pytest.raises(pp.PatternsError, match="no valid licence"):
        pp.Separator(model, oracle="sos", conic_solver="mosek")


def test_any_other_error_is_reported_in_its_own_words(mosek, monkeypatch):
    def fail(_):
        raise mosek.Error(mosek.rescode.err_space, "Out of space.")

    monkeypatch.setattr(mosek.Task, "optimize", fail)
    with pytest.raises(pp.PatternsError, match=r"cannot run.*err_space: Out of space"):
        pp.bound(chains()[0], conic_solver="mosek")
    program = lifting_and_value(chains)[0].program
    with pytest.warns(pp.AccuracyWarning, match="err_space: Out of space"):
        assert dispatch.solve(program, Request(), "mosek").status == "failed"


@pytest.mark.parametrize("build", MODELS)
def test_solving_with_a_licence(mosek, build):
    try:
        backend.require()
    except pp.PatternsError:
        pytest.skip("MOSEK has no licence")
    model, patterns = build()
    relaxed, value = relaxed_with_bound(build)
    result = pp.bound(model, patterns=patterns, conic_solver="mosek")
    assert result.value == pytest.approx(value, rel=1e-4)
    separator = pp.Separator(relaxed, oracle="sos", tolerance=1e-5, conic_solver="mosek")
    assert separator.solve().bound == pytest.approx(value, rel=1e-2)
