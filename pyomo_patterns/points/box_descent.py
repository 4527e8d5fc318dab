"""L-BFGS-B for a polynomial on a box, where second derivatives cost more than they save."""

import numpy as np
from scipy import optimize

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.rows import FlatRows
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.definitions import Box

_OPTIONS = {"maxiter": 100, "ftol": 1e-11, "gtol": 1e-10}

_REACH = 10.0
"""A variable's unit is its range, but at most this multiple of its value, or of 1."""

_FLAT = 1e-6
"""The objective is scaled as if its slope were at least this share of its value, or of 1."""


def descend_in_box(
    rows: FlatRows, start: Floats, box: Box, deadline: Deadline
) -> tuple[Floats, float]:
    """The end of the descent, and the nominal seconds spent."""
    if not (box[0] < box[1]).any():
        return start, 0.0
    middle, first = _run(rows, start, box, deadline)
    if np.array_equal(middle, start):
        return start, first
    end, second = _run(rows, middle, box, deadline)  # scaled for where the first one ended
    return end, first + second


def _run(rows: FlatRows, start: Floats, box: Box, deadline: Deadline) -> tuple[Floats, float]:
    free = box[0] < box[1]
    lower, upper, origin = box[0][free], box[1][free], start[free]
    unit = np.minimum(upper - lower, _REACH * np.maximum(1.0, np.abs(origin)))
    first, gradient = _objective(rows, start)
    scale = 1 / max(np.abs(gradient[free] * unit).max(), _FLAT * max(1.0, abs(first)))

    def placed(z: Floats) -> Floats:
        x = start.copy()
        x[free] += unit * z
        return x

    def scaled(z: Floats) -> tuple[float, Floats]:
        value, gradient = _objective(rows, placed(z))
        slopes = gradient[free] * unit * scale
        return (value - first) * scale, 0 * slopes if deadline.passed else slopes  # 0 ends the run

    bounds = optimize.Bounds((lower - origin) / unit, (upper - origin) / unit)
    answer = optimize.minimize(
        scaled, np.zeros(len(unit)), jac=True, bounds=bounds, method="L-BFGS-B", options=_OPTIONS
    )
    x = np.clip(placed(answer.x), *box)
    effort = prices.LOCAL_SOLVE.spent(0.6) + prices.GRADIENT_STEP.spent(answer.nfev)
    return x if np.isfinite(x).all() else start, effort + prices.ENTRY.spent(
        answer.nfev * rows.work
    )


def _objective(rows: FlatRows, x: Floats) -> tuple[float, Floats]:
    """The value and the gradient of the only row."""
    gradient = np.zeros(len(x))
    gradient[rows.jacobian.columns] = rows.slopes(x)
    return rows.values(x).item(0), gradient
