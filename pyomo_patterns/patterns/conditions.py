"""The language in which every pattern is described.

A pattern has generators y_0, ..., y_{k-1}: monomials, each with its range [l_j, u_j] on the
box. Its conditions speak of *local* monomials in those, so ``(0, 0, 1)`` is y_0^2 y_1. Each
condition holds at every point of the box and is convex in the moments. So a description is
valid by construction, and the same few proofs cover every pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import prod

from pyomo_patterns.algebra.monomials import ONE, Monomial, divisors, exponents, multiply


@dataclass(frozen=True, slots=True)
class Localizer:
    """The matrix g(y) b(y) b(y)' is positive semidefinite.

    The entries of b are the local monomials in `basis`. The multiplier g has a factor
    y_j - l_j for each j in `lower` and u_j - y_j for each j in `upper`. With the default
    basis this is the linear row g(y) >= 0.
    """

    basis: tuple[Monomial, ...] = (ONE,)
    lower: tuple[int, ...] = ()
    upper: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        """The number of coefficients once the multiplier is expanded."""
        terms = prod(k + 1 for side in (self.lower, self.upper) for _, k in exponents(side))
        return terms * len(self.basis) * (len(self.basis) + 1) // 2

    def entries(self) -> Iterator[Monomial]:
        """The lower triangle of b b', by rows."""
        for row, left in enumerate(self.basis):
            for right in self.basis[: row + 1]:
                yield multiply(left, right)


@dataclass(frozen=True, slots=True)
class Vanishing:
    """The pattern's equality constraint, times the local monomial `multiplier`, is zero."""

    multiplier: Monomial = ONE


@dataclass(frozen=True, slots=True)
class GeometricMean:
    """|inner| is at most the weighted geometric mean of the nonnegative monomials `outer`."""

    outer: tuple[Monomial, ...]
    weights: tuple[Fraction, ...]
    inner: Monomial


@dataclass(frozen=True, slots=True)
class Auxiliary:
    """These local monomials get variables of their own, shared with no other pattern.

    This projects them out: the pattern then holds exactly the exponents that are left.
    """

    monomials: frozenset[Monomial]


Condition = Localizer | Vanishing | GeometricMean | Auxiliary
Description = tuple[Condition, ...]


def auxiliary_monomials(description: Description) -> frozenset[Monomial]:
    return frozenset().union(*(c.monomials for c in description if isinstance(c, Auxiliary)))


@lru_cache(maxsize=1024)
def local_monomials(description: Description) -> tuple[Monomial, ...]:
    """Every local monomial that the conditions speak of, lowest degree first."""
    found: set[Monomial] = set()
    for condition in description:
        if isinstance(condition, Localizer):
            entries = set(condition.entries())
            for factor in divisors(multiply(condition.lower, condition.upper)):
                found.update([multiply(factor, entry) for entry in entries])
        elif isinstance(condition, Vanishing):
            found.add(condition.multiplier)
        elif isinstance(condition, GeometricMean):
            found.update([*condition.outer, condition.inner])
    return tuple(sorted(found, key=lambda monomial: (len(monomial), monomial)))
