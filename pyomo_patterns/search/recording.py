"""What a search has proven, kept so that it can be written out as a certificate.

Each tree starts from its own copy of the root. All copies hold every point that beats the
incumbent, so they share one node of the record, and their first splits are alternatives there.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.polynomials import Coefficient, evaluate, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Definition, Problem
from pyomo_patterns.certificates import derivation
from pyomo_patterns.certificates.big_m import derive_tightened
from pyomo_patterns.certificates.builder import Branch, Builder, Fork
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.data import Leaf, Limit, Split, Step
from pyomo_patterns.certificates.origins import Rows
from pyomo_patterns.certificates.steps import Defined, Steps, deduce
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.expressions.functions.catalogue import function_of
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.search.lp.duals import Duals
from pyomo_patterns.search.nodes import Node
from pyomo_patterns.search.propagators.trail import Log, Trail
from pyomo_patterns.tightening.domain import Domain
from pyomo_patterns.tightening.typed_bounds import row_bounds


class Recorder:
    """A search that has one keeps to what the checker can follow, and reports each step here."""

    def __init__(self, graph: Problem) -> None:
        self._domain = Domain(graph, graph)
        self.start(graph)

    def start(self, problem: Problem, carriers: Collection[int] = ()) -> None:
        """Begin anew, for a search of `problem`, which is the graph presolved."""
        self._builder = Builder(self._domain, carriers)
        self._rows = Rows(self._builder.shared, problem)
        for row, variable, upper, value in row_bounds(self._domain.source):
            deduce(self._builder.shared.steps, row, Limit((variable,), upper, value))
        if problem.is_empty:
            self._builder.root.refute()

    def rounded(self, constraints: Sequence[Constraint]) -> Problem:
        """The problem with those of its rounded `constraints` that the checker can follow."""
        problem, shared = self._rows.problem, self._builder.shared
        pairs = zip(problem.constraints, constraints, strict=True)
        rows = tuple(
            old if new is old or not shared.admits(old, new) else new for old, new in pairs
        )
        self._rows = Rows(shared, replace(problem, constraints=rows))
        return self._rows.problem

    def tightened(self, constraints: Sequence[Constraint]) -> Problem:
        """The problem with those of `constraints` whose smaller big M the checker can follow."""
        problem, rows = self._rows.problem, list(self._rows.problem.constraints)
        shared = self._builder.shared
        for number, new in enumerate(constraints):
            if new.body != rows[number].body and derive_tightened(shared, self._rows, number, new):
                rows[number] = new
        self._rows = Rows(shared, replace(problem, constraints=tuple(rows)))
        return self._rows.problem

    @property
    def bound(self) -> float:
        """What is proven for the points that meet every cutoff."""
        return self._builder.bound()

    def certificate(self, bound: float, omitted: Sequence[str] = ()) -> Certificate:
        return self._builder.certificate(bound, omitted)

    def _branch(self, node: Node) -> Branch:
        if not node.depth:
            return self._builder.root
        if not isinstance(node.trace, Branch):
            node.trace = Branch()
        return node.trace

    def trail(self, definitions: Sequence[Definition]) -> Trail:
        """For a kernel on the searched problem, which numbers its definitions like this."""
        return Trail(self._rows, definitions)

    def propagated(self, node: Node, trail: Trail, log: Log, cutoff: float, bound: float) -> None:
        """Interval arithmetic has taken the steps of `log`, and then given `bound`."""
        branch = self._branch(node)
        if log:
            branch.add(lambda steps: trail.write(steps, log, cutoff, bound == math.inf))
        if bound == math.inf:
            branch.refute()
        elif bound > node.bound:
            self.bounded(node, bound, None)

    def derived(self, node: Node, domain: Domain) -> None:
        """The node has taken the bounds of `domain`, which was derived from its box."""
        branch, shared = self._branch(node), self._builder.shared
        branch.add(lambda steps: derivation.follow(domain, shared, steps))
        if (node.lower > node.upper).any():
            branch.refute()

    def refute_if_undefined(self, node: Node) -> bool:
        """Close a node that is one point, if an operand is exactly outside its domain there."""
        graph = self._domain.source
        values: list[Coefficient] = node.lower.tolist()
        known = set(np.flatnonzero(graph.integer & (node.lower == node.upper)).tolist())
        sums: list[int] = []
        for d in graph.definitions:
            if d.operation == POLYNOMIAL and variables(d.arguments[0]) <= known:
                values[d.variable] = evaluate(d.arguments[0], values)
                known.add(d.variable)
                sums.append(d.variable)
            elif not d.has_operand or d.operand not in known:
                continue
            elif not _has_value(d, values[d.operand]):
                break
        else:
            return False

        def write(steps: Steps) -> None:
            for v in sums:
                deduce(steps, Defined(v), Limit((v,), False, values[v]))
                deduce(steps, Defined(v), Limit((v,), True, values[v]))
            deduce(steps, Defined(d.variable), None)

        self._branch(node).add(write)
        self._branch(node).refute()
        return True

    def narrowed(self, node: Node, before: Node, duals: Duals, cutoff: float | None = None) -> None:
        """The box has shrunk by the sum of the LP's rows, and of the cutoff if one is given."""
        branch, rows = self._branch(node), self._rows
        moves = node.lower > before.lower, node.upper < before.upper
        limits = tuple(
            Limit((v,), upper, ends.item(v))
            for upper, ends in ((False, node.lower), (True, node.upper))
            for v in np.flatnonzero(moves[upper]).tolist()
        )

        def write(steps: Steps) -> None:
            terms = duals.terms(rows)
            if cutoff is not None:
                terms.add_row(1, rows.cutoff(cutoff))
            steps.add_row(Step(terms.as_sum(steps), limits))

        if limits:
            branch.add(write)
        if (node.lower > node.upper).any():
            branch.refute()

    def bounded(self, node: Node, bound: float, proof: Duals | Relaxed | None) -> None:
        """A relaxation, or else interval arithmetic, has proven `bound` on the node's box."""
        branch, rows = self._branch(node), self._rows
        if isinstance(proof, Relaxed):
            if bound > branch.value:
                branch.prove(bound, self._builder.leaf(proof))
            return

        def leaf(steps: Steps) -> Leaf:
            terms = proof.terms(rows) if proof else Terms()
            return Leaf(None if bound == math.inf else rows.objective, terms.as_sum(steps))

        branch.prove(bound, leaf)

    def split(self, node: Node, children: Sequence[Node]) -> None:
        made = {child.origin.side: (child.origin, child) for child in children if child.origin}
        (left, first), (right, second) = made[0], made[1]
        split = Split(left.variable, left.end, right.end)
        self._branch(node).forks += (Fork(split, (self._branch(first), self._branch(second))),)


def _has_value(definition: Definition, operand: Coefficient) -> bool:
    if not definition.is_function:
        return operand != 0
    function = function_of(definition.operation, definition.parameter)
    return function.domain[0] <= operand <= function.domain[1] and operand not in function.excluded
