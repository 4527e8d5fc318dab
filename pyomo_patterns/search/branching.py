"""Where to split a node.

A fractional integer goes first, by reliability branching: its pseudo-costs are started with
trial solves of the children. Otherwise the variable with the largest weighted violation is split,
corrected by what earlier splits of it have gained.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_patterns.algebra.problem import QUOTIENT, Problem
from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import FRACTIONAL, Node, NodeResult, Origin, fractional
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

_FARTHEST = 1e12
"""A half-line that starts beyond this is not split."""

_RESOLUTION = 1e-10
"""A range this small, relative to its size or to the root's, is not split further."""

_OVERDUE = 1e3
"""A variable that is this many times wider than the chosen one, in shares of the root's
widths, is split instead. So no error can keep a box from shrinking in every direction."""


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
        self._root_width = np.clip(problem.upper - problem.lower, 1e-300, 1e9)
        self._costs = _Averages(problem.size)
        """The gain in the relaxation's value for each unit that an integer was moved."""
        self._shares = _Averages(problem.size)
        """The share of the gap that a spatial split closed."""

    def learn(self, origin: Origin | None, estimate: float) -> None:
        """Note the value of the relaxation on a node with this `origin`."""
        if origin and math.isfinite(origin.estimate) and estimate > -math.inf:
            gap = min(self._goal.value - origin.estimate, max(1.0, abs(origin.estimate)))
            gain = max(0.0, min(estimate - origin.estimate, gap))
            if origin.distance:
                self._costs.add(origin, gain / max(origin.distance, 0.01))
            else:
                self._shares.add(origin, gain / max(gap, 1e-300))

    def split(self, node: Node, result: NodeResult, trial: Trial | None) -> list[Node]:
        """The two children, the more promising first; none if the box is as good as a point."""
        lower, upper = node.lower, node.upper
        if result.point is None:
            point = node.middle
        else:
            point = result.point.clip(lower, upper)
            candidates = fractional(point, self._integers)
            if len(candidates) and not result.unbounded:
                return self._split_integer(node, result, point, candidates, trial)

        width, near = upper - lower, np.maximum(lower, -upper)
        size = np.maximum(np.maximum(-lower, upper), 1e-3 * self._root_width)
        wide = np.where(self._integer, width >= 1, width > _RESOLUTION * size)
        allowed = self.splittable & np.where(np.isinf(width), near < _FARTHEST, wide)
        if not allowed.any():
            return []
        variable = self._choose(np.where(allowed, width / self._root_width, 0.0), result)
        left, right = self._position(node, variable, point.item(variable))
        children = self._children(node, result, variable, left, right, (0.0, 0.0))
        far = np.isinf([lower[variable], upper[variable]])
        upward = far[0] if far.sum() == 1 else point[variable] > (left + right) / 2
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
        candidates: Indices,
        trial: Trial | None,
    ) -> list[Node]:
        above = point[candidates] - np.floor(point[candidates])
        distances = np.array([above, 1 - above])
        unit = self._costs.mean or 1.0
        gains = self._costs.expected(candidates, unit) * distances
        scores = np.maximum(gains, 1e-6 * unit).prod(axis=0)
        if result.errors is not None and result.errors[candidates].any():
            scores *= 0.1 + result.errors[candidates] / result.errors[candidates].max()

        def children_of(position: int) -> list[Node]:
            variable, steps = candidates.item(position), tuple(distances[:, position].tolist())
            left = math.floor(point[variable])
            return self._children(node, result, variable, left, left + 1, steps)

        tried: dict[int, list[Node]] = {}
        if trial:
            unsure = self._costs.counts[:, candidates].min(axis=0) < _RELIABLE
            best, failures = scores.max(initial=0.0, where=~unsure), 0
            ranked = np.flatnonzero(unsure)[np.argsort(-scores[unsure], kind="stable")]
            for position in ranked.tolist():
                if failures == _LOOKAHEAD or not self._may_try():
                    break
                tried[position] = children_of(position)
                gains[:, position] = self._try(tried[position], trial)
                scores[position] = np.maximum(gains[:, position], 1e-6 * unit).prod()
                if any(child.bound >= self._goal.target for child in tried[position]):
                    return sorted(tried[position], key=lambda child: child.bound)
                failures = failures + 1 if scores[position] <= best else 0
                best = max(best, scores[position])
        chosen = int(scores.argmax())
        children = tried.get(chosen) or children_of(chosen)
        return children[::-1] if above[chosen] > _UPWARD else children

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

    def _choose(self, widths: Floats, result: NodeResult) -> int:
        """For a spatial split. `widths` are shares of the root's, and 0 where there can be none."""
        scores = np.zeros(len(widths))
        if result.errors is not None:
            scores = np.where(widths > 0, result.errors, 0.0)
        if result.bound == -math.inf and np.isinf(widths).any():
            return int(np.where(np.isinf(widths), scores, -1.0).argmax())
        # Each variable starts with one observation of twice the mean gain, so that it gets a try.
        prior = max(self._shares.mean, 1e-6)
        expected = (self._shares.sums + 2 * prior) / (self._shares.counts + 1)
        scores *= np.sqrt((expected + 0.05 * prior).prod(axis=0))
        chosen, widest = int(scores.argmax()), int(np.minimum(widths, 1.0).argmax())
        if not scores[chosen] > 0:
            return widest
        overdue = min(widths[widest], 1.0) > _OVERDUE * widths[chosen] and not self._integer[chosen]
        return widest if overdue and scores[widest] > 0 else chosen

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


class _Averages:
    """Observations for each side of each variable."""

    def __init__(self, size: int) -> None:
        self.sums, self.counts = np.zeros((2, 2, size))
        self.mean = 0.0
        """Of all observations."""
        self._count = 0

    def add(self, origin: Origin, value: float) -> None:
        self.sums[origin.side, origin.variable] += value
        self.counts[origin.side, origin.variable] += 1
        self._count += 1
        self.mean += (value - self.mean) / self._count

    def expected(self, variables: Indices, default: float) -> Floats:
        counts = self.counts[:, variables]
        return np.where(counts > 0, self.sums[:, variables] / np.maximum(counts, 1), default)
