"""A pattern of a type from outside the package.

Its description is asked for once, checked, and kept in a `Custom` pattern. Every `Localizer`
on the pattern's own generators holds on the box, so nothing that passes can make a bound wrong.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern, Resolver, as_tuple
from pyomo_patterns.patterns.conditions import Description, Localizer
from pyomo_patterns.patterns.support import Support

_PACKAGE = __name__.partition(".")[0] + "."


@dataclass(frozen=True)
class Custom(Pattern):
    """What a user's pattern said of itself."""

    label: str
    conditions: tuple[Localizer, ...]

    def describe(self) -> Description:
        return self.conditions

    @property
    def name(self) -> str:
        return self.label

    def _instances(self, support: Support) -> tuple[Pattern]:
        """The pattern without the bound factors of constants, which would make a condition 0."""

        def varying(factors: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(j for j in factors if self.generators[j])

        conditions = (
            Localizer(c.basis, varying(c.lower), varying(c.upper)) for c in self.conditions
        )
        return (replace(self, conditions=tuple(conditions)),)


def generators_of(pattern: Pattern) -> tuple[Any, ...]:
    if not hasattr(pattern, "generators"):
        raise PatternsError(
            f"The pattern {type(pattern).__name__} has no generators. "
            "Call super().__init__(generators) in its constructor."
        )
    return as_tuple(pattern.generators)


def resolved(pattern: Pattern, resolve: Resolver) -> Pattern:
    """A pattern that a user gave, as one of the package's own with monomials for generators."""
    generators_of(pattern)
    if type(pattern).describe.__module__.startswith(_PACKAGE):
        # A subclass that only fills in a built-in type's fields may have another constructor.
        kind = next(t for t in type(pattern).__mro__ if t.__module__.startswith(_PACKAGE))
        values = {field.name: getattr(pattern, field.name) for field in fields(kind) if field.init}
        return kind(**values)._resolved(resolve)
    twin = pattern._resolved(resolve)
    subject = f"{type(pattern).__name__}.describe()"
    try:
        conditions = as_tuple(twin.describe())
    except Exception as error:
        raise PatternsError(f"{subject} failed: {error!r}") from error
    checked = tuple(_checked(condition, len(twin.generators), subject) for condition in conditions)
    return Custom(twin.generators, re.sub(r"\W", "_", str(twin.name)) or "custom", checked)


def _checked(condition: Any, count: int, subject: str) -> Localizer:
    if not isinstance(condition, Localizer):
        raise PatternsError(f"{subject} must give Localizer objects, not {condition!r}.")

    def positions(given: Any, field: str) -> Monomial:
        listed = tuple(given) if isinstance(given, Iterable) else (None,)
        if not all(isinstance(j, Integral) and 0 <= int(j) < count for j in listed):
            raise PatternsError(
                f"In {subject}, {field} must be a tuple of generators' positions, "
                f"from 0 to {count - 1}, not {given!r}."
            )
        return tuple(sorted(map(int, listed)))

    basis = [positions(entry, "each entry of basis") for entry in as_tuple(condition.basis)]
    if not basis:
        raise PatternsError(f"In {subject}, a basis is empty. The constant 1 is written ().")
    lower, upper = positions(condition.lower, "lower"), positions(condition.upper, "upper")
    return Localizer(tuple(dict.fromkeys(basis)), lower, upper)
