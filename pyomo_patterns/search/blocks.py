"""Blocks are searched apart, and their bounds add up.

Each block has its own copy of a shared variable, with a price on it. The prices add up to 0, so
the sum is a bound whatever they are. Branching on the shared variables makes the copies agree.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra.polynomials import add_term
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats, round_down
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps, Part
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.points.local_search import NO_POINT, LocalSearch, Point
from pyomo_patterns.reductions.components import Components
from pyomo_patterns.search.context import Context

_GAP_SHARE = 0.45
"""Of the whole gap, for the blocks' relative gaps, and as much for their absolute ones."""

_GROWTH = 4.0
"""A block that ran out of effort starts anew with so many times as much."""

_NUDGE = 1e-4
"""The share of its range by which a shared variable is moved, to find its prices."""

_MARGIN = 0.1
"""A split keeps this share of the width from both ends."""

_RESOLUTION = 1e-9
"""A range that is this share of the root's is not split."""


class Solved(NamedTuple):
    """What the search of one block has found."""

    bound: float = -math.inf
    best: Point = NO_POINT
    was_cut_short: bool = True


Solver = Callable[[Problem, Gaps, Floats | None, float], Solved]
"""Searches a problem to these gaps, from a point, with at most about this effort."""


class BlockNodes(Part):
    """Works on nodes that hold only the ranges of the shared variables, if there are any."""

    name = "blocks"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    gave_up = False

    def __init__(self, context: Context, found: Components, solve: Solver, effort: float) -> None:
        """At first each block gets `effort`."""
        self._context, self._solve, self._effort = context, solve, effort
        self._blocks, self._shared = found.blocks(), found.shared
        self._places = [np.searchsorted(own, self._shared) for _, own in self._blocks]
        self._integer = context.problem.integer[self._shared]
        self.root = Node(context.root.lower[self._shared], context.root.upper[self._shared])
        self._widths = self.root.upper - self.root.lower
        self._prices = [[Fraction(0)] * len(self._shared)] * len(self._blocks)
        self._priced_at = math.inf

    def process(self, node: Node) -> list[Node]:
        """Raise the node's bound, and return the nodes that take its place."""
        context, goal = self._context, self._context.goal
        mark = context.ledger.open()
        if self._shared and goal.search.best.value < self._priced_at - goal.tolerance:
            self._set_prices()
        prices, known = node.warm_start or (None, [])
        solved = list(known) if prices is self._prices else [Solved()] * len(self._blocks)
        gaps, is_news = self._gaps(solved), False
        point = context.root.middle if goal.search.best.x is None else goal.search.best.x.copy()
        copies = []
        for k, (_, own) in enumerate(self._blocks):
            bound, best, was_cut_short = solved[k]
            copy = point[self._shared] if best.x is None else best.x[self._places[k]]
            is_inside = ((node.lower <= copy) & (copy <= node.upper)).all()
            is_open = not (is_inside and bound >= best.value - gaps.tolerance(best.value))
            if is_open and not context.ledger.deadline.passed:
                start = best.x if best.x is not None or goal.search.best.x is None else point[own]
                new = self._solve(self._priced(k, node), gaps, start, self._effort)
                is_news |= was_cut_short or new.bound > bound
                solved[k] = new._replace(bound=max(bound, new.bound))
            if solved[k].bound == math.inf:
                break
            if (x := solved[k].best.x) is not None:
                point[own] = x
                copies.append(x[self._places[k]])
        bounds = [block.bound for block in solved]
        if math.inf in bounds or -math.inf not in bounds:
            total = math.inf if math.inf in bounds else round_down(sum(map(Fraction, bounds)))
            node.bound = max(node.bound, context.fbbt.rounded(total))
        context.ledger.close(self.name, mark, node.bound >= goal.target)
        if node.bound == math.inf:
            return []
        spread = np.array(copies or [node.middle])
        point[self._shared] = np.median(spread, axis=0)
        with context.searching(context.local.name):
            if not goal.search.consider(point) or self._shared:
                goal.search.descend(point, context.ledger.deadline)
        node.warm_start = self._prices, solved
        if any(block.was_cut_short for block in solved):
            self._effort *= _GROWTH
            return [replace(node)]
        return self._split(node, spread) or ([replace(node)] if is_news else [])

    def _gaps(self, solved: list[Solved]) -> Gaps:
        """For each block. The blocks' values may cancel in their sum."""
        goal, count = self._context.goal, len(solved)
        if (x := goal.search.best.x) is None:
            return Gaps(_GAP_SHARE * goal.gaps.relative, _GAP_SHARE * goal.gaps.absolute / count)
        size = sum(abs(block.best.value) for block in solved)
        if size == math.inf:
            rows = goal.search.judge.terms
            size = np.abs(rows.coefficients * rows.products(x))[rows.row == 0].sum()
        room = _GAP_SHARE * goal.tolerance
        return Gaps(min(room / size, goal.gaps.relative) if size else 0.0, room / count)

    def _priced(self, k: int, node: Node) -> Problem:
        problem, places = self._blocks[k].problem, self._places[k]
        lower, upper, objective = problem.lower.copy(), problem.upper.copy(), problem.objective
        lower[places], upper[places], objective = node.lower, node.upper, dict(objective)
        for v, price in zip(places.tolist(), self._prices[k], strict=True):
            add_term(objective, (v,), price)
        return replace(problem, lower=lower, upper=upper, objective=objective)

    def _set_prices(self) -> None:
        """Each block pays what levels its optimal value at the incumbent, by local solves."""
        best, ledger = self._context.goal.search.best, self._context.ledger
        assert best.x is not None
        slopes = np.zeros((len(self._blocks), len(self._shared)))
        for (k, j), _ in np.ndenumerate(slopes):
            (problem, own), places = self._blocks[k], self._places[k]
            search, samples = LocalSearch(problem), []
            for sign in () if self._integer[j] else (-1, 0, 1):
                x, (lower, upper) = best.x[own], np.array(search.box)
                x[places[j]] += sign * _NUDGE * self._widths[j]
                lower[places] = upper[places] = x.clip(lower, upper)[places]
                search.best = NO_POINT
                if search.descend(x, ledger.deadline, (lower, upper)):
                    samples.append((lower[places[j]], search.best.value))
            ledger.effort += search.effort
            if samples and (step := samples[-1][0] - samples[0][0]):
                slopes[k, j] = (samples[-1][1] - samples[0][1]) / step
        prices = [list(map(Fraction, own)) for own in (slopes.mean(axis=0) - slopes)[1:].tolist()]
        self._prices = [[-sum(own, Fraction(0)) for own in zip(*prices, strict=True)], *prices]
        self._priced_at = best.value

    def _split(self, node: Node, copies: Floats) -> list[Node]:
        """At the mean of the copies that differ the most; nothing if they all agree."""
        spreads = np.ptp(copies, axis=0) / np.maximum(self._widths, _RESOLUTION)
        if not spreads.max(initial=0.0) > _RESOLUTION:
            return []
        j = int(spreads.argmax())
        margin = _MARGIN * (node.upper[j] - node.lower[j])
        left = right = np.clip(copies[:, j].mean(), node.lower[j] + margin, node.upper[j] - margin)
        if self._integer[j]:
            left, right = math.floor(left), math.floor(left) + 1
        children = [node.copy(), node.copy()]
        children[0].upper[j], children[1].lower[j] = left, right
        return children
