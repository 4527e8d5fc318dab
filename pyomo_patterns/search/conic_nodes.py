"""Node bounds from conic relaxations, each built for its own box.

The node's problem is expanded anew and exactly, without its fixed variables and with its box
centred. That is slow, but far tighter than an LP on dense problems, and accurate on tiny boxes.
"""

from dataclasses import replace
from itertools import compress

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.relaxation.auto.candidates import moment_errors
from pyomo_patterns.relaxation.auto.selection import Budget, Improver, Selection
from pyomo_patterns.relaxation.relaxed import Settings
from pyomo_patterns.search.branching import variable_errors
from pyomo_patterns.search.nodes import Node, Verdict
from pyomo_patterns.tightening.domain import Domain

_SLIVER = 1e-5
"""A constrained variable's range keeps this share of its size. Centred on a narrower one, the
rounding in a model's data would be enough to prove consistent equations inconsistent."""


class ConicBounder:
    def __init__(
        self, problem: Problem, goal: Goal, limits: Limits, budget: Budget, improve: Improver
    ) -> None:
        self._problem, self._goal, self._limits, self._budget = problem, goal, limits, budget
        self._improve = improve

    def _restricted(self, node: Node) -> Problem:
        """The problem on the node's box, with the constraints that can bind there."""
        constraints = self._problem.constraints
        if node.binding is not None:
            constraints = tuple(compress(constraints, node.binding))
        lower, upper = node.lower.copy(), node.upper.copy()
        for v in set().union(*(polynomials.variables(c.body) for c in constraints)):
            least = _SLIVER * abs(lower[v])
            if 0 < upper[v] - lower[v] < least and not self._problem.integer[v]:
                lower[v] = max(self._problem.lower[v], lower[v] - least)
                upper[v] = min(self._problem.upper[v], upper[v] + least)
        return replace(self._problem, lower=lower, upper=upper, constraints=constraints)

    def bound(self, node: Node, deadline: Deadline) -> Verdict:
        problem = self._restricted(node)
        selection = Selection(
            Domain(problem, problem),
            problem.nonlinear_variables(),
            Settings(limits=self._limits, deadline=deadline),
            self._budget,
            (self._goal, self._improve),
        )
        selection.raise_degree()
        if not selection.steps:
            selection.solve_basic()
        selection.add_violated()

        best = selection.best
        if (
            best.point is None
            or best.columns is None
            or best.proof is None
            or best.bound >= self._goal.target
        ):
            return Verdict(best.bound, doubtful=best.status == "failed")
        errors = moment_errors(best.lifting, best.columns, best.proof.multipliers.linear)
        return Verdict(
            best.bound,
            best.point.clip(node.lower, node.upper),
            variable_errors(best.lifting, errors),
            doubtful=best.status == "failed",
            unbounded=best.status == "unbounded",
        )
