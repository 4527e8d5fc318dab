"""The multilinear pattern: all products of distinct generators (section 4.2).

With all 2^k products present the moment body is a simplex (Proposition 2). Its facets are
the 2^k products of y_j - l_j or u_j - y_j, one factor for each generator.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

from pyomo_patterns.algebra.monomials import ONE, Monomial, divisors, pure_powers
from pyomo_patterns.patterns.base import Pattern, have_disjoint_supports
from pyomo_patterns.patterns.conditions import Description, Localizer
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.support import Support

MAX_FACTORS = 6
"""A monomial in more variables is split, since k factors cost 4^k coefficients."""

_PARTS = 3
"""The number of factors into which such a monomial is split."""


@dataclass(frozen=True)
class Multilinear(Pattern):
    """ML: all products of distinct generators, as in ``Multilinear([m.x**2, m.y, m.z])``."""

    def describe(self) -> Description:
        return bound_products(tuple(range(len(self.generators))))

    @property
    def exponents(self) -> list[Monomial]:
        products = [ONE]
        for generator in self.generators:
            products += [tuple(sorted(product + generator)) for product in products]
        return products

    @property
    def exact(self) -> bool:
        return have_disjoint_supports(self.generators)

    @property
    def _size(self) -> int:
        return int(4 ** len(self.generators))

    def _instances(self, support: Support) -> tuple[Pattern]:
        """The pattern without its constant generators, whose bound factors make every row 0."""
        return (replace(self, generators=tuple(filter(None, self.generators))),)


@cache
def bound_products(local: Monomial) -> Description:
    """All products that have y_j - l_j or u_j - y_j for each factor y_j of `local`."""
    choices = divisors(local)
    return tuple(Localizer(lower=a, upper=b) for a, b in zip(choices, choices[::-1], strict=True))


def grouped(factors: Sequence[Monomial], count: int) -> list[Monomial]:
    """The sorted `factors`, multiplied together in at most `count` runs of about equal length."""
    count = min(count, len(factors))
    cuts = [len(factors) * part // count for part in range(count + 1)]
    return [sum(factors[a:b], ONE) for a, b in pairwise(cuts)]


def find_multilinear(family: Family, widest: int = MAX_FACTORS) -> Iterator[Pattern]:
    """A pattern for each product (Routine 6.4), widest first so that none lies inside another."""
    pending = [pure_powers(monomial) for monomial in family.nonlinear_exponents()]
    pending.sort(key=len)
    while pending:
        factors = pending.pop()
        if len(factors) > widest:
            parts = grouped(factors, _PARTS)
            pending += map(pure_powers, parts)
            yield Multilinear(tuple(parts))
        elif len(factors) > 1 and sum(factors, ONE) not in family.multilinear:
            pattern = Multilinear(tuple(factors))
            family.multilinear.update(pattern.exponents)
            yield pattern
