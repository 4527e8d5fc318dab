"""Rounding with propagation: fix the integers one by one, the surest first."""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult, is_fractional
from pyomo_patterns.search.heuristics.base import IntegerHeuristic


class Rounding(IntegerHeuristic):
    name = "rounding"
    share, delay = 0.02, 0.0

    def applies(self, result: NodeResult) -> bool:
        return result.point is not None and is_fractional(result.point, self.integers)

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        """Large values go first, since a 1 usually decides more than a 0."""
        above = (point - node.lower)[self.integers]
        order = self.integers[np.argsort(-np.minimum(above, 1.0), kind="stable")]
        box, complete = self.fixed_near(node, order.tolist(), point)
        if complete:
            self.context.local.complete(point.clip(box.lower, box.upper))
