"""A growing family of patterns and the exponents that it covers: Routines 6.2 and 6.3."""

from collections.abc import Callable, Iterable

from pyomo_patterns.algebra.monomials import Monomial, reduce_binaries
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.support import Support

Finder = Callable[["Family"], Iterable[Pattern]]
"""A find routine. Each pattern joins the family as it is yielded, so the routine sees it."""


class Family(Support):
    """The patterns found so far, with the exponents that they cover."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        super().__init__(problem, limits)
        self.multilinear: set[Monomial] = set()
        """The exponents alpha for which a pattern of the family contains ML(alpha)."""
        self._patterns: dict[Pattern, None] = {}

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        return tuple(self._patterns)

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
