"""Exact rational numbers for long chains of operations on floats.

A Fraction takes a gcd in every operation, which costs quadratic time once thousands of float
factors have piled up. Here powers of two are kept apart, so those chains need no gcd.

Each number also knows its *size*: what it would be if nothing in it had cancelled.
"""

import numbers
from dataclasses import dataclass, replace
from fractions import Fraction
from math import gcd, inf

from pyomo_patterns.algebra.inexact import Error, combined, error_of_product, inexact
from pyomo_patterns.algebra.polynomials import Coefficient
from pyomo_patterns.algebra.rounding import SPARE

_MOST_BITS = 2**21
"""About 40,000 float factors. Repeated squaring passes this long before memory runs out."""


@dataclass(slots=True)
class Scalar:
    """The number top * 2^shift / odd."""

    top: int
    shift: int
    odd: int
    size: float
    error: Error | None = None
    """As in `Inexact`."""

    def __bool__(self) -> bool:
        return self.top != 0


Number = Coefficient | Scalar


@dataclass(frozen=True)
class _LowestTerms:
    """Fraction copies the two parts of a Rational as they are, without a gcd."""

    numerator: int
    denominator: int


numbers.Rational.register(_LowestTerms)


def _twos(value: int) -> int:
    return (value & -value).bit_length() - 1


def _scalar(number: Number) -> Scalar:
    if isinstance(number, Scalar):
        return number
    top, bottom = number.as_integer_ratio()
    twos = _twos(bottom)
    return Scalar(top, -twos, bottom >> twos, size_of(number), getattr(number, "error", None))


def size_of(number: Number) -> float:
    """The sum of the absolute values of the terms that made `number`."""
    if isinstance(number, Scalar):
        return number.size
    try:
        return abs(float(number))
    except OverflowError:
        return inf


def with_excess(value: Coefficient, excess: float) -> Number:
    """`value`, with a size that exceeds its absolute value by `excess`."""
    if not excess:
        return value
    number = _scalar(value)
    number.size += excess
    return number


def excess_of(number: Number, value: Coefficient) -> float:
    """By how much the size of `number` exceeds the absolute value of its `value`."""
    size, plain = size_of(number), size_of(value)
    return size - plain if plain * SPARE < size < inf else 0.0


def times(left: Number, right: Number) -> Number:
    """The exact product. One that is too long to compute with is an OverflowError."""
    if type(left) is int and left in (1, -1) and not isinstance(right, Scalar):
        return left * right
    if type(right) is int and not isinstance(left, Scalar):
        if right in (1, -1):
            return left * right
        if type(left) is int and left.bit_length() + right.bit_length() <= _MOST_BITS:
            return left * right
    a, b = _scalar(left), _scalar(right)
    product = Scalar(a.top * b.top, a.shift + b.shift, a.odd * b.odd, a.size * b.size)
    if max(product.top.bit_length(), abs(product.shift), product.odd.bit_length()) > _MOST_BITS:
        raise OverflowError
    if a.error or b.error:
        product.error = error_of_product(as_coefficient(a), as_coefficient(b))
    return product


def plus(left: Number, right: Number) -> Number:
    if type(left) is int and type(right) is int and left * right >= 0:
        return left + right
    a, b = _scalar(left), _scalar(right)
    shift, common = min(a.shift, b.shift), gcd(a.odd, b.odd)
    first = (a.top << (a.shift - shift)) * (b.odd // common)
    second = (b.top << (b.shift - shift)) * (a.odd // common)
    total = Scalar(first + second, shift, a.odd // common * b.odd, a.size + b.size)
    if a.error or b.error:
        total.error = combined((Fraction(1), a.error), (Fraction(1), b.error))
        if not total:
            inexact(0, total.error)  # refuses it
    return total


def as_coefficient(number: Number) -> Coefficient:
    if not isinstance(number, Scalar):
        return number
    if number.error:
        return inexact(as_coefficient(replace(number, error=None)), number.error)
    if not number:
        return 0
    twos, common = _twos(number.top), gcd(number.top, number.odd)
    top, shift, odd = (number.top >> twos) // common, number.shift + twos, number.odd // common
    top, bottom = (top << shift, odd) if shift >= 0 else (top, odd << -shift)
    return top if bottom == 1 else Fraction(_LowestTerms(top, bottom))  # type: ignore[call-overload]
