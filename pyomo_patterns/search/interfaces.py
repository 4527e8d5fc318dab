"""The two kinds of part that only a search has: bounders and heuristics."""

from typing import Protocol

from pyomo_patterns.core.nodes import Node, NodeResult


class Bounder(Protocol):
    """Proves a bound on a box."""

    @property
    def name(self) -> str: ...

    def bound(self, node: Node) -> NodeResult:
        """Relax the problem on the node's box."""


class Heuristic(Protocol):
    """Turns the point of a relaxation into feasible points."""

    name: str

    def is_due(self, node: Node, result: NodeResult) -> bool:
        """Whether to run now, given the effort that it has had and what it has found."""

    def run(self, node: Node, result: NodeResult) -> None:
        """Offer points to the local search, which judges them and keeps the best."""
