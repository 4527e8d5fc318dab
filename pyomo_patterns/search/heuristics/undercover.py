"""Undercover (Berthold and Gleixner): fix a factor of each product, so that a MILP is left."""

from collections import defaultdict
from functools import cached_property

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.search.heuristics.sub_milp import SubMilp


class Undercover(SubMilp):
    name = "Undercover"
    share, delay = 0.05, 0.4

    @cached_property
    def _partners(self) -> dict[int, set[int]]:
        """For each variable, the others in its products. A binary factor is linearised exactly."""
        problem, partners = self.context.problem, defaultdict[int, set[int]](set)
        binaries = problem.binaries
        for monomial in problem.support():
            if len(factors := set(monomial) - binaries) > 1:
                for v in factors:
                    partners[v] |= factors - {v}
        return partners

    def applies(self, result: NodeResult) -> bool:
        return super().applies(result) and bool(self._partners)

    def box(self, point: Floats) -> Node:
        """Every other call takes the incumbent's values, and the rest the relaxation's."""
        best, calls = self.search.best.x, self.attempts
        values = best if best is not None and calls % 2 else point
        return self.fixed_near(self.context.root.copy(), self._cover(calls > 1), values)[0]

    def _cover(self, at_random: bool) -> list[int]:
        """The variables with few partners stay free, unless chance decides otherwise."""
        partners = self._partners
        noise = self.search.random.lognormal(0.0, 1.0 * at_random, len(partners))
        ranks = {v: len(partners[v]) * factor for v, factor in zip(partners, noise, strict=True)}
        cover: set[int] = set()
        for v in sorted(partners, key=ranks.__getitem__):
            if v not in cover:
                cover |= partners[v]
        return sorted(cover, key=ranks.__getitem__, reverse=True)
