"""Planes that touch a second-order cone: w'Hv >= 0 for any two points w and v of it.

The LP's point is moved along the cone's axis until it is just inside, and that is w.
"""

from itertools import chain

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import starts
from pyomo_patterns.core.cones import find_cones
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.kernels.planes import cone_planes
from pyomo_patterns.lp.padding import padded
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace


class ConeCuts(Separator):
    """For the quadratic rows that `core.cones` recognises."""

    name = "cone cuts"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    priority = 60

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        cones = find_cones(program.atoms.problem)
        self.applies = bool(cones)
        blocks, places, directions = [np.zeros(0)], [], [np.zeros((4, 0))]
        for matrix, axis in cones:
            own = sorted({0, *matrix})
            block = np.array([[float(matrix.get(i, {}).get(j, 0)) for j in own] for i in own])
            normal = np.array([float(axis.get(j, 0)) for j in own])
            inside = np.linalg.eigh(block)[1][:, -1]
            inside *= np.sign(inside @ normal)
            blocks.append(block.ravel())
            directions.append(np.array([normal, inside, block @ inside, inside]))
            places.append(own)
        self._layout = starts(map(len, places)), np.fromiter(chain(*places), np.int32)
        self._cones = np.concatenate(blocks), np.hstack(directions)

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        work = len(self._cones[0])
        program.ledger.effort += prices.CUT.spent(2) + prices.ENTRY.spent(work / 2)
        values, errors, wanted = cone_planes(*self._layout, *self._cones, columns)
        return padded(program, Compressed(*self._layout, values), errors, columns, wanted)
