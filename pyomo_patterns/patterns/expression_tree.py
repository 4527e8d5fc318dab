"""The patterns of an expression tree (section 5.1).

A monomial is the product of its pure powers, taken from left to right. Each product of two
is held by McCormick's four rows, and each power x^k by the convex hull of (x, x^k): a chain
with its middle powers projected out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from pyomo_patterns.algebra.monomials import pure_powers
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
    def exact(self) -> bool:
        return True

    @property
    def _size(self) -> int:
        return chain_size(self.degree)


@cache
def _power_hull(degree: int) -> Description:
    return *hankel_blocks(degree), Auxiliary(frozenset((0,) * i for i in range(2, degree)))


def find_expression_trees(family: Family) -> Iterator[Pattern]:
    for monomial in family.nonlinear_exponents():
        done = 0
        for factor in pure_powers(monomial):
            if len(factor) > 1:
                yield Power((factor[:1],), len(factor))
            if done:
                yield Product((monomial[:done], factor))
            done += len(factor)
