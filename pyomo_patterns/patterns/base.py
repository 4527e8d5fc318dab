"""The interface of a pattern type."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, Self

from pyomo_patterns.algebra.monomials import Monomial, substitute
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.conditions import (
    Description,
    Localizer,
    auxiliary_monomials,
    local_monomials,
)
from pyomo_patterns.patterns.support import Support

Resolver = Callable[[Any], list[Monomial]]
"""Turns what a user gave as a generator into monomials; an indexed variable gives several."""


@dataclass(frozen=True)
class Pattern(ABC):
    """A set of monomials, with convex conditions that their values satisfy on the box.

    A new type is a subclass with a `describe` method: a frozen dataclass with its parameters
    as fields, or a plain class whose constructor passes the generators on.
    """

    generators: Any
    """The monomials that the pattern is built from: one Pyomo expression such as
    ``m.x**2 * m.y``, or a list of them. In a relaxation's family each has become a sorted
    tuple of variable numbers with one entry per factor, such as ``(0, 0, 1)``."""

    def __post_init__(self) -> None:
        if not isinstance(self.generators, tuple):
            object.__setattr__(self, "generators", as_tuple(self.generators))

    @abstractmethod
    def describe(self) -> Description:
        """The conditions, as a tuple of `Localizer` objects over the generators' positions.

        Patterns with equal descriptions are assembled as one batch.
        """

    @property
    def name(self) -> str:
        """The type's name in tables and on the model's blocks."""
        return _in_snake_case(type(self).__name__)

    @property
    def exponents(self) -> list[Monomial]:
        """The set P: the monomials that the pattern ties together."""
        description = tuple(self.describe())
        hidden = auxiliary_monomials(description)
        shared = [local for local in local_monomials(description) if local not in hidden]
        return [substitute(local, self.generators) for local in shared]

    @property
    def exact(self) -> bool:
        """Whether the conditions alone describe exactly the moment body of `exponents`."""
        return False

    @property
    def _constraint(self) -> int | None:
        """The number of the problem's constraint that multiplies every condition."""
        return None

    @property
    def _size(self) -> int:
        """The number of coefficients in the description. A huge type counts without one."""
        return sum(c.size if isinstance(c, Localizer) else 1 for c in self.describe())

    def _resolved(self, resolve: Resolver) -> Self:
        """The same pattern with monomials for its generators."""
        twin = copy(self)
        monomials = tuple(m for given in as_tuple(self.generators) for m in resolve(given))
        object.__setattr__(twin, "generators", monomials)
        return twin

    def _instances(self, support: Support) -> Iterable["Pattern"]:
        """The patterns that this one stands for when a user gives it for `support`."""
        return (self,)


# A plain subclass may assign to `generators`. A frozen dataclass brings its own guard.
del Pattern.__setattr__


@cache
def _in_snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def as_tuple(given: Any) -> tuple[Any, ...]:
    """The items of a collection, or the one thing given. An indexed component is one thing."""
    single = isinstance(given, str) or hasattr(type(given), "is_indexed")
    return tuple(given) if isinstance(given, Iterable) and not single else (given,)


def check_count(pattern: Pattern, field: str, value: object) -> None:
    """Refuse a degree or an order that is no positive integer."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise PatternsError(
            f"The {field} of the {pattern.name} pattern must be a positive integer, not {value!r}."
        )


def have_disjoint_supports(generators: Iterable[Monomial]) -> bool:
    supports = [set(generator) for generator in generators]
    return len(set().union(*supports)) == sum(map(len, supports))
