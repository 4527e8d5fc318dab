"""The sums that a relaxation had better keep as variables than multiply out.

The expansion shows which monomials the terms share, and so usually gives the tighter bound.
It does not where it is too large to relax well, or where its terms are far larger than their
sum: (x - y)^2 for x and y up to 1e6 that differ by at most 1.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pyomo_patterns.algebra.monomials import Monomial, exponents
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Definition, Problem
from pyomo_patterns.algebra.scalars import size_of

_MOST_TERMS = 5_000
"""The most terms of one product's expansion."""

_MOST_QUADRATIC_TERMS = 20_000
"""The same for a quadratic, whose moment matrix is affordable up to 200 variables."""

_HIGHEST_DEGREE = 200
"""Of one product's expansion. No relaxation of a higher degree keeps any digits."""

_MOST_WORK = 300_000
"""The terms of all expansions together, before they merge: a second or two."""

_SMALL = 100
"""An expansion of at most so many terms takes time in proportion to the model's size."""

_CANCELLATION = 1e6
"""The ratio of the terms to their sum at which a solver's digits are used up."""

_COUNTED_VARIABLES = 256
"""With more variables than this in a sum, the count of all monomials in them limits nothing."""


@dataclass(frozen=True)
class _Estimate:
    """Bounds for a polynomial once it is multiplied out."""

    terms: float
    degree: int
    variables: frozenset[int] | None
    """None if there are many."""


def worth_keeping(problem: Problem, sums: Mapping[int, Definition]) -> set[int]:
    """Those of `sums` whose products are large or cancel badly when multiplied out."""
    kept = _cancelling(problem, sums)
    estimates: dict[int, _Estimate] = {}
    products = []
    for variable, polynomial in _polynomials(problem, sums):
        parts = []
        for monomial in polynomial:
            inner = [v for v in monomial if v in estimates]
            if variable is None and not inner:
                continue
            part = _product(monomial, estimates)
            most = _MOST_TERMS if part.degree > 2 else _MOST_QUADRATIC_TERMS
            if (part.terms > most and len(inner) > 1) or part.degree > _HIGHEST_DEGREE:
                kept.update(inner)
                part = _product(monomial, {})
            elif part.terms > _SMALL:
                products.append((part.terms, inner))
            parts.append(part)
        if variable is not None and variable not in kept:
            estimates[variable] = _sum(parts)
    return kept | _beyond_budget(products)


def _polynomials(
    problem: Problem, sums: Mapping[int, Definition]
) -> Iterator[tuple[int | None, Polynomial]]:
    """Each sum with its variable, lowest first, and then all that uses them."""
    yield from ((v, sums[v].arguments[0]) for v in sorted(sums))
    yield None, problem.objective
    yield from ((None, row.body) for row in problem.constraints if row.defines not in sums)


def _beyond_budget(products: list[tuple[float, list[int]]]) -> set[int]:
    """The factors of the largest products. Those of one size all stay, or all go."""
    by_size = defaultdict(list)
    for terms, inner in products:
        by_size[terms].append(inner)
    kept: set[int] = set()
    work = 0.0
    for terms in sorted(by_size):
        work += terms * len(by_size[terms])
        if work > _MOST_WORK:
            kept.update(*by_size[terms])
    return kept


def _product(monomial: Monomial, estimates: Mapping[int, _Estimate]) -> _Estimate:
    factors = [
        (estimates.get(v) or _Estimate(1, 1, frozenset((v,))), k) for v, k in exponents(monomial)
    ]
    terms = math.prod(_choices(factor.terms - 1, k) for factor, k in factors)
    return _capped(terms, sum(f.degree * k for f, k in factors), [f for f, _ in factors])


def _sum(parts: list[_Estimate]) -> _Estimate:
    degree = max((part.degree for part in parts), default=0)
    return _capped(max(1, sum(part.terms for part in parts)), degree, parts)


def _capped(terms: float, degree: int, parts: list[_Estimate]) -> _Estimate:
    """No polynomial has more terms than there are monomials in its variables."""
    known = [part.variables for part in parts if part.variables is not None]
    variables = frozenset().union(*known)
    if len(known) < len(parts) or len(variables) > _COUNTED_VARIABLES:
        return _Estimate(terms, degree, None)
    return _Estimate(min(terms, _choices(degree, len(variables))), degree, variables)


def _choices(n: float, k: int) -> float:
    """The binomial coefficient of n + k over k."""
    return math.prod((n + i) / i for i in range(1, k + 1))


def _cancelling(problem: Problem, sums: Mapping[int, Definition]) -> set[int]:
    """The bounded sums whose highest power varies far less than its expanded terms.

    Centring the variables cures the objective exactly, so there only their widths count. A
    row's allowance for rounding grows with the terms themselves.
    """
    powers: defaultdict[tuple[int, bool], int] = defaultdict(int)
    for _, polynomial in _polynomials(problem, sums):
        for monomial in polynomial:
            for variable in sums.keys() & monomial if len(monomial) > 1 else ():
                key = variable, polynomial is problem.objective
                powers[key] = max(powers[key], monomial.count(variable))
    lower, upper = problem.lower.tolist(), problem.upper.tolist()
    kept = set()
    for (variable, centred), k in powers.items():
        width = upper[variable] - lower[variable]
        span = width if centred else max(-lower[variable], upper[variable])
        extent = _extent(sums[variable].arguments[0], lower, upper, centred)
        if width > 0 and extent > span * _CANCELLATION ** (1 / k):
            kept.add(variable)
    return kept


def _extent(polynomial: Polynomial, lower: list[float], upper: list[float], centred: bool) -> float:
    """About how large the terms get, or how much they vary if `centred`."""
    total = 0.0
    for monomial, coefficient in polynomial.items():
        sizes = [max(-lower[v], upper[v]) for v in monomial]
        if all(sizes):
            shares = (min(1.0, (upper[v] - lower[v]) / max(-lower[v], upper[v])) for v in monomial)
            share = sum(shares) if centred else 1.0
            total += share and share * size_of(coefficient) * math.prod(sizes)
    return total
