"""The truncated submonoid pattern TS(Gamma, B) (section 4.3).

Its monomials are those in k generators y_j = x^gamma_j, so its moment body is that of a
k-variate problem (Proposition 3). It is described by the dual of Corollary 3: the moment
matrix of the y_j, and a localising matrix for each (y_j - l_j)(u_j - y_j).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, combinations
from math import gcd
from typing import Any

from pyomo_patterns.algebra.monomials import ONE, Monomial, exponents, multiply, pure_powers
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern, check_count
from pyomo_patterns.patterns.conditions import Description, Localizer
from pyomo_patterns.patterns.multilinear import grouped
from pyomo_patterns.patterns.support import Support

MAX_GENERATORS = 4
"""The most generators of a pattern that the find routine makes."""

MAX_SIDE = 28
"""The largest side of its matrices. Its patterns are meant to be many and small."""


@dataclass(frozen=True)
class Submonoid(Pattern):
    """TS: the products of up to ``2 * order`` generators.

    ``Submonoid([m.x * m.y, m.z**2], order=2)`` is an example. `degrees` optionally caps the
    power of each generator, rounded up to an even number: the paper's box B. Without
    generators, ``Submonoid(order=3)`` runs the find routine with at least this order.
    """

    generators: Any = ()
    order: int = 1
    degrees: tuple[int, ...] | None = None

    def describe(self) -> Description:
        return moment_blocks(self.order, self._caps)

    @property
    def _caps(self) -> tuple[int, ...]:
        """The highest power of each generator in the basis."""
        if self.degrees is None:
            return (self.order,) * len(self.generators)
        return tuple(min(self.order, (degree + 1) // 2) for degree in self.degrees)

    @property
    def _size(self) -> int:
        side, inner = (basis_size(order, self._caps) for order in (self.order, self.order - 1))
        return side * (side + 1) // 2 + 2 * len(self.generators) * inner * (inner + 1)

    def _instances(self, support: Support) -> Iterator[Pattern]:
        check_count(self, "order", self.order)
        support.limits.check("max_degree", 2 * self.order, f"The degree of a {self.name} pattern")
        if not self.generators:
            yield from find_submonoids(support, self.order)
        elif self.degrees is None:
            yield self
        elif isinstance(self.degrees, tuple | list) and len(self.degrees) == len(self.generators):
            for degree in self.degrees:
                check_count(self, "degree", degree)
            yield replace(self, degrees=tuple(self.degrees))
        else:
            raise PatternsError(f"A {self.name} pattern needs one degree for each generator.")


def basis_size(order: int, caps: Sequence[int]) -> int:
    """The length of `capped_basis`, without listing it."""
    by_degree = [1] + [0] * order
    for cap in caps:
        sums = [0, *accumulate(by_degree)]
        by_degree = [sums[d + 1] - sums[max(0, d - cap)] for d in range(order + 1)]
    return sum(by_degree)


@lru_cache(maxsize=256)
def capped_basis(order: int, caps: tuple[int, ...]) -> tuple[Monomial, ...]:
    """The local monomials of degree at most `order` in which y_j has at most ``caps[j]``."""
    basis, layer = [ONE], [ONE]
    for _ in range(order):
        layer = [
            (*head, j)
            for head in layer
            for j in range(head[-1] if head else 0, len(caps))
            if head.count(j) < caps[j]
        ]
        basis += layer
    return tuple(basis)


@lru_cache(maxsize=256)
def moment_blocks(order: int, caps: tuple[int, ...]) -> Description:
    basis = capped_basis(order, caps)
    members = set(basis)
    localizers = [
        Localizer(tuple(b for b in basis if multiply(b, (j,)) in members), (j,), (j,))
        for j in range(len(caps))
    ]
    return Localizer(basis), *localizers


def _enclosing(members: list[Monomial], least_order: int) -> Submonoid:
    """The smallest pattern with powers of variables as generators that holds `members`."""
    powers: defaultdict[int, list[int]] = defaultdict(list)
    for monomial in members:
        for variable, exponent in exponents(monomial):
            powers[variable].append(exponent)
    steps = {variable: gcd(*powers[variable]) for variable in sorted(powers)}
    for variable, step in steps.items():
        if step % 2 == 0 and max(powers[variable]) == step:
            steps[variable] //= 2  # y^2 is in the basis's square at no cost
    degree = max(sum(k // steps[v] for v, k in exponents(monomial)) for monomial in members)
    order = max(least_order, (degree + 1) // 2)
    spare = 2 * (order - (degree + 1) // 2)
    return Submonoid(
        tuple((variable,) * step for variable, step in steps.items()),
        order,
        tuple(max(powers[variable]) // step + spare for variable, step in steps.items()),
    )


def find_submonoids(support: Support, order: int = 1) -> Iterator[Pattern]:
    """One pattern for each maximal set of variables that share a monomial.

    Where that would be large, each monomial of the set gets a pattern of its own, and failing
    that one whose generators are products of its factors.
    """
    by_variables: defaultdict[tuple[int, ...], list[Monomial]] = defaultdict(list)
    for monomial in support.exponents:
        by_variables[tuple(sorted(set(monomial)))].append(monomial)
    covered: set[Monomial] = set()

    def small(members: list[Monomial]) -> Submonoid | None:
        least = _enclosing(members, 1)
        fits = basis_size(least.order, least._caps) <= MAX_SIDE
        return _enclosing(members, order) if fits else None

    def cover(variables: tuple[int, ...], monomial: Monomial) -> Iterator[Submonoid]:
        if len(variables) <= MAX_GENERATORS:
            subsets = (s for k in range(len(variables)) for s in combinations(variables, k + 1))
            members = [member for subset in subsets for member in by_variables.get(subset, ())]
            if pattern := small([*members, monomial]) or small([monomial]):
                yield pattern
                return
        parts = grouped(pure_powers(monomial), MAX_GENERATORS - 1)
        yield Submonoid(tuple(parts), max(order, 2), (2,) * len(parts))
        for part in parts:
            if len(part) > 1 and part != monomial:
                yield from cover(tuple(sorted(set(part))), part)

    for variables in sorted(by_variables, key=len, reverse=True):
        for monomial in sorted(by_variables[variables], key=len, reverse=True):
            if len(monomial) > 1 and monomial not in covered:
                for pattern in cover(variables, monomial):
                    yield pattern
                    covered.update(pattern.exponents)
