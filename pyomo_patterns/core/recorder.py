"""Where the parts report their steps. Unless a certificate is wanted, nobody listens."""

from collections.abc import Collection, Sequence
from typing import Any

from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.trail import Log


class Recorder:
    """Forgets all that it is told. `certificates.recording.ProofRecorder` keeps it."""

    certifies = False

    def start(self, problem: Problem, substituted: Collection[int] = ()) -> None:
        """Begin anew, for `problem`, whose objective has taken the place of these variables."""

    def rounded(self, rows: Sequence[Constraint]) -> Sequence[Constraint]:
        """The problem's rows from now on: each of `rows`, or the old one if that has no proof."""
        return rows

    def tightened(self, rows: Sequence[Constraint]) -> Sequence[Constraint]:
        """The same for rows with a smaller big M."""
        return rows

    def refuted(self, node: Node) -> bool:
        """The node is one point, which is not feasible. May it be closed for that?"""
        return True

    def new_log(self) -> Log | None:
        """For propagation to write its steps in."""
        return None

    def duals(self, program: Any, proof: Any) -> Any:
        """What is to be kept of an `lp.proof.Proof` once the LP has moved on."""
        return None

    def propagated(self, node: Node, log: Log | None, cutoff: float, bound: float) -> None:
        """Interval arithmetic has taken the steps of `log`, and then given `bound`."""

    def derived(self, node: Node, domain: Any) -> None:
        """The node has taken the bounds of a `Domain` that was derived from its box."""

    def narrowed(self, node: Node, before: Node, duals: Any, cutoff: float | None = None) -> None:
        """The box has shrunk by the sum of the LP's rows, and of the cutoff if one is given."""

    def bounded(self, node: Node, bound: float, proof: Any) -> None:
        """Duals, a conic relaxation or else interval arithmetic prove `bound` on the node's box."""

    def split(self, node: Node, children: Sequence[Node]) -> None:
        """The two children cover the node."""


NO_RECORDER = Recorder()
