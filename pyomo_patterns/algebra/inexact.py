"""A rounded constant, such as log(10), that knows its error.

Only the reading that is compared with a certificate makes these. The error is a linear form in
unknowns from [-1, 1]. Each unknown is named by the operation that caused it, so sin(p) - sin(p)
is exactly 0, and sin(p) differs from any other constant that is rounded to the same float.
"""

from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import Any

from pyomo_patterns.algebra.polynomials import Coefficient
from pyomo_patterns.errors import PatternsError

Error = Mapping[Hashable, Fraction]
"""The nonzero coefficient of each unknown."""


class Inexact(Fraction):
    """A nonzero fraction that is off by `error`. Only a change of sign and `**` keep the error."""

    error: Error

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inexact) and self._parts() == other._parts()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self._parts())

    def __neg__(self) -> Any:
        return inexact(-Fraction(self), combined((Fraction(-1), self.error)))

    def __mul__(self, sign: Any) -> Any:
        return {1: self, -1: -self}[sign]

    __rmul__ = __mul__

    def __pow__(self, k: Any) -> Any:
        low, high = ends_of(signed(self))
        value = Fraction(self) ** k
        radius = max(abs(low**k - value), abs(high**k - value))
        return inexact(value, {("**", self, k): radius} if radius else {})

    def _parts(self) -> tuple[Fraction, frozenset[Any]]:
        return Fraction(self), frozenset(self.error.items())


def inexact(value: Coefficient, error: Error | None) -> Coefficient:
    """`value` with this error. It must not be 0 then, since terms that are 0 get dropped."""
    if not error:
        return value
    if not value:
        raise PatternsError("A constant that is rounded to 0 may not be 0.")
    number = Inexact(value)
    number.error = error
    return number


def ends_of(number: Coefficient) -> tuple[Fraction, Fraction]:
    """The interval that holds the true value."""
    radius = sum(map(abs, getattr(number, "error", {}).values()))
    return Fraction(number) - radius, Fraction(number) + radius


def signed(number: Coefficient) -> Coefficient:
    """The number, for a decision that rests on its sign."""
    low, high = ends_of(number)
    if low < high and low <= 0 <= high:
        raise PatternsError("The sign of a rounded constant matters, and is not known.")
    return number


def combined(*parts: tuple[Fraction, Error | None]) -> Error:
    """The sum of factor * error."""
    total: dict[Hashable, Fraction] = {}
    for factor, error in parts:
        for unknown, coefficient in (error or {}).items():
            total[unknown] = total.get(unknown, 0) + factor * coefficient
    return {unknown: coefficient for unknown, coefficient in total.items() if coefficient}


def error_of_product(a: Coefficient, b: Coefficient) -> Error:
    first, second = (getattr(number, "error", None) for number in (a, b))
    both = {}
    if first and second:
        radius = (ends_of(a)[1] - Fraction(a)) * (ends_of(b)[1] - Fraction(b))
        both["*", frozenset((a, b))] = radius
    return combined((Fraction(b), first), (Fraction(a), second), (Fraction(1), both))  # type: ignore[arg-type]
