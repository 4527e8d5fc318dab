"""The root t = x^(1/b) of which several powers of x are whole powers.

With x = t^b, the one chain in t is the convex hull of them all, even where x reaches 0 and no
polynomial in x comes close to a root.
"""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from math import lcm

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Polynomial, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, Definition
from pyomo_patterns.expressions.fitting import MAX_DEGREE

Powers = dict[Monomial, Fraction]
"""Monomials that are powers of one base, each with its exponent."""


def powers_by_base(
    polynomials: Iterable[Polynomial], definitions: Iterable[Definition]
) -> dict[int, Powers]:
    """For each variable that has a positive fractional power, all its positive powers."""
    found: defaultdict[int, Powers] = defaultdict(dict)
    for definition in definitions:
        if definition.parameter is not None and definition.parameter > 0:
            found[definition.operand][definition.operand,] = Fraction(1)
            found[definition.operand][definition.variable,] = definition.parameter
    for polynomial in polynomials if found else ():
        for monomial in polynomial:
            if monomial and monomial[0] == monomial[-1] and monomial[0] in found:
                found[monomial[0]][monomial] = Fraction(len(monomial))
    return found


def common_root(powers: Powers, highest: int) -> Fraction | None:
    """The exponent 1/b, unless a power's degree in that root would exceed `highest`."""
    b = lcm(*(exponent.denominator for exponent in powers.values()))
    return Fraction(1, b) if b * max(powers.values()) <= highest else None


def missing_roots(
    polynomials: Iterable[Polynomial], definitions: list[Definition]
) -> list[Definition]:
    """A definition for each common root that the model lacks, numbered after the others.

    One power alone needs none, unless its base is also alone in a sum, as in (x - 1)^2.
    """
    arguments = (argument for d in definitions for argument in d.arguments)
    bases = powers_by_base((*polynomials, *arguments), definitions)
    if not bases:
        return []
    sums = (variables(d.arguments[0]) for d in definitions if d.operation == POLYNOMIAL)
    shifted = set().union(*(held for held in sums if len(held) == 1))
    roots: list[Definition] = []
    for base, powers in bases.items():
        root = common_root(powers, MAX_DEGREE)
        if root and root not in powers.values() and (len(powers) > 2 or base in shifted):
            variable = definitions[-1].variable + 1 + len(roots)
            roots.append(Definition(variable, "power", ({(base,): 1},), root))
    return roots
