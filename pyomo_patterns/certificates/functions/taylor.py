"""Taylor coefficients f(x), f'(x), f''(x) / 2, ... that hold for every x of an interval.

Each series is endless and lazy, and follows from a differential equation of its function.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import count, cycle

from pyomo_patterns.certificates.functions.intervals import ONE, TWO, ZERO, Interval, point, ratio

Series = Iterator[Interval]


def repeating(*derivatives: Interval) -> Series:
    """The series of a function whose derivatives repeat."""
    factorial = 1
    for k, derivative in enumerate(cycle(derivatives), 1):
        yield derivative * ratio(1, factorial) if k > 2 else derivative
        factorial *= k


def integral(value: Interval, derivative: Iterable[Interval]) -> Series:
    yield value
    for k, coefficient in enumerate(derivative, 1):
        yield coefficient * ratio(1, k)


def power(value: Interval, exponent: Fraction | int, x: Interval) -> Series:
    """The series of x^exponent, or of a multiple of it, which has this value."""
    for k in count():
        yield value
        value = value * point(Fraction(exponent - k, k + 1)) / x


def inverse_quadratic(x: Interval, a: int, b: int, root: bool) -> Series:
    """The series of g = 1 / q, or of 1 / sqrt(q), where q = a + b x^2.

    With the exponent e = -1 or -1/2, it solves q g' = e q' g.
    """
    curvature = point(b)
    q, slope, twice = point(a) + curvature * x * x, TWO * curvature * x, -1 if root else -2
    before, value = ZERO, ONE / (q.sqrt() if root else q)
    for k in count():
        yield value
        first = ratio(twice - 2 * k, 2 * k + 2) * slope * value
        second = ratio(twice - k + 1, k + 1) * curvature * before
        before, value = value, (first + second) / q


def tangent(value: Interval, cosine: Interval, sign: int) -> Series:
    """The series of tan or tanh: y' = 1 + sign * y^2, which is 1 / cosine^2."""
    terms = [value, ONE / (cosine * cosine)]
    yield from terms
    for k in count(1):
        square = sum((terms[i] * terms[k - i] for i in range(k + 1)), ZERO)
        terms.append(square * ratio(sign, k + 1))
        yield terms[-1]
