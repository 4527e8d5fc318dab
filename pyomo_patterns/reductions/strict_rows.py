"""Closes a box that lies on a jump, though its hidden integers have chosen the open side.

A relaxation holds the closure of each strict row, so no bound would ever close such a box.
"""

import math

import numpy as np

from pyomo_patterns.algebra.polynomials import evaluate, variables
from pyomo_patterns.algebra.ranges import greatest_value
from pyomo_patterns.algebra.rounding import UNDERFLOW
from pyomo_patterns.algebra.tolerances import JUMP, MARGIN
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
        lower, upper = node.lower[self._variables], node.upper[self._variables]
        is_wide = ~(upper - lower < MARGIN * np.minimum(abs(lower), abs(upper)) + UNDERFLOW)
        wide = np.bincount(self._owners, is_wide, len(self._rows))
        for number in np.flatnonzero(wide == 0).tolist():
            row, x = self._rows[number], node.lower
            size = sum(abs(float(c) * math.prod(x[v] for v in m)) for m, c in row.body.items())
            is_on = evaluate(row.gate or {}, x.tolist()) == 1
            if is_on and greatest_value(row.body, x, node.upper) <= JUMP * size + UNDERFLOW:
                node.bound = math.inf
                return True
        return False
