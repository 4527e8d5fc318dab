"""Dual fixing: a variable that can move one way without harm to the objective or to any row is
fixed at that end. The slopes are enclosed on the box, so it serves nonlinear rows too.

The slopes only speak for a row's closure, so a move could turn on a strict row at its jump. The
variables of such rows stay free.
"""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Propagator
from pyomo_patterns.reductions.workspace import Workspace

_BOTH_LOCKS = 3
"""The kernel's bits for a variable that must go neither down nor up."""


class DualFixing(Propagator):
    name = "dual fixing"
    keeps = Keeps.AN_OPTIMUM
    needs_integrality = False
    checkable = False

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        problem = workspace.problem
        equalities = (m for c in problem.constraints if c.equality for m in c.body)
        strict = (m for c in problem.constraints if c.strict for m in c.body)
        self._locks = np.zeros(problem.size, np.uint8)
        self._locks[list(problem.tied_variables().union(*equalities, *strict))] = _BOTH_LOCKS
        self.applies = not self._locks.all()

    def tighten(self, node: Node) -> bool:
        fbbt, gained = self.workspace.fbbt, False
        while node.bound < np.inf:
            before = fbbt.intervals.work
            fixed = fbbt.intervals.fix_monotone(node.lower, node.upper, self._locks.copy())
            self.ledger.effort += prices.FBBT_TERM.spent(fbbt.intervals.work - before)
            if not fixed:
                break
            gained = True
            fbbt.tighten(node)
        return gained
