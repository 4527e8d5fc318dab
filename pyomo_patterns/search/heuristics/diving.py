"""Diving: round one integer, propagate, solve the node LP again, and back up when it fails."""

import math

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult, fractional
from pyomo_patterns.lp.bounder import LinearBounder, Patience
from pyomo_patterns.search.heuristics.base import IntegerHeuristic, has_lp

_LEAST_EFFORT = 0.1
"""One dive may always take so much."""

_EFFORT_SHARE = 0.3
"""One dive may take this share of the effort so far."""

_BACKTRACKS = 10

_CUTTING = Patience(rounds=2, gain=0.1, window=1)


class Diving(IntegerHeuristic):
    name = "diving"
    share, delay = 0.05, 0.15
    variants = 3

    def applies(self, result: NodeResult) -> bool:
        return has_lp(result)

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        effort = max(_LEAST_EFFORT, _EFFORT_SHARE * self.ledger.effort)
        with self.borrowed_lp(node, result, effort) as linear:
            start = node.copy()
            start.warm_start = result.warm_start
            self._dive(linear, start, point)

    def _dive(self, linear: LinearBounder, box: Node, point: Floats) -> None:
        ledger, backtracks = self.ledger, 0
        waiting: list[tuple[Node, int, float, float]] = []
        while (sides := self._sides(box, point)) is not None:
            waiting += [(box, *side) for side in reversed(sides)]
            while True:
                is_over = ledger.effort > ledger.turn_ends or ledger.deadline.passed
                if is_over or not waiting or backtracks > _BACKTRACKS:
                    box, complete = self.fixed_near(box, self.integers.tolist(), point)
                    if complete:
                        self.context.local.complete(point.clip(box.lower, box.upper))
                    return
                part = self.fixed(*waiting.pop())
                if part and (found := self._relaxed(linear, part)) is not None:
                    box, point = part, found
                    break
                backtracks += part is not None
        self.context.local.complete(point)

    def _sides(self, box: Node, point: Floats) -> list[tuple[int, float, float]] | None:
        """The two ranges of the next variable, the preferred one first. None at the bottom.

        The dives take turns: up from the largest fraction, to the nearest whole number, and
        towards the incumbent.
        """
        candidates = fractional(point, self.integers)
        if not len(candidates):
            return None
        values, best = point[candidates], self.search.best.x
        rule = self.attempts % (2 if best is None else 3)
        aims = np.ceil(values) if not rule else np.rint(values)
        if rule == 2 and best is not None:
            aims = best[candidates]
        chosen = int(np.abs(aims - values).argmin())
        v, below = int(candidates[chosen]), math.floor(values[chosen])
        sides = [(v, -math.inf, below), (v, below + 1, math.inf)]
        return sides[::-1] if aims[chosen] > below else sides

    def _relaxed(self, linear: LinearBounder, box: Node) -> Floats | None:
        program, cutoff = linear.program, self.context.goal.target
        program.load(box.lower, box.upper, box.warm_start)
        answer = linear.cut(program.solve(cutoff), linear.separators, cutoff, _CUTTING)
        if answer.status != "solved" or answer.columns is None or answer.value >= cutoff:
            return None
        box.warm_start = program.hand_down(answer)
        return answer.columns[1 : 1 + len(box.lower)].clip(box.lower, box.upper)
