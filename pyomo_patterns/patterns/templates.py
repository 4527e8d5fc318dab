"""A description, expanded once for all the patterns that share it."""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import comb, log2

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial, exponents, multiply
from pyomo_patterns.algebra.rounding import (
    EPSILON,
    MANTISSA_BITS,
    Floats,
    Indices,
    Mask,
    fraction_bits,
)
from pyomo_patterns.patterns.conditions import (
    Description,
    GeometricMean,
    Localizer,
    Vanishing,
    auxiliary_monomials,
    local_monomials,
)

ZERO_KIND = 0
POWER_KIND = 2**30
"""A row's kind is one of these, or the side of its block. Cones come in the order of kinds."""

_Term = tuple[int, Monomial, tuple[int, ...]]
"""An integer, times a local monomial, times range ends: l_j is end 2j and u_j is end 2j+1."""


@cache
def _expand(lower: tuple[int, ...], upper: tuple[int, ...]) -> list[_Term]:
    """The terms of the product of the y_j - l_j and the u_j - y_j."""
    terms: list[_Term] = [(1, ONE, ())]
    for side, factors in enumerate((lower, upper)):
        for j, k in exponents(tuple(sorted(factors))):
            terms = [
                (
                    number * comb(k, i) * (-1) ** (i if side else k - i),
                    multiply(local, (j,) * i),
                    ends + (2 * j + side,) * (k - i),
                )
                for number, local, ends in terms
                for i in range(k + 1)
            ]
    return terms


@dataclass(frozen=True, eq=False)
class Template:
    """The rows of one pattern. Each is a sum of terms number * (product of ends) * moment."""

    description: Description
    monomials: tuple[Monomial, ...]
    auxiliary: frozenset[Monomial]
    first_rows: tuple[int, ...]
    """Of each condition."""
    kinds: Indices
    lengths: Indices
    """The number of terms in each row."""
    term_monomial: Indices
    term_number: Floats
    term_product: Indices
    products: Indices
    """Each column lists range ends to multiply; -1 stands for the number 1."""

    def coefficients(self, ends: Floats) -> Floats:
        """A row of term values for each row (l_0, u_0, l_1, ..., 1) of `ends`."""
        return ends[:, self.products].prod(axis=1)[:, self.term_product] * self.term_number

    @property
    def has_factors(self) -> bool:
        return bool((self.products >= 0).any())

    @property
    def rounding(self) -> Floats:
        """The relative error of each row, with room for a constraint as a further factor."""
        return (self.lengths + len(self.products) + 2) * EPSILON

    def is_exact(self, ends: Floats) -> Mask:
        """For each row of `ends`, whether they are so short that nothing is rounded."""
        headroom = MANTISSA_BITS - 1 - log2(max(1.0, np.abs(self.term_number).sum()))
        short = fraction_bits(ends).max(axis=1) * len(self.products) <= headroom
        return np.asarray(short & (np.abs(ends).max(axis=1) <= 1) | (not self.has_factors))


@lru_cache(maxsize=256)
def compile_template(description: Description) -> Template:
    monomials = local_monomials(description)
    position = {monomial: number for number, monomial in enumerate(monomials)}
    products: dict[tuple[int, ...], int] = {(): 0}
    first_rows, lengths = [], []
    kinds: list[int] = []
    terms: list[tuple[int, float, int]] = []
    for condition in description:
        first_rows.append(len(kinds))
        multiplier = _expand((), ())
        if isinstance(condition, Localizer):
            entries, kind = list(condition.entries()), len(condition.basis)
            multiplier = _expand(condition.lower, condition.upper)
        elif isinstance(condition, Vanishing):
            entries, kind = [condition.multiplier], ZERO_KIND
        elif isinstance(condition, GeometricMean):
            entries, kind = [*condition.outer, condition.inner], POWER_KIND
        else:
            continue
        kinds += [kind] * len(entries)
        lengths += [len(multiplier)] * len(entries)
        parts = [(m, float(n), products.setdefault(e, len(products))) for n, m, e in multiplier]
        terms += [(position[multiply(m, entry)], n, p) for entry in entries for m, n, p in parts]

    padded = np.full((max(1, *map(len, products)), len(products)), -1)
    for ends, column in products.items():
        padded[: len(ends), column] = ends
    table = np.array(terms, float).reshape(-1, 3)
    return Template(
        description,
        monomials,
        auxiliary_monomials(description),
        tuple(first_rows),
        np.array(kinds, np.int32),
        np.array(lengths, np.int32),
        table[:, 0].astype(np.int32),
        table[:, 1].copy(),
        table[:, 2].astype(np.int32),
        padded,
    )
