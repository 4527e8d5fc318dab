"""The two kinds of reduction: one shrinks a box, and the other rewrites rows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Part

if TYPE_CHECKING:
    from pyomo_patterns.reductions.workspace import Workspace


class Reduction(Part):
    """A part that works on the problem of a workspace."""

    def __init__(self, workspace: "Workspace") -> None:
        self.workspace, self.ledger = workspace, workspace.ledger


class Propagator(Reduction):
    """Shrinks a box, or raises its bound."""

    def tighten(self, node: Node) -> bool:
        """Work in place. A node without a point gets the bound inf. Was anything gained?"""
        raise NotImplementedError


class Rewriter(Reduction):
    """Writes rows more tightly, in the same variables."""

    def rewritten(self) -> Sequence[Constraint]:
        """A row for each of the problem's, on the root's box. One that stays is the same object."""
        raise NotImplementedError
