"""Each binary is tried at 0 and at 1. What propagation finds in both cases holds in either."""

import math

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.nodes import Node
from pyomo_patterns.search.propagators.intervals import IntervalPropagator

_MOST_EFFORT = 0.1
_PER_BINARY, _PER_VARIABLE = 6e-5, 5e-8
"""Nominal seconds."""

_LEAST_GAIN = 0.1
"""An implied bound is kept if the two cases differ by this share of the variable's width."""


class Probing:
    name = "probing"

    def __init__(self, propagator: IntervalPropagator, integer: Mask, ledger: Ledger) -> None:
        self._propagator, self._integer, self._ledger = propagator, integer, ledger
        self.implications: Floats = np.zeros((0, 5))
        """Rows (z, x, sign, a, b): sign * x is at most a where z = 0, and b where z = 1."""

    def tighten(self, node: Node) -> bool:
        ledger, gained, found = self._ledger, False, []
        ends = ledger.effort + _MOST_EFFORT
        for z in np.flatnonzero(self._integer & (node.lower == 0) & (node.upper == 1)).tolist():
            if ledger.effort > ends or ledger.deadline.passed or node.bound == math.inf:
                break
            if node.lower[z] == node.upper[z]:
                continue
            ledger.effort += _PER_BINARY + _PER_VARIABLE * len(node.lower)
            cases = [node.copy(), node.copy()]
            cases[0].upper[z], cases[1].lower[z] = 0.0, 1.0
            tops = np.array([(-c.lower, c.upper) for c in cases if not self._propagator.tighten(c)])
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
        self.implications = np.vstack([np.zeros((0, 5)), *found])
        return gained
