"""Choosing a conic back end, and turning its failures into a status."""

import numpy as np

from pyomo_patterns.backends import clarabel, mosek, schur
from pyomo_patterns.backends.program import ConicProgram, Request, Solution
from pyomo_patterns.errors import PatternsError

CONIC_SOLVERS = ("clarabel", "mosek")

_CLARABEL_ACCURACY = 1e-9
"""On moment problems Clarabel's regularisation makes it stall at about this tolerance."""

_SMALL_ITERATION = 4e-3
"""Seconds that are well spent on more digits."""

_PRICE_OF_DIGITS = 3
"""How many times slower the Schur-complement method may be when more digits are asked for."""

_SECOND_OPINION = 10 * _SMALL_ITERATION
"""Seconds. The method that is not the first choice is tried only if both iterate faster."""

_MEMORY = 8e9
"""Bytes. Out of memory, Clarabel would abort the whole process."""

_OVERRUN = 0.2
"""Seconds. A solve is not started if its first iteration would end this long after the limit."""

ITERATIONS = 20
"""What an interior-point method typically needs."""


def require(solver: str) -> None:
    """Fail at once if `solver` cannot run here."""
    if solver == "mosek":
        mosek.require()


def clarabel_block_seconds(entries: int) -> float:
    """One semidefinite block's share of an iteration on a nominal machine, by a fitted curve."""
    return 1e-5 + 1.2e-7 * entries**2 + 3e-11 * entries**3


def _clarabel_seconds(program: ConicProgram) -> float:
    """One iteration on a nominal machine, without the fill that cannot be known beforehand."""
    blocks = sum(b.count * clarabel_block_seconds(b.entries) for b in program.cones.batches())
    return blocks + 1e-7 * program.matrix.nnz + 4e-7 * program.matrix.shape[0]


def _clarabel_bytes(program: ConicProgram) -> float:
    """Clarabel's memory: it keeps a square over each block's entries several times."""
    return sum(50.0 * batch.count * batch.entries**2 for batch in program.cones.batches())


def estimated_seconds(program: ConicProgram) -> float:
    """The time of a solve on a nominal machine. It depends on sizes alone, so it repeats."""
    return ITERATIONS * min(_clarabel_seconds(program), schur.estimated_seconds(program))


def _suits_schur(program: ConicProgram, request: Request) -> bool:
    """Whether the Schur-complement method is faster, or affordable and more digits are wanted."""
    seconds, other = schur.estimated_seconds(program), _clarabel_seconds(program)
    precise = request.tolerance < _CLARABEL_ACCURACY
    suits = seconds < (max(_PRICE_OF_DIGITS * other, _SMALL_ITERATION) if precise else other)
    if request.second_opinion and max(seconds, other) < _SECOND_OPINION:
        return not suits
    return suits


def solve(program: ConicProgram, request: Request, solver: str = "clarabel") -> Solution:
    """Solve `program`. A back end that crashes gives the status "failed"."""
    if request.deadline.passed:
        return Solution("time_limit")
    if len(program.cost) == 1:
        return _solve_constant(program)
    if solver == "mosek":
        return mosek.solve(program, request)
    try:
        if estimated_seconds(program) / ITERATIONS > request.deadline.remaining + _OVERRUN:
            return Solution("time_limit")
        if _suits_schur(program, request):
            solution = schur.solve(program, request)
            if solution.status != "failed":
                return solution
        if _clarabel_bytes(program) > _MEMORY:
            return Solution("failed")
        return clarabel.solve(program, request)
    except (PatternsError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in Clarabel's Rust code is no Exception
        return Solution("failed")


def _solve_constant(program: ConicProgram) -> Solution:
    """Solve a program without variables: each violated linear row proves it infeasible."""
    values = program.matrix @ np.ones(1)
    cones = program.cones
    ray = np.zeros(len(values))
    ray[: cones.zero] = -np.sign(values[: cones.zero])
    ray[cones.zero : cones.linear] = values[cones.zero : cones.linear] < 0
    return Solution("infeasible" if ray.any() else "solved", np.ones(1), ray)
