"""Bounds from conic relaxations, each built for its own box.

The node's problem is expanded anew and exactly, without its fixed variables and with its box
centred. That is slow, but far tighter than an LP on dense problems, and accurate on tiny boxes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.model import flat_model
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.core.rows import factors_of
from pyomo_patterns.limits import Limits
from pyomo_patterns.lp.kernels import rows as kernels
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reformulation.enclosures import enclosed
from pyomo_patterns.relaxation.auto.nodes import Budget, moment_errors, relax_node
from pyomo_patterns.relaxation.relaxed import Relaxed


class ConicBounder:
    """Runs `auto` on each node, within `budget`."""

    name = "conic nodes"

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        limits: Limits,
        ledger: Ledger,
        budget: Budget,
        improve: Callable[[Floats], None],
    ) -> None:
        """`problem` is multiplied out."""
        self._problem, self._goal, self._limits, self._ledger = problem, goal, limits, ledger
        self._budget, self._improve = budget, improve
        model = flat_model(problem)
        self._intervals, self._functions = model.intervals(problem), len(model.definitions)
        self._operands = [(y, x) for y, x, _ in reversed(model.functions)]

    def bound(self, node: Node) -> NodeResult:
        binding = self._intervals.binding(node.lower, node.upper)
        constraints = tuple(compress(self._problem.constraints, binding))
        boxed = replace(self._problem, lower=node.lower.copy(), upper=node.upper.copy())
        problem = enclosed(replace(boxed, constraints=constraints))
        if np.isinf(problem.upper - problem.lower)[problem.nonlinear_variables()].any():
            return NodeResult(-math.inf, doubtful=True)
        ledger, size = self._ledger, len(node.lower)
        booked = 0.0

        def improve(point: Floats, spent: float) -> None:
            nonlocal booked
            ledger.effort, booked = ledger.effort + spent - booked, spent  # points get a share
            self._improve(point)

        best, effort = relax_node(
            problem, self._goal, improve, self._budget, self._limits, ledger.deadline
        )
        ledger.effort += effort - booked + prices.ENCLOSURE.spent(self._functions)

        result = NodeResult(best.bound, estimate=best.bound, proof=best)
        result.doubtful = best.status == "failed"
        if best.point is not None and best.bound < self._goal.target:
            result.point = best.point[:size].clip(node.lower, node.upper)
            result.errors = self._errors(best)[:size]
        return result

    def _errors(self, relaxed: Relaxed) -> Floats:
        """The errors of the moments, each shared among its variables."""
        errors, assembly = moment_errors(relaxed), relaxed.lifting.assembly
        shares = np.zeros(assembly.problem.size)
        box = assembly.problem.lower, assembly.problem.upper
        kernels.share_violations(errors, *box, *factors_of(assembly.monomials), shares)
        for y, x in self._operands:
            shares[x], shares[y] = shares[x] + shares[y], 0.0
        return shares
