"""Sums of products, with sparse first and second derivatives, in a few array operations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.expressions.functions.base import Function

Calls = Mapping[Function, Sequence[tuple[int, int]]]
"""For each function f, the pairs (row, variable) such that the row has the term -f(variable)."""

_BESIDE = 1e-8
"""Where a slope is infinite, as that of sqrt at 0, it is taken this far inside the domain."""


@dataclass(frozen=True, eq=False)
class Entries:
    """A sparse matrix of derivatives. Each of its entries is a sum of products."""

    rows: Indices
    columns: Indices
    entry: Indices
    """For each product, the entry that it is added to."""
    term: Indices
    """For each product, the term that it is a derivative of."""
    factors: Indices

    def values(self, factors: Floats, coefficients: Floats) -> Floats:
        products = coefficients[self.term] * factors[self.factors].prod(axis=0)
        return _sums(self.entry, products, len(self.rows))


class Terms:
    """Rows that are sums of terms. A term is a coefficient times factors in distinct variables.

    A factor is a power or a function of one variable, and factor 0 is the constant 1. The
    values of all factors are followed by their first and then their second derivatives, so
    adding the number of factors to a factor's number differentiates it.
    """

    def __init__(
        self, polynomials: Sequence[Polynomial], size: int, calls: Calls | None = None
    ) -> None:
        table = MonomialTable([m for polynomial in polynomials for m in polynomial])
        pairs = np.array([pair for listed in (calls or {}).values() for pair in listed], np.int64)
        called_rows, operands = pairs.reshape(-1, 2).T
        self.count, self.size = len(polynomials), size
        lengths = [len(polynomial) for polynomial in polynomials]
        self.row: Indices = np.append(np.repeat(np.arange(self.count), lengths), called_rows)
        coefficients = [c for polynomial in polynomials for c in polynomial.values()]
        self.coefficients = np.array(coefficients + [-1.0] * len(operands), float)
        self.variable: Indices = np.append(table.variable, operands)
        """Of each factor."""
        self.degree: Indices = np.append(table.exponent, np.full(len(operands), 3))
        """Of each factor. A function counts as a cubic: all that matters is that it is curved."""
        called = np.zeros((len(table.factors), len(operands)), np.int64)
        called[0] = len(table.variable) + np.arange(len(operands))
        self.factors: Indices = np.hstack([table.factors, called])
        """Column t lists the factors of term t."""

        k = self.degree.astype(float)
        self._exponents = np.maximum([k, k - 1, k - 2], 0.0)
        self._multiples = np.array([np.ones(len(k)), k, k * (k - 1)])
        self._calls, end = [], len(table.variable)
        for function, listed in (calls or {}).items():
            self._calls.append((function, slice(end, end + len(listed))))
            end += len(listed)

    def factor_values(self, x: Floats, order: int = 0) -> Floats:
        """The factors at `x`, followed by their derivatives up to `order`."""
        at = x[self.variable] if self.size else np.ones(1)
        values = at ** self._exponents[: order + 1]
        if order:
            values *= self._multiples[: order + 1]
        for function, part in self._calls:
            values[:, part] = _derivatives(function, at[part], order)
        return values.ravel()

    def products(self, x: Floats) -> Floats:
        """Each term without its coefficient."""
        return self.factor_values(x)[self.factors].prod(axis=0)

    def sums(self, terms: Floats) -> Floats:
        """Add up numbers that are given for each term, by row."""
        return _sums(self.row, terms, self.count)

    def values(self, x: Floats) -> Floats:
        return self.sums(self.coefficients * self.products(x))

    def slopes(self, x: Floats) -> Floats:
        """The values of the entries of `jacobian`."""
        return self.jacobian.values(self.factor_values(x, 1), self.coefficients)

    def changes(self, x: Floats, moved: Floats) -> Floats:
        """For each entry of `jacobian`, its row's change if its variable alone goes to `moved`."""
        factors = self.factor_values(x)
        differences = self.factor_values(moved) - factors
        return self.jacobian.values(np.append(factors, differences), self.coefficients)

    def curvatures(self, x: Floats, weights: Floats) -> Floats:
        """The values of the entries of `hessian`, for the rows summed with `weights`."""
        return self.hessian.values(self.factor_values(x, 2), self.coefficients * weights[self.row])

    @cached_property
    def jacobian(self) -> Entries:
        """Sorted by row, and then by column."""
        rank, term = np.nonzero(self.factors)
        factors = self.factors[:, term]
        factors[rank, np.arange(len(term))] += len(self.variable)
        return self._entries(self.row[term], self.variable[self.factors[rank, term]], term, factors)

    @cached_property
    def hessian(self) -> Entries:
        """The lower triangle."""
        parts = []
        for first, second in combinations_with_replacement(range(len(self.factors)), 2):
            term = np.flatnonzero(self.degree[self.factors[second]] > (first == second))
            factors = self.factors[:, term]
            row, column = self.variable[factors[second]], self.variable[factors[first]]
            factors[first] += len(self.variable)
            factors[second] += len(self.variable)
            parts.append((row, column, term, factors))
        return self._entries(*(np.hstack(part) for part in zip(*parts, strict=True)))

    def _entries(self, row: Indices, column: Indices, term: Indices, factors: Indices) -> Entries:
        places, entry = np.unique(row * self.size + column, return_inverse=True)
        rows, columns = np.divmod(places, max(1, self.size))
        return Entries(rows, columns, entry, term, np.ascontiguousarray(factors))


def _sums(place: Indices, numbers: Floats, count: int) -> Floats:
    return np.bincount(place, numbers, count).astype(float, copy=False)


def _derivatives(function: Function, x: Floats, order: int) -> list[Floats]:
    """Rounding may put a local solver's iterate just outside the domain, so `x` is clipped."""
    low, high = function.domain
    x = np.minimum(np.maximum(x, low), high)
    found = [function.value(x)]
    if order > 0:
        slopes = function.derivative(x)
        if not np.isfinite(slopes).all():
            beside = function.derivative(np.clip(x, low + _BESIDE, high - _BESIDE))
            slopes = np.where(np.isfinite(slopes), slopes, beside)
        found.append(slopes)
    if order > 1:
        curvatures = function.second_derivative(x)
        found.append(np.where(np.isfinite(curvatures), curvatures, 0.0))
    return found
