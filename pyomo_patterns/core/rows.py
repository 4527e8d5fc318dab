"""Rows as arrays, with their values and sparse derivatives in floating point."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.rounding import Floats, Indices, Mask
from pyomo_patterns.algebra.rows import LARGEST, nearest, overflow
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import gather, joined, owners, starts
from pyomo_patterns.core.kernels.evaluation import Evaluator
from pyomo_patterns.expressions.functions import Function

_SMALLEST_COEFFICIENT = 1e-200
"""As a float, a smaller coefficient may have lost all its digits."""


class Call(NamedTuple):
    """The row ``result - function(operand) == 0``."""

    result: int
    operand: int
    function: Function


class Sparsity(NamedTuple):
    """The places of a matrix of derivatives. Each of its entries is a sum of products."""

    rows: Indices
    columns: Indices
    entry: Indices
    """For each product, the entry that it is added to."""


def factors_of(monomials: Sequence[Monomial]) -> Compressed:
    """A row for each monomial, with the exponent of each of its variables."""
    indptr = starts(map(len, monomials))
    flat = np.fromiter(chain.from_iterable(monomials), np.int32, indptr[-1])
    is_first = np.ones(len(flat) + 1, bool)
    is_first[1:-1] = flat[1:] != flat[:-1]
    is_first[indptr] = True
    firsts = np.flatnonzero(is_first)
    exponents = (firsts[1:] - firsts[:-1]).astype(np.int32)
    return Compressed(firsts.searchsorted(indptr).astype(np.int32), flat[firsts[:-1]], exponents)


class FlatRows:
    """Sums of terms, each a coefficient times a monomial. The rows of `calls` come last.

    The monomials `first`, which start with 1, keep their numbers. A monomial that has cancelled
    in a row keeps a term there, with the coefficient 0. Call number i has a monomial of its own,
    whose one factor has the exponent -1 - i.
    """

    def __init__(
        self,
        rows: Sequence[Constraint],
        names: Sequence[str],
        first: Sequence[Monomial] = (ONE,),
        calls: Sequence[Call] = (),
    ) -> None:
        bodies = [dict.fromkeys(r.merged, 0) | r.body if r.merged else r.body for r in rows]
        bodies += [{(call.result,): 1} for call in calls]
        index = {monomial: number for number, monomial in enumerate(first)}
        repeated = len(first) - len(index)
        columns = [index.setdefault(m, len(index) + repeated) for body in bodies for m in body]
        self.monomials = [*first, *list(index)[len(first) - repeated :]]
        coefficients = np.array([nearest(c) for body in bodies for c in body.values()], float)
        if (np.abs(coefficients) > LARGEST).any():
            raise overflow(self.monomials[columns[np.abs(coefficients).argmax()]], names)

        self.count, self.size = len(bodies), len(names)
        self.equality: Mask = np.array([r.equality for r in rows] + [True] * len(calls), bool)
        self.factors = factors_of(self.monomials)
        self.matrix = Compressed(
            starts(map(len, bodies)), np.array(columns, np.int32), coefficients
        )
        if calls:
            self._add_calls(calls)
        self.coefficients = self.matrix.data
        self.row = owners(self.matrix.indptr)
        """The row of each term."""
        self.merged = np.zeros(len(self.row))
        """For each term, the size that has cancelled in it; see `Constraint.merged`."""
        for row, body, start in zip(rows, bodies, self.matrix.indptr.tolist(), strict=False):
            if row.merged:
                self.merged[start : start + len(body)] = [row.merged.get(m, 0.0) for m in body]
        is_lost = (np.abs(self.coefficients) < _SMALLEST_COEFFICIENT) & (self.merged == 0)
        self.is_accurate: Mask = self.sums(is_lost) == 0
        """For each row, whether its floats are within a rounding of its coefficients."""
        self.work = len(self.row) + int(np.diff(self.factors.indptr)[self.matrix.indices].sum())
        """The terms and the factors that one evaluation reads."""
        self.evaluator = Evaluator(self.factors, self.matrix, [call.function for call in calls])

    def _add_calls(self, calls: Sequence[Call]) -> None:
        numbers = np.arange(len(calls) + 1, dtype=np.int32)
        operands = np.array([call.operand for call in calls], np.int32)
        self.factors = joined(self.factors, Compressed(numbers, operands, -numbers[1:]))
        indptr, columns, coefficients = self.matrix
        ends = indptr[-len(calls) :]
        self.matrix = Compressed(
            indptr + np.pad(numbers, (len(indptr) - len(numbers), 0)),
            np.insert(columns, ends, len(self.monomials) + numbers[:-1]),
            np.insert(coefficients, ends, -1.0),
        )

    def sums(self, terms: Floats) -> Floats:
        """Add up numbers that are given for each term, by row."""
        return np.bincount(self.row, terms, self.count).astype(float, copy=False)

    def factor_sums(self, factors: Floats) -> Floats:
        """Add up numbers that are given for each entry of `self.factors`, by term."""
        indptr = self.factors.indptr
        return np.bincount(owners(indptr), factors, len(indptr) - 1)[self.matrix.indices]

    @cached_property
    def degree(self) -> int:
        return max(map(len, self.monomials))

    def products(self, x: Floats) -> Floats:
        """Each term without its coefficient."""
        return self.evaluator.monomials(_dense(x))[self.matrix.indices]

    def values(self, x: Floats) -> Floats:
        return self.evaluator.values(_dense(x))

    def slopes(self, x: Floats, coefficients: Floats | None = None) -> Floats:
        """The entries of `jacobian`, with other coefficients on the terms if they are given."""
        own = self.coefficients if coefficients is None else coefficients
        return self.evaluator.slopes(_dense(x), own, self.jacobian.entry, len(self.jacobian.rows))

    def curvatures(self, x: Floats, weights: Floats) -> Floats:
        """The entries of `hessian`, for the rows summed with `weights`."""
        hessian = self.hessian
        return self.evaluator.curvatures(_dense(x), weights, hessian.entry, len(hessian.rows))

    @cached_property
    def incidence(self) -> tuple[Indices, Indices]:
        """For each product of `jacobian`: its term, and its place in `factors`."""
        spans, places = gather(self.factors.indptr, self.matrix.indices)
        return owners(spans), places

    @cached_property
    def jacobian(self) -> Sparsity:
        """Sorted by row, and then by column."""
        terms, places = self.incidence
        return self._sparsity(self.row[terms], self.factors.indices[places])

    @cached_property
    def hessian(self) -> Sparsity:
        """The lower triangle."""
        return self._sparsity(*self.evaluator.curved_pairs())

    def _sparsity(self, rows: Indices, columns: Indices) -> Sparsity:
        places, entry = np.unique(rows.astype(np.int64) * self.size + columns, return_inverse=True)
        rows, columns = np.divmod(places, max(1, self.size))
        return Sparsity(rows, columns, entry.astype(np.int32))


def _dense(x: Floats) -> Floats:
    return np.ascontiguousarray(x, float)
