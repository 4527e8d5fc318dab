"""Implied bound cuts: x <= a where z = 0, and x <= b where z = 1, as one row."""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_VIOLATED = 0.01
"""As a share of the difference between the two bounds."""

_MOST_ADDED = 100
"""In one round."""


class ImpliedBounds(Separator):
    """From the implications that probing has found."""

    name = "implied bound cuts"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = True
    checkable = False
    priority = 80

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        implications = workspace.implications
        self.applies = len(implications) > 0
        self._columns = np.insert(1 + implications[:, :2].astype(np.int64), 0, 0, axis=1)
        sign, off, on = implications[:, 2:].T
        padded = off + EPSILON * (np.abs(off) + np.abs(on)) * ((off % 1 != 0) | (on % 1 != 0)) * 2
        self._values = np.column_stack([padded, on - off, -sign])

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.ARRAY_PASS.spent(1.5) + prices.ENTRY.spent(
            len(self._values)
        )
        depth = -(self._values * columns[self._columns]).sum(axis=1) / np.abs(self._values[:, 1])
        chosen = np.flatnonzero(depth > _VIOLATED)
        if not len(chosen):
            return None
        chosen = chosen[np.argsort(-depth[chosen], kind="stable")[:_MOST_ADDED]]
        return program.atoms.explicit(list(self._columns[chosen]), list(self._values[chosen]))
