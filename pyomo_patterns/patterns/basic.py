"""The basic family, from which `auto` and the node LP both start."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from sys import maxsize

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.chain import Chain, find_axis_chains, find_chains
from pyomo_patterns.patterns.constraint_products import find_constraint_products
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.multilinear import MAX_FACTORS, Multilinear, find_multilinear
from pyomo_patterns.patterns.shifted_chain import find_shifted_chains

_LARGEST = 10_000
"""Coefficients of one pattern: a chain of degree 120, or a shifted one of degree 60."""

_GROWTH = 60
"""A routine is cut short once there are this many moments for each term, beyond the spare ones."""

_SPARE_MOMENTS = 20_000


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
    most = _GROWTH * len(family.exponents) + _SPARE_MOMENTS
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
