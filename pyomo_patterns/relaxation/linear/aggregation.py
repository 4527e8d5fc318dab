"""Aggregation: the patterns' rows summed with the multipliers that prove the bound.

The sum is the model's Lagrangian, less the bound. So with the model's own constraints this one
row has the bound, and every moment that only patterns hold cancels in it. Its own multiplier
is 1, however large those of its parts are, so it does not magnify a solver's tolerances.
"""

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import EPSILON, SPARE, UNDERFLOW, Floats, power_of_two_above
from pyomo_patterns.relaxation.cuts import Cuts, Rows, weighted_sums
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.relaxation.relaxed import Relaxed

_NEGLIGIBLE = 2e-7
"""The share of the bound that may be given up to be rid of the smallest entries."""

_LARGEST_ENTRY = 2.0**20
"""The row is in units of the bound, so that a solver's tolerance on it is one on the bound,
unless its entries would then exceed this."""

_TILT = 3e-5
"""The share of the bound that a tilted row gives up. Less is lost among the perturbations that
solvers make themselves."""


def aggregated_row(relaxed: Relaxed, spread: float, tilted: bool = False) -> tuple[Rows, float]:
    """The row, with entries within a factor `spread`; and the bound that the LP has with it.

    There is no row if the constraints and the ranges have the bound by themselves.

    The row is parallel to the Lagrangian, so a whole facet of the LP is optimal, over which the
    simplex method wanders. On a `tilted` row, the point nearest to the box's lower corner wins.
    """
    assert relaxed.proof is not None
    lifting = relaxed.lifting
    program = lifting.program
    weights, errors = relaxed.proof.multipliers.weights()
    weights[lifting.assembly.constraint_rows] = 0.0
    cuts = Cuts(sparse.csr_array(weights[None]), sparse.csr_array(errors[None]))
    matrix, (slack,) = weighted_sums(lifting, cuts)
    entries = matrix.toarray()[0]

    # An entry is dropped at the end of its range where it helps most.
    with np.errstate(invalid="ignore"):
        most = np.where(entries, entries * np.where(entries > 0, program.upper, program.lower), 0)
        losses = np.where(entries, np.abs(entries) * (program.upper - program.lower), 0)
    size = max(1.0, abs(relaxed.bound)) / lifting.cost_scale if np.isfinite(relaxed.bound) else 0.0
    negligible = _smallest(losses, _NEGLIGIBLE * size)
    largest = float(np.abs(entries[~negligible]).max(initial=0.0))
    dropped = negligible | ((np.abs(entries) < largest / spread) & np.isfinite(most))
    rounding = (np.count_nonzero(most[dropped]) + 2) * EPSILON * np.abs(most[dropped]).sum()
    side = -(most[dropped].sum() + (slack + rounding) * SPARE + UNDERFLOW)
    entries[dropped] = 0.0
    lost = float(losses[dropped].sum() + slack + rounding)
    if tilted:
        entries, drop = _tilted(lifting, entries, _TILT * size)
        side, lost = np.nextafter(side - drop, -np.inf), lost + _TILT * size

    unit = power_of_two_above(np.clip([size], largest / _LARGEST_ENTRY, largest))
    row = Rows(
        sparse.csr_array(entries[None] / unit),
        side / unit,
        np.full(1, np.inf),
        np.zeros(1, np.int32),
        1 / unit,
    )
    return row[np.flatnonzero([largest > 0 or side > 0])], relaxed.bound - lifting.cost_scale * lost


def _tilted(lifting: Lifting, entries: Floats, loss: float) -> tuple[Floats, float]:
    """Entries whose sum moves by at most `loss` over the ranges, and how far it can fall."""
    program, problem = lifting.program, lifting.assembly.problem
    widths = program.upper - program.lower
    chosen = np.flatnonzero((entries != 0) & (widths > 0) & np.isfinite(widths))
    low, high = program.lower[chosen], program.upper[chosen]
    corner = lifting.moments(np.where(np.isfinite(problem.lower), problem.lower, 0.0))[chosen]
    away = np.where(corner - low <= high - corner, 1.0, -1.0)
    tilted = entries.copy()
    tilted[chosen] -= away * loss / max(1, len(chosen)) / widths[chosen]
    change = (entries - tilted)[chosen]
    falls = np.maximum(change * low, change * high)
    return tilted, float(falls.sum() + (len(chosen) + 3) * EPSILON * np.abs(falls).sum())


def _smallest(losses: Floats, total: float) -> Floats:
    """Whether each is among the smallest losses that add up to at most `total`."""
    order = np.argsort(losses, kind="stable")
    chosen = np.empty(len(losses), bool)
    chosen[order] = np.cumsum(losses[order]) <= total
    return chosen
