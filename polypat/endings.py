"""How a run can end, as an exit code and as a result code of AMPL's."""

from enum import IntEnum


class Exit(IntEnum):
    """Codes from 1 to 9 are errors. Those from 10 on are answers other than the one asked for."""

    DONE = 0
    ERROR = 1
    USAGE = 2
    REJECTED = 3
    INFEASIBLE = 10
    UNBOUNDED = 11
    LIMIT = 12
    UNDECIDED = 13
    CUTOFF = 14
    INTERRUPTED = 130  # as shells report SIGINT


MEANINGS = {
    Exit.DONE: "solved, bounded, explained, written or verified",
    Exit.ERROR: "a file, the model or an option's value cannot be handled",
    Exit.USAGE: "the command line is wrong",
    Exit.REJECTED: "the certificate is damaged, too large, or does not prove its claim",
    Exit.INFEASIBLE: "the model is infeasible",
    Exit.UNBOUNDED: "the model is unbounded",
    Exit.LIMIT: "stopped by the time or node limit, or out of memory",
    Exit.UNDECIDED: "ended short of the goal for another reason; what is printed holds",
    Exit.CUTOFF: "no point is as good as the cutoff",
    Exit.INTERRUPTED: "interrupted by Ctrl-C or SIGTERM",
}

FAILURE = 500

_CODES = {
    "optimal": (Exit.DONE, 0),
    "infeasible": (Exit.INFEASIBLE, 200),
    "unbounded": (Exit.UNBOUNDED, 300),
    "time_limit": (Exit.LIMIT, 400),
    "node_limit": (Exit.LIMIT, 401),
    "interrupted": (Exit.INTERRUPTED, 402),
    "stalled": (Exit.UNDECIDED, 403),
    "memory_limit": (Exit.LIMIT, 404),
    "target": (Exit.DONE, 405),
    "cutoff": (Exit.CUTOFF, 405),
}
"""Pyomo and JuMP report 100 to 199, "solved?", as optimal, so an open gap never gets those."""

_WITHOUT_POINT = 70
"""AMPL's newer solvers use 470 to 499 for a limit that is reached without a feasible point."""


def exit_code(status: str) -> Exit:
    """The exit code for the status of a solve."""
    return _CODES[status][0] if status in _CODES else Exit.UNDECIDED


def result_code(status: str, has_point: bool) -> int:
    """AMPL's ``solve_result_num`` for the status of a solve."""
    code = _CODES[status][1] if status in _CODES else FAILURE
    return code + _WITHOUT_POINT if 400 <= code < FAILURE and not has_point else code
