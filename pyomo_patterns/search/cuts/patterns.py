"""The conditions of the patterns: their linear rows, and squares from their matrices."""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.search.kernels import separation
from pyomo_patterns.search.lp.program import VIOLATED, NodeProgram, joined, picked

_WEAK = 0.003
"""A cut below this share of the round's largest violation is not added."""

_PER_TERM, _PER_CALL = 4e-9, 6e-5
"""Nominal seconds."""


class PatternCuts:
    name = "pattern cuts"

    def __init__(self, program: NodeProgram) -> None:
        atoms = program.atoms
        cones = atoms.assembly.cones
        self.linear = np.setdiff1d(np.arange(cones.linear), [atoms.objective, *program.permanent])
        """The atoms that enter the LP only when they are violated."""
        blocks = [
            (batch.start + number * batch.entries, batch.side)
            for batch in cones.batches()
            for number in range(batch.count)
        ]
        self._first, self._side = np.array(blocks, np.int32).reshape(-1, 2).T.copy()
        self._activity, self._size = np.zeros((2, atoms.first_line))
        self.has_cuts = bool(blocks or len(self.linear))
        self._most = 50 + atoms.columns
        work = len(atoms.errors) + 10 * int((self._side.astype(np.int64) ** 3).sum())
        self._effort = _PER_CALL + _PER_TERM * work

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += self._effort
        values = self._activity, self._size
        separation.activities(*program.atoms.matrix, columns, program.column_scale, *values)
        *squares, depths = separation.squares(self._first, self._side, *values, VIOLATED)
        failures = -self._activity[self.linear] / self._size[self.linear]
        violated = np.flatnonzero(failures > VIOLATED)
        if not (len(violated) or len(depths)):
            return None
        cuts = Compressed(*squares)
        if len(violated):
            cuts = joined(cuts, program.atoms.recipes(self.linear[violated]))
            depths = np.concatenate([depths, failures[violated]])
        strong = np.flatnonzero(depths >= _WEAK * depths.max())
        if len(strong) > self._most:
            strong = strong[np.argsort(-depths[strong], kind="stable")[: self._most]]
        return cuts if len(strong) == len(depths) else picked(cuts, strong)
