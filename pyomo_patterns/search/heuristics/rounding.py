"""Rounding with propagation: fix the integers one by one, the surest first."""

import numpy as np

from pyomo_patterns.search.heuristics.base import IntegerHeuristic
from pyomo_patterns.search.nodes import Node, NodeResult, fractional


class Rounding(IntegerHeuristic):
    name = "rounding"
    share, delay = 0.02, 0.0

    def applies(self, result: NodeResult) -> bool:
        return result.point is not None and len(fractional(result.point, self.integers)) > 0

    def run(self, node: Node, result: NodeResult) -> None:
        """Large values go first, since a 1 usually decides more than a 0."""
        assert result.point is not None
        above = (result.point - node.lower)[self.integers]
        order = self.integers[np.argsort(-np.minimum(above, 1.0), kind="stable")]
        box, complete = self.fixed_near(node, order.tolist(), result.point)
        if complete:
            self.context.local.complete(result.point.clip(box.lower, box.upper))
