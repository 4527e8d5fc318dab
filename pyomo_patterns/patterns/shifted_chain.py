"""The shifted chain eta + CH(gamma, d) (section 4.7): a chain, shifted by Proposition 6."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import gcd

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.patterns.base import Pattern, have_disjoint_supports
from pyomo_patterns.patterns.chain import Chain, chain_size, hankel_blocks
from pyomo_patterns.patterns.conditions import Description
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.multilinear import MAX_FACTORS
from pyomo_patterns.patterns.shifted import Form, cheapest_form, shift_description


@dataclass(frozen=True)
class ShiftedChain(Pattern):
    """SC, with the generators (x^gamma, x^eta)."""

    degree: int
    form: Form = "hull"

    def describe(self) -> Description:
        return _description(self.degree, self.form)

    @property
    def exponents(self) -> list[Monomial]:
        step, shift = self.generators
        starts = (shift, ()) if self.form == "linked" else (shift,)
        return [tuple(sorted(s + step * i)) for s in starts for i in range(self.degree + 1)]

    @property
    def exact(self) -> bool:
        return have_disjoint_supports(self.generators)

    @property
    def _size(self) -> int:
        return 4 * chain_size(self.degree)


@cache
def _description(degree: int, form: Form) -> Description:
    return shift_description(hankel_blocks(degree), 1, form)


def find_shifted_chains(family: Family, linked: bool = False) -> Iterator[Pattern]:
    """A chain through the monomials on each line along an axis (Routine 6.6).

    The pass for each variable sees what the earlier passes added. A monomial in more than
    `MAX_FACTORS` variables is left out: the passes would add all 2^k products of its factors.
    """
    holding: defaultdict[int, list[Monomial]] = defaultdict(list)
    for monomial in family.exponents:
        variables = set(monomial)
        for variable in variables if len(variables) <= MAX_FACTORS else ():
            holding[variable].append(monomial)

    for variable in sorted(holding):
        lines: defaultdict[Monomial, list[int]] = defaultdict(list)
        for monomial in holding.pop(variable):
            start, exponent = monomial.index(variable), monomial.count(variable)
            lines[monomial[:start] + monomial[start + exponent :]].append(exponent)
        for shift, on_line in lines.items():
            step = (variable,) * gcd(*on_line)
            degree = max(on_line) // len(step)
            if degree == 1 and (not shift or tuple(sorted(shift + step)) in family.multilinear):
                continue
            pattern: Pattern
            if shift:
                form = "linked" if linked else cheapest_form(shift, family.problem)
                pattern = ShiftedChain((step, shift), degree, form)
            else:
                pattern = Chain((step,), degree)
            family.check(pattern)
            if shift and (shift not in family.exponents or len(on_line) < degree):
                later = [other for other in set(shift) if other > variable]
                for monomial in pattern.exponents[: degree + 1]:
                    if monomial not in family.exponents:
                        for other in later:
                            holding[other].append(monomial)
            yield pattern
