"""Tabu search for a problem in integers alone, by steps of 1. See `points.tabu`."""

from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.points.tabu import TabuSearch
from pyomo_patterns.search.heuristics.base import IntegerHeuristic

_STEPS_A_VARIABLE = 20
"""Of one walk."""

_LEAST_EFFORT = 0.03
"""One walk may always take so much."""

_EFFORT_SHARE = 0.1
"""One walk may take this share of the effort so far."""


class Tabu(IntegerHeuristic):
    """Walks from the relaxation's point, and every third time from the incumbent."""

    name = "tabu search"
    share, delay = 0.05, 0.06
    variants = 3

    @cached_property
    def _tabu(self) -> TabuSearch:
        return TabuSearch(self.search.judge.terms, objective_only=False)

    @cached_property
    def _stepped(self) -> Mask:
        """The integers, and the variables in [0, 1], which often stand for products of binaries."""
        search, root = self.search, self.context.root
        is_unit: Mask = (root.lower == 0) & (np.abs(root.upper - 1) < 1e-9)
        return search.integer | (is_unit & ~search.judge.definitions.defined)

    @cached_property
    def _is_discrete(self) -> bool:
        search, terms = self.search, self.search.judge.terms
        movable = search.judge.definitions.defined | (search.problem.lower < search.problem.upper)
        return bool((self._stepped | ~movable)[terms.jacobian.columns].all())

    def applies(self, result: NodeResult) -> bool:
        return self._is_discrete

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        search, root, best = self.search, self.context.root, self.search.best.x
        effort = max(_LEAST_EFFORT, _EFFORT_SHARE * self.ledger.effort)
        found, spent = self._tabu.run(
            best if best is not None and self.attempts % 3 == 1 else point,
            (root.lower, root.upper),
            self._stepped,
            search.random,
            jumps=False,
            steps=_STEPS_A_VARIABLE * len(self.integers),
            effort=min(effort, self.ledger.deadline.remaining),
            cutoff=self.context.goal.target,
        )
        self.ledger.effort += spent
        if found is not None:
            search.consider(found)
