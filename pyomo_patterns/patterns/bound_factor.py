"""The bound-factor pattern BF(alpha), all divisors of x^alpha (section 5.2, RLT).

Its rows (18) are the products of x_i - l_i and u_i - x_i with alpha_i factors for each i.
They imply the rows of every divisor, so only maximal monomials need a pattern.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import comb, prod

from pyomo_patterns.algebra.monomials import Monomial, divisors, exponents
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern, as_tuple, check_count
from pyomo_patterns.patterns.conditions import Description
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.multilinear import bound_products
from pyomo_patterns.patterns.support import Support


@dataclass(frozen=True)
class BoundFactor(Pattern):
    """BF: RLT rows, with one of `degrees` for each generator.

    ``BoundFactor([m.x, m.y], degrees=(2, 3))`` ties together all divisors of x^2 y^3.
    """

    degrees: tuple[int, ...]

    @classmethod
    def of(cls, monomial: Monomial) -> "BoundFactor":
        pairs = exponents(monomial)
        return cls(tuple((v,) for v, _ in pairs), tuple(k for _, k in pairs))

    def describe(self) -> Description:
        return bound_products(tuple(j for j, k in enumerate(self.degrees) for _ in range(k)))

    @property
    def _size(self) -> int:
        return prod(comb(k + 3, 3) for k in self.degrees)

    def _instances(self, support: Support) -> tuple[Pattern]:
        degrees = as_tuple(self.degrees)
        if len(degrees) != len(self.generators):
            raise PatternsError("A bound_factor pattern needs one degree for each generator.")
        for degree in degrees:
            check_count(self, "degree", degree)
        varying = [j for j, generator in enumerate(self.generators) if generator]
        generators = tuple(self.generators[j] for j in varying)
        return (BoundFactor(generators, tuple(int(degrees[j]) for j in varying)),)


def maximal_bound_factors(monomials: Iterable[Monomial]) -> Iterator[BoundFactor]:
    """BF(alpha) for each of `monomials` that divides no other."""
    covered: set[Monomial] = set()
    for monomial in sorted(monomials, key=len, reverse=True):
        if monomial not in covered:
            yield BoundFactor.of(monomial)
            covered.update(divisors(monomial))


def find_bound_factors(family: Family) -> Iterator[Pattern]:
    return maximal_bound_factors(family.nonlinear_exponents())
