"""Where to split a node: by weighted violation, corrected by pseudo-costs."""

import math

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.search.intervals import Curvature
from pyomo_patterns.search.nodes import Node, Verdict

_FRACTIONAL = 1e-6

_FRACTION_WEIGHT = 0.6
"""Fractional integers go first. Among them, fractionality counts this much beside the error."""

_MARGIN = 0.2
"""A cut keeps this share of the width from both ends, so that every child shrinks."""

_RESOLUTION = 1e-10
"""A range this small, relative to its size or to the root's, is not split further."""

_OVERDUE = 1e3
"""A variable that is this many times wider than the chosen one, in shares of the root's
widths, is split instead. So no error can keep a box from shrinking in every direction."""


def variable_errors(lifting: Lifting, errors: Floats) -> Floats:
    """The errors of the moments, each shared among its variables by their effect on it."""
    table, size = lifting.assembly.table, lifting.assembly.problem.size
    columns = lifting.assembly.variable_columns
    with np.errstate(all="ignore"):
        spread = (lifting.high - lifting.low) / np.maximum(-lifting.low, lifting.high)
    spread = np.append(np.where(columns >= 0, np.nan_to_num(spread[columns]), 0.0), 0.0)
    factors = table.factors[:, : len(errors)]
    shares = (spread[table.variable] * table.exponent)[factors]
    shares *= errors / np.maximum(shares.sum(axis=0), 1e-300)
    return np.bincount(table.variable[factors].ravel(), shares.ravel(), size)[:size]


class Brancher:
    def __init__(self, problem: Problem, curvature: Curvature) -> None:
        self._curvature = curvature
        self._integer = problem.integer
        self._splittable = problem.integer.copy()
        self._splittable[problem.nonlinear_variables()] = True
        self._root_width = np.clip(problem.upper - problem.lower, 1e-300, 1e9)
        self._gains = np.zeros((2, problem.size))
        self._counts = np.zeros((2, problem.size))

    def learn(self, node: Node, bound: float, value: float) -> None:
        """Note the share of its parent's gap that the branching which made `node` closed."""
        if node.origin and math.isfinite(node.bound):
            variable, side = node.origin
            gap = min(value - node.bound, max(1.0, abs(node.bound)))
            self._gains[side, variable] += min(1.0, max(0.0, bound - node.bound) / max(gap, 1e-300))
            self._counts[side, variable] += 1

    def split(self, node: Node, verdict: Verdict) -> list[Node]:
        """The two children, the more promising first; none if the box is as good as a point."""
        lower, upper = node.lower, node.upper
        width = upper - lower
        size = np.maximum(np.maximum(-lower, upper), 1e-3 * self._root_width)
        allowed = self._splittable & np.where(self._integer, width >= 1, width > _RESOLUTION * size)
        if not allowed.any():
            return []
        with np.errstate(invalid="ignore"):
            middle = np.where(np.isfinite(width), lower / 2 + upper / 2, np.clip(0.0, lower, upper))
        point = middle if verdict.point is None else verdict.point
        variable = self._choose(np.where(allowed, width / self._root_width, 0.0), point, verdict)

        low, high, at = lower[variable], upper[variable], point[variable]
        if math.isfinite(high - low) and (
            not self._integer[variable] or abs(at - round(at)) < _FRACTIONAL
        ):
            margin = _MARGIN * (high - low)
            at = min(max(0.7 * at + 0.3 * middle[variable], low + margin), high - margin)
        left = min(math.floor(at), high - 1) if self._integer[variable] else at
        right = left + 1 if self._integer[variable] else at
        if right - left < high - low and self._curvature.concave(lower, upper)[variable]:
            left, right = low, high
        below, above = upper.copy(), lower.copy()
        below[variable], above[variable] = left, right
        children = [
            Node(*box, node.bound, node.depth + 1, verdict.warm_start, (variable, side))
            for side, box in enumerate([(lower, below), (above, upper)])
        ]
        return children[::-1] if point[variable] > (left + right) / 2 else children

    def _choose(self, widths: Floats, point: Floats, verdict: Verdict) -> int:
        scores: Floats = np.zeros(len(widths))
        if verdict.errors is not None:
            scores = np.where(widths > 0, verdict.errors, 0.0)
            scores /= max(scores.max(), 1e-300)
        distance = np.where(self._integer & (widths > 0), np.abs(point - np.round(point)), 0.0)
        fractional = distance > _FRACTIONAL
        if fractional.any():
            scores = fractional * np.maximum(scores, _FRACTION_WEIGHT * np.sqrt(distance))

        # Each variable starts with one observation of twice the mean gain, so that it gets a try.
        means = self._gains / np.maximum(self._counts, 1)
        prior = max(float(means.mean(where=self._counts > 0)) if self._counts.any() else 0.0, 1e-6)
        expected = (self._gains + 2 * prior) / (self._counts + 1)
        scores *= np.sqrt((expected + 0.05 * prior).prod(axis=0))
        chosen, widest = int(scores.argmax()), int(np.minimum(widths, 1.0).argmax())
        if not scores[chosen] > 0:
            return widest
        overdue = min(widths[widest], 1.0) > _OVERDUE * widths[chosen] and not self._integer[chosen]
        return widest if overdue and scores[widest] > 0 else chosen
