"""L-BFGS-B for a polynomial on a box, where second derivatives cost more than they save."""

import numpy as np
from scipy import optimize

from pyomo_patterns.algebra.evaluator import Evaluator
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.definitions import Box

_OPTIONS = {"maxiter": 100, "ftol": 1e-11, "gtol": 1e-10}

_REACH = 10.0
"""A variable's unit is its range, but at most this multiple of its value, or of 1."""

_FLAT = 1e-6
"""The objective is scaled as if its slope were at least this share of its value, or of 1."""

_SECONDS_A_RUN, _SECONDS_A_CALL, _SECONDS_A_TERM = 3e-4, 8e-5, 1e-8


def descend_in_box(
    evaluator: Evaluator, start: Floats, box: Box, deadline: Deadline
) -> tuple[Floats, float]:
    """The end of the descent, and the nominal seconds spent."""
    if not (box[0] < box[1]).any():
        return start, 0.0
    middle, first = _run(evaluator, start, box, deadline)
    if np.array_equal(middle, start):
        return start, first
    end, second = _run(evaluator, middle, box, deadline)  # scaled for where the first one ended
    return end, first + second


def _run(evaluator: Evaluator, start: Floats, box: Box, deadline: Deadline) -> tuple[Floats, float]:
    free = box[0] < box[1]
    lower, upper, origin = box[0][free], box[1][free], start[free]
    unit = np.minimum(upper - lower, _REACH * np.maximum(1.0, np.abs(origin)))
    first, gradient = evaluator.objective(start)
    scale = 1 / max(np.abs(gradient[free] * unit).max(), _FLAT * max(1.0, abs(first)))

    def placed(z: Floats) -> Floats:
        x = start.copy()
        x[free] += unit * z
        return x

    def scaled(z: Floats) -> tuple[float, Floats]:
        value, gradient = evaluator.objective(placed(z))
        slopes = gradient[free] * unit * scale
        return (value - first) * scale, 0 * slopes if deadline.passed else slopes  # 0 ends the run

    bounds = optimize.Bounds((lower - origin) / unit, (upper - origin) / unit)
    answer = optimize.minimize(
        scaled, np.zeros(len(unit)), jac=True, bounds=bounds, method="L-BFGS-B", options=_OPTIONS
    )
    x = np.clip(placed(answer.x), *box)
    each = _SECONDS_A_CALL + _SECONDS_A_TERM * evaluator.derivatives.nnz
    return x if np.isfinite(x).all() else start, _SECONDS_A_RUN + answer.nfev * each
