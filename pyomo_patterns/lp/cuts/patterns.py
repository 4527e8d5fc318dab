"""The conditions of the patterns: their linear rows, and squares from their matrices."""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import joined, picked
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.kernels import separation
from pyomo_patterns.lp.program import VIOLATED, NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_WEAK = 0.003
"""A cut below this share of the round's largest violation is not added."""


class PatternCuts(Separator):
    """McCormick's rows, RLT and the other linear conditions, and eigenvector cuts."""

    name = "pattern cuts"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = True
    priority = 10

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        atoms = program.atoms
        cones = atoms.assembly.cones
        self.linear = program.lazy
        blocks = [
            (batch.start + number * batch.entries, batch.side)
            for batch in cones.batches()
            for number in range(batch.count)
        ]
        self._first, self._side = np.array(blocks, np.int32).reshape(-1, 2).T.copy()
        self._activity, self._size = np.zeros((2, atoms.first_line))
        self.applies = bool(blocks or len(self.linear))
        self._most = 50 + atoms.columns
        self._work = len(atoms.errors) + 10 * int((self._side.astype(np.int64) ** 3).sum())

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.ARRAY_PASS.spent(3) + prices.ENTRY.spent(0.4 * self._work)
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
