"""Our own use of HiGHS leaves the user free to choose its number of threads, and to fork."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from relaxing import on_box, relax

import pyomo_patterns as pp


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-1, 2))
    m.cost = pyo.Objective(expr=m.x[0] * m.x[1] - m.x[1] * m.x[2] + m.x[0] * m.x[2])
    m.row = pyo.Constraint(expr=m.x[0] * m.x[1] + m.x[2] ** 2 == 1.5)
    return m


def steep_model():
    """Its terms are so far above its bound that its LP is solved on trial."""
    return on_box(lambda x: x**6 - 2 * x**5 + x, x=(-2, 11))


@pytest.mark.parametrize(
    ("use", "build"),
    [
        (pp.bound, model),
        (pyo.SolverFactory("polypat").solve, model),
        (relax, model),
        (relax, steep_model),
    ],
)
def test_highs_takes_any_number_of_threads_afterwards(use, build):
    highspy.Highs.resetGlobalScheduler(True)
    use(build())
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 7)
    highs.addVar(1, 2)
    status = highs.run()
    highspy.Highs.resetGlobalScheduler(True)
    assert status == highspy.HighsStatus.kOk


@pytest.mark.skipif(sys.platform != "linux", reason="Forking is safe on Linux only.")
def test_every_entry_point_works_in_a_fork_after_highs_has_used_threads():
    script = Path(__file__).with_name("forked_solves.py")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(
        [sys.executable, script], env=environment, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            lines = process.communicate(timeout=120)[0].splitlines()
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == 0
    imported_in_fork, parent, fork = map(json.loads, lines)
    assert parent["solve"] == parent["workers"] == pytest.approx(parent["enumeration"])
    assert parent["separator"] <= parent["enumeration"] + 1e-6
    assert imported_in_fork == pytest.approx(parent, rel=1e-3)
    assert fork == pytest.approx(parent, rel=1e-3)
