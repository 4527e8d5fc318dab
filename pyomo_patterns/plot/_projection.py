"""A relaxation's exponents and patterns, as points of a plane lattice."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

from pyomo_patterns.algebra.monomials import Monomial, multiply, reduce_binaries
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.shifted_chain import ShiftedChain

Point = tuple[int, int]
Shape = tuple[Point, ...]
"""Distinct points, sorted."""


@dataclass(frozen=True)
class Projection:
    """Each exponent alpha becomes (alpha_i, alpha_j). Images that coincide are kept once."""

    support: set[Point]
    auxiliary: set[Point]
    """The images of moments onto which nothing of the support falls."""
    shapes: dict[str, list[Shape]]
    """By the name of the pattern type."""


def nonlinear_variables(assembly: Assembly) -> list[int]:
    """Those in a moment of degree two or more, or else all that have a moment."""
    nonlinear = [monomial for monomial in assembly.index if len(monomial) > 1]
    return sorted(set().union(*(nonlinear or assembly.index)))


def busiest_pair(assembly: Assembly) -> list[int]:
    """The two variables that share the most monomials of the support, or as many as there are."""
    pairs = Counter(p for m in assembly.problem.support() for p in combinations(sorted(set(m)), 2))
    return list(pairs.most_common(1)[0][0]) if pairs else nonlinear_variables(assembly)[:2]


def project(assembly: Assembly, variables: Sequence[int]) -> Projection:
    """Onto at most two variables. A coordinate without a variable is 0."""
    first, second, *_ = *variables, -1, -1
    problem, binaries = assembly.problem, assembly.problem.binaries

    def image(monomials: Iterable[Monomial]) -> set[Point]:
        reduced = (reduce_binaries(m, binaries) for m in monomials) if binaries else monomials
        return {(m.count(first), m.count(second)) for m in reduced}

    shapes: defaultdict[str, set[Shape]] = defaultdict(set)
    for pattern in assembly.patterns:
        for part in _parts(pattern, problem):
            if len(points := image(part)) > 1:
                shapes[pattern.name].add(tuple(sorted(points)))
    support = image(problem.support())
    ordered = {name: sorted(found) for name, found in shapes.items()}
    return Projection(support, image(assembly.index) - support, ordered)


def _parts(pattern: Pattern, problem: Problem) -> list[list[Monomial]]:
    """The monomials of each curve that stands for the pattern."""
    exponents = pattern.exponents
    if pattern._constraint is not None:
        body = problem.constraints[pattern._constraint].body
        return [[multiply(monomial, term) for monomial in exponents for term in body]]
    if isinstance(pattern, ShiftedChain):  # it may be linked to the chain through 0
        return [exponents[: pattern.degree + 1], exponents[pattern.degree + 1 :]]
    return [exponents]
