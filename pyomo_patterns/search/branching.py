"""Where to split a node.

A fractional integer goes first, by reliability branching: its pseudo-costs are started with
trial solves of the children. Otherwise the variable with the largest weighted violation is split,
corrected by what earlier splits of it have gained.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_patterns.algebra.problem import QUOTIENT, Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.kernels.scores import PseudoCosts
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import FRACTIONAL, Node, NodeResult, Origin
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reductions.concavity import Concavity

Trial = Callable[[Node], float]
"""Estimates the relaxation's value on a child, whose box and bound it may tighten."""

_TRIALS = "strong branching"

_RELIABLE = 2
"""Observations on each side after which a variable's pseudo-costs are trusted."""

_LOOKAHEAD = 4
"""Trials stop once so many in a row have found no better variable."""

_TRIAL_SHARE = 0.3
"""Of all effort, for strong branching."""

_TRIAL_CREDIT = 0.02
"""The effort that it may have beyond that share."""

_UPWARD = 0.3
"""With a fraction above this the upper child goes first, since it tends to fix more."""

_MARGIN = 0.2
"""A split keeps this share of the width from both ends, so that every child shrinks."""

_PULL = 0.3
"""A split moves this share of the way from the relaxation's point to the middle."""

_VAST = 1e3
"""A range is vast if it is this many times wider than its point is large."""

_STRIDE = 4.0
"""A vast range is split at this multiple of that size, so its pieces grow geometrically."""


class Brancher:
    """The branching rule, with the pseudo-costs that it has learned."""

    def __init__(self, problem: Problem, goal: Goal, ledger: Ledger, exhaustive: bool) -> None:
        """With `exhaustive`, the two children always cover their parent."""
        self._goal, self._ledger = goal, ledger
        self._concavity = None if exhaustive else Concavity(problem)
        self._integer, self._integers = problem.integer, np.flatnonzero(problem.integer)
        self.splittable = problem.integer.copy()
        self.splittable[problem.nonlinear_variables()] = True
        self._kinked = np.zeros(problem.size, bool)
        """The variables at whose 0 a definition has a pole or a kink."""
        for d in problem.definitions:
            if d.has_operand:
                self.splittable[d.operand] = True
                self.splittable[d.variable] &= d.operation == QUOTIENT
                self._kinked[d.operand] |= d.operation in (QUOTIENT, "power", "abs", "ramp")
        self._kinds = self.splittable * (1 + problem.integer).astype(np.uint8)
        self._root_width = np.clip(problem.upper - problem.lower, 1e-300, 1e9)
        self._costs = PseudoCosts(problem.size)
        """The gain in the relaxation's value for each unit that an integer was moved."""
        self._shares = PseudoCosts(problem.size)
        """The share of the gap that a spatial split closed."""

    def learn(self, origin: Origin | None, estimate: float) -> None:
        """Note the value of the relaxation on a node with this `origin`."""
        if origin and math.isfinite(origin.estimate) and estimate > -math.inf:
            gap = min(self._goal.value - origin.estimate, max(1.0, abs(origin.estimate)))
            gain = max(0.0, min(estimate - origin.estimate, gap))
            if origin.distance:
                self._costs.add(origin.variable, origin.side, gain / max(origin.distance, 0.01))
            else:
                self._shares.add(origin.variable, origin.side, gain / max(gap, 1e-300))

    @property
    def observations(self) -> Floats:
        """All that it has learned, for another process."""
        return np.array([self._costs.observations(), self._shares.observations()])

    def adopt(self, observations: Floats) -> None:
        self._costs.adopt(observations[0])
        self._shares.adopt(observations[1])

    def split(self, node: Node, result: NodeResult, trial: Trial | None) -> list[Node]:
        """The two children, the more promising first; none if the box is as good as a point."""
        lower, upper = node.lower, node.upper
        if result.point is None:
            point = node.middle
        else:
            point = np.minimum(np.maximum(result.point, lower), upper)
            if len(self._integers) and not result.unbounded:
                scored = self._costs.fractional(
                    point, self._integers, result.errors, FRACTIONAL, _RELIABLE
                )
                if any(scored):
                    return self._split_integer(node, result, point, *scored, trial)

        variable = self._shares.spatial(
            lower, upper, result.errors, self._root_width, self._kinds, result.bound == -math.inf
        )
        if variable < 0:
            return []
        at = point.item(variable)
        left, right = self._position(node, variable, at)
        children = self._children(node, result, variable, left, right, (0.0, 0.0))
        far_down, far_up = lower.item(variable) == -math.inf, upper.item(variable) == math.inf
        upward = far_down if far_down != far_up else at > (left + right) / 2
        return children[::-1] if upward else children

    @staticmethod
    def _children(
        node: Node,
        result: NodeResult,
        variable: int,
        left: float,
        right: float,
        distances: tuple[float, float],
    ) -> list[Node]:
        children = [node.copy(), node.copy()]
        children[0].upper[variable], children[1].lower[variable] = left, right
        for side, child in enumerate(children):
            child.depth, child.warm_start = node.depth + 1, result.warm_start
            child.origin = Origin(
                variable, side, distances[side], result.estimate, (left, right)[side]
            )
        return children

    def _split_integer(
        self,
        node: Node,
        result: NodeResult,
        point: Floats,
        sure: list[tuple[float, int]],
        unsure: list[tuple[float, int]],
        trial: Trial | None,
    ) -> list[Node]:
        """The two lists pair minus a score with its variable."""

        def children_of(variable: int) -> list[Node]:
            left = math.floor(at := point.item(variable))
            return self._children(
                node, result, variable, left, left + 1, (at - left, left + 1 - at)
            )

        tried: dict[int, list[Node]] = {}
        best, failures = min(sure, default=(0.0, -1)), 0
        unsure.sort(reverse=True)
        while trial and unsure and failures < _LOOKAHEAD and self._may_try():
            variable = unsure.pop()[1]
            children = tried[variable] = children_of(variable)
            scored = -self._costs.score(*self._try(children, trial)), variable
            if any(child.bound >= self._goal.target for child in children):
                return sorted(children, key=lambda child: child.bound)
            failures = 0 if scored[0] < best[0] else failures + 1
            sure.append(scored)
            best = min(best, scored)
        variable = min(sure + unsure)[1]
        children = tried.get(variable) or children_of(variable)
        return children[::-1] if point.item(variable) % 1 > _UPWARD else children

    def _may_try(self) -> bool:
        ledger = self._ledger
        return ledger.affords(_TRIALS, _TRIAL_SHARE, _TRIAL_CREDIT) and not ledger.deadline.passed

    def _try(self, children: list[Node], trial: Trial) -> list[float]:
        """Each child's gain in a trial solve."""
        mark, gains = self._ledger.open(), []
        for child in children:
            assert child.origin
            estimate = trial(child)
            self.learn(child.origin, estimate)
            gains.append(min(estimate - child.origin.estimate, 1e100))
        self._ledger.close(_TRIALS, mark, any(c.bound >= self._goal.target for c in children))
        return gains

    def _position(self, node: Node, variable: int, at: float) -> tuple[float, float]:
        """The upper end of the left child, and the lower end of the right one."""
        low, high = node.lower.item(variable), node.upper.item(variable)
        if self._concavity and self._concavity.is_concave(variable, node.lower, node.upper):
            return low, high
        if high - low == math.inf:
            at = min(max(0.0, low), high)
        size = max(abs(at), 1.0)
        if low < 0 < high and (self._kinked[variable] or high - low > _VAST * size):
            at = 0.0
        elif high - low > _VAST * size:
            at = _STRIDE * size * (1 if high > 0 else -1)
        elif not self._integer[variable] or abs(at - round(at)) < FRACTIONAL:
            margin = _MARGIN * (high - low)
            at = min(max(at + _PULL * (low / 2 + high / 2 - at), low + margin), high - margin)
        if self._integer[variable]:
            at = min(math.floor(at), high - 1)
            return at, at + 1
        return at, at
