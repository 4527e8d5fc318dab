"""Mixed-integer rounding cuts, from rows of the simplex tableau (Gomory's) and from constraints."""

from collections.abc import Iterator

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.search.kernels.rounding import Rounder
from pyomo_patterns.search.lp.atoms import Atoms
from pyomo_patterns.search.lp.program import NodeProgram

_FRACTIONAL = 0.02
"""A tableau row is tried if its integer is at least this far from a whole number."""

_MOST_TRIED, _MOST_ADDED = 100, 40

_SHALLOW = 1e-4
"""A cut's violation over its length, on the scaled columns."""

_PARALLEL = 0.95
"""A cut is passed over if its cosine with a deeper one is above this."""

_DENSITY, _SPARE_ENTRIES = 0.2, 20
"""A cut may hold this share of the columns, and so many more. Dense ones slow every later LP."""

_TIGHT = 1e-6
"""A scaled constraint with less slack is tried."""

_PER_TRY, _PER_COLUMN = 2e-5, 4e-8
"""Nominal seconds."""


class RoundingCuts:
    name = "rounding cuts"

    def __init__(self, atoms: Atoms) -> None:
        integer = atoms.problem.integer.tolist()
        self._integral = np.array([all(integer[v] for v in m) for m in atoms.assembly.monomials])

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        distance = np.abs(columns - np.round(columns)) * self._integral
        if not (distance > _FRACTIONAL).any():
            return None
        box, scale = (program.low, program.high), program.column_scale
        rounder = Rounder(program.rows, program.equalities, box, self._integral, columns, scale)
        longest, cuts = int(_SPARE_ENTRIES + _DENSITY * len(columns)), []
        for weights in self._combinations(program, columns, distance):
            program.ledger.effort += _PER_TRY + _PER_COLUMN * (len(columns) + len(weights))
            if (cut := rounder.cut(weights, longest)) and cut[0] > _SHALLOW:
                cuts.append(cut)

        chosen, directions = [], np.zeros((_MOST_ADDED, len(columns)))
        for _, places, values in sorted(cuts, key=lambda cut: -cut[0]):
            direction = np.where(places > 0, values * scale[places], 0.0)
            direction /= np.linalg.norm(direction)
            if (
                len(chosen) < _MOST_ADDED
                and not (directions[:, places] @ direction > _PARALLEL).any()
            ):
                directions[len(chosen), places] = direction
                chosen.append((places, values))
        return program.atoms.explicit(*zip(*chosen, strict=True)) if chosen else None

    def _combinations(
        self, program: NodeProgram, columns: Floats, distance: Floats
    ) -> Iterator[Floats]:
        """Weights on the rows: of the most fractional tableau rows, then of single constraints."""
        basic = program.highs.basic_variables()
        scores = np.where(basic >= 0, distance[basic.clip(0)], 0.0)
        for position in np.argsort(-scores, kind="stable")[:_MOST_TRIED].tolist():
            if scores[position] > _FRACTIONAL:
                weights = program.highs.tableau_weights(position)
                weights[np.abs(weights) < 1e-10 * np.abs(weights).max()] = 0.0
                yield weights * program.row_scale * program.column_scale[basic[position]]

        rows, count = program.rows, len(program.row_scale)
        owners = np.repeat(np.arange(count), np.diff(rows.indptr))
        slack = np.bincount(owners, rows.data * columns[rows.indices], count) * program.row_scale
        fractional = np.bincount(owners, distance[rows.indices] > _FRACTIONAL, count) > 0
        for row in np.flatnonzero((fractional & (slack < _TIGHT))[: program.constraints])[
            :_MOST_TRIED
        ]:
            weights = np.zeros(count)
            weights[row] = -1.0
            yield weights
