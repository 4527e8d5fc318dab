"""Probing: each binary is tried at 0 and at 1. What FBBT finds in both cases holds in either.

Bounds that differ between the two cases are left in the workspace, as implications.
"""

import math

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Propagator

_MOST_EFFORT = 0.1
"""Of one call."""

_LEAST_GAIN = 0.1
"""An implied bound is kept if the two cases differ by this share of the variable's width."""


class Probing(Propagator):
    name = "probing"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = True
    checkable = False

    def tighten(self, node: Node) -> bool:
        workspace, ledger, gained, found = self.workspace, self.ledger, False, []
        ends = ledger.effort + _MOST_EFFORT
        binaries = workspace.problem.integer & (node.lower == 0) & (node.upper == 1)
        for z in np.flatnonzero(binaries).tolist():
            if ledger.effort > ends or ledger.deadline.passed or node.bound == math.inf:
                break
            if node.lower[z] == node.upper[z]:
                continue
            ledger.effort += prices.ARRAY_PASS.spent(3) + prices.ENTRY.spent(5 * len(node.lower))
            cases = [node.copy(), node.copy()]
            cases[0].upper[z], cases[1].lower[z] = 0.0, 1.0
            tops = np.array([(-c.lower, c.upper) for c in cases if not workspace.fbbt.tighten(c)])
            node.bound = min(case.bound for case in cases)
            if not len(tops):
                return True
            hull = tops.max(axis=0)
            if (hull < (-node.lower, node.upper)).any():
                node.lower[:], node.upper[:], gained = 0.0 - hull[0], hull[1], True
            if len(tops) == 2:
                useful = np.abs(tops[0] - tops[1]) > _LEAST_GAIN * (node.upper - node.lower)
                useful[:, z] = False
                sides, variables = np.nonzero(useful)
                columns = np.full(len(sides), z), variables, 2 * sides - 1, *tops[:, useful]
                found.append(np.column_stack(columns))
        workspace.implications = np.vstack([np.zeros((0, 5)), *found])
        return gained
