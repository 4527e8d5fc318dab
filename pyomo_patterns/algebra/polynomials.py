"""Polynomials with exact coefficients.

A coefficient is an int, a Fraction, or a float that stands for exactly its binary value.
Floats keep the common case fast; any arithmetic on them goes through `exact`.
"""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from fractions import Fraction
from math import comb, lcm, prod

from pyomo_patterns.algebra.monomials import Monomial, reduce_binaries

Coefficient = int | float | Fraction
Polynomial = dict[Monomial, Coefficient]
"""The nonzero coefficients by monomial."""


def exact(value: Coefficient) -> int | Fraction:
    """The same number, in a type whose arithmetic does not round."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else Fraction(value)
    return value


def add_term(polynomial: Polynomial, monomial: Monomial, coefficient: Coefficient) -> None:
    """Add one term in place, exactly."""
    if monomial in polynomial:
        coefficient = exact(polynomial.pop(monomial)) + exact(coefficient)
    if coefficient:
        polynomial[monomial] = coefficient


def negate(polynomial: Polynomial) -> Polynomial:
    return {monomial: -coefficient for monomial, coefficient in polynomial.items()}


def degree(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def variables(polynomial: Polynomial) -> set[int]:
    return set().union(*polynomial)


def evaluate(polynomial: Polynomial, point: Sequence[Coefficient]) -> Fraction:
    """The exact value at a point."""
    values = {v: exact(point[v]) for v in variables(polynomial)}
    return Fraction(sum(exact(c) * prod(values[v] for v in m) for m, c in polynomial.items()))


def with_binaries_reduced(polynomial: Polynomial, binaries: Container[int]) -> Polynomial:
    """Apply x^k = x to the variables in `binaries`."""
    reduced: Polynomial = {}
    for monomial, coefficient in polynomial.items():
        add_term(reduced, reduce_binaries(monomial, binaries), coefficient)
    return reduced


def compose_affine(
    polynomial: Polynomial, maps: Mapping[int, tuple[Coefficient, Coefficient]]
) -> Polynomial:
    """Replace x_i by ``centre + radius * x_i`` for each ``i: (centre, radius)``, exactly.

    The work is done on integers over one common denominator, a variable at a time, and
    touches only the terms that hold that variable.
    """
    holding: defaultdict[int, set[Monomial]] = defaultdict(set)
    for monomial in polynomial:
        for variable in monomial:
            if variable in maps:
                holding[variable].add(monomial)
    if not holding:
        return polynomial

    # Every float is an integer over a power of two: `unit` clears the largest of them.
    ratios = {v: [number.as_integer_ratio() for number in maps[v]] for v in holding}
    unit = max(denominator for pair in ratios.values() for _, denominator in pair)
    fractions = {m: c.as_integer_ratio() for m, c in polynomial.items()}
    common = lcm(*{denominator for _, denominator in fractions.values()})
    common *= unit ** degree(polynomial)
    terms = {m: top * (common // bottom) for m, (top, bottom) in fractions.items()}

    for variable in sorted(holding):
        centre, radius = (top * (unit // bottom) for top, bottom in ratios[variable])
        removed = [(monomial, terms.pop(monomial)) for monomial in sorted(holding[variable])]
        for monomial, coefficient in removed:
            start, k = monomial.index(variable), monomial.count(variable)
            coefficient //= unit**k
            for j in range(k + 1) if centre else (k,):
                image = monomial[: start + j] + monomial[start + k :]
                if image not in terms:
                    terms[image] = 0
                    for later in image[start + j :]:
                        if later in maps:
                            holding[later].add(image)
                terms[image] += coefficient * comb(k, j) * centre ** (k - j) * radius**j
    return {monomial: Fraction(top, common) for monomial, top in terms.items() if top}
