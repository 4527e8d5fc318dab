"""Planes that touch a second-order cone: w'Hv >= 0 for any two points w and v of it.

The LP's point is moved along the cone's axis until it is just inside, and that is w.
"""

import numpy as np
from scipy import sparse

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import starts
from pyomo_patterns.core.cones import find_cones
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.padding import padded
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_INSIDE = 1e-10
"""How far beyond the cone's surface w is moved, as a share of its size."""


class ConeCuts(Separator):
    """For the quadratic rows that `core.cones` recognises."""

    name = "cone cuts"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    priority = 60

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        atoms = program.atoms
        cones = find_cones(atoms.problem)
        self.applies = bool(cones)
        blocks, places, axes, insides = [np.zeros((0, 0))], [], [], [np.zeros(0)]
        for matrix, axis in cones:
            own = sorted({0, *matrix})
            block = np.array([[float(matrix.get(i, {}).get(j, 0)) for j in own] for i in own])
            normal = np.array([float(axis.get(j, 0)) for j in own])
            inside = np.linalg.eigh(block)[1][:, -1]
            blocks.append(block)
            insides.append(inside * np.sign(inside @ normal))
            places += own
            axes += normal.tolist()
        self._matrix = sparse.csr_array(sparse.block_diag(list(map(sparse.coo_array, blocks))))
        self._matrix.eliminate_zeros()
        self._absolute = abs(self._matrix)
        self._starts = starts(map(len, blocks[1:]))
        self._places, self._axis = np.array(places, np.int32), np.array(axes)
        self._inside = np.concatenate(insides)
        self._pulled = self._matrix @ self._inside
        self._owner = np.repeat(np.arange(len(cones)), np.diff(self._starts))
        self._rounding = (np.diff(self._starts) + 4) * EPSILON

    def _sums(self, terms: Floats) -> Floats:
        return np.add.reduceat(terms, self._starts[:-1])

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.ARRAY_PASS.spent(6) + prices.ENTRY.spent(
            10 * self._matrix.nnz
        )
        point, sums = columns[self._places], self._sums
        value = sums(point * (self._matrix @ point))
        if not (violated := value < 0).any():
            return None
        mixed, square = sums(point * self._pulled), sums(self._inside * self._pulled)
        step = (np.sqrt(mixed**2 - square * value) - mixed) / square
        step += _INSIDE * (step + sums(np.abs(point)))
        touching = point + step[self._owner] * self._inside

        normal, sizes = self._matrix @ touching, self._absolute @ np.abs(touching)
        violated &= sums(touching * normal) > 2 * self._rounding * sums(np.abs(touching) * sizes)
        along = touching * self._axis
        violated &= sums(along) > self._rounding * sums(np.abs(along))
        cuts = Compressed(self._starts, self._places, normal)
        return padded(program, cuts, self._rounding[self._owner] * sizes, columns, violated)
