"""What all tests share."""

import os
from functools import cache

import pytest

# Before NumPy loads. The matrices are small, and the tests run in several processes.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_REQUIRED_IN_CI = ("highs", "scip", "glpk")


@cache
def _is_available(name):
    import pyomo.environ as pyo

    return bool(pyo.SolverFactory(name).available(exception_flag=False))


@pytest.fixture
def solver_named():
    """Makes a Pyomo solver. A missing one skips the test, or fails it if CI must have it."""
    import pyomo.environ as pyo

    def make(name):
        if not _is_available(name):
            required = os.environ.get("CI") == "true" and name.startswith(_REQUIRED_IN_CI)
            (pytest.fail if required else pytest.skip)(f"The solver {name} is not installed.")
        return pyo.SolverFactory(name)

    return make
