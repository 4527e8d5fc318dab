"""One local solve of a smooth problem in a box: presolve, scale, and choose the method.

SQP is the faster on small problems, ends exactly on its active bounds, and stays near its
start. The interior-point method takes the large problems, and those on which SQP fails.
"""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends import uno
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.definitions import Box
from pyomo_patterns.points.scaled import ScaledProgram
from pyomo_patterns.points.smooth import SmoothProblem

_SQP_VARIABLES, _SQP_ROWS = 120, 600
"""Beyond these a single QP can take long, and it cannot be interrupted."""

_ITERATIONS: dict[uno.Method, int] = {"sqp": 40, "interior": 200}

_PRESOLVE_PASSES = 6
"""Presolving and scaling cost as much as judging so many points."""

_SECONDS_A_RUN = 5e-4
_SECONDS_AN_ITERATION = {"sqp": 1e-4, "interior": 3e-4}
_SECONDS_AN_ENTRY = {"sqp": 1e-6, "interior": 1e-6}


def solve_locally(
    smooth: SmoothProblem, start: Floats, box: Box, insist: bool, deadline: Deadline
) -> tuple[Floats | None, float]:
    """The last iterate, or None if the box plainly has no point, and the nominal seconds spent.

    With `insist`, SQP's word that the rows cannot be met is not taken.
    """
    judge = smooth.judge
    seconds = _PRESOLVE_PASSES * judge.seconds
    part = smooth.within(box)
    if part is None:
        return None, seconds
    inner = part.lower, part.upper
    x = start = judge.definitions.clipped(np.clip(start, *inner), inner)
    if not (part.lower < part.upper).any():
        return x, seconds
    program = ScaledProgram(smooth, part, start)
    size, rows = len(program.lower), len(program.equality)
    entries = len(program.jacobian[0]) + len(program.hessian[0]) + size + rows
    is_small = size <= _SQP_VARIABLES and rows <= _SQP_ROWS
    methods: list[uno.Method] = ["sqp", "interior"] if is_small else ["interior"]
    candidates = []
    for method in methods:
        found = uno.solve(program, np.zeros(size), method, _ITERATIONS[method], deadline)
        each = _SECONDS_AN_ITERATION[method] + _SECONDS_AN_ENTRY[method] * entries + judge.seconds
        seconds += _SECONDS_A_RUN + found.iterations * each
        x = program.point(found.z)
        at = judge.measure(x)
        if is_near := judge.is_near(at):
            candidates.append((float(at.values[0]), method, x))
        gave_up = found.iterations >= _ITERATIONS[method] and not found.converged
        if deadline.passed or not (gave_up or (insist and not is_near)):
            break
    return min(candidates)[2] if candidates else x, seconds
