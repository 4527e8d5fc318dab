"""Implied bound cuts: x <= a where z = 0, and x <= b where z = 1, as one row."""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import picked
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.kernels.planes import violated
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
        sign, off, on = implications[:, 2:].T
        padded = off + EPSILON * (np.abs(off) + np.abs(on)) * ((off % 1 != 0) | (on % 1 != 0)) * 2
        places = np.zeros((len(implications), 3), np.int32)
        places[:, 1:] = 1 + implications[:, :2]
        indptr = np.arange(0, places.size + 1, 3, dtype=np.int32)
        values = np.column_stack([padded, on - off, -sign]).ravel()
        self._cuts = indptr, places.ravel(), values, np.ones(len(places), np.uint8)
        self._is_switch = np.zeros(program.atoms.columns)
        self._is_switch[places[:, 1]] = 1.0

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.CUT.spent() + prices.ENTRY.spent(len(self._cuts[3]))
        if not (found := violated(*self._cuts, columns, self._is_switch, _VIOLATED)):
            return None
        indptr, places, values = found
        cuts = Compressed(indptr, places + program.atoms.first_column, values)
        if len(indptr) - 1 <= _MOST_ADDED:
            return cuts
        depth = (values * columns[places]).reshape(-1, 3).sum(axis=1) / np.abs(values[1::3])
        return picked(cuts, np.argsort(depth, kind="stable")[:_MOST_ADDED])
