"""Cliques of variables that hold every nonlinear term, for a moment relaxation of the whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.cliques import Clique, chordal_cliques
from pyomo_patterns.patterns.hierarchy import Scope, moment_blocks, moment_patterns, scopes
from pyomo_patterns.patterns.moment import inside
from pyomo_patterns.reformulation.centring import off_centre
from pyomo_patterns.relaxation.auto.cost import hierarchy_seconds

_MAX_CLIQUE = 150
"""No budget reaches beyond this, even for a quadratic."""


@dataclass(frozen=True)
class CliqueCover:
    problem: Problem
    limits: Limits
    scopes: tuple[Scope, ...]
    degrees: tuple[int, ...]
    """The highest degree of a term in each scope."""

    @classmethod
    def within(cls, problem: Problem, seconds: float, limits: Limits) -> "CliqueCover | None":
        """An affordable cover: if possible one whose cliques hold the constraints too."""
        monomials = [monomial for monomial in problem.support() if len(monomial) > 1]
        terms = [set(monomial) for monomial in monomials]
        nonlinear = set().union(*terms)
        bodies = [polynomials.variables(c.body) & nonlinear for c in problem.constraints]

        def on(cliques: list[Clique]) -> "CliqueCover":
            held = inside(cliques, terms)
            degrees = (max((len(monomials[p]) for p in own), default=2) for own in held)
            return cls(problem, limits, tuple(scopes(problem, cliques)), tuple(degrees))

        for groups in ([*terms, *bodies], terms) if bodies else (terms,):
            if cliques := chordal_cliques(groups, _MAX_CLIQUE):
                cover = on(cliques)
                cost = cover.seconds(0)
                # One matrix is tighter than several, and if they overlap much it is cheaper too.
                if len(cliques) > 1 and len(nonlinear) <= 3 * max(map(len, cliques)):
                    whole = on([tuple(sorted(nonlinear))])
                    if whole.seconds(0) <= min(cost, seconds):
                        return whole
                if cost <= seconds:
                    return cover
        return None

    def _raised(self, extra: int) -> list[tuple[Scope, int]]:
        return [(s, degree + extra) for s, degree in zip(self.scopes, self.degrees, strict=True)]

    def seconds(self, extra: int) -> float:
        """The estimated cost with each degree raised by `extra`."""
        seconds = hierarchy_seconds(self.problem, self._raised(extra))
        binaries, limit = self.problem.binaries, self.limits.max_pattern_size
        sizes = (moment_blocks(*raised, binaries)._size for raised in self._raised(extra))
        return seconds if seconds < math.inf and max(sizes) <= limit else math.inf

    def patterns(self, problem: Problem, extra: int) -> list[Pattern]:
        """For `problem`, which is ours under some frame."""
        binaries = problem.binaries
        raised = self._raised(extra)
        return [
            p for scope, degree in raised for p in moment_patterns(problem, scope, degree, binaries)
        ]

    @property
    def stands_alone(self) -> bool:
        """Whether McCormick's rows and the products of constraints would add little."""
        held = set().union(*(scope.constraints for scope in self.scopes))
        return max(self.degrees) > 2 and len(held) == len(self.problem.constraints)

    @property
    def has_pivots(self) -> bool:
        return self.stands_alone and any(scope.pivots for scope in self.scopes)

    def frame(self, original: Problem, needed: Sequence[int]) -> Frame:
        """Centred, which conditions best. It adds no moments, since all divisors are there."""
        return Frame.fit(original, needed, off_centre(original, needed, 0.5))

    def describe(self, extra: int) -> str:
        count, widest = len(self.scopes), max(len(scope.variables) for scope in self.scopes)
        where = f"{widest} variables" if count == 1 else f"{count} cliques of up to {widest}"
        return f"moments of degree {max(self.degrees) + extra} on {where}"
