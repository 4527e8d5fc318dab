"""The family that `auto` starts from, and the variables that it shifts first."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from sys import maxsize

import numpy as np

from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.chain import Chain, find_axis_chains, find_chains
from pyomo_patterns.patterns.constraint_products import find_constraint_products
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.multilinear import MAX_FACTORS, Multilinear, find_multilinear
from pyomo_patterns.patterns.shifted_chain import find_shifted_chains
from pyomo_patterns.reformulation.enclosures import fitted_variables
from pyomo_patterns.relaxation.linear.skeleton import missing_patterns

FamilyOf = Callable[[Problem, Limits], Family]

_LARGEST = 10_000
"""Coefficients of one pattern: a chain of degree 120, or a shifted one of degree 60."""

_GROWTH, _SPARE = 60, 20_000
"""A routine is cut short once there are this many moments for each term, and this many more."""

_LIGHT_FACTORS = 4
"""The lighter family splits wider products, since k factors cost 4^k coefficients."""

_NARROW = 16
"""A variable whose centre is this many half-widths from 0 has nearly dependent powers."""

_MAX_FILL, _SPARE_FILL = 8, 2_000
"""A shift may multiply the terms by the first number and add the second."""


def basic_family(
    problem: Problem, limits: Limits, widest: int = MAX_FACTORS, shifted_chains: bool = True
) -> Family:
    """The paper's ML+AC+CH+SC, with ties to the variables and equalities times monomials.

    The variables join the support, so the axis chains reach down to them, and the shifted
    chains are linked to the unshifted ones. Both can only tighten the paper's relaxation.
    Patterns that would be huge are left out, and a product of over `widest` variables is split.
    """
    family = Family(problem, replace(limits, max_pattern_size=maxsize))
    family.exponents.update(dict.fromkeys((v,) for v in problem.nonlinear_variables()))
    most = _GROWTH * len(family.exponents) + _SPARE
    largest = min(_LARGEST, limits.max_pattern_size)
    finders: list[Callable[[Family], Iterable[Pattern]]]
    finders = [partial(find_multilinear, widest=widest), find_axis_chains, find_chains]
    if shifted_chains:
        finders.append(partial(find_shifted_chains, linked=True))
    for finder in finders:
        for pattern in finder(family):
            if pattern._size <= largest:
                family.add(pattern)
            elif finder is find_axis_chains:
                family.extend(partial(_repeated_squares, variable=pattern.generators[0][0]))
            if len(family.exponents) > most:
                break
    family.extend(partial(find_constraint_products, inequalities=False))
    family.limits = limits
    return family


def _tree_family(problem: Problem, limits: Limits) -> Family:
    """McCormick's rows for each product, and a chain for the powers of each variable."""
    family = Family(problem, replace(limits, max_pattern_size=maxsize))
    family.extend(lambda _: missing_patterns(problem, ()))
    family.limits = limits
    return family


STARTS: dict[str, FamilyOf] = {
    "the basic family": basic_family,
    "a lighter basic family": partial(basic_family, widest=_LIGHT_FACTORS, shifted_chains=False),
    "the expression tree": _tree_family,
}
"""The families that `auto` may start from, the tightest first."""


def _repeated_squares(family: Family, variable: int) -> Iterator[Pattern]:
    """Tie each power of `variable` to it by squarings and products, as in fast exponentiation."""
    for monomial in family.nonlinear_exponents():
        if monomial[0] == monomial[-1] == variable:
            exponent = len(monomial)
            while exponent > 1:
                if exponent % 2:
                    exponent -= 1
                    yield Multilinear(((variable,), (variable,) * exponent))
                exponent //= 2
                yield Chain(((variable,) * exponent,), 2)


def off_centre(problem: Problem, variables: Collection[int], half_widths: float) -> list[int]:
    chosen = np.array(sorted(set(variables) - problem.binaries), np.int64)
    lower, upper = problem.lower[chosen], problem.upper[chosen]
    far = (lower < upper) & (np.abs(lower / 2 + upper / 2) > half_widths * (upper / 2 - lower / 2))
    return chosen[far].tolist()


def narrow_variables(problem: Problem, needed: Sequence[int]) -> list[int]:
    """The variables to shift for the sake of accuracy; none if that would add too many terms."""
    narrow = set(off_centre(problem, needed, _NARROW))
    narrow.update(off_centre(problem, fitted_variables(problem).intersection(needed), 0.0))
    if not narrow:
        return []
    support = problem.support()
    terms = sum(math.prod(k + 1 for v, k in exponents(m) if v in narrow) for m in support)
    degree = max(map(len, support), default=0)
    terms = min(terms, math.comb(len(needed) + degree, degree) + problem.size)
    return sorted(narrow) if terms <= _MAX_FILL * len(support) + _SPARE_FILL else []
