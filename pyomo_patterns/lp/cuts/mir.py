"""MIR cuts, by mixed-integer rounding of rows of the tableau (Gomory's) and of sums of rows."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.kernels.aggregation import Aggregator
from pyomo_patterns.lp.kernels.mir import Rounder
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_FRACTIONAL = 0.02
"""A tableau row is tried if its integer is at least this far from a whole number."""

_MOST_TRIED = 100
"""Rows of the tableau, and as many constraints, in one round."""

_MOST_ADDED = 40
"""In one round."""

_SHALLOW = 1e-4
"""A cut's violation over its length, on the scaled columns."""

_PARALLEL = 0.95
"""A cut is passed over if its cosine with a deeper one is above this."""

_DENSITY = 0.2
"""A cut may hold this share of the columns. Dense ones slow every later LP."""

_SPARE_ENTRIES = 20
"""A cut may hold so many columns beyond that share."""

_TIGHT = 1e-6
"""A scaled constraint with less slack is tried."""

_NOISE = 1e-10
"""A weight below this share of the largest is taken for a rounded 0."""


class MirCuts(Separator):
    """A column counts as an integer if all its variables are."""

    name = "MIR cuts"
    keeps = Keeps.ALL
    needs_integrality = True
    checkable = False
    priority = 90
    root_only = True

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        atoms = program.atoms
        self.applies = bool(atoms.problem.integer.any())
        integer = atoms.problem.integer.tolist()
        self._integral = np.array([all(integer[v] for v in m) for m in atoms.assembly.monomials])
        self._stays = self._integral & (np.arange(atoms.columns) <= len(integer))
        """The columns that a sum of rows does not try to eliminate."""
        self._turn = 0

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        distance = np.abs(columns - np.round(columns)) * self._integral
        if not (distance > _FRACTIONAL).any():
            return None
        box, scale = (program.low, program.high), program.column_scale
        rounder = Rounder(program.rows, program.equalities, box, self._integral, columns, scale)
        longest, cuts = int(_SPARE_ENTRIES + _DENSITY * len(columns)), []
        for combinations in chain(
            self._tableau_rows(program, distance), self._sums(program, columns)
        ):
            for weights in combinations:
                program.ledger.effort += prices.CUT.spent(0.75)
                program.ledger.effort += prices.ENTRY.spent(0.8 * (len(columns) + len(weights)))
                if (cut := rounder.cut(weights, longest)) and cut[0] > _SHALLOW:
                    cuts.append(cut)
                    break

        chosen: list[tuple[Indices, Floats]] = []
        directions = np.zeros((_MOST_ADDED, len(columns)))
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

    def _tableau_rows(self, program: NodeProgram, distance: Floats) -> Iterator[Iterable[Floats]]:
        """Weights on the rows, for each of the most fractional basic integers."""
        basic = program.highs.basic_variables()
        scores = np.where(basic >= 0, distance[basic.clip(0)], 0.0)
        for position in np.argsort(-scores, kind="stable")[:_MOST_TRIED].tolist():
            if scores[position] > _FRACTIONAL:
                weights = program.highs.tableau_weights(position)
                weights[np.abs(weights) < _NOISE * np.abs(weights).max()] = 0.0
                yield [weights * program.row_scale * program.column_scale[basic[position]]]

    def _sums(self, program: NodeProgram, columns: Floats) -> Iterator[Iterable[Floats]]:
        """For each of some tight constraints, weights on ever more rows, with either sign."""
        rows, scale, units = program.rows, program.column_scale, program.row_scale
        owners = np.repeat(np.arange(len(units)), np.diff(rows.indptr))
        data = rows.data * scale[rows.indices] * units[owners]
        matrix = sparse.csr_array((data, rows.indices, rows.indptr), (len(units), len(scale)))
        by_columns, slack = matrix.tocsc(), np.abs(matrix @ (columns / scale))
        distance = np.minimum(columns - program.low, program.high - columns) / scale
        distance[self._stays] = -1.0
        kept = self._stays[rows.indices]
        integers = np.bincount(owners, kept & (rows.indices > 0), len(units))
        is_bound = (integers == 1) & (np.bincount(owners, ~kept, len(units)) == 1)
        across, down = ((m.indptr, m.indices, m.data) for m in (matrix, by_columns))
        aggregator = Aggregator(across, down, slack, distance, is_bound.view(np.uint8))
        firsts = np.flatnonzero(((slack < _TIGHT) & ~is_bound)[: program.constraints])
        self._turn += _MOST_TRIED
        for first in np.roll(firsts, -self._turn)[:_MOST_TRIED].tolist():
            sums = aggregator.combinations(first)
            yield (sign * weights * units for weights in sums for sign in (-1, 1))
