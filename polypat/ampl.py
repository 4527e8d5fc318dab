"""AMPL's protocol for solvers: read ``stub.nl``, solve, and answer in ``stub.sol``."""

import sys
from pathlib import Path
from typing import Any

from polypat.arguments import version
from polypat.endings import FAILURE, Exit, result_code
from polypat.solving import Solved, solve
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.formats.names import stub_of
from pyomo_patterns.formats.sol import write_sol
from pyomo_patterns.modeling.files.nl_model import Loaded, load


def run(stub: str, options: dict[str, Any]) -> Exit:
    """Callers read the ``.sol`` file only after the exit code 0, so every ending has that code."""
    path = Path(f"{stub}.nl")
    if not path.exists() and (stub.endswith(".nl") or Path(stub).is_file()):
        path = Path(stub)
    try:
        loaded = load(path)
        message, point, code = _answer(loaded, options)
        write_sol(Path(f"{stub_of(path)}.sol"), loaded.file.header, message, point, code)
    except PatternsError as error:
        print(f"polypat: error: {error}", file=sys.stderr)
        return Exit.ERROR
    print(message)
    return Exit.DONE


def _answer(loaded: Loaded, options: dict[str, Any]) -> tuple[str, list[float] | None, int]:
    try:
        solved = solve(loaded, options)
    except PatternsError as error:
        return f"{version()}: {error}", None, FAILURE
    return _message(solved), solved.point, result_code(solved.status, solved.point is not None)


def _message(solved: Solved) -> str:
    parts = [] if solved.objective is None else [f"objective {solved.objective!r}"]
    if solved.bound is not None and solved.status not in ("infeasible", "unbounded"):
        parts.append(f"bound {solved.bound!r}")
    parts.append(f"nodes {solved.nodes}")
    return f"{version()}: {solved.message}\n{', '.join(parts)}"
