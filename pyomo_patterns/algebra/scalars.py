"""Exact rational numbers for long chains of operations on floats.

A Fraction takes a gcd in every operation, which costs quadratic time once thousands of float
factors have piled up. Here powers of two are kept apart, so those chains need no gcd.
"""

import numbers
from dataclasses import dataclass
from fractions import Fraction
from math import gcd

from pyomo_patterns.algebra.polynomials import Coefficient

_MOST_BITS = 2**21
"""About 40,000 float factors. Repeated squaring passes this long before memory runs out."""


@dataclass(slots=True)
class Scalar:
    """The number top * 2^shift / odd."""

    top: int
    shift: int = 0
    odd: int = 1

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
    return Scalar(top, -twos, bottom >> twos)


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
    product = Scalar(a.top * b.top, a.shift + b.shift, a.odd * b.odd)
    if max(product.top.bit_length(), abs(product.shift), product.odd.bit_length()) > _MOST_BITS:
        raise OverflowError
    return product


def plus(left: Number, right: Number) -> Number:
    if type(left) is int and type(right) is int:
        return left + right
    a, b = _scalar(left), _scalar(right)
    shift, common = min(a.shift, b.shift), gcd(a.odd, b.odd)
    first = (a.top << (a.shift - shift)) * (b.odd // common)
    second = (b.top << (b.shift - shift)) * (a.odd // common)
    return Scalar(first + second, shift, a.odd // common * b.odd)


def as_coefficient(number: Number) -> Coefficient:
    if not isinstance(number, Scalar):
        return number
    if not number:
        return 0
    twos, common = _twos(number.top), gcd(number.top, number.odd)
    top, shift, odd = (number.top >> twos) // common, number.shift + twos, number.odd // common
    top, bottom = (top << shift, odd) if shift >= 0 else (top, odd << -shift)
    return top if bottom == 1 else Fraction(_LowestTerms(top, bottom))  # type: ignore[call-overload]
