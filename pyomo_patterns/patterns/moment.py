"""Lasserre's moment relaxation (20) as a pattern (section 5.3).

It is the submonoid pattern whose generators are variables. Each inequality in those variables
adds a localising matrix, and each equality its products with monomials, up to twice the order.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern, check_count
from pyomo_patterns.patterns.cliques import Clique, chordal_cliques
from pyomo_patterns.patterns.conditions import Description
from pyomo_patterns.patterns.constraint_products import bounded_constraints, products_up_to
from pyomo_patterns.patterns.submonoid import Submonoid
from pyomo_patterns.patterns.support import Support


@dataclass(frozen=True)
class Moment(Pattern):
    """The moment relaxation of this `order`, by default the least that covers the model.

    ``Moment([m.x, m.y], order=3)`` is one moment matrix on these variables. Without
    variables, ``Moment(order=3)`` is the dense relaxation, and with ``cliques=True`` there is
    one matrix for each clique of a chordal extension of the variables' interaction graph.
    """

    generators: Any = ()
    order: int | None = None
    cliques: bool = False

    def describe(self) -> Description:
        return MomentMatrix(self.generators, self.order or 1).describe()

    def __post_init__(self) -> None:
        if isinstance(self.generators, int):
            raise PatternsError(f"Name the order of a moment pattern: order={self.generators}.")
        super().__post_init__()

    def _instances(self, support: Support) -> Iterator[Pattern]:
        if self.order is not None:
            check_count(self, "order", self.order)
            support.limits.check("max_degree", 2 * self.order, "The degree of a moment pattern")
        if any(len(generator) > 1 for generator in self.generators):
            raise PatternsError("A moment pattern is on variables; use Submonoid for monomials.")
        if self.generators:
            cliques = [tuple(sorted(set().union(*self.generators)))]  # a fixed variable drops out
        elif self.cliques:
            cliques = _cliques_within_limit(support)
        else:
            cliques = [tuple(sorted(set().union(*interactions(support))))]
        return on_cliques(support, [clique for clique in cliques if clique], self.order)


@dataclass(frozen=True)
class MomentMatrix(Submonoid):
    """The moment matrix of some variables, and the localising matrices of their bounds."""

    @property
    def name(self) -> str:
        return "moment"


def interactions(support: Support) -> list[set[int]]:
    """The variables of each nonlinear monomial and of each constraint in nonlinear variables."""
    groups = [set(monomial) for monomial in support.nonlinear_exponents()]
    nonlinear = set().union(*groups)
    for constraint in support.problem.constraints:
        groups.append(polynomials.variables(constraint.body) & nonlinear)
    return groups


def _cliques_within_limit(support: Support) -> list[Clique]:
    """The cliques of a chordal extension. One that is too large even at order 1 is refused."""
    most = math.isqrt(2 * support.limits.max_pattern_size)
    cliques = chordal_cliques(interactions(support), most)
    if cliques is None:
        size = (most + 2) * (most + 3) // 2
        support.limits.check("max_pattern_size", size, "The least size of one moment pattern")
    return cliques or []


def inside(cliques: Sequence[Clique], groups: Sequence[set[int]]) -> list[list[int]]:
    """For each clique, the positions of the nonempty `groups` that it contains."""
    containing: defaultdict[int, set[int]] = defaultdict(set)
    for number, clique in enumerate(cliques):
        for variable in clique:
            containing[variable].add(number)
    found: list[list[int]] = [[] for _ in cliques]
    for position, group in enumerate(groups):
        if group:
            for number in set.intersection(*(containing[variable] for variable in group)):
                found[number].append(position)
    return found


def on_cliques(support: Support, cliques: Sequence[Clique], order: int | None) -> Iterator[Pattern]:
    """The moment matrix of each clique, and the products of the constraints that lie in it."""
    problem = support.problem
    monomials: list[Monomial] = list(support.exponents)
    usable = bounded_constraints(problem)
    bodies = [polynomials.variables(problem.constraints[number].body) for number in usable]
    held = inside(cliques, [set(monomial) for monomial in monomials])
    for clique, positions, constraints in zip(cliques, held, inside(cliques, bodies), strict=True):
        own = order or (max((len(monomials[p]) for p in positions), default=1) + 1) // 2
        generators = tuple((variable,) for variable in clique)
        degrees = tuple(1 if variable in support.binaries else 2 * own for variable in clique)
        yield MomentMatrix(generators, own, degrees)
        for position in constraints:
            yield from products_up_to(problem, usable[position], generators, 2 * own, degrees)


def find_moments(support: Support) -> Iterator[Pattern]:
    return Moment(cliques=True)._instances(support)
