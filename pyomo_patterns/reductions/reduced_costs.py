"""Reduced-cost fixing: no variable goes so far from its cheaper end that it uses up the gap."""

import math

import numpy as np

from pyomo_patterns.core.kernels.boxes import narrow_by_slopes
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Propagator
from pyomo_patterns.reductions.workspace import Workspace


class ReducedCosts(Propagator):
    """Those of one relaxation. They hold on any part of its box, for any later incumbent."""

    name = "reduced costs"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = False
    checkable = True

    def __init__(self, workspace: Workspace, relaxed: Node, result: NodeResult) -> None:
        super().__init__(workspace)
        assert result.slopes is not None
        self._duals, self._bound = result.proof, result.bound
        self._slopes = np.ascontiguousarray(result.slopes)
        self._box = relaxed.lower.copy(), relaxed.upper.copy()

    def tighten(self, node: Node) -> bool:
        workspace = self.workspace
        cutoff, integer = workspace.fbbt.cutoff, workspace.problem.integer.view(np.uint8)
        gap = cutoff - self._bound
        if not 0 <= gap < math.inf:
            return False
        before = node.copy()
        moved = narrow_by_slopes(node.lower, node.upper, *self._box, self._slopes, integer, gap)
        if moved:
            workspace.recorder.narrowed(node, before, self._duals, cutoff)
        if moved < 0:
            node.bound = math.inf
        return moved != 0
