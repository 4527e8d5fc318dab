"""The moment relaxation of one degree, odd or even, on sets of variables.

For degree 2k the moment matrix of order k comes with localising matrices for the bounds. For
degree 2k + 1 each linear bound factor gets a localising matrix of order k, which needs far
fewer moments than the next even degree. Constraints multiply whatever the degree has room for.

Given the products of a linear equality with all monomials, a matrix whose basis holds all of
that equality's variables is singular. Leaving one of them, its pivot, out of the basis loses
nothing, shrinks the matrix, and gives an interior-point method an interior to work in.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.cliques import Clique
from pyomo_patterns.patterns.conditions import Description, Localizer
from pyomo_patterns.patterns.constraint_products import bounded_constraints, products_up_to
from pyomo_patterns.patterns.moment import inside
from pyomo_patterns.patterns.submonoid import basis_size, capped_basis

_PIVOT = 1e-7
"""In a row scaled to 1: with no larger entry left, an equality follows from the earlier ones."""


@dataclass(frozen=True)
class MomentBlocks(Pattern):
    """The blocks of one `degree` on some variables. `caps` bounds each one's power in a basis.

    A cap of 0 marks a pivot, and the variables in `binaries` need no rows for x^2 <= x.
    """

    degree: int
    caps: tuple[int, ...]
    binaries: tuple[int, ...] = ()

    def describe(self) -> Description:
        return _blocks(self.degree, self.caps, self.binaries)

    @property
    def name(self) -> str:
        return "moment"

    @property
    def _size(self) -> int:
        side = basis_size(self.degree // 2, self.caps)
        return side * (side + 1) // 2


@lru_cache(maxsize=256)
def _blocks(degree: int, caps: tuple[int, ...], binaries: tuple[int, ...]) -> Description:
    order = degree // 2
    blocks = [] if degree % 2 else [Localizer(capped_basis(order, caps))]
    for j in range(len(caps)):
        if degree % 2:
            own = tuple(0 if i == j and j in binaries else cap for i, cap in enumerate(caps))
            basis = capped_basis(order, own)
            blocks += [Localizer(basis, lower=(j,)), Localizer(basis, upper=(j,))]
        elif j not in binaries:
            blocks.append(Localizer(capped_basis(order - 1, caps), (j,), (j,)))
    return tuple(blocks)


@dataclass(frozen=True)
class Scope:
    """A set of variables, with the constraints that lie in it."""

    variables: Clique
    constraints: tuple[int, ...]
    pivots: dict[int, int]
    """The pivot of each independent linear equality among `constraints`, in order."""


def scopes(problem: Problem, cliques: Sequence[Clique]) -> list[Scope]:
    usable = bounded_constraints(problem)
    bodies = [polynomials.variables(problem.constraints[number].body) for number in usable]
    found = []
    for clique, positions in zip(cliques, inside(cliques, bodies), strict=True):
        constraints = tuple(usable[position] for position in positions)
        found.append(Scope(clique, constraints, _pivots(problem, clique, constraints)))
    return found


def _is_linear_equality(problem: Problem, number: int) -> bool:
    constraint = problem.constraints[number]
    return constraint.equality and polynomials.degree(constraint.body) == 1


def _pivots(problem: Problem, clique: Clique, constraints: Sequence[int]) -> dict[int, int]:
    """The pivot of each independent linear equality, by Gaussian elimination.

    A clique with integers gets none, since x^2 = x would tangle the ideal.
    """
    numbers = [number for number in constraints if _is_linear_equality(problem, number)]
    if not numbers or problem.integer[list(clique)].any():
        return {}
    bodies = (problem.constraints[number].body for number in numbers)
    rows = np.array([[float(body.get((v,), 0)) for v in clique] for body in bodies])
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    pivots = {}
    for position, number in enumerate(numbers):
        row = rows[position]
        column = int(np.abs(row).argmax())
        if abs(row[column]) > _PIVOT:
            pivots[number] = clique[column]
            rows[position + 1 :] -= np.outer(rows[position + 1 :, column] / row[column], row)
    return pivots


def moment_blocks(scope: Scope, degree: int, binaries: frozenset[int]) -> MomentBlocks:
    pivots = set(scope.pivots.values())
    caps = tuple(0 if v in pivots else 1 if v in binaries else degree for v in scope.variables)
    marked = tuple(j for j, v in enumerate(scope.variables) if v in binaries)
    return MomentBlocks(tuple((v,) for v in scope.variables), degree, caps, marked)


def moment_patterns(
    problem: Problem, scope: Scope, degree: int, binaries: frozenset[int]
) -> Iterator[Pattern]:
    """The blocks, and the products of the scope's constraints up to `degree`."""
    blocks = moment_blocks(scope, degree, binaries)
    yield blocks
    generators = blocks.generators
    caps = [1 if v in binaries else degree for v in scope.variables]
    for number, pivot in scope.pivots.items():
        yield from products_up_to(problem, number, generators, degree, caps)
        caps[scope.variables.index(pivot)] = 0  # its multiples follow from these products
    for number in scope.constraints:
        if not (scope.pivots and _is_linear_equality(problem, number)):
            yield from products_up_to(
                problem, number, generators, degree, caps, with_bound_factors=True
            )
