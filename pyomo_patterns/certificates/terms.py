"""A sum for a certificate, collected term by term from multipliers.

A proof in floating point subtracts a bound on every rounding error. The same multipliers, taken
exactly, therefore prove at least as much.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial, substitute
from pyomo_patterns.algebra.polynomials import Polynomial, add_term
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.program import triangle
from pyomo_patterns.certificates.data import Limit, Mean, Multiple, Number, Product, Sum
from pyomo_patterns.certificates.origins import RowOrigins
from pyomo_patterns.certificates.steps import RowName, Steps
from pyomo_patterns.patterns.conditions import GeometricMean, Localizer, Vanishing
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.relaxation.multipliers import Multipliers

Basis = tuple[Monomial, ...]
Vectors = tuple[tuple[Number, ...], ...]


class Terms:
    """Terms that are nonnegative at each feasible point. Weights are Python's own numbers."""

    def __init__(self) -> None:
        self.means: list[Mean] = []
        self._factors: dict[Limit, int] = {}
        self._products: list[tuple[Number, RowName | None, tuple[int, ...], Basis, Vectors]] = []
        self._multiples: defaultdict[RowName, Polynomial] = defaultdict(dict)

    def add_row(self, weight: Number, row: RowName) -> None:
        """weight * row. Only an equality may have a negative weight."""
        if weight < 0:
            self.add_multiple(weight, row, ONE)
        else:
            self.add_product(weight, row)

    def add_multiple(self, weight: Number, equality: RowName, monomial: Monomial) -> None:
        """weight * monomial * equality, with a weight of either sign."""
        add_term(self._multiples[equality], monomial, weight)

    def add_product(
        self,
        weight: Number,
        row: RowName | None,
        factors: Sequence[Limit] = (),
        basis: Basis = (),
        vectors: Vectors = (),
    ) -> None:
        """weight * row * factors * (the sum of the squares of vector . basis, given a basis)."""
        if weight and (vectors or not basis):
            known = self._factors
            chosen = tuple([known.setdefault(factor, len(known)) for factor in factors])
            self._products.append((weight, row, chosen, basis, vectors))

    def add_condition(
        self,
        weight: Number,
        row: RowName | None,
        condition: object,
        generators: Sequence[Monomial],
        vectors: Vectors,
        ends: tuple[Sequence[float], Sequence[float]],
    ) -> None:
        """A pattern's condition. `ends` are the lower and the upper ends of its generators."""
        if isinstance(condition, Vanishing) and row is not None:
            self.add_multiple(weight, row, substitute(condition.multiplier, generators))
        elif isinstance(condition, Localizer):
            sides = [(j, False) for j in condition.lower] + [(j, True) for j in condition.upper]
            factors = [Limit(generators[j], up, ends[up][j]) for j, up in sorted(sides)]
            if condition.basis == (ONE,) and vectors == ((1,),):
                self.add_product(weight, row, factors)
            else:
                basis = tuple([substitute(local, generators) for local in condition.basis])
                self.add_product(weight, row, factors, basis, vectors)

    def add_mean(
        self, mean: GeometricMean, generators: Sequence[Monomial], weights: Sequence[Number]
    ) -> None:
        """A pattern's geometric mean, with the weights of its outer monomials and its inner one."""
        if any(weights[:-1]):
            whole = math.lcm(*(weight.denominator for weight in mean.weights))
            *outer, inner = (substitute(local, generators) for local in (*mean.outer, mean.inner))
            shares = tuple(int(weight * whole) for weight in mean.weights)
            self.means.append(Mean(tuple(outer), shares, tuple(weights[:-1]), inner, weights[-1]))

    def as_sum(self, steps: Steps) -> Sum:
        """The sum, for use right after `steps`, which receive the enclosures that it needs."""
        used = [product[1] for product in self._products if product[1] is not None]
        numbers = steps.numbers([*used, *self._multiples])
        return Sum(
            tuple(self._factors),
            tuple([Product(p[0], numbers.get(p[1]), *p[2:]) for p in self._products]),
            tuple([Multiple(numbers[row], p) for row, p in self._multiples.items() if p]),
            tuple(self.means),
        )


def terms_of(lifting: Lifting, multipliers: Multipliers, rows: RowOrigins) -> Terms:
    """The terms behind the multipliers of a lifting of the problem of `rows`."""
    weights, vectors = _weights(lifting, multipliers), _vectors(lifting, multipliers)
    assembly, terms = lifting.assembly, Terms()
    low, high = lifting.low.tolist(), lifting.high.tolist()
    for placement in assembly.placements():
        condition, group = placement.condition, placement.group
        columns = group.members, group.generators, placement.first_rows
        for member, places, first in zip(*(c.tolist() for c in columns), strict=True):
            pattern = assembly.members[member]
            generators, number = pattern.generators, pattern._constraint
            weight, own = weights.get(first, lifting.cost_scale), vectors.get(first, ((1,),))
            if isinstance(condition, GeometricMean):
                shares = [weights[first + i] for i in range(len(condition.outer) + 1)]
                terms.add_mean(condition, generators, shares)
            elif weight and own:
                row = None if number is None else rows.constraint(number)
                ends = [low[i] for i in places], [high[i] for i in places]
                terms.add_condition(weight, row, condition, generators, own, ends)
    return terms


def _row_exponents(lifting: Lifting) -> Any:
    return np.frexp(lifting.row_scale)[1] - 1


def _weights(lifting: Lifting, multipliers: Multipliers) -> dict[int, Number]:
    """The multipliers of the linear rows and of the power cones, without the rows' scaling."""
    linear = lifting.program.cones.linear
    bits = _row_exponents(lifting) + (math.frexp(lifting.cost_scale)[1] - 1)
    weights = dict(enumerate(_scaled(multipliers.linear, bits[:linear])))
    for row, weight in multipliers.repaired.items():
        weights[row] = weight * Fraction(2) ** int(bits[row])
    start = len(bits) - len(multipliers.power)
    return weights | dict(enumerate(_scaled(multipliers.power, bits[start:]), start))


def _vectors(lifting: Lifting, multipliers: Multipliers) -> dict[int, Vectors]:
    """The factor of each semidefinite block's multiplier, by the block's first row."""
    bits, found = _row_exponents(lifting), {}
    for batch, stack in zip(lifting.program.cones.batches(), multipliers.factors, strict=True):
        i, j = triangle(batch.side)
        halves = bits[batch.rows].reshape(batch.count, -1)[:, i == j] // 2
        blocks = _scaled(stack.transpose(0, 2, 1), halves[:, None, :])
        firsts = range(batch.start, batch.rows.stop, batch.entries)
        for first, vectors in zip(firsts, blocks, strict=True):
            found[first] = tuple(tuple(vector) for vector in vectors if any(vector))
    return found


def _scaled(values: Floats, exponents: Any) -> list[Any]:
    """values * 2^exponents, exactly, as nested lists."""
    with np.errstate(over="ignore", under="ignore"):
        scaled = np.ldexp(values, exponents)
        if (np.ldexp(scaled, -exponents) == values).all():
            return scaled.tolist()
    exact = np.frompyfunc(lambda value, k: Fraction(value) * Fraction(2) ** int(k), 2, 1)
    return exact(values, exponents).tolist()
