"""Tabu search for a problem in integers alone: steps of 1, with weights on the violated rows.

A row's weight grows while it fails and all weights fade at a feasible point, so the walk keeps
crossing the border of the feasible set. That is how it exchanges two variables of an equation.
"""

from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.search.heuristics.base import IntegerHeuristic
from pyomo_patterns.search.nodes import Node, NodeResult

_STEPS_A_VARIABLE, _LEAST_EFFORT, _EFFORT_SHARE = 6, 0.03, 0.1
"""A walk has so many steps, within so many nominal seconds or this share of the search so far."""

_RAISING, _FADING = 1.2, 0.9
"""Factors for the weights, at each step."""

_TENURE = 10
"""A variable may not step back for a random number of steps, up to about this."""

_PER_STEP, _PER_ENTRY = 6e-5, 1e-8
"""Nominal seconds."""


class Tabu(IntegerHeuristic):
    name = "tabu search"
    share, delay = 0.05, 0.06
    variants = 3

    @cached_property
    def _is_discrete(self) -> bool:
        search, terms = self.search, self.search.judge.terms
        movable = search.judge.definitions.defined | (search.problem.lower < search.problem.upper)
        return bool((search.integer | ~movable)[terms.jacobian.columns].all())

    def applies(self, result: NodeResult) -> bool:
        return self._is_discrete

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        """Every third walk starts at the incumbent."""
        best, calls = self.search.best.x, self.attempts
        start = best if best is not None and calls % 3 == 1 else point
        root, terms = self.context.root, self.search.judge.terms
        x = np.where(self.search.integer, np.rint(start), start).clip(root.lower, root.upper)
        directions = 1 + bool(((root.upper - root.lower)[self.integers] > 1).any())
        work = terms.jacobian.factors.size + 4 * len(terms.jacobian.rows)
        each = directions * (_PER_STEP + _PER_ENTRY * work)
        effort = max(_LEAST_EFFORT, _EFFORT_SHARE * self.ledger.effort)
        steps = int(max(min(_STEPS_A_VARIABLE * len(self.integers), effort / each), 1))
        self.ledger.effort += steps * each
        if (found := self._walk(x, directions, steps)) is not None:
            self.search.consider(found)

    def _walk(self, x: Floats, directions: int, steps: int) -> Floats | None:
        """The best feasible point on the way, if it beats the incumbent."""
        root, judge, random = self.context.root, self.search.judge, self.search.random
        terms, equality = judge.terms, judge.equality
        rows, columns = terms.jacobian.rows, terms.jacobian.columns
        floor = np.where(equality, 1.0, 0.0)
        is_objective, entry_floor = rows == 0, floor[rows]
        values, found, least = terms.values(x), None, self.context.goal.target
        resting_until = np.zeros((2, len(x)))
        tenures = random.integers(2, 3 + min(len(self.integers) // 4, _TENURE), steps)
        ties = 1 + MARGIN * random.random(len(x))
        weights = slack = None
        for step in range(steps):
            if self.ledger.deadline.passed:
                break
            up = self.search.integer & (x < root.upper)
            down = self.search.integer & (x > root.lower)
            moves = [1.0 * up - down] if directions == 1 else [1.0 * up, -1.0 * down]
            changes = [terms.changes(x, x + move) for move in moves]
            if weights is None or slack is None:
                sizes = np.bincount(rows, np.abs(changes[0]) + np.abs(changes[-1]), terms.count)
                counts = np.bincount(rows, (changes[0] != 0) | (changes[-1] != 0), terms.count)
                sizes = np.where(sizes > 0, sizes / np.maximum(counts, 1), 1.0)
                weights, slack = 1 / sizes, MARGIN * sizes
            failures = np.maximum(-values, floor * values)
            failing = failures > slack
            failing[0] = False
            if failing.any():
                weights[failing] *= _RAISING
            else:
                weights[1:] *= _FADING
                if values[0] < least:
                    found, least = x.copy(), values.item(0)
            scores = []
            for move, change in zip(moves, changes, strict=True):
                after = values[rows] + change
                worse = np.where(
                    is_objective, change, np.maximum(-after, entry_floor * after) - failures[rows]
                )
                score = np.bincount(columns, weights[rows] * worse, len(x)) * ties
                score[
                    (move == 0) | (np.where(move > 0, resting_until[0], resting_until[1]) > step)
                ] = np.inf
                scores.append(score)
            side, v = divmod(int(np.argmin(scores)), len(x))
            if np.isfinite(scores[side][v]):
                own = columns == v
                values[rows[own]] += changes[side][own]
                x[v] += moves[side][v]
                resting_until[int(moves[side][v] > 0), v] = step + tenures[step]
        return found
