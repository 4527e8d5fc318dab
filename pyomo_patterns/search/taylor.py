"""Bounds from Taylor models, for many functions of few variables, as in a fit or a surrogate.

The objective is a sum of squares w r^2 and a rest. For any level L, w r^2 >= w (2 L r - L^2), so
one weighted sum of the models bounds it, and in that sum their curvatures largely cancel. The
best levels are the residuals of a linear fit on the box. Rows enter only through FBBT.
"""

import math

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import EPSILON, SPARE, Floats
from pyomo_patterns.core.kernels.taylor import Models, box_least_squares
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps, Part
from pyomo_patterns.points.least_squares import Fit
from pyomo_patterns.search.context import Context

_FITS = 3
"""Linear fits at a node, each for the residuals that the last one left beyond their errors."""

_POINT_SHARE = 0.04
"""Of all effort, for local search from the nodes."""

_PROMISING_SHARE = 0.2
"""The same where the models expect a better point."""

_RESOLUTION = 1e-12
"""A range that is this share of its size is not split."""

_OVERDUE = 1e4
"""A parameter that is so many times wider than the chosen one, beside the root, is split first."""


class TaylorNodes(Part):
    """Works on nodes that hold only the ranges of the fit's parameters, and builds no LP."""

    name = "Taylor nodes"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = False
    checkable = False
    gave_up = False

    def __init__(self, context: Context, fit: Fit) -> None:
        self._context, self._fit, own = context, fit, fit.parameters
        self._models = Models(fit.tape, len(own))
        self._rows = np.append(fit.residuals, fit.tape.outputs[0])
        self._pairs = np.triu_indices(len(own))
        self._is_square = np.equal(*self._pairs)
        self._propagates = bool(len(fit.residuals) or context.goal.search.judge.rows)
        """Whether FBBT pays. A cutoff says little about the terms of any other long sum."""
        self._integer = context.problem.integer[own]
        self.root = Node(context.root.lower[own], context.root.upper[own], context.root.bound)
        self._widths = self.root.upper - self.root.lower

    def process(self, node: Node) -> list[Node]:
        """Raise the node's bound, and return the nodes that take its place."""
        context, own = self._context, self._fit.parameters
        mark, whole, children = context.ledger.open(), context.root.copy(), []
        whole.lower[own] = np.maximum(node.lower, whole.lower[own])
        whole.upper[own] = np.minimum(node.upper, whole.upper[own])
        if self._propagates and (whole.lower <= whole.upper).all():
            context.apply(context.fbbt, whole)
        node.lower, node.upper = whole.lower[own], whole.upper[own]
        node.bound = math.inf if (node.lower > node.upper).any() else max(node.bound, whole.bound)
        if node.bound < context.goal.target:
            children = self._bound_and_split(node, whole)
        context.ledger.close(self.name, mark, node.bound >= context.goal.target)
        return children

    def _run(self, whole: Node, centre: Floats, radius: Floats) -> Floats | None:
        """The models of the residuals and of the rest; None if no point fits the ranges."""
        tape, rows, own = self._fit.tape, self._models.rows, self._fit.parameters
        low, high = np.full(tape.size, -math.inf), np.full(tape.size, math.inf)
        low[: len(whole.lower)], high[: len(whole.lower)] = whole.lower, whole.upper
        rows[own, 0], rows[own, 1 + np.arange(len(own))] = centre, radius
        self._models.run(low, high)
        self._context.ledger.effort += tape.effort * rows.shape[1] / 3 + prices.NODE.spent()
        return None if (low > high).any() else rows[self._rows]

    def _bound_and_split(self, node: Node, whole: Node) -> list[Node]:
        context, n, weights = self._context, len(node.lower), self._fit.weights
        centre = node.lower / 2 + node.upper / 2
        radius = np.maximum(node.upper - centre, centre - node.lower) * (1 + 2 * EPSILON)
        if (found := self._run(whole, centre, radius)) is None:
            node.bound = math.inf
            return []
        models, blames = found[:, :-n], found[:, -n:]
        models[:-1][models[:-1, -1] == math.inf] = 0.0  # its level is then 0
        values, slopes, doubts = models[:-1, 0], models[:-1, 1 : 1 + n], models[:-1, -1]

        targets, used, best, total = values, weights, -math.inf, models[-1]
        for _ in range(_FITS if len(weights) else 1):
            context.ledger.effort += prices.ARRAY_PASS.spent(2)
            scaled = slopes.T * used
            step = box_least_squares(scaled @ slopes, scaled @ targets + models[-1, 1 : 1 + n] / 2)
            residuals = values + slopes @ step
            levels = residuals - residuals.clip(-doubts, doubts)
            targets, used = values - np.sign(levels) * doubts, weights * (levels != 0)
            bound, combined = self._least(models, levels)
            if bound > best:
                best, total, node.bound = bound, combined, max(node.bound, bound)
            if node.bound >= context.goal.target:
                return []

        expected = weights @ (np.abs(residuals) + doubts) ** 2 + models[-1, 0] + models[-1, -1]
        share = _PROMISING_SHARE if expected < context.goal.target else _POINT_SHARE
        if context.ledger.affords(context.local.name, share) or not radius.any():
            point = whole.middle
            point[self._fit.parameters] = centre + radius * np.nan_to_num(step) * bool(len(weights))
            context.improve(point)
        if -math.inf < best < context.goal.target:
            self._contract(node, total[1 : 1 + n] / radius, context.goal.value - best)
        scores = np.append(weights * (2 * np.abs(levels) + blames[:-1].sum(axis=1)), 1.0) @ blames
        scores += sum(np.bincount(side, np.abs(total[1 + n : -1]) / 2) for side in self._pairs)
        is_point = (
            not (node.lower < node.upper).any() and radius.any()
        )  # and has only now become one
        return [node.copy()] if is_point else self._split(node, np.nan_to_num(scores))

    def _contract(self, node: Node, rates: Floats, gap: float) -> None:
        """The bound grows at these rates from the cheaper ends, and may grow by `gap`."""
        reach = SPARE * gap / np.abs(rates) + 2 * EPSILON * np.maximum(-node.lower, node.upper)
        reach = np.where(self._integer, np.floor(reach), reach)
        upper = np.where(rates > 0, np.fmin(node.upper, node.lower + reach), node.upper)
        node.lower = np.where(rates < 0, np.fmax(node.lower, node.upper - reach), node.lower)
        node.upper = upper

    def _split(self, node: Node, scores: Floats) -> list[Node]:
        widths = node.upper - node.lower
        wide = widths > _RESOLUTION * np.maximum(np.maximum(-node.lower, node.upper), self._widths)
        if not wide.any():
            return []
        shares = np.where(wide, widths / self._widths, 0.0)
        chosen = int(np.where(wide, scores, -1.0).argmax())
        if not scores[chosen] > 0 or shares.max() > _OVERDUE * shares[chosen]:
            chosen = int(shares.argmax())
        left = right = node.lower[chosen] / 2 + node.upper[chosen] / 2
        if self._integer[chosen]:
            left, right = math.floor(left), math.floor(left) + 1
        children = [node.copy(), node.copy()]
        children[0].upper[chosen], children[1].lower[chosen] = left, right
        return children

    def _least(self, models: Floats, levels: Floats) -> tuple[float, Floats]:
        """A bound on the box, and the model that it comes from."""
        n, weights = len(self._widths), self._fit.weights
        factors = np.append(2 * weights * levels, 1.0)
        total, sizes = factors @ models, np.abs(factors) @ np.abs(models)
        squares, falls = float(weights @ levels**2), np.abs(total[1:-1])
        falls[n:][self._is_square & (total[1 + n : -1] > 0)] = 0.0
        rounding = (len(factors) + len(total) + 8) * EPSILON * (sizes.sum() + squares)
        bound = float(total[0] - squares - falls.sum() - sizes[-1] - rounding)
        return bound if bound > -math.inf else -math.inf, total
