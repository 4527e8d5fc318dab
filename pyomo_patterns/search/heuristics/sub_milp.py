"""The LP relaxation on a box, with its integers, solved in HiGHS: outer approximation.

Each integer point goes to the local solver. The LP is then cut where that point's integers lead,
the point is excluded, and the MILP is solved again while the effort lasts.
"""

import math

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.highs import Compressed, LinearRows
from pyomo_patterns.backends.highs_milp import IntegerPoints, integer_points, least_effort
from pyomo_patterns.core.arrays import owners, starts
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.lp.bounder import LinearBounder, Patience
from pyomo_patterns.lp.kernels.rows import Table
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.search.heuristics.base import IntegerHeuristic, Surroundings, has_lp

_LEAST_EFFORT = 0.15
"""One call may always take so much."""

_EFFORT_SHARE = 0.2
"""One call may take this share of the effort so far."""

_POINTS = 3
"""Of one MILP, for the local solver."""

_CUTTING = Patience(rounds=10, gain=0.01, window=2)


class SubMilp(IntegerHeuristic):
    """A subclass chooses the box."""

    def __init__(self, context: Surroundings) -> None:
        super().__init__(context)
        self._has_lp = False

    def applies(self, result: NodeResult) -> bool:
        """Without rows, tabu search does better. A large LP has to wait."""
        self._has_lp |= has_lp(result)
        if not (self._has_lp and self.search.judge.rows):
            return False
        least = least_effort(self.context.lp.program.table.entries)
        share = 1.0 if self.search.best.x is None else _EFFORT_SHARE
        return least <= max(_LEAST_EFFORT, share * self.ledger.effort)

    def box(self, point: Floats) -> Node:
        """The part of the root's box to search, given a relaxation's point."""
        raise NotImplementedError

    def learn(self, exhausted: bool) -> None:
        """Take note of whether the box's MILP was solved to the end."""

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        effort = max(_LEAST_EFFORT, _EFFORT_SHARE * self.ledger.effort)
        with self.borrowed_lp(node, result, effort) as linear:
            self.learn(self._search(linear, self.box(point)))

    @property
    def _cutoff(self) -> float:
        return min(self.context.goal.target, self.context.fbbt.cutoff)

    def _search(self, linear: LinearBounder, box: Node) -> bool:
        """Was the box small enough for its first MILP to finish?"""
        program, ledger, cutoff = linear.program, self.ledger, self._cutoff
        program.load(box.lower, box.upper, linear.root_start)
        answer = linear.cut(program.solve(cutoff), linear.separators, cutoff, _CUTTING)
        if answer.status != "solved" or answer.value >= cutoff:
            return answer.status in ("solved", "infeasible")
        best, before = self.search.best.x, self.search.effort
        if best is not None and (best == best.clip(box.lower, box.upper))[self.integers].all():
            self._cut_at(linear, box, best)
        tried: list[Floats] = []
        found = first = self._milp(program, box, tried)
        while self._follow(linear, box, found, tried) and found.finished:
            if ledger.effort + self.search.effort - before >= ledger.turn_ends:
                break
            found = self._milp(program, box, tried)
        return first.finished

    def _follow(
        self, linear: LinearBounder, box: Node, found: IntegerPoints, tried: list[Floats]
    ) -> bool:
        """Complete the best of a MILP's points, and add them to `tried`. Was any new?"""
        count = len(tried)
        for columns in found.points[:_POINTS]:
            point = columns[1 : 1 + len(box.lower)].clip(box.lower, box.upper)
            point[self.integers] = np.rint(point[self.integers])
            value = linear.program.cost.values @ columns
            if value >= self._cutoff or self.ledger.deadline.passed:
                break
            if not any((point == other)[self.integers].all() for other in tried):
                tried.append(point)
                self.search.consider(point)
                if value < self._cutoff and (near := self._cut_at(linear, box, point)) is not None:
                    self.context.local.complete(near)
        return len(tried) > count

    def _cut_at(self, linear: LinearBounder, box: Node, point: Floats) -> Floats | None:
        """Cut the LP with its integers held at `point`. Its solution, if that may be better."""
        program = linear.program
        low, high = program.low.copy(), program.high.copy()
        low[1 + self.integers] = high[1 + self.integers] = point[self.integers]
        program.set_ranges(low, high)
        answer = linear.cut(program.solve(), linear.separators, math.inf, _CUTTING)
        program.set_ranges(program.low, program.high)
        if answer.status == "infeasible" or answer.value >= self._cutoff:
            return None
        return point if answer.columns is None else answer.columns[1 : 1 + len(point)]

    def _milp(self, program: NodeProgram, box: Node, tried: list[Floats]) -> IntegerPoints:
        """Points as the LP's columns. Integer columns cannot be scaled."""
        ledger, integer = self.ledger, np.zeros(len(program.low), bool)
        integer[1 + self.integers] = True
        scale = np.where(integer, 1.0, program.column_scale)
        table = Table(program.atoms, program.equalities, scale)
        table.append(program.recipes, 0)
        free = self.integers[(box.lower < box.upper)[self.integers]]
        if len(free) and ((box.upper - box.lower)[free] == 1).all():
            for point in tried:
                table.append(program.atoms.explicit(*_excluding(point, free, box)), 0)
        table.scale_rows(0)
        *matrix, lower, upper = table.scaled_rows(0)
        ranges = program.low / scale, program.high / scale
        rows = _without_fixed(LinearRows(Compressed(*matrix), lower, upper), *ranges)
        cost = program.cost.values * scale
        constant, cost[0] = cost.item(0), 0.0
        unit = float(np.abs(cost).max()) or 1.0
        unit = min(unit, max(abs(self.context.root.bound), unit * 1e-4))
        cutoff = (self._cutoff - constant) / unit
        effort = ledger.turn_ends - ledger.effort
        found = integer_points(cost / unit, ranges, rows, integer, cutoff, effort, ledger.deadline)
        ledger.effort += found.effort
        for columns in found.points:
            columns *= scale
        return found


def _without_fixed(rows: LinearRows, low: Floats, high: Floats) -> LinearRows:
    """Without the fixed columns, and the rows that cannot fail. Effort is priced by entries."""
    (indptr, columns, data), count = rows.matrix, len(rows.lower)
    row, is_fixed = owners(indptr), (low == high)[columns]
    ends = np.sort([data * low[columns], data * high[columns]], axis=0)
    least, most = (np.bincount(row, end, count) for end in ends)
    matters = ~((least >= rows.lower) & (most <= rows.upper))
    shift, kept = (
        np.bincount(row, np.where(is_fixed, ends[0], 0.0), count),
        matters[row] & ~is_fixed,
    )
    lengths = np.bincount(row[kept], minlength=count)[matters]
    matrix = Compressed(starts(lengths), columns[kept], data[kept])
    return LinearRows(matrix, (rows.lower - shift)[matters], (rows.upper - shift)[matters])


def _excluding(point: Floats, variables: Indices, box: Node) -> tuple[Indices, Floats]:
    """The row that moves at least one of these variables, each of two values, off `point`."""
    signs = np.where(point[variables] > box.lower[variables], -1.0, 1.0)
    values = np.append(-1.0 - signs @ point[variables], signs)
    return np.append(0, 1 + variables)[None], values[None]
