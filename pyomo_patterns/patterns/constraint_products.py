"""Constraints that strengthen a relaxation.

An equality h = 0 stays true when multiplied by any monomial. An inequality g >= 0 stays true
when multiplied by any condition of a pattern: bound factors give RLT rows, and a moment
matrix gives a localising matrix.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.monomials import Monomial, divide, multiply, reduce_binaries, substitute
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.bound_factor import maximal_bound_factors
from pyomo_patterns.patterns.conditions import Description, Localizer, Vanishing
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.submonoid import capped_basis
from pyomo_patterns.patterns.support import Support

_MAX_BOUND_FACTORS = 4
"""An inequality times k bound factors makes 2^k rows, each up to 2^k times as long as it."""

_NONNEGATIVE: Description = (Localizer(),)
_ZERO: Description = (Vanishing(),)
_TIMES_GENERATOR: Description = (Vanishing((0,)),)


@dataclass(frozen=True)
class ConstraintProduct(Pattern):
    """Constraint number `constraint` of the problem, times each of `conditions`."""

    constraint: int
    conditions: Description

    def describe(self) -> Description:
        return self.conditions

    def __hash__(self) -> int:
        return hash((self.generators, self.constraint, len(self.conditions)))

    @property
    def _constraint(self) -> int:
        return self.constraint

    def _instances(self, support: Support) -> tuple[Pattern]:
        """Itself, if it fits the problem: a user may have it from another model's relaxation."""
        problem = support.problem
        needs_equality = any(isinstance(condition, Vanishing) for condition in self.conditions)
        if self.constraint < len(problem.constraints):
            constraint = problem.constraints[self.constraint]
            bounded = problem.unbounded.isdisjoint(polynomials.variables(constraint.body))
            if bounded and (constraint.equality or not needs_equality):
                return (self,)
        raise PatternsError(
            "A constraint_product pattern does not fit this model's constraints. "
            "Use the name 'constraint_products' to find them anew."
        )


def lifted_constraints(problem: Problem) -> list[ConstraintProduct]:
    """Each constraint as it stands, times 1."""
    return [
        ConstraintProduct((), number, _ZERO if constraint.equality else _NONNEGATIVE)
        for number, constraint in enumerate(problem.constraints)
    ]


def equality_times(number: int, monomial: Monomial) -> ConstraintProduct:
    return ConstraintProduct((monomial,), number, _TIMES_GENERATOR)


def products_up_to(
    problem: Problem,
    number: int,
    generators: tuple[Monomial, ...],
    degree: int,
    caps: Sequence[int],
    with_bound_factors: bool = False,
) -> Iterator[ConstraintProduct]:
    """The products of one constraint up to `degree`, with generator j to at most ``caps[j]``.

    An equality is multiplied by each monomial, and an inequality by a moment matrix. With room
    for only one more degree, an inequality can be multiplied by each bound factor instead.
    """
    constraint = problem.constraints[number]
    room = degree - polynomials.degree(constraint.body)
    if constraint.equality:
        for local in capped_basis(max(room, 0), tuple(caps))[1:]:
            yield equality_times(number, substitute(local, generators))
    elif room >= 2:
        matrix = Localizer(capped_basis(room // 2, tuple(caps)))
        yield ConstraintProduct(generators, number, (matrix,))
    elif room == 1 and with_bound_factors:
        pairs = ((Localizer(lower=(j,)), Localizer(upper=(j,))) for j in range(len(caps)))
        yield ConstraintProduct(generators, number, tuple(side for pair in pairs for side in pair))


def bounded_constraints(problem: Problem) -> list[int]:
    """The constraints whose products have a range: those with bounded variables only."""
    unbounded = problem.unbounded
    return [
        number
        for number, constraint in enumerate(problem.constraints)
        if any(constraint.body) and unbounded.isdisjoint(polynomials.variables(constraint.body))
    ]


def find_constraint_products(family: Family, inequalities: bool = True) -> Iterator[Pattern]:
    """The products that need no new moment."""
    known, binaries = family.exponents, family.binaries
    holding: defaultdict[int, list[Monomial]] = defaultdict(list)
    for monomial in known:
        for variable in set(monomial):
            holding[variable].append(monomial)

    def fits(multiplier: Monomial, body: polynomials.Polynomial) -> bool:
        products = (multiply(multiplier, monomial) for monomial in body)
        return all((reduce_binaries(m, binaries) if binaries else m) in known for m in products)

    for number in bounded_constraints(family.problem):
        constraint = family.problem.constraints[number]
        if not (constraint.equality or inequalities):
            continue
        leading = max(constraint.body, key=len)
        quotients = (divide(monomial, leading) for monomial in holding[leading[0]])
        multipliers = [m for m in quotients if m and fits(m, constraint.body)]
        if constraint.equality:
            yield from (equality_times(number, monomial) for monomial in multipliers)
        else:
            narrow = (monomial for monomial in multipliers if len(monomial) <= _MAX_BOUND_FACTORS)
            for factors in maximal_bound_factors(narrow):
                yield ConstraintProduct(factors.generators, number, factors.describe())
