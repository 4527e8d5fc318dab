"""Uno is required only where it has a wheel, and the solver is right without it."""

import sys
from configparser import ConfigParser
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from packaging.requirements import Requirement

import pyomo_patterns as pp
from pyomo_patterns.backends import uno


@pytest.mark.parametrize(
    ("system", "machine", "version", "has_wheel"),
    [
        ("linux", "x86_64", "#45-Ubuntu SMP PREEMPT_DYNAMIC", True),
        ("linux", "aarch64", "#1 SMP", True),
        ("linux", "ppc64le", "#1 SMP", False),
        ("win32", "AMD64", "10.0.22631", True),
        ("win32", "ARM64", "10.0.22631", False),
        ("darwin", "arm64", "Darwin Kernel Version 23.6.0: Mon Jul 29 21:14:30 PDT 2024", False),
        ("darwin", "arm64", "Darwin Kernel Version 24.1.0: Thu Oct 10 21:03:15 PDT 2024", True),
    ],
)
def test_uno_is_required_where_it_has_a_wheel(system, machine, version, has_wheel):
    setup = ConfigParser()
    setup.read(Path(__file__).parents[2] / "setup.cfg")
    (line,) = (r for r in setup["options"]["install_requires"].splitlines() if "unopy" in r)
    platform = {"sys_platform": system, "platform_machine": machine, "platform_version": version}
    assert Requirement(line).marker.evaluate(platform | {"python_version": "3.11"}) == has_wheel


@pytest.fixture
def without_uno(monkeypatch):
    monkeypatch.setitem(sys.modules, "unopy", None)
    uno.is_available.cache_clear()
    yield
    uno.is_available.cache_clear()


@pytest.mark.parametrize("seed", range(3))
def test_the_least_eigenvalue_is_found_and_proven_without_uno(without_uno, seed):
    matrix = np.random.default_rng(seed).normal(size=(3, 3))
    least = np.linalg.eigvalsh(matrix + matrix.T)[0] / 2
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.form = pyo.Objective(expr=sum(a * m.x[i] * m.x[j] for (i, j), a in np.ndenumerate(matrix)))
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 1)
    assert pyo.check_optimal_termination(pyo.SolverFactory("polypat").solve(m))
    assert pyo.value(m.form) == pytest.approx(least, rel=2e-4)
    assert least - 0.02 * abs(least) <= pp.verify(pp.bound(m, rel_gap=1e-2).certificate, m) <= least
