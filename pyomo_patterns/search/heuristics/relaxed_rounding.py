"""Rounding of a local solution in which the integers are continuous, for a first point.

A weak LP sees no need for a switch that the nonlinear rows cannot do without.
"""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.search.heuristics.rounding import Rounding

_NOISE = 1e-4
"""An interior point may be this far from the bound that it tends to."""


class RelaxedRounding(Rounding):
    name = "rounding of a local solution"
    share, delay = 0.06, 0.3

    def applies(self, result: NodeResult) -> bool:
        return self.search.best.x is None

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        """An integer goes up or down if no row minds that, and else to the nearest value.

        Solves start in turn at `point` and in the middle of the box, since a weak LP can mislead.
        """
        root, smooth = self.context.root.copy(), self.search.smooth
        start = sorted((point, root.middle), key=self._violation)[self.attempts % 2]
        x = self.search.relaxed(start, self.ledger.deadline, (root.lower, root.upper))
        if x is None:
            return
        rows, columns = smooth.terms.jacobian.rows, smooth.terms.jacobian.columns
        slopes = smooth.terms.slopes(x) * (rows > 0)
        for sign in (1, -1):
            minds = np.where(smooth.equality[rows], slopes != 0, sign * slopes < 0)
            safe = self.search.integer & (np.bincount(columns, minds, len(x)) == 0)
            x = np.where(safe, sign * np.ceil(sign * x - _NOISE), x)
        super().attempt(root, result, x)

    def _violation(self, point: Floats) -> float:
        judge = self.search.judge
        at = judge.measure(point)
        return float(np.fmin(judge.violations(at.values).clip(0) / (1 + at.sizes), 1.0).sum())
