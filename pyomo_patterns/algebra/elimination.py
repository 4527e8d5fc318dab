"""Sparse linear equations, solved in rational arithmetic."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction

Sparse = dict[int, Fraction]

_MAX_WORK = 300_000
"""Operations on short fractions. Dense equations take the fifth power of their number, and
about 40 of them use this up, in a second or two."""

_WORK_PER_ENTRY = 10
"""The further operations that each entry of the equations is allowed."""

_SHORT_BITS = 250
"""An operation on fractions costs one more for each so many bits."""


def solve(
    equations: Iterable[tuple[Sparse, Fraction]],
    merit: Callable[[int, Fraction, Fraction], Fraction],
) -> Sparse:
    """Values for a few unknowns such that each ``entries @ unknowns == side``; the rest are 0.

    Each pivot has the greatest ``merit(unknown, entry, side)``. An equation that depends on
    earlier ones is passed over, so the caller has to check the result. It is empty if the work
    is out of proportion.
    """
    pivots: list[tuple[int, Sparse, Fraction]] = []
    work = 0
    for entries, side in equations:
        work -= _WORK_PER_ENTRY * len(entries)
        equation = defaultdict(Fraction, entries)
        for unknown, earlier, value in pivots:
            if factor := equation.pop(unknown, 0):
                work += len(earlier) * (1 + factor.denominator.bit_length() // _SHORT_BITS)
                if work > _MAX_WORK:
                    return {}
                side -= factor * value
                for other, entry in earlier.items():
                    equation[other] -= factor * entry
        merits = {u: merit(u, entry, side) for u, entry in equation.items() if entry}
        if merits:
            unknown = max(merits, key=merits.__getitem__)
            lead = equation.pop(unknown)
            pivots.append((unknown, {u: e / lead for u, e in equation.items() if e}, side / lead))
    values: Sparse = {}
    for unknown, tail, value in reversed(pivots):
        values[unknown] = value - sum(entry * values.get(u, 0) for u, entry in tail.items())
    return values
