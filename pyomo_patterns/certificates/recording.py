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
from pyomo_patterns.certificates.duals import Duals, Sources
from pyomo_patterns.certificates.origins import RowOrigins
from pyomo_patterns.certificates.steps import Defined, RowName, Steps, deduce
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.recorder import Recorder
from pyomo_patterns.core.trail import Log, Trail
from pyomo_patterns.expressions.functions import function_of
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.lp.proof import Proof
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.reductions.derivation.typed_bounds import row_bounds
from pyomo_patterns.relaxation.relaxed import Relaxed


class ProofRecorder(Recorder):
    """Keeps each step. Its users must demand parts that the checker can follow."""

    certifies = True

    def __init__(self, graph: Problem) -> None:
        self._domain = Domain(graph, graph)
        self.start(graph)

    def start(self, problem: Problem, substituted: Collection[int] = ()) -> None:
        self._builder = Builder(self._domain, substituted)
        self._trail: Trail | None = None
        self._sources: Sources | None = None
        self._rows = RowOrigins(self._builder.shared, problem)
        for row, variable, upper, value in row_bounds(self._domain.source):
            deduce(self._builder.shared.steps, row, Limit((variable,), upper, value))
        if problem.is_empty:
            self._builder.root.refute()

    def rounded(self, rows: Sequence[Constraint]) -> Sequence[Constraint]:
        problem, shared = self._rows.problem, self._builder.shared
        pairs = zip(problem.constraints, rows, strict=True)
        kept = tuple(
            old if new is old or not shared.admits(old, new) else new for old, new in pairs
        )
        return self._take(kept)

    def tightened(self, rows: Sequence[Constraint]) -> Sequence[Constraint]:
        shared, kept = self._builder.shared, list(self._rows.problem.constraints)
        for number, new in enumerate(rows):
            if new is not kept[number] and derive_tightened(shared, self._rows, number, new):
                kept[number] = new
        return self._take(kept)

    def _take(self, rows: Sequence[Constraint]) -> Sequence[Constraint]:
        problem = replace(self._rows.problem, constraints=tuple(rows))
        self._rows, self._trail = RowOrigins(self._builder.shared, problem), None
        return rows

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

    def new_log(self) -> Log:
        return []

    def duals(self, program: NodeProgram, proof: Proof) -> Duals | None:
        if self._sources is None or self._sources.program is not program:
            self._sources = Sources(program)
        return None if proof.weights is None else Duals(self._sources, proof)

    def propagated(self, node: Node, log: Log | None, cutoff: float, bound: float) -> None:
        branch, rows = self._branch(node), self._rows
        trail = self._trail = self._trail or Trail(rows.problem)

        def write(steps: Steps) -> None:
            for step in trail.deductions(log or [], bound == math.inf):
                reason: RowName | Defined
                if step.definition is not None:
                    reason = Defined(step.definition)
                elif step.constraint >= 0:
                    reason = rows.constraint(step.constraint)
                else:
                    reason = rows.cutoff(cutoff)
                limit = Limit((step.variable,), step.upper, step.bound)
                deduce(steps, reason, limit if step.variable >= 0 else None)

        if log:
            branch.add(write)
        if bound == math.inf:
            branch.refute()
        elif bound > node.bound:
            self.bounded(node, bound, None)

    def derived(self, node: Node, domain: Domain) -> None:
        branch, shared = self._branch(node), self._builder.shared
        branch.add(lambda steps: derivation.follow(domain, shared, steps))
        if (node.lower > node.upper).any():
            branch.refute()

    def refuted(self, node: Node) -> bool:
        """The checker judges no points, but it sees an operand that is outside its domain."""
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
