"""Reduced-cost fixing: no variable goes so far from its cheaper end that it uses up the gap."""

import math

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Propagator
from pyomo_patterns.reductions.workspace import Workspace

_PADDING = 1e-9
"""Far above the rounding of a quotient and a sum."""

_LEAST_GAIN = 0.05
"""A continuous range shrinks by at least this share, or stays: a new box costs new rows."""


class ReducedCosts(Propagator):
    """Those of one relaxation. They hold on any part of its box, for any later incumbent."""

    name = "reduced costs"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = False
    checkable = True

    def __init__(self, workspace: Workspace, relaxed: Node, result: NodeResult) -> None:
        super().__init__(workspace)
        assert result.slopes is not None
        self._duals = result.proof
        self._variables = held = np.flatnonzero(result.slopes)
        self._slopes: Floats = result.slopes[held]
        self._ends = np.where(self._slopes > 0, relaxed.lower[held], relaxed.upper[held])
        self._bound, self._integer = result.bound, workspace.problem.integer[held]

    def tighten(self, node: Node) -> bool:
        cutoff = self.workspace.fbbt.cutoff
        gap = cutoff - self._bound
        if not 0 <= gap < math.inf:
            return False
        sign, held = np.sign(self._slopes), self._variables
        room = gap / np.abs(self._slopes)
        reach = sign * self._ends + room + _PADDING * (room + np.abs(self._ends))
        reach = np.where(self._integer, np.floor(reach), reach)
        lower, upper = node.lower[held], node.upper[held]
        gain = np.where(sign > 0, upper, -lower) - reach
        gains = gain > np.where(self._integer, 0.0, _LEAST_GAIN * np.minimum(upper - lower, 1e300))
        if not gains.any():
            return False
        before = node.copy()
        node.upper[held] = np.where(gains & (sign > 0), reach, upper)
        node.lower[held] = np.where(gains & (sign < 0), 0.0 - reach, lower)
        self.workspace.recorder.narrowed(node, before, self._duals, cutoff)
        if (node.lower > node.upper).any():
            node.bound = math.inf
        return True
