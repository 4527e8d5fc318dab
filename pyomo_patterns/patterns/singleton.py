"""The singleton pattern {alpha} (section 4.1), whose moment body is the range of x^alpha.

Every moment is held to its range whatever the family, so there is nothing to describe.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.conditions import Description
from pyomo_patterns.patterns.family import Family


@dataclass(frozen=True)
class Singleton(Pattern):
    """One monomial, held to its range."""

    def describe(self) -> Description:
        return ()

    @property
    def exponents(self) -> list[Monomial]:
        return list(self.generators)


def find_singletons(family: Family) -> Iterator[Pattern]:
    for monomial in list(family.exponents):
        if monomial:
            yield Singleton((monomial,))
