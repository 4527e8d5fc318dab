"""A primal-dual barrier method for a convex problem, in the model's own variables.

The other local solvers have a variable and an equation for each definition, which makes a convex
problem larger and no longer convex. This one also gives multipliers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.backends.kkt import is_cheap_to_factor
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.tape import Linearisation, Tape
from pyomo_patterns.points.definitions import Box

_STEPS = 120
"""Newton steps at most."""

_SHRINKING = 0.05
"""The barrier's weight is multiplied by this once a point is central."""

_TO_BOUNDARY = 0.995
"""The share of the way to a bound that one step may go."""

_REGULARISATION = 1e-12
"""On the diagonal of a Newton system, so that it needs no pivoting."""

_MOST_ENTRIES = 5e6
"""Of a Hessian. A function of a long sum makes it dense."""

_MOST_OPERATIONS = 1e10
"""Of one factorisation, which cannot be interrupted."""


class Centre(NamedTuple):
    """A point near the central path, with the weights of the outputs in its Lagrangian."""

    at: Linearisation
    weights: Floats
    gap: float
    """About how far the point's value is above the optimum."""


def central_path(tape: Tape, equality: Mask, box: Box, ledger: Ledger) -> Iterator[Centre]:
    """Minimise the first output, where the others are 0 if `equality` is set, else nonnegative."""
    free = tape.leaves[(box[0] < box[1])[tape.leaves]]
    lower, upper, size = box[0][free], box[1][free], len(free)
    point, room = np.clip(0.0, *box), np.minimum(1.0, (upper - lower) / 2)
    point[free] = point[free].clip(lower + room, upper - room)
    at, rows = tape.linearised(point), tape.outputs[1:]
    # The unknowns are the free variables and a slack for each row, which is 0 in an equality.
    v = np.append(point[free], np.maximum(at.values[rows], 1.0) * ~equality)
    ends = np.array(
        [np.append(lower, np.where(equality, -np.inf, 0.0)), np.append(upper, np.inf + v[size:])]
    )
    bounded, sides = np.isfinite(ends), np.array([[1.0], [-1.0]])
    multipliers, weight, penalty, duals = np.zeros(len(rows)), 0.0, 0.0, np.zeros(ends.shape)

    moves = sparse.eye_array(tape.size, format="csr")[:, free]

    def merit(v: Floats, values: Floats) -> float:
        barrier = np.log((sides * (v - ends))[bounded]).sum()
        return float(
            values[tape.outputs[0]]
            - weight * barrier
            + penalty * np.abs(values[rows] - v[size:]).sum()
        )

    for number in range(_STEPS):
        distances = sides * (v - ends)
        if ledger.deadline.passed or (found := _derivatives(tape, at, moves, multipliers)) is None:
            return
        gradient, jacobian, hessian = found
        if not weight:
            weight = float(np.abs(gradient).mean()) or 1.0
            duals = weight / distances
            multipliers = duals[0, size:].copy()
        curvature = (duals / distances).sum(axis=0)
        slope = np.append(gradient, 0 * multipliers) - weight * (sides / distances).sum(axis=0)
        softness = np.where(equality, 0.0, 1 / curvature[size:])
        residual = at.values[rows] - v[size:]
        hessian = hessian + sparse.diags_array(curvature[:size] + _REGULARISATION * weight)
        corner = sparse.diags_array(-softness - _REGULARISATION * equality)
        system = sparse.block_array([[hessian, jacobian.T], [jacobian, corner]], format="csc")
        if number == 0 and not is_cheap_to_factor(system, _MOST_OPERATIONS):
            return
        try:
            factors = splu(system, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return
        ledger.effort += prices.NEWTON_STEP.spent() + prices.NEWTON_ENTRY.spent(factors.nnz)
        ledger.effort += 8 * tape.effort
        solution = factors.solve(-np.append(slope[:size], residual + softness * slope[size:]))
        step = np.append(solution[:size], softness * (solution[size:] - slope[size:]))
        penalty = max(penalty / 2, 2 * np.abs(solution[size:]).max(initial=0.0))
        decrease = penalty * np.abs(residual).sum() - slope @ step
        length, before = _longest(distances, sides * step), merit(v, at.values)
        while length > _REGULARISATION:
            point[free] = (v + length * step)[:size]
            values, errors = tape.values(point)
            noise = 4 * errors[tape.outputs[0]] + 4 * penalty * errors[rows].sum()
            after = merit(v + length * step, values)
            if noise < np.inf and after <= before - 1e-4 * length * decrease + noise:
                break
            length /= 2
        else:
            return
        change = (weight - duals * sides * step) / distances - duals
        duals = duals + _longest(duals[bounded], change[bounded]) * change
        v, at = v + length * step, tape.linearised_again()
        multipliers = np.where(equality, -solution[size:], duals[0, size:])
        if length == 1 and decrease < weight * max(1, bounded.sum()) / 10:
            weights = np.append(1.0, np.where(equality, 1.0, solution[size:] < 0) * solution[size:])
            yield Centre(at, weights, weight * max(1, bounded.sum()))
            weight *= _SHRINKING


def _longest(distances: Floats, changes: Floats) -> float:
    """The longest step, up to 1, that keeps the distances positive."""
    return float(np.min(-_TO_BOUNDARY * distances / changes, where=changes < 0, initial=1.0))


def _derivatives(
    tape: Tape, at: Linearisation, moves: sparse.csr_array, multipliers: Floats
) -> tuple[Floats, sparse.csr_array, sparse.csr_array] | None:
    """The objective's gradient, the rows' Jacobian and the Lagrangian's Hessian."""
    if not np.isfinite(at.doubts).all():
        return None
    total = tape.derivatives(at, moves)
    seeds = np.zeros(tape.size)
    seeds[tape.outputs] = np.append(1.0, -multipliers)
    weights = np.empty(tape.rows.count)
    weights[tape.steps[:, 1]] = at.chained(tape.edges, seeds)[0][tape.steps[:, 0]]
    rows, columns, _ = tape.rows.hessian
    lengths = np.diff(total.indptr).astype(float)
    if min(lengths[rows] @ lengths[columns], moves.shape[1] ** 2) > _MOST_ENTRIES:
        return None
    bends = tape.rows.curvatures(at.values, weights * tape.signs) / (1 + (rows == columns))
    half = total.T @ (sparse.csr_array((bends, (rows, columns)), (tape.size, tape.size)) @ total)
    outputs = total[tape.outputs[0] :]
    return outputs[:1].toarray()[0], outputs[1:], half + half.T
