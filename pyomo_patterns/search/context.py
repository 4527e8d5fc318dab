"""What the trees of one search share in one process: the incumbent, the root's box, the parts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from pyomo_patterns import prices
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.lp.root import RootLoop
from pyomo_patterns.reductions.components import Components
from pyomo_patterns.reformulation.substitution import expanded
from pyomo_patterns.relaxation.auto.nodes import Budget
from pyomo_patterns.search.bounders.bernstein import BernsteinBounder
from pyomo_patterns.search.bounders.conic import ConicBounder
from pyomo_patterns.search.branching import Brancher
from pyomo_patterns.search.heuristics.catalogue import further_heuristics
from pyomo_patterns.search.heuristics.local import LocalDescent
from pyomo_patterns.search.interfaces import Bounder, Heuristic


@dataclass(frozen=True)
class Method:
    """How a tree bounds its nodes. The name "conic" comes with a `budget`."""

    name: str
    budget: Budget | None = None


BERNSTEIN = Method("bernstein")
LINEAR = Method("linear")
TAYLOR = Method("taylor")
BLOCKS = Method("blocks")

QUICK_SECONDS = 0.08
QUICK_CONIC = Method("conic", Budget(QUICK_SECONDS, multiple=0.0, extra_degrees=(0,), rounds=0))
"""The moment relaxation if it is quick, and otherwise the basic family."""

_SOLVE_SHARE = 0.25
"""One local solve may take this share of the effort so far."""

_LEAST_SOLVE = 1.5
"""It may always take this effort."""

_LEAST_SOLVE_WITH_INTEGERS = 0.5
"""The same where it may fail only since the integers are wrong."""


class Context(RootLoop):
    """The root's loop, with the bounders, the heuristics and the branching rule of a search."""

    far_point: Floats | None = None
    """The point of the latest relaxation that seemed unbounded."""

    @cached_property
    def local(self) -> LocalDescent:
        return LocalDescent(self)

    @cached_property
    def heuristics(self) -> list[Heuristic]:
        return [self.local, *further_heuristics(self)]

    @cached_property
    def _least_solve(self) -> float:
        return _LEAST_SOLVE_WITH_INTEGERS if self.goal.search.integer.any() else _LEAST_SOLVE

    @cached_property
    def _bounders(self) -> dict[Method, Bounder]:
        return {}

    @cached_property
    def brancher(self) -> Brancher:
        return Brancher(self.boxed, self.goal, self.ledger, self.demand.certificate)

    @cached_property
    def expanded(self) -> Problem:
        """The problem with its sums multiplied out, for the bounders that rely on monomials."""
        return expanded(self.boxed, self.limits, keep_structure=True)

    @cached_property
    def bernstein(self) -> BernsteinBounder | None:
        """None unless the problem is polynomial once it is multiplied out."""
        if not self.demand.admits(BernsteinBounder) or self.fbbt.model.definitions:
            return None
        problem = self.expanded if self.problem.definitions else self.problem
        if any(c.defines is not None for c in problem.constraints):
            return None
        return BernsteinBounder(problem, self.ledger)

    @cached_property
    def components(self) -> Components:
        """On the root's box. A bound that FBBT gives a defined variable would only be a row."""
        boxed, given = self.boxed, self.goal.search.problem
        defined = [d.variable for d in given.definitions]
        boxed.lower[defined], boxed.upper[defined] = given.lower[defined], given.upper[defined]
        # A tightened row can be 0 at a feasible point, which a block would take for the jump.
        strict = (row for row in given.constraints if row.strict)
        rows = (*(row for row in boxed.constraints if not row.strict), *strict)
        self.ledger.effort += prices.ENTRY.spent(200 * self.fbbt.model.rows.work)
        return Components(replace(boxed, constraints=rows))

    def bounder(self, method: Method) -> Bounder:
        if method not in self._bounders:
            bounder: Bounder | None
            if method.budget:
                shared = self.goal, self.limits, self.ledger
                bounder = ConicBounder(self.expanded, *shared, method.budget, self.improve)
            else:
                bounder = self.lp if method == LINEAR else self.bernstein
            assert bounder
            self._bounders[method] = bounder
        return self._bounders[method]

    def look_for_points(self, node: Node, result: NodeResult) -> None:
        if result.point is None:
            if self.goal.value == math.inf or result.suspended:
                self.improve(node.middle)
            return
        if result.unbounded:
            self.far_point = result.point
        for heuristic in self.heuristics:
            if node.bound < self.goal.target and heuristic.is_due(node, result):
                with self.searching(heuristic.name):
                    heuristic.run(node, result)

    def improve(self, point: Floats) -> None:
        with self.searching(self.local.name):
            self.local.improve(point)

    @contextmanager
    def searching(self, part: str) -> Iterator[None]:
        """Book the local search's work meanwhile to `part`. A better point is a success."""
        search, mark = self.goal.search, self.ledger.open()
        effort, target = search.effort, self.goal.target
        search.allowed = max(self._least_solve, _SOLVE_SHARE * self.ledger.effort)
        try:
            yield
        finally:
            self.ledger.effort += search.effort - effort
            self.ledger.close(part, mark, search.best.value < target)
