"""Lagrange multipliers at a feasible point, with the integers fixed. Nothing here is proven.

They are the duals of the LP for the steepest descent within a tiny box. So a row counts as active
by how near it is, and the multipliers leave the least gradient of the Lagrangian.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.local_search import LocalSearch

_RADIUS = 1e-5
"""Of that box, as a share of each variable's unit."""

_RESIDUAL = 1e-5
"""The share of its terms that may be left of the Lagrangian's gradient."""

_RELUCTANCE = 1e-4
"""The slack of an inequality that nobody typed, so that a big M takes no other row's price."""

_STEEPEST = 1e8
"""Stands for an infinite slope."""

_LARGEST = 1e6
"""A multiplier does not exist if its row's gradient outweighs the objective's so many times."""

_UNSTEADY = 0.1
"""Nor does it if that gradient changes by this share of the objective's within the box."""

_NEAR = 1e-2
"""A point that is not stationary takes the multipliers of one that is within this many units."""


class Multipliers(NamedTuple):
    """The slopes of the least objective, with NaN for one that does not exist."""

    rows: Floats
    """For each of the graph's constraints, as ``body >= t`` or ``body == t``, with respect to t."""
    bounds: Floats
    """For each variable, with respect to the bound at which it is, or to its fixed value."""


def units_at(graph: Problem, x: Floats) -> Floats:
    """The scale of each variable: its size or 1, or its range if that is less."""
    return np.minimum(np.maximum(1.0, np.abs(x)), graph.upper - graph.lower)


@leaving_threads_open()
def multipliers(graph: Problem, x: Floats, deadline: Deadline) -> Multipliers | None:
    """None if the point is not stationary."""
    search = LocalSearch(graph)
    with np.errstate(all="ignore"):
        if found := _at(search, x, deadline):
            return found
        search.descend(x, deadline)
        if (end := search.best.x) is None or (abs(end - x) > _NEAR * units_at(graph, x)).any():
            return None
        return _at(search, end, deadline)


def _at(search: LocalSearch, x: Floats, deadline: Deadline) -> Multipliers | None:
    smooth, graph, terms = search.smooth, search.problem, search.smooth.terms
    units = np.where(search.integer | ~smooth.used, 0.0, units_at(graph, x))
    steps = _RADIUS * np.where(units > 0, units, np.inf)
    down, up = (np.clip(room / steps, 0, 1) for room in (x - smooth.lower, smooth.upper - x))
    down, up = np.nan_to_num(down), np.nan_to_num(up)

    def matrix(entries: Floats) -> sparse.csr_array:
        return sparse.csr_array((entries, terms.jacobian[:2]), (terms.count, graph.size))

    slopes, entry_units = terms.slopes(x), units[terms.jacobian.columns]
    finite = np.nan_to_num(slopes, posinf=_STEEPEST, neginf=-_STEEPEST)
    scaled, norms = finite * entry_units, np.zeros(terms.count)
    np.maximum.at(norms, terms.jacobian.rows, np.abs(scaled))
    norms[norms == 0] = 1.0
    rows = matrix(scaled / norms[terms.jacobian.rows])

    is_typed = np.zeros(terms.count, bool)
    is_typed[1 : 1 + len(graph.constraints)] = [row.side != 0 for row in graph.constraints]
    slack = np.maximum(terms.values(x), 0.0) / (_RADIUS * norms) + _RELUCTANCE * ~is_typed
    sides = np.where(smooth.equality, 0.0, -slack), np.where(smooth.equality, 0.0, np.inf)
    program = LinearProgram(dual_feasibility_tolerance=1e-10, primal_feasibility_tolerance=1e-9)
    cost = rows[[0]].toarray().ravel()
    program.load(cost, -down, up, LinearRows(rows[1:], sides[0][1:], sides[1][1:]))
    answer = program.solve(deadline)
    if answer.status != "solved":
        return None
    duals = np.zeros(terms.count - 1) if answer.dual is None else answer.dual
    weights = np.append(1.0, -duals * norms[0] / norms[1:])

    gradient = weights @ matrix(finite)
    moved = terms.slopes(x + _RADIUS * units * np.where(up >= down, up, -down))
    changes = np.nan_to_num(np.abs(moved - slopes) * entry_units, nan=0.0, posinf=0.0)
    drift = np.abs(weights) * matrix(changes).sum(axis=1)
    is_free = np.where(gradient > 0, down, up) >= 1
    sizes = np.abs(weights) @ matrix(np.abs(scaled))
    allowed = _RESIDUAL * sizes[is_free].sum() + drift.sum()
    if np.abs(gradient * units)[is_free].sum() > allowed:
        return None
    is_unsure = np.append(False, (np.abs(duals) > _LARGEST) | (drift[1:] > _UNSTEADY * norms[0]))
    gradient[is_free] = 0.0
    is_lost = is_unsure[terms.jacobian.rows] | (finite != slopes) & (
        weights[terms.jacobian.rows] != 0
    )
    gradient[terms.jacobian.columns[is_lost]] = np.nan
    prices = np.where(is_unsure, np.nan, -weights)
    return Multipliers(prices[1 : 1 + len(graph.constraints)], gradient)
