"""The ranges [x_min^alpha, x_max^alpha] of monomials over a box, rounded outward."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import chain

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial, exponents
from pyomo_patterns.algebra.polynomials import Polynomial, exact
from pyomo_patterns.algebra.rounding import (
    EPSILON,
    MANTISSA_BITS,
    Floats,
    Indices,
    round_down,
    round_up,
    significant_bits,
)

End = int | Fraction | float
"""An exact end of an interval. The only floats are infinities."""


def moment_range(monomial: Monomial, lower: Floats, upper: Floats) -> tuple[float, float]:
    """The range of one monomial: the nearest floats outside the exact range."""
    low, high = exact_range(monomial, lower, upper)
    return round_down(low), round_up(high)


def exact_range(monomial: Monomial, lower: Floats, upper: Floats) -> tuple[End, End]:
    low: End = 1
    high: End = 1
    for variable, k in exponents(monomial):
        a, b = float(lower[variable]), float(upper[variable])
        ends = [end**k if math.isinf(end) else exact(end) ** k for end in (a, b)]
        if k % 2 == 0 and a < 0 < b:
            ends.append(0)
        corners = ends if low == high == 1 else [times(x, y) for x in (low, high) for y in ends]
        low, high = min(corners), max(corners)
    return low, high


def greatest_value(polynomial: Polynomial, lower: Floats, upper: Floats) -> End:
    """The sum of each term's greatest value on the box, exactly."""
    tops = [times(exact(c), exact_range(m, lower, upper)[c > 0]) for m, c in polynomial.items()]
    return math.inf if any(isinstance(top, float) for top in tops) else sum(tops)


def times(x: End, y: End) -> End:
    """A product of interval ends, in which 0 * inf is 0."""
    if x == 0 or y == 0:
        return 0
    if isinstance(x, float) or isinstance(y, float):
        return math.inf if (x > 0) == (y > 0) else -math.inf
    return x * y


class MonomialTable:
    """A list of monomials, laid out so that all are evaluated in a few array operations.

    Each distinct factor x_i^k is listed once, in `variable` and `exponent`. Row r of
    `factors` holds the r-th factor of every monomial, or factor 0, which is the constant 1.
    """

    def __init__(self, monomials: Sequence[Monomial]) -> None:
        self.monomials = monomials
        count = len(monomials)
        self.degrees: Indices = np.fromiter(map(len, monomials), np.int64, count)
        flat = np.fromiter(chain.from_iterable(monomials), np.int64, int(self.degrees.sum()))
        owner = np.repeat(np.arange(count), self.degrees)
        starts = np.flatnonzero(
            (np.diff(flat, prepend=-1) != 0) | (np.diff(owner, prepend=-1) != 0)
        )
        lengths = np.diff(starts, append=len(flat))
        base = int(lengths.max(initial=0)) + 1
        codes, numbers = np.unique(np.append(0, flat[starts] * base + lengths), return_inverse=True)
        self.variable: Indices = codes // base
        self.exponent: Indices = codes % base
        owner = owner[starts]
        rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
        self.factors: Indices = np.zeros((int(rank.max(initial=0)) + 1, count), np.int64)
        self.factors[rank, owner] = numbers[1:]
        self._bits = [(self.exponent >> bit) & 1 == 1 for bit in range((base - 1).bit_length())]

    def _gather(self, point: Floats) -> Floats:
        return point[self.variable] if len(point) else np.ones(1)

    def _powers(self, point: Floats) -> Floats:
        """The factors at a point, by multiplications alone, whose error is known."""
        square = self._gather(point)
        result = np.ones(len(square))
        for bit, used in enumerate(self._bits):
            if bit:
                np.multiply(square, square, out=square, where=self.exponent >> bit > 0)
            np.multiply(result, square, out=result, where=used)
        return result

    def values(self, point: Floats) -> Floats:
        """The moment vector m(x), rounded to nearest."""
        return (self._gather(point) ** self.exponent)[self.factors].prod(axis=0)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Arrays that enclose every monomial on the box. Exact ends are not widened."""
        try:
            with np.errstate(under="raise", over="raise", invalid="ignore"):
                return self._float_ranges(lower, upper)
        except FloatingPointError:
            pairs = np.array([moment_range(m, lower, upper) for m in self.monomials])
            return pairs[:, 0], pairs[:, 1]

    def _float_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        at_lower, at_upper = self._powers(lower), self._powers(upper)
        least, most = np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)
        around_zero = (self._gather(lower) < 0) & (self._gather(upper) > 0)
        least[around_zero & (self.exponent % 2 == 0) & (self.exponent > 0)] = 0.0

        low, high = least[self.factors[0]], most[self.factors[0]]
        for factor in self.factors[1:]:
            a, b = least[factor], most[factor]
            corners = np.array([low * a, low * b, high * a, high * b])
            corners[np.isnan(corners)] = 0.0
            low, high = corners.min(axis=0), corners.max(axis=0)

        bits = significant_bits(np.array([self._gather(lower), self._gather(upper)])).max(axis=0)
        rounded = np.flatnonzero((bits * self.exponent)[self.factors].sum(axis=0) > MANTISSA_BITS)
        widening = self.degrees[rounded] * EPSILON
        low[rounded] *= 1 - np.sign(low[rounded]) * widening
        high[rounded] *= 1 + np.sign(high[rounded]) * widening
        return low + 0.0, high + 0.0
