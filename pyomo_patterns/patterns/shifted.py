"""The shift eta + P of any pattern (Proposition 6).

Let y = x^eta have the range [l, u]. Each condition of P stays true when multiplied by y - l
or by u - y. If the unshifted monomials in these products get auxiliary variables, the result
is the convex hull of l M^P and u M^P, the moment body of eta + P. If l or u is 0, the factor
that is then a multiple of y does alone. A *linked* shift uses the model's own moments for the
unshifted monomials, which is at least as tight and needs no auxiliary variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, Self

from pyomo_patterns.algebra.monomials import Monomial, exponents, multiply
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.ranges import moment_range
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern, Resolver, have_disjoint_supports
from pyomo_patterns.patterns.circuit import Circuit
from pyomo_patterns.patterns.conditions import (
    Auxiliary,
    Condition,
    Description,
    GeometricMean,
    Localizer,
    auxiliary_monomials,
    local_monomials,
)
from pyomo_patterns.patterns.custom import generators_of, resolved
from pyomo_patterns.patterns.support import Support

Form = Literal["hull", "linked", "from_zero", "to_zero"]


@dataclass(frozen=True)
class Shifted(Pattern):
    """`pattern` times the monomial `by`, as in ``Shifted(Chain(m.x, 4), by=m.y)``.

    With ``linked=True`` the shifted monomials are also tied to the unshifted ones.
    """

    generators: Any = field(init=False)
    pattern: Pattern
    by: Any
    linked: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.pattern, Pattern):
            raise PatternsError(f"Only a Pattern can be shifted, not {self.pattern!r}.")
        object.__setattr__(self, "generators", (*generators_of(self.pattern), self.by))

    def describe(self) -> Description:
        form: Form = "linked" if self.linked else "hull"
        return shift_description(tuple(self.pattern.describe()), len(self.generators) - 1, form)

    @property
    def name(self) -> str:
        return "shifted_" + self.pattern.name.removeprefix("axis_")

    @property
    def exponents(self) -> list[Monomial]:
        inner = self.pattern.exponents
        shifted = [multiply(monomial, self.by) for monomial in inner]
        return list(
            dict.fromkeys([*inner, self.by, *shifted] if self.linked else [self.by, *shifted])
        )

    @property
    def exact(self) -> bool:
        return self.pattern.exact and have_disjoint_supports(self.generators)

    @property
    def _size(self) -> int:
        return 4 * self.pattern._size

    def _resolved(self, resolve: Resolver) -> Self:
        shifts = resolve(self.by)
        if len(shifts) != 1:
            raise PatternsError("A pattern is shifted by one monomial.")
        return replace(self, pattern=resolved(self.pattern, resolve), by=shifts[0])

    def _instances(self, support: Support) -> Iterator[Pattern]:
        for inner in self.pattern._instances(support):
            if not self.by:
                yield inner
            elif isinstance(inner, Circuit):
                yield from self._shifted_circuits(inner, support)
            elif inner._constraint is None:
                yield replace(self, pattern=inner)

    def _shifted_circuits(self, circuit: Circuit, support: Support) -> Iterator[Pattern]:
        """The circuit of the shifted monomials, which is one since the cone is homogeneous."""
        if moment_range(self.by, support.problem.lower, support.problem.upper)[0] < 0:
            raise PatternsError("A circuit can be shifted only by a monomial that is nonnegative.")
        yield Circuit(tuple(multiply(monomial, self.by) for monomial in circuit.generators))
        if self.linked:
            yield circuit


@lru_cache(maxsize=1024)
def shift_description(inner: Description, shift: int, form: Form) -> Description:
    """The conditions of eta + P, where generator number `shift` is x^eta."""
    if any(isinstance(condition, GeometricMean) for condition in inner):
        raise PatternsError("A circuit is shifted by multiplying each of its monomials.")
    unshifted = local_monomials(inner)
    # P's moments are always held to their ranges, which its conditions need not imply.
    blocks = [c for c in inner if isinstance(c, Localizer)] or [
        side for j in range(shift) for side in (Localizer(lower=(j,)), Localizer(upper=(j,)))
    ]
    unshifted = unshifted or tuple((j,) for j in range(shift))
    above = [replace(block, lower=(*block.lower, shift)) for block in blocks]
    below = [replace(block, upper=(*block.upper, shift)) for block in blocks]
    conditions: list[Condition] = [
        *([Localizer(lower=(shift,))] if form == "to_zero" else above),
        *([Localizer(upper=(shift,))] if form == "from_zero" else below),
    ]
    hidden = {m for local in auxiliary_monomials(inner) for m in (local, (*local, shift))}
    if form == "hull":
        hidden.update(local for local in unshifted if local)
    return (*conditions, Auxiliary(frozenset(hidden))) if hidden else tuple(conditions)


def cheapest_form(shift: Monomial, problem: Problem) -> Form:
    """The smallest description of the moment body for this shift, on this box."""
    sign, reaches_zero = 1, False
    for variable, exponent in exponents(shift):
        low, high = problem.lower[variable], problem.upper[variable]
        reaches_zero |= bool(low <= 0 <= high)
        if exponent % 2 and low < 0:
            sign *= 0 if high > 0 else -1
    if reaches_zero and sign:
        return "from_zero" if sign > 0 else "to_zero"
    return "hull"
