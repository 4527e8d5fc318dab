"""A point far out, where a relaxation seems unbounded although a bound is proven.

Between rows that are almost parallel, an LP solver and a local one both run past the tip of the
wedge. The proven bound says how far out that tip is.
"""

import math

from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.points.goal import Goal


class Extrapolation:
    """Follows the line from the middle of the box through the relaxation's point."""

    name = "extrapolation"

    def __init__(self, goal: Goal) -> None:
        self._goal = goal

    def is_due(self, node: Node, result: NodeResult) -> bool:
        return result.unbounded and node.bound > -math.inf

    def run(self, node: Node, result: NodeResult) -> None:
        """Follow the line through the relaxation's point to a value that would close the node."""
        assert result.point is not None
        search, near, far = self._goal.search, node.middle, result.point
        first, second = (search.judge.measure(x).values.item(0) for x in (near, far))
        wanted = node.bound + self._goal.gaps.tolerance(node.bound) / 2
        if wanted < second < first:
            search.consider(near + (first - wanted) / (first - second) * (far - near))
