"""Exact treatment of the linear variables that have no useful bounds.

A bound charges each column's dual residual at the worst end of its range. On an unbounded
column the slightest residual of the wrong sign proves nothing. Such columns occur only in the
objective and the plain constraints, so a few of those multipliers are moved, in rational
arithmetic, until the residual is exactly 0.
"""

import math
from fractions import Fraction

from pyomo_patterns.algebra import elimination
from pyomo_patterns.algebra.elimination import Sparse
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.relaxation.lifting import Lifting

_ATTEMPTS = 8
"""Each cancels the residuals that the one before it disturbed."""

_INTENDED = 1e-4
"""A scaled residual above this is far beyond a solver's noise."""


class OpenColumns:
    """The exact, scaled entries of a lifting's open columns."""

    def __init__(self, lifting: Lifting, with_cost: bool) -> None:
        assembly = lifting.assembly
        self._program = lifting.program
        columns = {assembly.monomials[j]: j for j in lifting.open_columns.tolist()}
        scale = {j: Fraction(lifting.column_scale[j]) for j in columns.values()}
        objective = lifting.objective.polynomial if with_cost else {}
        self._cost = {
            j: Fraction(objective.get(monomial, 0)) * scale[j] / Fraction(lifting.cost_scale)
            for monomial, j in columns.items()
        }
        self._entries: dict[int, Sparse] = {j: {} for j in scale}
        rows = assembly.constraint_rows.tolist()
        for row, constraint in zip(rows, assembly.problem.constraints, strict=True):
            for monomial in constraint.body.keys() & columns.keys():
                j, factor = columns[monomial], Fraction(lifting.row_scale[row])
                self._entries[j][row] = Fraction(constraint.body[monomial]) * scale[j] * factor

    def repair(self, weights: Floats) -> tuple[Sparse, Fraction | None]:
        """New multipliers for some rows, and the columns' share of the bound, if finite."""
        start = {row: Fraction(weights[row]) for column in self._entries.values() for row in column}
        current = dict(start)
        pinned: dict[int, None] = {}
        for _ in range(_ATTEMPTS):
            residuals = self._residuals(current)
            wrong = [j for j, r in residuals.items() if r and abs(self._end(j, r)) > 1]
            if all(j in pinned for j in wrong):
                break
            # A residual that is large and has a finite end is the solver's intent, not noise.
            pinned.update(dict.fromkeys(j for j in wrong if not self._is_intended(j, residuals[j])))
            for row, change in self._solve({j: residuals[j] for j in pinned}, current).items():
                current[row] += change
            negative = [
                row for row, w in current.items() if w < 0 and row >= self._program.cones.zero
            ]
            if negative:
                current.update(dict.fromkeys(negative, Fraction(0)))
                pinned.clear()
        shares = [self._share(multipliers) for multipliers in (start, current)]
        if shares[1] is None or (shares[0] is not None and shares[0] > shares[1] + 1):
            return {}, shares[0]
        return {row: w for row, w in current.items() if w != start[row]}, shares[1]

    def _end(self, column: int, residual: Fraction) -> float:
        """The end of the column's range at which the residual costs most."""
        return float((self._program.lower if residual > 0 else self._program.upper)[column])

    def _is_intended(self, column: int, residual: Fraction) -> bool:
        return abs(residual) > _INTENDED and math.isfinite(self._end(column, residual))

    def _residuals(self, multipliers: Sparse) -> Sparse:
        return {
            j: self._cost[j] - sum(entry * multipliers[row] for row, entry in column.items())
            for j, column in self._entries.items()
        }

    def _share(self, multipliers: Sparse) -> Fraction | None:
        pairs = [(r, self._end(j, r)) for j, r in self._residuals(multipliers).items() if r]
        if any(math.isinf(end) for _, end in pairs):
            return None
        return sum((residual * Fraction(end) for residual, end in pairs), Fraction(0))

    def _solve(self, residuals: Sparse, multipliers: Sparse) -> Sparse:
        """Changes that cancel the residuals, by elimination on the rows with most room."""
        zero = self._program.cones.zero

        def room(row: int, entry: Fraction, side: Fraction) -> Fraction:
            gain = max(side / entry, Fraction(0))
            return abs(entry) * (1 if row < zero else multipliers[row] + gain)

        return elimination.solve(((self._entries[j], r) for j, r in residuals.items()), room)
