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

_EXITS = {
    "optimal": Exit.DONE,
    "target": Exit.DONE,
    "cutoff": Exit.CUTOFF,
    "infeasible": Exit.INFEASIBLE,
    "unbounded": Exit.UNBOUNDED,
    "time_limit": Exit.LIMIT,
    "node_limit": Exit.LIMIT,
    "memory_limit": Exit.LIMIT,
    "interrupted": Exit.INTERRUPTED,
}

_VERDICTS = {"optimal": 0, "infeasible": 200, "unbounded": 300}
_STOPS = {
    "time_limit": 400,
    "node_limit": 401,
    "interrupted": 402,
    "stalled": 403,
    "memory_limit": 404,
    "target": 405,
    "cutoff": 405,
}
"""Pyomo and JuMP report 100 to 199, "solved?", as optimal, so an open gap never gets those."""

_WITHOUT_POINT = 70
"""AMPL's newer solvers use 470 to 499 for a limit that is reached without a feasible point."""

FAILURE = 500


def exit_code(status: str) -> Exit:
    """The exit code for the status of a solve."""
    return _EXITS.get(status, Exit.UNDECIDED)


def result_code(status: str, has_point: bool) -> int:
    """AMPL's ``solve_result_num`` for the status of a solve."""
    if status in _STOPS:
        return _STOPS[status] + (0 if has_point else _WITHOUT_POINT)
    return _VERDICTS.get(status, FAILURE)
