"""The patterns of an expression tree (section 5.1).

A monomial is the product of its pure powers, taken from left to right. Each product of two
is held by McCormick's four rows, and each power x^k by the convex hull of (x, x^k): a chain
with its middle powers projected out.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

from pyomo_patterns.algebra.monomials import Monomial, multiply, power, pure_powers
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.chain import chain_size, hankel_blocks
from pyomo_patterns.patterns.conditions import Auxiliary, Description
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.multilinear import Multilinear

_NAME = "expression_tree"


@dataclass(frozen=True)
class Product(Multilinear):
    """The node {beta, gamma, beta + gamma} for two generators."""

    @property
    def name(self) -> str:
        return _NAME

    @property
    def result(self) -> Monomial:
        return multiply(*self.generators)


@dataclass(frozen=True)
class Power(Pattern):
    """The node {gamma, degree * gamma}."""

    degree: int

    def describe(self) -> Description:
        return _power_hull(self.degree)

    @property
    def name(self) -> str:
        return _NAME

    @property
    def result(self) -> Monomial:
        return power(self.generators[0], self.degree)

    @property
    def exact(self) -> bool:
        return True

    @property
    def _size(self) -> int:
        return chain_size(self.degree)


Node = Product | Power


@cache
def _power_hull(degree: int) -> Description:
    return *hankel_blocks(degree), Auxiliary(frozenset((0,) * i for i in range(2, degree)))


def tree_patterns(monomials: Iterable[Monomial], highest: float = math.inf) -> list[Node]:
    """The nodes that build each monomial. A power above `highest` is built by repeated squaring."""
    found: list[Node] = []
    for monomial in monomials:
        done = 0
        for factor in pure_powers(monomial):
            found += _power_nodes(factor, highest)
            if done:
                found.append(Product((monomial[:done], factor)))
            done += len(factor)
    return list(dict.fromkeys(found))


def _power_nodes(factor: Monomial, highest: float) -> Iterator[Node]:
    while len(factor) > highest:
        if len(factor) % 2:
            factor = factor[1:]
            yield Product((factor[:1], factor))
        else:
            factor = factor[: len(factor) // 2]
            yield Power((factor,), 2)
    if len(factor) > 1:
        yield Power((factor[:1],), len(factor))


def find_expression_trees(family: Family) -> Iterable[Pattern]:
    return tree_patterns(family.nonlinear_exponents())
