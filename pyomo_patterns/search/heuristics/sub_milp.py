"""The LP relaxation on a box, with its integers, solved in HiGHS: outer approximation.

Each integer point goes to the local solver. The LP is then cut where that point's integers lead,
the point is excluded, and the MILP is solved again while the effort lasts.
"""

import math

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed, LinearRows
from pyomo_patterns.backends.highs_milp import IntegerPoints, integer_points
from pyomo_patterns.search.bounders.linear import LinearBounder, Patience
from pyomo_patterns.search.heuristics.base import IntegerHeuristic, Surroundings, has_lp
from pyomo_patterns.search.kernels import rows as kernels
from pyomo_patterns.search.lp.program import NodeProgram, joined
from pyomo_patterns.search.nodes import Node, NodeResult

_LEAST_EFFORT, _EFFORT_SHARE = 0.15, 0.2
"""One call may take so many nominal seconds, or this share of the search so far."""

_POINTS = 3
"""Of one MILP, for the local solver."""

_CUTTING = Patience(rounds=10, gain=0.01, window=2)


class SubMilp(IntegerHeuristic):
    """A subclass chooses the box."""

    def __init__(self, context: Surroundings) -> None:
        super().__init__(context)
        self._has_lp = False

    def applies(self, result: NodeResult) -> bool:
        self._has_lp |= has_lp(result)
        return self._has_lp

    def box(self, point: Floats) -> Node:
        """The part of the root's box to search, given a relaxation's point."""
        raise NotImplementedError

    def learn(self, exhausted: bool) -> None:
        """Take note of whether the box was searched to the end."""

    def run(self, node: Node, result: NodeResult) -> None:
        assert result.point is not None
        effort = max(_LEAST_EFFORT, _EFFORT_SHARE * self.ledger.effort)
        with self.borrowed_lp(node, result, effort) as linear:
            self.learn(self._search(linear, self.box(result.point)))

    def _search(self, linear: LinearBounder, box: Node) -> bool:
        program, goal, ledger = linear.program, self.context.goal, self.ledger
        program.load(box.lower, box.upper, linear.root_start)
        answer = linear.cut(program.solve(goal.target), linear.separators, goal.target, _CUTTING)
        if answer.status != "solved" or answer.value >= goal.target:
            return answer.status in ("solved", "infeasible")
        tried: list[Floats] = []
        if (best := self.search.best.x) is not None and (best == best.clip(box.lower, box.upper))[
            self.integers
        ].all():
            self._cut_at(linear, box, best)
        before = self.search.effort
        while ledger.effort + self.search.effort - before < ledger.turn_ends:
            found = self._milp(program, box, tried)
            for columns in found.points[:_POINTS]:
                point = columns[1 : 1 + len(box.lower)].clip(box.lower, box.upper)
                point[self.integers] = np.rint(point[self.integers])
                if any((point == other)[self.integers].all() for other in tried):
                    return found.finished
                tried.append(point)
                if program.cost.values @ columns < goal.target:
                    self.search.consider(point)
                is_open = program.cost.values @ columns < goal.target - goal.tolerance
                if is_open and (refined := self._cut_at(linear, box, point)) is not None:
                    self.context.local.complete(refined)
            if not (found.points and found.finished) or ledger.deadline.passed:
                return found.finished
        return False

    def _cut_at(self, linear: LinearBounder, box: Node, point: Floats) -> Floats | None:
        """Cut the LP with its integers held at `point`. Its solution, if that may be better."""
        program, target = linear.program, self.context.goal.target
        low, high = program.low.copy(), program.high.copy()
        low[1 + self.integers] = high[1 + self.integers] = point[self.integers]
        program.set_ranges(low, high)
        answer = linear.cut(program.solve(), linear.separators, math.inf, _CUTTING)
        program.set_ranges(program.low, program.high)
        if answer.status == "infeasible" or answer.value >= target:
            return None
        return point if answer.columns is None else answer.columns[1 : 1 + len(point)]

    def _milp(self, program: NodeProgram, box: Node, tried: list[Floats]) -> IntegerPoints:
        """Points as the LP's columns. Integer columns cannot be scaled."""
        ledger, integer = self.ledger, np.zeros(len(program.low), bool)
        integer[1 + self.integers] = True
        scale = np.where(integer, 1.0, program.column_scale)
        matrix = Compressed(*program.rows[:3])
        free = self.integers[(box.lower < box.upper)[self.integers]]
        if len(free) and ((box.upper - box.lower)[free] == 1).all():
            for point in tried:
                matrix = joined(matrix, _excluding(point, free, box))
        entries, sides, _ = kernels.scaled(*matrix, scale)
        upper = np.where(np.arange(len(sides)) < program.equalities, sides, math.inf)
        rows = LinearRows(Compressed(matrix.indptr, matrix.indices, entries), sides, upper)
        cost = program.cost.values * scale
        constant, cost[0] = cost.item(0), 0.0
        unit = float(np.abs(cost).max()) or 1.0
        unit = min(unit, max(abs(self.context.root.bound), unit * 1e-4))
        cutoff = (self.context.goal.target - constant) / unit
        effort = ledger.turn_ends - ledger.effort
        ranges = program.low / scale, program.high / scale
        found = integer_points(cost / unit, ranges, rows, integer, cutoff, effort, ledger.deadline)
        ledger.effort += found.effort
        for columns in found.points:
            columns *= scale
        return found


def _excluding(point: Floats, variables: Floats, box: Node) -> Compressed:
    """The row that moves at least one of these variables, each of two values, off `point`."""
    signs = np.where(point[variables] > box.lower[variables], -1.0, 1.0)
    data = np.append(-1.0 - signs @ point[variables], signs)
    indices = np.append(0, 1 + variables).astype(np.int32)
    return Compressed(np.array([0, len(data)], np.int32), indices, data)
