"""What the trees of one search share in one process: the incumbent, the root's box, the parts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reformulation.substitution import expanded
from pyomo_patterns.relaxation.auto.nodes import Budget
from pyomo_patterns.search.bounders.bernstein import BernsteinBounder
from pyomo_patterns.search.bounders.conic import ConicBounder
from pyomo_patterns.search.bounders.linear import LinearBounder
from pyomo_patterns.search.branching import Brancher
from pyomo_patterns.search.cuts.implications import Implications
from pyomo_patterns.search.heuristics.catalogue import further_heuristics
from pyomo_patterns.search.heuristics.local import LocalDescent
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.nodes import Bounder, Heuristic, Node, NodeResult, Propagator
from pyomo_patterns.search.propagators.intervals import IntervalPropagator
from pyomo_patterns.search.propagators.monotone import Monotone
from pyomo_patterns.search.recording import Recorder


@dataclass(frozen=True)
class Method:
    """How a tree bounds its nodes: "bernstein", "linear", or "conic" within `budget`."""

    name: str
    budget: Budget | None = None


BERNSTEIN, LINEAR = Method("bernstein"), Method("linear")

QUICK_SECONDS = 0.08
QUICK_CONIC = Method("conic", Budget(QUICK_SECONDS, multiple=0.0, extra_degrees=(0,), rounds=0))
"""The moment relaxation if it is quick, and otherwise the basic family."""


class Context:
    """`problem` has the variables and the feasible points of the goal's problem."""

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        limits: Limits,
        ledger: Ledger,
        recorder: Recorder | None = None,
    ) -> None:
        self.problem, self.goal, self.limits, self.ledger = problem, goal, limits, ledger
        self.recorder, self.certifying = recorder, recorder is not None
        """Whether to keep to the steps that the checker of certificates can follow."""
        self.root = Node(problem.lower.copy(), problem.upper.copy())
        """Holds every point that beats the incumbent. It shrinks while the trees grow."""
        self.implications: Floats = np.zeros((0, 5))
        self.far_point: Floats | None = None
        """The point of the latest relaxation that seemed unbounded."""
        self.propagator = IntervalPropagator(problem, goal, ledger, recorder)
        monotone = Monotone(problem, self.propagator, ledger)
        self.propagators: list[Propagator] = [monotone] * (monotone.applies and not recorder)
        """Those that follow `propagator` at each node."""
        self.local = LocalDescent(goal, ledger, self.root, self.propagator)
        self.heuristics: list[Heuristic] = [self.local, *further_heuristics(self)]
        self._bounders: dict[Method, Bounder] = {}

    @property
    def boxed(self) -> Problem:
        """The problem on the root's box."""
        return replace(self.problem, lower=self.root.lower.copy(), upper=self.root.upper.copy())

    @cached_property
    def brancher(self) -> Brancher:
        return Brancher(self.boxed, self.goal, self.ledger, self.certifying)

    @cached_property
    def expanded(self) -> Problem:
        """The problem with its sums multiplied out, for the bounders that rely on monomials."""
        return expanded(self.boxed, self.limits, keep_structure=True)

    @cached_property
    def linear(self) -> LinearBounder:
        mark = self.ledger.open()
        bounder = LinearBounder(self.boxed, self.goal, self.limits, self.ledger, self.recorder)
        if len(self.implications):
            bounder.separators.append(Implications(self.implications))
        self.ledger.close("building the LP", mark)
        return bounder

    @cached_property
    def bernstein(self) -> BernsteinBounder | None:
        """None unless the problem is polynomial once it is multiplied out."""
        if self.certifying or self.propagator.layout.definitions:
            return None
        problem = self.expanded if self.problem.definitions else self.problem
        if any(c.defines is not None for c in problem.constraints):
            return None
        return BernsteinBounder(problem, self.ledger)

    def bounder(self, method: Method) -> Bounder:
        if method not in self._bounders:
            bounder: Bounder | None
            if method.budget:
                shared = self.goal, self.limits, self.ledger
                bounder = ConicBounder(self.expanded, *shared, method.budget, self._improve)
            else:
                bounder = self.linear if method == LINEAR else self.bernstein
            assert bounder
            self._bounders[method] = bounder
        return self._bounders[method]

    def apply(self, propagator: Propagator, node: Node) -> bool:
        """Run a propagator, unless the node is closed already."""
        if node.bound >= self.goal.target:
            return False
        mark = self.ledger.open()
        gained = propagator.tighten(node)
        self.ledger.close(propagator.name, mark, gained)
        return gained

    def look_for_points(self, node: Node, result: NodeResult) -> None:
        if result.point is None:
            if self.goal.value == math.inf or result.suspended:
                self._improve(node.middle)
            return
        if result.unbounded:
            self.far_point = result.point
        for heuristic in self.heuristics:
            if node.bound < self.goal.target and heuristic.is_due(node, result):
                with self.searching(heuristic.name):
                    heuristic.run(node, result)

    def _improve(self, point: Floats) -> None:
        with self.searching(self.local.name):
            self.local.improve(point)

    @contextmanager
    def searching(self, part: str) -> Iterator[None]:
        """Book the local search's work meanwhile to `part`. A better point is a success."""
        search, mark = self.goal.search, self.ledger.open()
        effort, target = search.effort, self.goal.target
        try:
            yield
        finally:
            self.ledger.effort += search.effort - effort
            self.ledger.close(part, mark, search.best.value < target)
