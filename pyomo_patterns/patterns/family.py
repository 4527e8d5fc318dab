"""A growing family of patterns and the exponents that it covers: Routines 6.2 and 6.3."""

from collections.abc import Callable, Iterable
from functools import cached_property

from pyomo_patterns.algebra.monomials import Monomial, reduce_binaries
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern

Finder = Callable[["Family"], Iterable[Pattern]]
"""A find routine. Each pattern joins the family as it is yielded, so the routine sees it."""


class Family:
    """Patterns for a problem whose binaries are already reduced by x^k = x."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem = problem
        self.limits = limits
        self.exponents: dict[Monomial, None] = dict.fromkeys(problem.support())
        """The paper's A-bar, as an ordered set."""
        self.multilinear: set[Monomial] = set()
        """The exponents alpha for which a pattern of the family contains ML(alpha)."""
        self._patterns: dict[Pattern, None] = {}

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        return tuple(self._patterns)

    @cached_property
    def binaries(self) -> frozenset[int]:
        return self.problem.binaries

    def nonlinear_exponents(self) -> list[Monomial]:
        return [monomial for monomial in self.exponents if len(monomial) > 1]

    def check(self, pattern: Pattern) -> None:
        """Refuse a pattern that is too large, before anything describes it."""
        if pattern._size > self.limits.max_pattern_size:
            subject = f"The size of one {pattern.name} pattern"
            self.limits.check("max_pattern_size", pattern._size, subject)

    def add(self, pattern: Pattern) -> None:
        if pattern in self._patterns:
            return
        self.check(pattern)
        self._patterns[pattern] = None
        if pattern._constraint is None:
            covered = pattern.exponents
            if self.binaries:
                covered = [reduce_binaries(monomial, self.binaries) for monomial in covered]
            self.exponents.update(dict.fromkeys(covered))
            self.limits.check("max_terms", len(self.exponents), "The number of moments")

    def extend(self, *finders: Finder) -> "Family":
        for finder in finders:
            for pattern in finder(self):
                self.add(pattern)
        return self
