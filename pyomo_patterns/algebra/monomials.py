"""Monomials as sorted tuples of variable numbers, with one entry per factor.

x0^2 * x3 is ``(0, 0, 3)`` and the constant 1 is ``()``. The length is the degree and a
product is a sorted concatenation, so the size never depends on the number of variables.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, groupby

Monomial = tuple[int, ...]

ONE: Monomial = ()


def multiply(left: Monomial, right: Monomial) -> Monomial:
    return tuple(sorted(left + right))


def divide(monomial: Monomial, divisor: Monomial) -> Monomial | None:
    """The quotient, or None if it is no monomial."""
    rest = list(monomial)
    for variable in divisor:
        if variable not in rest:
            return None
        rest.remove(variable)
    return tuple(rest)


def power(monomial: Monomial, exponent: int) -> Monomial:
    return tuple(sorted(monomial * exponent))


def substitute(local: Monomial, generators: Sequence[Monomial]) -> Monomial:
    """The monomial that `local` becomes when its variable j stands for ``generators[j]``."""
    return tuple(sorted([variable for j in local for variable in generators[j]]))


def pure_powers(monomial: Monomial) -> list[Monomial]:
    """The factors x_i^alpha_i, one for each variable."""
    return [tuple(run) for _, run in groupby(monomial)]


def exponents(monomial: Monomial) -> list[tuple[int, int]]:
    """The pairs (variable, exponent)."""
    counts: dict[int, int] = {}
    for variable in monomial:
        counts[variable] = counts.get(variable, 0) + 1
    return list(counts.items())


def reduce_binaries(monomial: Monomial, binaries: Container[int]) -> Monomial:
    """Apply x^k = x to the variables in `binaries`."""
    if len(monomial) < 2:
        return monomial
    return tuple(
        [v for i, v in enumerate(monomial) if not (i and monomial[i - 1] == v and v in binaries)]
    )


def up_to_degree(variables: Iterable[int], degree: int) -> Iterator[Monomial]:
    """All monomials in `variables` of at most this degree, lowest degree first."""
    ordered = sorted(variables)
    for d in range(degree + 1):
        yield from combinations_with_replacement(ordered, d)


def divisors(monomial: Monomial) -> list[Monomial]:
    """All monomials that divide this one, from 1 to itself."""
    found = [ONE]
    for variable, exponent in exponents(monomial):
        found = [head + (variable,) * k for head in found for k in range(exponent + 1)]
    return found


def show(monomial: Monomial, names: Sequence[str]) -> str:
    """The monomial as text, such as ``x^2*y``."""
    if len(monomial) == 1:
        return names[monomial[0]]
    factors = (names[v] if k == 1 else f"{as_factor(names[v])}^{k}" for v, k in exponents(monomial))
    return "*".join(factors) or "1"


def as_factor(name: str) -> str:
    """The name, in brackets if it is a quotient or a power, as a defined variable's can be."""
    depth = 0
    for character in name.rpartition("'")[2]:
        depth += (character in "([") - (character in ")]")
        if character in "/^" and not depth:
            return f"({name})"
    return name


def is_bilinear(monomial: Monomial) -> bool:
    """Whether it is a product of two different variables."""
    return len(monomial) == 2 and monomial[0] != monomial[1]
