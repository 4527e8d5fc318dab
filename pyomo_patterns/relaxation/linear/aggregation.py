"""Aggregation: the patterns' rows summed with the multipliers that prove the bound.

The sum is the model's Lagrangian, less the bound. So with the model's own constraints this one
row has the bound, and every moment that only patterns hold cancels in it. Its own multiplier
is 1, however large those of its parts are, so it does not magnify a solver's tolerances.
"""

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import EPSILON, SPARE, UNDERFLOW, Floats, power_of_two_above
from pyomo_patterns.relaxation.cuts import Cuts, Rows, weighted_sums
from pyomo_patterns.relaxation.relaxed import Relaxed

_NEGLIGIBLE = 2e-7
"""The share of the bound that may be given up to be rid of the smallest entries."""

_LARGEST_ENTRY = 2.0**20
"""The row is in units of the bound, so that a solver's tolerance on it is one on the bound,
unless its entries would then exceed this."""


def aggregated_row(relaxed: Relaxed, spread: float) -> tuple[Rows, float]:
    """The row, with entries within a factor `spread`; and the bound that the LP has with it.

    There is no row if the constraints and the ranges have the bound by themselves.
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

    unit = power_of_two_above(np.clip([size], largest / _LARGEST_ENTRY, largest))
    row = Rows(
        sparse.csr_array(entries[None] / unit),
        side / unit,
        np.full(1, np.inf),
        np.zeros(1, np.int32),
        1 / unit,
    )
    assured = relaxed.bound - lifting.cost_scale * float(losses[dropped].sum() + slack + rounding)
    return row[np.flatnonzero([largest > 0 or side > 0])], assured


def _smallest(losses: Floats, total: float) -> Floats:
    """Whether each is among the smallest losses that add up to at most `total`."""
    order = np.argsort(losses, kind="stable")
    chosen = np.empty(len(losses), bool)
    chosen[order] = np.cumsum(losses[order]) <= total
    return chosen
