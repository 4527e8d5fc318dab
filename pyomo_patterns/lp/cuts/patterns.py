"""The conditions of the patterns: their linear rows, and squares from their matrices."""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import picked
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.kernels.separation import Conditions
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
        blocks = [
            (batch.start + number * batch.entries, batch.side)
            for batch in cones.batches()
            for number in range(batch.count)
        ]
        first, sides = np.array(blocks, np.int32).reshape(-1, 2).T.copy()
        linear = program.lazy.astype(np.int32)
        self._conditions = Conditions(atoms.matrix, program.column_scale, linear, first, sides)
        self.applies = bool(blocks or len(linear))
        self._most = 50 + atoms.columns
        self._work = len(atoms.errors) + 10 * int((sides.astype(np.int64) ** 3).sum())

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.CUT.spent() + prices.ENTRY.spent(0.4 * self._work)
        if not (found := self._conditions.violated(columns, VIOLATED, _WEAK)):
            return None
        cuts, depths = Compressed(*found[:3]), found[3]
        if len(depths) > self._most:
            return picked(cuts, np.argsort(-depths, kind="stable")[: self._most])
        return cuts
