"""A certificate, recorded node by node in terms of the problems that a search works with.

Values are for minimising. Nothing here checks what it is told: that is left to the checker.
Whatever is proven on a box holds on any part of it, so a node may gain steps after it has split.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from pyomo_patterns.certificates import data, derivation
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.data import Axis, Leaf, Split
from pyomo_patterns.certificates.origins import Root, RowOrigins
from pyomo_patterns.certificates.steps import Steps, joined
from pyomo_patterns.certificates.terms import terms_of
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.relaxation.relaxed import Relaxed

Writer = Callable[[Steps], object]
"""Adds steps. It is called only if the certificate needs them."""

LeafWriter = Callable[[Steps], Leaf | None]
"""The same for a leaf, after the enclosures that it uses. None says that the box is empty."""


class Fork(NamedTuple):
    split: Split
    children: tuple["Branch", "Branch"]


class Branch:
    """A node of the tree: its steps, the best proof for its box so far, and its splits."""

    __slots__ = ("_leaf", "_needed", "_writers", "forks", "value")

    def __init__(self) -> None:
        self._writers: list[Writer] = []
        self.value = -math.inf
        """The bound of its own proof, which follows the first `_needed` writers."""
        self._needed = 0
        self._leaf: LeafWriter = _no_leaf
        self.forks: tuple[Fork, ...] = ()
        """Alternatives, each of which covers the box."""

    def add(self, writer: Writer) -> None:
        self._writers.append(writer)

    def prove(self, value: float, leaf: LeafWriter) -> None:
        """Record that `leaf` proves `value` on the box, or that it has no point if that is inf."""
        if value > self.value:
            self._needed, self._leaf, self.value = len(self._writers), leaf, value

    def refute(self) -> None:
        """Record that the steps leave no point."""
        self.prove(math.inf, _no_leaf)

    def as_node(self, fork: Fork | None) -> data.Node:
        """With the split of `fork`, or else with its own proof."""
        steps = Steps()
        for writer in self._writers if fork else self._writers[: self._needed]:
            writer(steps)
        ending = fork.split if fork else self._leaf(steps)
        return data.Node(joined(steps.steps), ending)


def _no_leaf(steps: Steps) -> None:
    """For a box that is empty, or of which nothing is claimed."""


class Builder:
    """The proof for the graph ``domain.source``. `root` has the box of ``domain.problem``."""

    def __init__(self, domain: Domain, substituted: Collection[int] = ()) -> None:
        self.domain, self.shared = domain, Root(domain.source, substituted)
        derivation.follow(domain, self.shared, self.shared.steps)
        self.shared.box = domain.problem
        self.root = Branch()
        if domain.problem.is_empty:
            self.root.refute()

    def leaf(self, relaxed: Relaxed) -> LeafWriter:
        """The proof of a solved relaxation, which holds no reference to it."""
        problem, frame, proof = relaxed.domain.problem, relaxed.frame, relaxed.proof
        if problem.is_empty or proof is None or proof.value == -math.inf:
            return _no_leaf
        rows = RowOrigins(self.shared, problem, relaxed.domain.cutoff)
        terms = terms_of(relaxed.lifting, proof.multipliers, rows)
        form = None if proof.value == math.inf else rows.objective
        used = set().union(*problem.support(), *relaxed.lifting.assembly.table.monomials)
        columns = problem.lower, problem.upper, frame.centre, frame.radius
        axes = enumerate(map(Axis, *(column.tolist() for column in columns)))
        box = tuple((v, axis) for v, axis in axes if v in used and axis[2:] != (0, 1))
        return lambda steps: Leaf(form, terms.as_sum(steps), box)

    def bound(self) -> float:
        """The best bound that what has been recorded proves, apart from its cutoffs."""
        return self._proven(math.inf)[self.root][0]

    def certificate(self, bound: float, omitted: Sequence[str] = ()) -> Certificate:
        """The proof of `bound` with the fewest nodes."""
        proven, nodes, pending = self._proven(bound), [], [self.root]
        if proven[self.root][0] < bound:
            raise ValueError(f"the record proves only {proven[self.root][0]}, and not {bound}")
        while pending:
            fork = proven[branch := pending.pop()][2]
            nodes.append(branch.as_node(fork))
            pending += fork.children[::-1] if fork else ()
        shared, domain = self.shared, self.domain
        nodes[0] = nodes[0]._replace(steps=joined(shared.steps.steps) + nodes[0].steps)
        statement = shared.statement._replace(
            omitted=tuple(omitted),
            assumptions=() if domain.problem.is_empty else tuple(derivation.assumptions(domain)),
            bound=domain.source.in_user_sense(bound),
        )
        return Certificate(statement, data.Tree(tuple(nodes), shared.forms()))

    def _proven(self, enough: float) -> dict[Branch, tuple[float, int, Fork | None]]:
        """For each node, the best bound up to `enough`, minus the nodes it takes, and the way."""
        order = [self.root]
        for branch in order:
            if branch.value < enough:
                order += [child for fork in branch.forks for child in fork.children]
        proven: dict[Branch, tuple[float, int, Fork | None]] = {}
        for branch in reversed(order):
            ways: list[tuple[float, int, Fork | None]] = [(min(branch.value, enough), -1, None)]
            for fork in branch.forks if branch.value < enough else ():
                first, second = (proven[child] for child in fork.children)
                ways.append((min(first[0], second[0]), first[1] + second[1] - 1, fork))
            proven[branch] = max(ways, key=lambda way: way[:2])
        return proven


def certify(relaxed: Relaxed, omitted: Sequence[str] = ()) -> Certificate:
    """A relaxation's proof. `omitted` names the model's constraints that its problem leaves out."""
    builder = Builder(relaxed.domain)
    builder.root.prove(relaxed.bound, builder.leaf(relaxed))
    return builder.certificate(relaxed.bound, omitted)
