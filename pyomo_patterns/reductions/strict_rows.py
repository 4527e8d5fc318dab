"""Closes a box that lies on a jump, though its hidden integers have chosen the open side.

A relaxation holds the closure of each strict row, so no bound would ever close such a box.
"""

import math

import numpy as np

from pyomo_patterns.algebra.allowance import typed_sizes
from pyomo_patterns.algebra.polynomials import negate, variables
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.ranges import greatest_value
from pyomo_patterns.algebra.rounding import UNDERFLOW, Floats
from pyomo_patterns.algebra.tolerances import JUMP, MARGIN, WIDE
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Propagator
from pyomo_patterns.reductions.workspace import Workspace


class StrictRows(Propagator):
    """It follows FBBT, which fixes every variable of a row that can only just hold."""

    name = "strict rows"
    keeps = Keeps.ALL
    needs_integrality = True
    checkable = False

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        typed = workspace.goal.search.problem  # a tightened row is strict at other points
        self._rows = [row for row in typed.constraints if row.strict and row.body]
        self.applies = bool(self._rows)
        held = [sorted(variables(row.body)) for row in self._rows]
        self._variables = np.array([v for own in held for v in own], np.int64)
        self._owners = np.repeat(np.arange(len(held)), list(map(len, held)))

    def tighten(self, node: Node) -> bool:
        gained = not node.depth and self._shave(node)
        lower, upper = node.lower[self._variables], node.upper[self._variables]
        is_wide = ~(upper - lower < MARGIN * np.minimum(abs(lower), abs(upper)).clip(1.0, WIDE))
        wide = np.bincount(self._owners, is_wide, len(self._rows))
        for number in np.flatnonzero(wide == 0).tolist():
            if _has_no_room(self._rows[number], node.lower, node.upper):
                node.bound = math.inf
        return gained or node.bound == math.inf

    def _shave(self, node: Node) -> bool:
        """Take from the range of an integer each end at which a row has no room."""
        integer, gained = self.workspace.problem.integer, False
        for number, v in zip(self._owners.tolist(), self._variables.tolist(), strict=True):
            for ends, step in ((node.lower, 1), (node.upper, -1)) if integer[v] else ():
                if node.lower[v] < node.upper[v] and abs(ends[v]) < WIDE:
                    lower, upper = node.lower.copy(), node.upper.copy()
                    lower[v] = upper[v] = ends[v]
                    if _has_no_room(self._rows[number], lower, upper):
                        ends[v], gained = ends[v] + step, True
        return gained


def _has_no_room(row: Constraint, lower: Floats, upper: Floats) -> bool:
    """Whether the row counts on all of the box, and the judge would find each point on the jump."""
    if greatest_value(negate(row.gate or {}), lower, upper) != -1:
        return False
    least = {v: max(lower.item(v), -upper.item(v), 0.0) for v in variables(row.body)}
    size = sum(s * math.prod(least.get(v, 0.0) for v in m) for m, s in typed_sizes(row).items())
    return bool(greatest_value(row.body, lower, upper) <= JUMP * size + UNDERFLOW)
