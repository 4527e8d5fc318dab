"""Diving: round one integer, propagate, solve the node LP again, and back up when it fails."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.core.nodes import Node, NodeResult, fractional
from pyomo_patterns.lp.bounder import LinearBounder, Patience
from pyomo_patterns.search.heuristics.base import IntegerHeuristic, has_lp

_LEAST_EFFORT = 0.1
"""One dive may always take so much."""

_EFFORT_SHARE = 0.3
"""One dive may take this share of the effort so far."""

_BACKTRACKS = 10

_JUMP = 0.02
"""If a step raises the LP's value by this share of its size, the other side is tried too."""

_CUTTING = Patience(rounds=2, gain=0.1, window=1)


_Range = tuple[int, float, float]
"""A variable, and the ends between which it is held."""


class _Level(NamedTuple):
    box: Node
    point: Floats
    value: float


class Diving(IntegerHeuristic):
    name = "diving"
    share, delay = 0.05, 0.15
    variants = 3
    _backtracks = 0

    def applies(self, result: NodeResult) -> bool:
        return has_lp(result)

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        effort = max(_LEAST_EFFORT, _EFFORT_SHARE * self.ledger.effort)
        with self.borrowed_lp(node, result, effort) as linear:
            start = node.copy()
            start.warm_start = result.warm_start
            self._dive(linear, _Level(start, point, result.estimate))

    def _dive(self, linear: LinearBounder, level: _Level) -> None:
        ledger, self._backtracks, began, depth = self.ledger, 0, self.ledger.effort, 0
        waiting: list[tuple[Node, list[_Range]]] = []
        while len(candidates := fractional(level.point, self.integers)):
            # So many are rounded at once that the dive ends within its effort.
            needed = len(candidates) * (ledger.effort - began) / max(depth, 1)
            count = int(min(needed / max(ledger.turn_ends - ledger.effort, 1e-9), len(candidates)))
            sides, depth = self._sides(level.point, candidates, 1 + count), depth + 1
            waiting += [(level.box, [sides[0][1]]), (level.box, [side for side, _ in sides])]
            while True:
                is_over = ledger.effort > ledger.turn_ends or ledger.deadline.passed
                if is_over or not waiting or self._backtracks > _BACKTRACKS:
                    box, complete = self.fixed_near(level.box, self.integers.tolist(), level.point)
                    if complete:
                        self.context.local.complete(level.point.clip(box.lower, box.upper))
                    return
                found = self._step(linear, *(step := waiting.pop()))
                has_other = waiting and waiting[-1][0] is step[0]
                if found and has_other and found.value - level.value > _JUMP * abs(level.value):
                    other = self._step(linear, *waiting.pop())
                    if other and other.value < found.value:
                        found = other
                        waiting.append(step)
                if found:
                    level = found
                    break
        self.context.local.complete(level.point)

    def _sides(self, point: Floats, candidates: Indices, count: int) -> list[tuple[_Range, _Range]]:
        """The two ranges of each of the next variables, the preferred one first.

        The dives take turns: up from the largest fraction, to the nearest whole number, and
        towards the incumbent.
        """
        values, best = point[candidates], self.search.best.x
        rule = self.attempts % (2 if best is None else 3)
        aims = np.ceil(values) if not rule else np.rint(values)
        if rule == 2 and best is not None:
            aims = best[candidates]
        sides = []
        for chosen in np.argsort(np.abs(aims - values), kind="stable")[:count].tolist():
            v, below = int(candidates[chosen]), math.floor(values[chosen])
            down, up = (v, -math.inf, below), (v, below + 1, math.inf)
            sides.append((up, down) if aims[chosen] > below else (down, up))
        return sides

    def _step(self, linear: LinearBounder, parent: Node, ranges: list[_Range]) -> _Level | None:
        """The LP with the first of the ranges, and those of the others that propagation allows."""
        if not (box := self.fixed(parent, *ranges[0])):
            return None
        for further in ranges[1:]:
            box = self.fixed(box, *further) or box
        program, cutoff = linear.program, self.context.goal.target
        program.load(box.lower, box.upper, box.warm_start)
        answer = linear.cut(program.solve(cutoff), linear.separators, cutoff, _CUTTING)
        if answer.status != "solved" or answer.columns is None or answer.value >= cutoff:
            self._backtracks += 1
            return None
        box.warm_start = program.hand_down(answer)
        point = answer.columns[1 : 1 + len(box.lower)].clip(box.lower, box.upper)
        return _Level(box, point, answer.value)
