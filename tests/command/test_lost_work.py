"""A run keeps its result through SIGTERM, a lack of memory and a full disk."""

import errno
import io
import json
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from nl_files import autocorrelation, hyperbola, written
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_patterns as pp
from polypat.__main__ import main
from pyomo_patterns.search.processing import Processor

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="They need /dev/full and signals.")

ROOT = Path(__file__).parents[2]
FULL = "/dev/full"

LENGTH, LEAST_ENERGY = 13, 6
"""The Barker sequence has the least autocorrelation of its length."""


@pytest.fixture
def model(tmp_path):
    return str(written(tmp_path, hyperbola()))


@pytest.fixture
def at_third_node(monkeypatch):
    """Has a function called in the middle of a search; with `recording`, of one for a proof."""

    def install(event, recording=False):
        process, calls = Processor.process, []

        def eventful(self, node):
            if self._context.recorder.certifies or not recording:
                calls.append(node)
                if len(calls) == 3:
                    event()
            return process(self, node)

        monkeypatch.setattr(Processor, "process", eventful)

    return install


def terminate():
    """Twice, as ``timeout`` does."""
    assert callable(signal.getsignal(signal.SIGTERM))
    try:
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.raise_signal(signal.SIGTERM)


def exhaust_memory():
    raise MemoryError


STOPS = pytest.mark.parametrize(
    ("event", "status", "exit_code", "result_code"),
    [(terminate, "interrupted", 130, 402), (exhaust_memory, "memory_limit", 12, 404)],
)


@STOPS
def test_a_stopped_solve_keeps_its_point(
    tmp_path, capsys, at_third_node, event, status, exit_code, result_code
):
    path = str(written(tmp_path, autocorrelation(LENGTH)))
    at_third_node(event)
    assert main(["solve", path, "--json"]) == exit_code
    result = json.loads(capsys.readouterr().out)
    assert (result["status"], len(result["variables"])) == (status, LENGTH)
    assert result["bound"] <= LEAST_ENERGY <= result["objective"]

    at_third_node(event)
    assert main([path, "-AMPL"]) == 0
    lines = (tmp_path / "model.sol").read_text().splitlines()
    assert (lines[-LENGTH - 2], lines[-1]) == (str(LENGTH), f"objno 0 {result_code}")
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@STOPS
def test_a_stopped_proof_keeps_its_certificate(
    tmp_path, capsys, at_third_node, event, status, exit_code, result_code
):
    path, proof = written(tmp_path, autocorrelation(7)), tmp_path / "proof.json"
    at_third_node(event, recording=True)
    words = ["bound", str(path), "--rel-gap", "1e-4", "--certificate", str(proof), "--json"]
    assert main(words) == exit_code
    result = json.loads(capsys.readouterr().out)
    assert result["status"] == status
    assert result["bound"] <= pp.verify(pp.Certificate.load(proof), pp.read(path)) <= 3


def test_sigterm_lets_a_finished_run_save_its_result(model, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: terminate())
    assert main([model, "-AMPL"]) == 0
    assert (tmp_path / "model.sol").read_text().endswith("objno 0 0\n")


def test_both_interfaces_return_the_best_point_when_memory_runs_out(at_third_node):
    at_third_node(exhaust_memory)
    m = autocorrelation(LENGTH)
    results = pyo.SolverFactory("polypat").solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    assert "out of memory" in results.solver.termination_message
    assert results.problem.lower_bound <= LEAST_ENERGY <= pyo.value(m.energy)

    at_third_node(exhaust_memory)
    m = autocorrelation(LENGTH)
    results = SolverFactory("polypat").solve(m, raise_exception_on_nonoptimal_result=False)
    assert results.extra_info.ending == "memory_limit"
    assert results.objective_bound <= LEAST_ENERGY <= pyo.value(m.energy)


def test_a_full_disk_under_the_log_costs_only_the_log():
    m = hyperbola()
    with pytest.warns(RuntimeWarning, match="/dev/full is cut short: No space"):
        results = pyo.SolverFactory("polypat").solve(m, logfile=FULL)
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.profit) == pytest.approx(-4, abs=1e-3)


@pytest.mark.parametrize("gap", [{}, {"rel_gap": 1e-4}])
def test_a_full_disk_under_tee_costs_no_bound(monkeypatch, gap):
    with open(FULL, "wb", buffering=0) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(full, write_through=True))
        with pytest.warns(RuntimeWarning, match="cut short"):
            bound = pp.bound(hyperbola(), tee=True, **gap)
    assert bound.value == pp.bound(hyperbola(), **gap).value


def test_with_standard_output_full_the_result_goes_to_standard_error(model, tmp_path):
    proof = tmp_path / "proof.json"
    command = [sys.executable, "-m", "polypat", "bound", model, "--certificate", proof]
    with open(FULL, "w") as full:
        done = subprocess.run(command, cwd=ROOT, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert "status      optimal" in done.stderr
    assert done.stderr.endswith("Cannot write standard output: No space left on device.\n")
    assert pp.verify(pp.Certificate.load(proof), pp.read(model)) >= -4


def test_with_both_streams_full_a_caller_still_gets_its_answer(model, tmp_path, monkeypatch):
    with open(FULL, "w") as output, open(FULL, "w") as errors, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", output)
        patch.setattr(sys, "stderr", errors)
        assert main([model, "-AMPL", "outlev=1"]) == 0
    assert (tmp_path / "model.sol").read_text().endswith("objno 0 0\n")


WRITERS = pytest.mark.parametrize(
    ("name", "words"),
    [
        ("out.json", ["bound", "--certificate"]),
        ("out.cbf", ["relax", "-o"]),
        ("out.lp", ["relax", "-o"]),
        ("out.nl", ["relax", "-o"]),
    ],
)


@WRITERS
def test_links_and_pipes_are_written_through(model, tmp_path, name, words):
    path, target = tmp_path / name, tmp_path / "target"
    target.touch(0o600)
    path.symlink_to(target)
    assert main([*words, str(path), model]) == 0
    assert path.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o600

    path.unlink()
    os.mkfifo(path)
    with ThreadPoolExecutor(1) as reader:
        received = reader.submit(path.read_bytes)
        with path.open("wb"):  # so that the reader ends, whatever the command does
            assert main([*words, str(path), model]) == 0
    assert path.is_fifo()
    assert received.result() == target.read_bytes() != b""


@WRITERS
def test_a_failed_write_leaves_the_folder_as_it_was(model, tmp_path, monkeypatch, name, words):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def contents():
        return {file: file.read_bytes() for file in tmp_path.iterdir()}

    monkeypatch.setattr(os, "fsync", fail)
    for _ in ("without the file", "with an earlier one"):
        before = contents()
        assert main([*words, str(tmp_path / name), model]) == 1
        assert contents() == before
        (tmp_path / name).write_text("earlier")


def test_a_certificate_on_standard_output_joins_what_is_there(capfd):
    os.write(1, b"earlier\n")
    pp.bound(hyperbola()).certificate.save("/proc/self/fd/1")
    earlier, text = capfd.readouterr().out.split("\n", 1)
    assert (earlier, json.loads(text)["format"]) == ("earlier", "pyomo_patterns certificate")
