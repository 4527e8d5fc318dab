"""Sparse linear equations, solved in rational arithmetic."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction

Sparse = dict[int, Fraction]


def solve(
    equations: Iterable[tuple[Sparse, Fraction]],
    merit: Callable[[int, Fraction, Fraction], Fraction],
) -> Sparse:
    """Values for a few unknowns such that each ``entries @ unknowns == side``; the rest are 0.

    Each pivot has the greatest ``merit(unknown, entry, side)``. An equation that depends on
    earlier ones is passed over, so the caller has to check the result.
    """
    pivots: list[tuple[int, Sparse, Fraction]] = []
    for entries, side in equations:
        equation = defaultdict(Fraction, entries)
        for unknown, earlier, value in pivots:
            if factor := equation.pop(unknown, 0):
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
