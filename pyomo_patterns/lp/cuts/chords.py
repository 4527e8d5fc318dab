"""No integer lies between k and k + 1, so (x - k)(x - k - 1) >= 0: a chord below the square."""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_VIOLATED = 1e-3
"""The chord is at most 1/4 above the square."""

_LARGEST = 2.0**20
"""Up to here the coefficients are exact, and an LP can tell a chord from a tangent."""


class Chords(Separator):
    """For each integer whose square is a column."""

    name = "chords"
    keeps = Keeps.ALL
    needs_integrality = True
    checkable = False
    priority = 50

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        atoms = program.atoms
        index, integers = atoms.assembly.index, np.flatnonzero(atoms.problem.integer).tolist()
        squared = [(0, 1 + v, index[v, v]) for v in integers if (v, v) in index]
        self._columns = np.array(squared, np.int32).reshape(-1, 3)
        self.applies = bool(squared)

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.ARRAY_PASS.spent()
        _, x, square = columns[self._columns].T
        k = np.floor(x)
        violated = ((2 * k + 1) * x - k * (k + 1) - square > _VIOLATED) & (np.abs(k) < _LARGEST)
        if not violated.any():
            return None
        k = k[violated]
        values = np.column_stack([k * (k + 1), -2 * k - 1, np.ones(len(k))])
        return program.atoms.explicit(self._columns[violated], values)
