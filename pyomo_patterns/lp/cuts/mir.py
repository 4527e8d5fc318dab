"""MIR cuts, by mixed-integer rounding of rows of the tableau (Gomory's) and of sums of rows."""

from collections.abc import Iterator

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import owners, starts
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

_MOST_FAILURES = 2
"""After so many rounds in a row without a cut, it waits for another box."""

_SHALLOW = 1e-4
"""A cut's violation over its length, on the scaled columns."""

_PARALLEL = 0.95
"""A cut is passed over if its cosine with a deeper one is above this."""

_DENSITY = 0.2
"""A cut may hold this share of the columns. Dense ones slow every later LP."""

_SPARE_ENTRIES = 20
"""A cut may hold so many columns beyond that share."""

_TIGHT = 1e-6
"""A scaled constraint with less slack is tried, and so is one that is like a big-M row."""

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
        self._turn = self._failures = 0
        self._box: Floats | None = None

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        distance = np.abs(columns - np.round(columns)) * self._integral
        if self._box is not program.lower:
            self._box, self._failures = program.lower, 0
        if self._failures == _MOST_FAILURES or not (distance > _FRACTIONAL).any():
            return None
        box, scale = (program.low, program.high), program.column_scale
        scales = scale, program.row_scale
        rounder = Rounder(program.rows, program.equalities, box, self._integral, columns, scales)
        limits = int(_SPARE_ENTRIES + _DENSITY * len(columns)), _SHALLOW
        found = [rounder.first_cut([w], (1,), *limits) for w in self._tableau(program, distance)]
        found += [
            rounder.first_cut(ws, (-1, 1), *limits) for ws in self._sums(program, columns, distance)
        ]
        lines = len(columns) + program.table.count
        program.ledger.effort += prices.ARRAY_PASS.spent(10) + prices.CUT.spent(2 * len(found))
        program.ledger.effort += prices.ENTRY.spent(0.5 * lines * rounder.tried)

        chosen: list[tuple[Indices, Floats]] = []
        directions = np.zeros((len(columns), _MOST_ADDED))
        units = np.append(0.0, scale[1:])
        for _, places, values in sorted(filter(None, found), key=lambda cut: -cut[0]):
            direction = values * units[places]
            direction /= (direction @ direction) ** 0.5
            if not (direction @ directions[places]).max() > _PARALLEL:
                directions[places, len(chosen)] = direction
                chosen.append((places, values))
                if len(chosen) == _MOST_ADDED:
                    break
        self._failures = 0 if chosen else self._failures + 1
        return program.atoms.explicit(*zip(*chosen, strict=True)) if chosen else None

    def _tableau(self, program: NodeProgram, distance: Floats) -> Iterator[Floats]:
        """Weights on the rows, for each of the most fractional basic integers."""
        basic = program.highs.basic_variables()
        scores = np.where(basic >= 0, distance[basic.clip(0)], 0.0)
        for position in np.argsort(-scores, kind="stable")[:_MOST_TRIED].tolist():
            if scores[position] > _FRACTIONAL:
                weights = program.highs.tableau_weights(position)
                sizes = np.abs(weights)
                weights[sizes < _NOISE * sizes.max()] = 0.0
                yield weights * program.column_scale[basic[position]]

    def _sums(
        self, program: NodeProgram, columns: Floats, fractions: Floats
    ) -> Iterator[list[Floats]]:
        """For each of some constraints, weights on ever more rows."""
        rows, scale, units = program.rows, program.column_scale, program.row_scale
        row = owners(rows.indptr)
        data = rows.data * scale[rows.indices] * units[row]
        slack = np.abs(np.bincount(row, rows.data * columns[rows.indices], len(units)) * units)
        distance = np.minimum(columns - program.low, program.high - columns) / scale
        distance[self._stays] = -1.0
        kept = self._stays[rows.indices]
        integers = np.bincount(row, kept & (rows.indices > 0), len(units))
        is_bound = (integers == 1) & (np.bincount(row, ~kept, len(units)) == 1)
        order = np.argsort(rows.indices, kind="stable")
        lengths = np.bincount(rows.indices, minlength=len(scale))
        across = rows.indptr, rows.indices, data
        down = starts(lengths), row[order].astype(np.int32), data[order]
        aggregator = Aggregator(across, down, slack, distance, is_bound.view(np.uint8))
        is_split = np.bincount(row, fractions[rows.indices] > _FRACTIONAL, len(units)) > 0
        is_mixed = np.bincount(row, ~kept, len(units)) > 0
        firsts = np.flatnonzero(
            (((slack < _TIGHT) | (is_split & is_mixed)) & ~is_bound)[: program.constraints]
        )
        self._turn += _MOST_TRIED
        for first in np.roll(firsts, -self._turn)[:_MOST_TRIED].tolist():
            yield aggregator.combinations(first)
