"""AMPL's protocol for solvers: read ``stub.nl``, solve, and answer in ``stub.sol``."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from polypat.arguments import ampl_options, version
from polypat.endings import FAILURE, Exit, result_code
from polypat.interrupts import work_is_done
from polypat.solving import solve
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.formats.header import Preamble, preamble_of
from pyomo_patterns.formats.names import stub_of
from pyomo_patterns.formats.sol import write_sol
from pyomo_patterns.modeling.files.nl_model import load


class _Answer(NamedTuple):
    message: str
    code: int
    point: list[float] | None = None
    preamble: Preamble | None = None
    """Known once the whole file has been read."""
    duals: Sequence[float] = ()


def run(stub: str, environment: str, arguments: Sequence[str]) -> Exit:
    """Callers read the ``.sol`` file only after the exit code 0, so every ending has that code."""
    path = Path(f"{stub}.nl")
    if not path.exists() and (stub.endswith(".nl") or Path(stub).is_file()):
        path = Path(stub)
    answer = _answer(path, environment, arguments)
    work_is_done()
    if answer.preamble is None and not path.is_file():  # no model, so no caller to answer
        print(f"polypat: error: {answer.message}", file=sys.stderr)
        return Exit.ERROR
    message, preamble = f"{version()}: {answer.message}", answer.preamble or preamble_of(path)
    print(message)
    try:
        write_sol(
            Path(f"{stub_of(path)}.sol"), preamble, message, answer.point, answer.code, answer.duals
        )
    except PatternsError as error:
        print(f"polypat: error: {error}", file=sys.stderr)
        return Exit.ERROR
    return Exit.DONE


def _answer(path: Path, environment: str, arguments: Sequence[str]) -> _Answer:
    try:
        options = ampl_options(environment, arguments)
    except ValueError as error:
        return _Answer(str(error), FAILURE)
    try:
        loaded = load(path)
        results, point, duals = solve(loaded, options, with_duals=True)
    except PatternsError as error:
        return _Answer(str(error), FAILURE)
    except KeyboardInterrupt:
        return _Answer("Stopped by an interrupt.", result_code("interrupted", has_point=False))
    except MemoryError:
        return _Answer("Out of memory.", result_code("memory_limit", has_point=False))
    code = result_code(results.extra_info.ending, point is not None)
    return _Answer(_message(results), code, point, loaded.file.header, duals)


def _message(results: Any) -> str:
    info, objective = results.extra_info, results.incumbent_objective
    ending = info.message
    if info.ending == "time_limit":  # JuMP knows a time limit with a point by these very words
        found = "no feasible solution" if objective is None else "feasible solution"
        ending = ending.replace("time limit", f"time limit, {found}", 1)
    parts = [] if objective is None else [f"objective {objective!r}"]
    if info.ending not in ("infeasible", "unbounded"):
        parts.append(f"bound {results.objective_bound!r}")
    parts.append(f"nodes {info.nodes}")
    return f"{ending}\n{', '.join(parts)}"
