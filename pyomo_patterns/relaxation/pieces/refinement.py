"""Rounds of tangents and pieces around a MILP's solutions, until its optimum closes a gap.

Each solution's integers and pieces are fixed, and the LP that is left gets tangents. If those lift
it to the target, as they do in a convex model, the solution is gone. Otherwise the terms that the
LP gains most from are split at its solution.
"""

import math
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.backends.highs_milp import Milp, minimise
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.relaxation.cuts import Rows
from pyomo_patterns.relaxation.linear.linearization import Linearization
from pyomo_patterns.relaxation.linear.scaling import in_units
from pyomo_patterns.relaxation.pieces.covering import Covering, Touch
from pyomo_patterns.relaxation.pieces.harms import harms, violation_prices
from pyomo_patterns.relaxation.pieces.layout import Layout
from pyomo_patterns.relaxation.pieces.planes import VIOLATED, Planes
from pyomo_patterns.relaxation.pieces.terms import own_rows
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings

Ending = Literal["closed", "infeasible", "time_limit", "stalled", "paused"]

_PASSED = 1e-4
"""A MILP that passes a feasible point's value by this share has defeated HiGHS's tolerances."""

_IDLE_ROUNDS = 5
"""The refinement has stalled after so many rounds that gain nothing and remove no solution."""

_SOLUTIONS = 3
"""Of one MILP, the most that are cut off."""

_CUT_ROUNDS = 60
"""The most rounds of tangents for one solution."""

_LITTLE = 0.1
"""The share of a gap below which two rounds of tangents, or the terms' errors, do not matter."""

_NOTABLE_HARM = 0.1
"""A column is split if its terms do this share of the harm that those of the worst one do."""

_IDLE_PULL = 0.01
"""The share of the gap that is put down to violated rows without a multiplier."""


class Refinement:
    """The MILP is solved as a file has it: in the scaled columns times `units`."""

    def __init__(
        self, relaxed: Relaxed, rows: Linearization, units: Floats, goal: Goal, settings: Settings
    ) -> None:
        self._relaxed, self._units, self._goal, self._settings = relaxed, units, goal, settings
        self._covering = Covering(relaxed)
        is_own = np.isin(rows.polyhedral.member, own_rows(relaxed))
        self._own = rows.polyhedral[np.flatnonzero(is_own)]
        self._own_in_units = in_units(self._own, units)
        others = rows.polyhedral[np.flatnonzero(~is_own)], rows.cuts, rows.skeleton, rows.aggregated
        self._given = Rows.join([self._own_in_units, in_units(Rows.join(others), units)])
        self.layout = self._last_solved = Layout(self._covering)
        self.bound = -math.inf
        """What HiGHS says that the MILP's optimum is at least."""
        self._rounds = self._idle = 0
        self._effort = 0.0

    def run(self, most_effort: float = math.inf, pause: Deadline = NEVER) -> Ending:
        """Go on with the rounds. It pauses at that effort or moment, and can then run again."""
        goal, deadline = self._goal, self._settings.deadline
        while not deadline.passed:
            if self._effort > most_effort or pause.passed:
                return "paused"
            milp, soonest = self._milp(), Deadline(min(deadline.moment, pause.moment))
            answer = minimise(milp, target := goal.target, goal.value, soonest)
            self._effort += answer.effort
            if answer.bound == goal.value == math.inf:
                return "infeasible"
            if answer.bound > goal.value + _PASSED * max(1.0, abs(goal.value)):
                self.layout = self._last_solved
                return "stalled"
            self._last_solved = self.layout
            has_gained = answer.bound > self.bound + _LITTLE * goal.tolerance
            self._idle = 0 if has_gained else self._idle + 1
            self.bound = max(self.bound, answer.bound)
            if answer.points and answer.bound < target:
                self._descend(answer.points[0])
            self._log()
            if answer.bound >= goal.target:
                return "closed"
            if not soonest.passed:
                milp = milp.boxed() if answer.bound == -math.inf else milp
                points = [p for p in answer.points[:_SOLUTIONS] if milp.value(p) < goal.target]
                if not (self._cut_off(milp, points) or goal.target < target):
                    return "time_limit" if deadline.passed else "stalled"
        return "time_limit"

    @cached_property
    def _planes(self) -> Planes:
        return Planes(self._relaxed, self._settings.limits)

    def _in_units(self, rows: Rows) -> Rows:
        return in_units(rows, np.append(self._units, np.ones(len(self.layout.added))))

    def _milp(self) -> Milp:
        """After the layout's columns come the integer variables that the file scales or shifts."""
        lifting, units, layout = self._relaxed.lifting, self._units, self.layout
        integers, program = self._covering.terms.integers, lifting.program
        twins = {j: x for j, x in integers.items() if x.offset or x.unit != units[j]}
        added = self._in_units(Rows.join([layout.pieces, layout.tangents]))
        rows = Rows.join([layout.widened(self._given), added])
        links = sparse.lil_array((len(twins), layout.size))
        for row, (j, x) in enumerate(twins.items()):
            links[row, j] = -x.unit / units[j]
        blocks = [[rows.matrix, None], [links, sparse.identity(len(twins))]]
        matrix = sparse.csr_array(sparse.bmat(blocks)) if twins else rows.matrix
        offsets, free = [x.offset for x in twins.values()], np.full(len(twins), np.inf)
        integer = [j in integers and j not in twins for j in range(len(units))]
        integer += [column.is_binary for column in layout.added] + [True] * len(twins)
        zeros = np.zeros(len(layout.added))
        return Milp(
            np.concatenate(
                [program.cost * lifting.cost_scale / units, zeros, np.zeros(len(twins))]
            ),
            float(lifting.objective.constant),
            np.concatenate([program.lower * units, zeros, -free]),
            np.concatenate([program.upper * units, zeros + 1, free]),
            LinearRows(matrix, np.append(rows.lower, offsets), np.append(rows.upper, offsets)),
            np.array(integer),
        )

    def _columns(self, solution: Floats) -> Floats:
        return solution[: len(self._units)] / self._units

    def _descend(self, solution: Floats) -> None:
        """Look for a better feasible point near a solution."""
        relaxed, search = self._relaxed, self._goal.search
        point = relaxed.frame.to_original(relaxed.lifting.point(self._columns(solution)))
        search.descend(point[: search.problem.size], self._settings.deadline)

    def _cut_off(self, milp: Milp, solutions: list[Floats]) -> bool:
        """Add tangents and pieces against each solution. Is another round worth it?"""
        covering, tangents = self._covering, len(self.layout.tangents)
        places = [place for solution in solutions for place in self._add_tangents(milp, solution)]
        pieces = [covering.piece_at(*place) for place in places]
        for place, piece in zip(places, pieces, strict=True):
            if covering.piece_at(*place) == piece and covering.refine(*place):
                self._idle = -1
        self.layout = Layout(covering)
        return self._idle < 0 or (
            self._idle < _IDLE_ROUNDS and len(self.layout.tangents) > tangents
        )

    def _add_tangents(self, milp: Milp, solution: Floats) -> list[tuple[int, float]]:
        """Cut the LP of a solution. Returns where to split, if tangents alone do not remove it."""
        goal, lp, whole = self._goal, LinearProgram(), np.rint(solution)
        lower, upper = (np.where(milp.integer, whole, ends) for ends in (milp.lower, milp.upper))
        lp.load(milp.cost, lower, upper, milp.rows)
        rounds: list[tuple[list[Touch], Rows]] = []
        values: list[float] = []
        places, is_gone = self._places(solution, None)[0], False
        while True:
            answer = lp.solve(self._settings.deadline)
            if answer.status != "solved" or answer.primal is None:
                is_gone = answer.status == "infeasible"
                break
            values.append(value := milp.value(answer.primal))
            is_gone = value >= goal.target
            if len(rounds) == _CUT_ROUNDS or (rounds and value >= goal.value - goal.tolerance / 2):
                break
            touches, cuts, rows = self._separate(answer.primal)
            little = _LITTLE * self._gap(value)
            if not len(rows) or (len(values) > 2 and value - values[-3] < little):
                places, harm = self._places(answer.primal, answer.dual)
                if harm > little or not len(rows):
                    self._descend(answer.primal)
                    is_gone = value >= goal.target
                    break
            rounds.append((touches, cuts))
            lp.add_rows(LinearRows(rows.matrix, rows.lower, rows.upper))
        self._keep(rounds, None if answer.dual is None else answer.dual[len(milp.rows.lower) :])
        if is_gone and rounds:
            self._idle, places = min(self._idle, 0), []
        return places

    def _gap(self, value: float) -> float:
        return min(self._goal.value - value, max(1.0, abs(value)))

    def _keep(self, rounds: list[tuple[list[Touch], Rows]], weights: Floats | None) -> None:
        """Keep the rows of the first round, and those of the others that have a multiplier."""
        covering, sizes = self._covering, [len(part) for parts in rounds for part in parts]
        kept, first = np.ones(sum(sizes), bool), sum(sizes[:2])
        if weights is not None and len(weights) == len(kept):
            kept[first:] = weights[first:] != 0
        flags = iter(np.split(kept, np.cumsum(sizes, dtype=int)))
        for touches, cuts in rounds:
            covering.touches += [touches[i] for i in np.flatnonzero(next(flags))]
            covering.cuts.append(cuts[np.flatnonzero(next(flags))])

    def _separate(self, solution: Floats) -> tuple[list[Touch], Rows, Rows]:
        """The touches and the cuts that a solution violates, and the rows of both."""
        layout, columns, touches = self.layout, self._columns(solution), []
        for curve in self._covering.terms.curves:
            if not abs(error := curve.error(columns)) <= VIOLATED * curve.y.unit:
                touches.append(Touch(curve, error < 0, columns.item(curve.x.column)))
        lines, cuts = layout.touching(touches), self._planes.violated(columns)
        values = lines.matrix @ np.append(columns, solution[len(columns) : layout.size])
        violated = np.flatnonzero(lines.lower - values > VIOLATED)
        rows = self._in_units(Rows.join([lines[violated], layout.widened(cuts)]))
        return [touches[i] for i in violated], cuts, rows

    def _places(
        self, solution: Floats, weights: Floats | None
    ) -> tuple[list[tuple[int, float]], float]:
        """The columns to split, with their values; and what all errors gain at the multipliers."""
        covering, lifting, columns = self._covering, self._relaxed.lifting, self._columns(solution)
        prices, own = lifting.program.cost * lifting.cost_scale, self._own_in_units
        if weights is not None:
            prices = prices - (weights[: len(own)] @ own.matrix) * self._units
        found = harms(covering, columns, prices)
        total, idle = sum(found.values()), violation_prices(covering, columns, self._own)
        shares = harms(covering, columns, idle)
        pull = _IDLE_PULL * max(total, min(self._gap(self.bound), 1 / VIOLATED))
        for column, share in shares.items():
            found[column] += pull * share / max(shares.values())
        least = _NOTABLE_HARM * max(found.values(), default=0.0)
        return [(j, columns.item(j)) for j, harm in found.items() if harm >= least], total

    def _log(self) -> None:
        self._rounds += 1
        if log := self._settings.log:
            in_user_sense, layout = self._relaxed.domain.problem.in_user_sense, self.layout
            log(
                f"round {self._rounds}: MILP {in_user_sense(self.bound):.8g}, "
                f"best point {in_user_sense(self._goal.value):.8g}, "
                f"{sum(c.is_binary for c in layout.added)} new binaries, "
                f"{len(layout.tangents)} tangents"
            )
