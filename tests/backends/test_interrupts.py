"""A signal that arrives inside Clarabel reaches the caller."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_patterns  # noqa: F401
from pyomo_patterns.backends import clarabel


def norm():
    k = pmo.block()
    k.t = pmo.variable()
    k.objective = pmo.objective(k.t)
    k.norm = pmo.conic.quadratic.as_domain(r=k.t, x=[3, 4])
    return k


@pytest.fixture
def iterations(monkeypatch):
    """Sends Ctrl-C to this process in each of Clarabel's iterations, and lists them."""
    seen, make = [], clarabel.clarabel.DefaultSolver

    class Interrupted:
        def __init__(self, *data):
            self.solver = make(*data)
            self.solve = self.solver.solve

        def set_termination_callback(self, callback):
            def interrupted(info):
                seen.append(signal.raise_signal(signal.SIGINT))
                return callback(info)

            self.solver.set_termination_callback(interrupted)

    monkeypatch.setattr(clarabel.clarabel, "DefaultSolver", Interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield seen
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("seconds", [None, 600])
def test_ctrl_c_ends_the_solve_at_once(iterations, seconds):
    with pytest.raises(KeyboardInterrupt):
        pyo.SolverFactory("polypat.clarabel").solve(norm(), timelimit=seconds)
    assert len(iterations) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_handler_that_does_not_raise_lets_it_go_on(iterations):
    handled, k = [], norm()
    signal.signal(signal.SIGINT, lambda *_: handled.append(True))
    pyo.SolverFactory("polypat.clarabel").solve(k, timelimit=600)
    assert len(handled) == len(iterations) > 1
    assert k.t.value == pytest.approx(5)


def test_another_thread_can_solve():
    k = norm()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pyo.SolverFactory("polypat.clarabel").solve, k).result()
    assert k.t.value == pytest.approx(5)
