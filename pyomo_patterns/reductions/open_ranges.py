"""Bounds that FBBT misses: from convex quadratics, leading powers and combined rows."""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.tolerances import WIDE
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Propagator
from pyomo_patterns.reductions.derivation.domain import derive_domain

_MOST_WORK = 300_000
"""Terms times missing bounds. Beyond this, OBBT does in warm LPs what combining rows would."""


class OpenRanges(Propagator):
    name = "missing bounds"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = False
    checkable = True

    def tighten(self, node: Node) -> bool:
        workspace, widths = self.workspace, node.upper - node.lower
        needed = [v for v in workspace.problem.nonlinear_variables() if widths[v] > WIDE]
        if not needed:
            return False
        problem = replace(workspace.problem, lower=node.lower.copy(), upper=node.upper.copy())
        self.ledger.effort += prices.DERIVATION_CALL.spent()
        self.ledger.effort += prices.DERIVATION_TERM.spent(
            terms := sum(map(len, problem.polynomials()))
        )
        cutoff = workspace.goal.value if workspace.fbbt.cutoff < math.inf else None
        combine = terms * len(needed) <= _MOST_WORK
        domain = derive_domain(
            problem, needed, cutoff=cutoff, deadline=self.ledger.deadline, combine=combine
        )
        np.maximum(node.lower, domain.problem.lower, out=node.lower)
        np.minimum(node.upper, domain.problem.upper, out=node.upper)
        workspace.recorder.derived(node, domain)
        if (node.lower > node.upper).any():
            node.bound = math.inf
        return bool(((node.lower > problem.lower) | (node.upper < problem.upper)).any())
