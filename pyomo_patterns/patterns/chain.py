"""The chain CH(gamma, d) = {0, gamma, ..., d gamma} (sections 4.4 and 4.5).

With t = x^gamma in [a, b], a polynomial of degree d is nonnegative exactly if it is a
combination of squares with the multipliers 1 and (t - a)(b - t) for even d, or t - a and
b - t for odd d (Theorem 2). By duality two Hankel blocks describe the moment body exactly.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import gcd

from pyomo_patterns.algebra.monomials import Monomial, power, pure_powers, up_to_degree
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern, check_count
from pyomo_patterns.patterns.conditions import Description, Localizer
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.support import Support


@dataclass(frozen=True)
class Chain(Pattern):
    """CH: the powers of one monomial up to `degree`, as in ``Chain(m.x * m.y, degree=4)``."""

    degree: int

    def describe(self) -> Description:
        return hankel_blocks(self.degree)

    @property
    def name(self) -> str:
        generator = self.generators[0] if self.generators else None
        on_axis = isinstance(generator, tuple) and len(set(generator)) == 1
        return "axis_chain" if on_axis else "chain"

    @property
    def exponents(self) -> list[Monomial]:
        return [power(self.generators[0], i) for i in range(self.degree + 1)]

    @property
    def exact(self) -> bool:
        return True

    @property
    def _size(self) -> int:
        return chain_size(self.degree)

    def _instances(self, support: Support) -> tuple[Pattern]:
        check_count(self, "degree", self.degree)
        if len(self.generators) != 1:
            raise PatternsError(f"A chain has one generator, not {len(self.generators)}.")
        return (replace(self, degree=int(self.degree)),)


@cache
def hankel_blocks(degree: int) -> Description:
    basis = tuple(up_to_degree([0], degree // 2))
    if degree % 2:
        return Localizer(basis, lower=(0,)), Localizer(basis, upper=(0,))
    return Localizer(basis), Localizer(basis[:-1], lower=(0,), upper=(0,))


def chain_size(degree: int) -> int:
    """An upper bound on the coefficients of `hankel_blocks`."""
    side = degree // 2 + 1
    return 5 * side * (side + 1) // 2


def _chains(monomials: list[Monomial]) -> Iterator[Pattern]:
    """For each ray through `monomials`, the shortest chain that holds all those on it."""
    rays: defaultdict[Monomial, list[int]] = defaultdict(list)
    for monomial in monomials:
        multiple = gcd(*map(len, pure_powers(monomial)))
        rays[monomial[::multiple]].append(multiple)
    for direction, multiples in rays.items():
        if len(multiples) > 1:  # a chain with one step says no more than the range
            step = gcd(*multiples)
            yield Chain((power(direction, step),), max(multiples) // step)


def find_chains(family: Family) -> Iterator[Pattern]:
    """A chain on each ray that holds several monomials (Routine 6.5)."""
    return _chains([monomial for monomial in family.exponents if monomial])


def find_axis_chains(family: Family) -> Iterator[Pattern]:
    """A chain on each variable that occurs to several powers (Routine 6.7)."""
    return _chains([m for m in family.exponents if m and m[0] == m[-1]])
