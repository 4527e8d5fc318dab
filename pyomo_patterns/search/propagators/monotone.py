"""A variable that can move one way without harm to the objective or to any row is fixed there."""

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.search.layout import tied_variables
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.nodes import Node
from pyomo_patterns.search.propagators.intervals import PER_TERM, IntervalPropagator

_BOTH_WAYS = 3
"""The kernel's bits for a variable that must go neither down nor up."""


class Monotone:
    name = "monotonicity"

    def __init__(self, problem: Problem, propagator: IntervalPropagator, ledger: Ledger) -> None:
        equalities = (polynomials.variables(c.body) for c in problem.constraints if c.equality)
        self._harms = np.zeros(problem.size, np.uint8)
        self._harms[list(tied_variables(problem).union(*equalities))] = _BOTH_WAYS
        self.applies = not self._harms.all()
        self._propagator, self._ledger = propagator, ledger

    def tighten(self, node: Node) -> bool:
        intervals, gained = self._propagator.intervals, False
        while node.bound < np.inf:
            before = intervals.work
            fixed = intervals.fix_monotone(node.lower, node.upper, self._harms.copy())
            self._ledger.effort += PER_TERM * (intervals.work - before)
            if not fixed:
                break
            gained = True
            self._propagator.tighten(node)
        return gained
