"""Lines below or above a function, touching its envelope where the LP's point lies."""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.program import VIOLATED, NodeProgram
from pyomo_patterns.reductions.workspace import Workspace


class Tangents(Separator):
    """The outer approximation of each function of one variable."""

    name = "tangents"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = True
    priority = 20

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        self.applies = bool(program.atoms.functions)

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        atoms, box = program.atoms, (program.lower, program.upper)
        places, values = atoms.lines.tangents(columns, *box, program.column_scale, VIOLATED)
        program.ledger.effort += prices.CUT.spent(1 + len(places) / 4)
        return atoms.explicit(np.array(places), np.array(values)) if places else None
