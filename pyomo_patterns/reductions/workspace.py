"""What the parts of one call share: the problem, the root's box, the incumbent and the ledger."""

from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import FOR_SEARCH, Demand
from pyomo_patterns.core.recorder import NO_RECORDER, Recorder
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reductions.base import Propagator, Rewriter
from pyomo_patterns.reductions.fbbt import Fbbt


class Workspace:
    """`problem` has the variables and the feasible points of the goal's problem."""

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        limits: Limits,
        ledger: Ledger,
        demand: Demand = FOR_SEARCH,
        recorder: Recorder = NO_RECORDER,
    ) -> None:
        if not demand.integrality:
            problem = replace(problem, integer=np.zeros(problem.size, bool))
        self.problem, self.goal, self.limits, self.ledger = problem, goal, limits, ledger
        self.demand, self.recorder = demand, recorder
        self.root = Node(problem.lower.copy(), problem.upper.copy())
        """Holds the points that `demand` asks to keep. It only ever shrinks."""
        self.implications: Floats = np.zeros((0, 5))
        """Rows (z, x, sign, a, b): sign * x is at most a where z = 0, and b where z = 1."""
        self.fbbt = Fbbt(self)

    @property
    def boxed(self) -> Problem:
        """The problem on the root's box."""
        return replace(self.problem, lower=self.root.lower.copy(), upper=self.root.upper.copy())

    def apply(self, propagator: Propagator, node: Node) -> bool:
        """Run a propagator if it meets the demand and the node is open. Was anything gained?"""
        if node.bound >= self.goal.target or not self.demand.admits(type(propagator)):
            return False
        mark = self.ledger.open()
        gained = propagator.tighten(node)
        self.ledger.close(propagator.name, mark, gained)
        return gained

    def rewrite(self, rewriter: type[Rewriter]) -> None:
        """Replace the problem's rows, if the rewriter meets the demand."""
        if not (self.demand.admits(rewriter) and self.problem.integer.any()):
            return
        rows = tuple(rewriter(self).rewritten())
        if any(new is not old for new, old in zip(rows, self.problem.constraints, strict=True)):
            self.problem = replace(self.boxed, constraints=rows)
            self.fbbt = Fbbt(self)
