"""Exact treatment of the columns that have no useful bounds.

A bound charges each column's dual residual at the worst end of its range. On an unbounded
column the slightest residual of the wrong sign proves nothing. Such columns occur only in the
objective and the plain constraints, so a few of those multipliers are moved, in rational
arithmetic, until the residual is exactly 0.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from pyomo_patterns.algebra import elimination
from pyomo_patterns.algebra.elimination import Sparse
from pyomo_patterns.algebra.rounding import Floats

_ATTEMPTS = 8
"""Each cancels the residuals that the one before it disturbed."""

_INTENDED = 1e-4
"""A scaled residual above this is far beyond a solver's noise."""


def repair(
    entries: dict[int, Sparse],
    cost: Sparse,
    lower: Floats,
    upper: Floats,
    equalities: int,
    weights: Floats,
) -> tuple[Sparse, Fraction | None]:
    """New multipliers for some rows, and the columns' share of the bound; None if it is -inf.

    `entries` and `cost` are by column, and scaled to about 1. The first `equalities` rows have
    free multipliers.
    """
    columns = _Columns(entries, cost, lower, upper)
    start = {row: Fraction(weights[row]) for column in entries.values() for row in column}
    current, first = dict(start), columns.residuals(start)
    residuals = first
    pinned: dict[int, None] = {}

    def room(row: int, entry: Fraction, side: Fraction) -> Fraction:
        """Elimination prefers the rows whose multipliers can move furthest."""
        if row < equalities:
            return abs(entry)
        return abs(entry) * (current[row] + max(side / entry, Fraction(0)))

    for _ in range(_ATTEMPTS):
        wrong = [j for j, r in residuals.items() if r and abs(columns.end(j, r)) > 1]
        if all(j in pinned for j in wrong):
            break
        # A residual that is large and has a finite end is the solver's intent, not noise.
        pinned.update(dict.fromkeys(j for j in wrong if not columns.is_intended(j, residuals[j])))
        changes = elimination.solve([(entries[j], residuals[j]) for j in pinned], room)
        if not changes:
            break
        for row, change in changes.items():
            current[row] += change
        if negative := [row for row in changes if current[row] < 0 and row >= equalities]:
            current.update(dict.fromkeys(negative, Fraction(0)))
            pinned.clear()
        residuals = columns.residuals(current)
    before, after = columns.share(first), columns.share(residuals)
    if after is None or (before is not None and before > after + 1):
        return {}, before
    return {row: w for row, w in current.items() if w != start[row]}, after


@dataclass(frozen=True, eq=False)
class _Columns:
    entries: dict[int, Sparse]
    cost: Sparse
    lower: Floats
    upper: Floats

    def end(self, column: int, residual: Fraction) -> float:
        """The end of the column's range at which the residual costs most."""
        return float((self.lower if residual > 0 else self.upper)[column])

    def is_intended(self, column: int, residual: Fraction) -> bool:
        return abs(residual) > _INTENDED and math.isfinite(self.end(column, residual))

    def residuals(self, multipliers: Sparse) -> Sparse:
        return {
            j: self.cost[j] - sum(a * w for row, a in column.items() if (w := multipliers[row]))
            for j, column in self.entries.items()
        }

    def share(self, residuals: Sparse) -> Fraction | None:
        pairs = [(r, self.end(j, r)) for j, r in residuals.items() if r]
        if any(math.isinf(end) for _, end in pairs):
            return None
        return sum((residual * Fraction(end) for residual, end in pairs), Fraction(0))
