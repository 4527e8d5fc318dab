"""Bounds that propagation misses: from convex quadratics, leading powers and combined rows."""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.lp.atoms import WIDE
from pyomo_patterns.search.nodes import Node
from pyomo_patterns.search.recording import Recorder
from pyomo_patterns.tightening.domain import derive_domain

_PER_CALL, _PER_TERM = 5e-3, 1e-4
"""Nominal seconds."""


class OpenRanges:
    name = "missing bounds"

    def __init__(
        self, problem: Problem, goal: Goal, ledger: Ledger, recorder: Recorder | None
    ) -> None:
        self._recorder = recorder
        self._problem, self._goal, self._ledger = problem, goal, ledger
        self._nonlinear = np.array(problem.nonlinear_variables(), np.int64)

    def tighten(self, node: Node) -> bool:
        needed = self._nonlinear[(node.upper - node.lower)[self._nonlinear] > WIDE]
        if not len(needed):
            return False
        problem = replace(self._problem, lower=node.lower.copy(), upper=node.upper.copy())
        self._ledger.effort += _PER_CALL + _PER_TERM * sum(map(len, problem.polynomials()))
        cutoff = self._goal.value if self._goal.value < math.inf else None
        domain = derive_domain(
            problem, needed.tolist(), True, cutoff=cutoff, deadline=self._ledger.deadline
        )
        np.maximum(node.lower, domain.problem.lower, out=node.lower)
        np.minimum(node.upper, domain.problem.upper, out=node.upper)
        if self._recorder:
            self._recorder.derived(node, domain)
        if (node.lower > node.upper).any():
            node.bound = math.inf
        return bool(((node.lower > problem.lower) | (node.upper < problem.upper)).any())
