"""A certificate, recorded node by node in terms of the problems that a search works with.

Values are for minimising. Nothing here checks what it is told: that is left to the checker.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pyomo_patterns.algebra.polynomials import negate
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.certificates import data, derivation
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.data import Axis, Leaf, Limit, Split
from pyomo_patterns.certificates.origins import Root, Rows
from pyomo_patterns.certificates.steps import Defined, RowName, Steps, deduce, joined
from pyomo_patterns.certificates.terms import Terms, terms_of
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.tightening.domain import Domain


class Builder:
    """The proof for the graph ``domain.source``. `root` has the box of ``domain.problem``."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.shared = domain, Root(domain.source)
        derivation.follow(domain, self.shared, self.shared.steps)
        differences = [] if domain.problem.is_empty else list(derivation.differences(domain))
        self._assumptions = tuple(limit for limit, is_tighter in differences if is_tighter)
        if wider := tuple(limit for limit, is_tighter in differences if not is_tighter):
            self.shared.steps.steps.append(data.Widening(wider))
        self.shared.box = domain.problem
        self.root = Branch(self)
        if domain.problem.is_empty:
            self.root.refute()

    def rows(self, problem: Problem) -> Rows:
        """Names for the rows of any reformulation of the graph. Keep it: it remembers them."""
        return Rows(self.shared, problem)

    def bound(self) -> float:
        """The best bound that what has been recorded proves."""
        proven: dict[Branch, float] = {}
        for branch in reversed(list(self._branches(lambda branch: True))):
            below = min((proven.pop(child) for child in branch.children), default=-math.inf)
            proven[branch] = max(branch.proof.value, below)
        return min(proven[self.root], self.shared.least_cutoff)

    def certificate(self, bound: float, omitted: Sequence[str] = ()) -> Certificate:
        """The proof of `bound`. A node whose own proof reaches it loses its subtree."""
        branches = self._branches(lambda branch: branch.proof.value < bound)
        first, *others = [branch.as_node(bound) for branch in branches]
        shared, graph = self.shared, self.domain.source
        first = first._replace(steps=joined(shared.steps.steps) + first.steps)
        forms = tuple(negate(f) if graph.maximise else dict(f) for f in shared.objectives[1:])
        statement = shared.statement._replace(
            omitted=tuple(omitted), assumptions=self._assumptions, bound=graph.in_user_sense(bound)
        )
        return Certificate(statement, data.Tree((first, *others), forms))

    def _branches(self, descends: Callable[["Branch"], bool]) -> Iterator["Branch"]:
        """The nodes in the order of a certificate."""
        pending = [self.root]
        while pending:
            yield (branch := pending.pop())
            if descends(branch):
                pending += branch.children[::-1]


class _Proof(NamedTuple):
    value: float
    steps: int
    """How many of the node's steps came before it."""
    leaf: Callable[[Steps], Leaf | None]


_NO_PROOF = _Proof(-math.inf, 0, lambda steps: None)


class Branch:
    """A node of the tree: its steps, the best proof for its box so far, and its children.

    A factor without an end refers to the node's box at the time when its terms are recorded.
    """

    __slots__ = ("_builder", "_split", "_steps", "children", "proof")

    def __init__(self, builder: Builder) -> None:
        self._builder, self._steps = builder, Steps()
        self._split: Split | None = None
        self.children: tuple[Branch, ...] = ()
        self.proof = _NO_PROOF

    def tighten(self, reason: RowName | Defined, variable: int, upper: bool, bound: float) -> None:
        """Record that a row or a definition gives a bound, by interval arithmetic."""
        deduce(self._steps, reason, Limit((variable,), upper, bound))

    def tighten_by(self, terms: Terms, bounds: Sequence[Limit]) -> None:
        """Record that the sum of `terms`, taken as a row, gives each of `bounds`."""
        self._steps.add_row(data.Step(terms.as_sum(self._steps), tuple(bounds)))

    def refute(self, reason: RowName | Defined | None = None) -> None:
        """Record that `reason` fails on the whole box, or else that two bounds have crossed."""
        if reason is not None:
            deduce(self._steps, reason, None)
        self._offer(math.inf, lambda steps: None)

    def split(self, variable: int, below: float, above: float) -> tuple["Branch", "Branch"]:
        """The children with ``variable <= below`` and with ``variable >= above``."""
        self._split = Split(variable, below, above)
        self.children = first, second = Branch(self._builder), Branch(self._builder)
        return first, second

    def prove(self, value: float, rows: Rows, make_terms: Callable[[], Terms] = Terms) -> None:
        """Record that the objective of `rows`, less the terms, is at least `value` on the box.

        An infinite `value` says that the terms alone show that there is no point. They are made
        only if the certificate needs them.
        """

        def leaf(steps: Steps) -> Leaf:
            return Leaf(None if value == math.inf else rows.objective, make_terms().as_sum(steps))

        self._offer(value, leaf)

    def prove_by(self, relaxed: Relaxed) -> None:
        """Record the bound of a solved relaxation whose domain was derived from this node's box."""
        builder, domain = self._builder, relaxed.domain

        def leaf(steps: Steps) -> Leaf | None:
            if domain is not builder.domain:
                derivation.follow(domain, builder.shared, steps)
            problem, frame, proof = domain.problem, relaxed.frame, relaxed.proof
            if problem.is_empty or proof is None or proof.value == -math.inf:
                return None
            rows = builder.rows(problem)
            total = terms_of(relaxed.lifting, proof.multipliers, rows).as_sum(steps)
            columns = problem.lower, problem.upper, frame.centre, frame.radius
            box = tuple(enumerate(map(Axis, *(column.tolist() for column in columns))))
            return Leaf(None if proof.value == math.inf else rows.objective, total, box)

        self._offer(relaxed.bound, leaf)

    def _offer(self, value: float, leaf: Callable[[Steps], Leaf | None]) -> None:
        if value > self.proof.value:
            self.proof = _Proof(value, len(self._steps.steps), leaf)
        if value == math.inf:
            self.children = ()

    def as_node(self, bound: float) -> data.Node:
        if self.proof.value < bound:
            if not self.children:
                raise ValueError(f"a node proves only {self.proof.value}, and not {bound}")
            return data.Node(joined(self._steps.steps), self._split)
        own = Steps()
        leaf = self.proof.leaf(own)
        return data.Node(joined(self._steps.steps[: self.proof.steps] + own.steps), leaf)
