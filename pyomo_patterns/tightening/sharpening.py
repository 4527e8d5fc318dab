"""Taking the padding off a propagated bound whose exact value is a float.

Propagation in floating point turns x + y >= 0.5 and y <= 1 into x >= -0.5000000000000017. Such
a box has long ends, is scaled by the next power of two, and may hold 0 in its interior.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

from pyomo_patterns.algebra.allowance import is_short
from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import exact
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.ranges import End, exact_range, greatest_value, times
from pyomo_patterns.algebra.rounding import Floats, Mask, round_up

_NOISE = 1e-6
"""A result with more padding than this share is short only because its digits have cancelled."""


class Sharpener:
    """Repeats deductions in exact arithmetic, on the box at the start of one sweep."""

    def __init__(
        self, constraints: Sequence[Constraint], exact_rows: Mask, lower: Floats, upper: Floats
    ) -> None:
        self._exact_rows = exact_rows
        self._constraints = constraints
        self._box = lower.copy(), upper.copy()
        self._tops: dict[tuple[int, int], tuple[dict[Monomial, End], End, int]] = {}

    def sharpen(
        self, row: tuple[int, int], term: Monomial, v: int, side: int, bound: float, opposite: float
    ) -> float:
        """A bound on z = side * x_v that is at most `bound`, which `term` of `row` gave.

        `row` is a constraint's number and sign. The result is at least z's lower bound
        `opposite`. A row with rounded decimals keeps its allowance unless the result is short:
        then its decimals cancel exactly, as they do in the row as typed.
        """
        k = term.count(v)
        c = row[1] * side**k * exact(self._constraints[row[0]].body[term])
        need = -self._others(row, term)
        rest = exact_range(tuple(u for u in term if u != v), *self._box)
        slopes = {times(c, end) for end in rest}

        def greatest(z: float) -> End:
            return max(times(exact(z) ** k, slope) for slope in slopes)

        # Where need <= slope * z^k fails at both ends of a monotone piece, it fails between.
        for z in sorted(_crossings(need, slopes, k)):
            is_typed = is_short(z) and (z == 0 or abs(bound - z) <= _NOISE * abs(z))
            allowed = z >= opposite and (self._exact_rows[row[0]] or is_typed)
            ends = (bound, 0.0) if z < 0 < bound else (bound,)
            if allowed and z < bound and greatest(z) <= need and max(map(greatest, ends)) < need:
                return z
        return bound

    def _others(self, row: tuple[int, int], term: Monomial) -> End:
        """The greatest value of the row without `term`."""
        if row not in self._tops:
            body = self._constraints[row[0]].body
            tops = {m: greatest_value({m: row[1] * c}, *self._box) for m, c in body.items()}
            finite = [top for top in tops.values() if not isinstance(top, float)]
            self._tops[row] = tops, sum(finite), len(tops) - len(finite)
        tops, total, endless = self._tops[row]
        if isinstance(tops[term], float):
            return total if endless == 1 else math.inf
        return math.inf if endless else total - tops[term]


def _crossings(need: End, slopes: set[End], k: int) -> Iterator[float]:
    """0, and the floats z for which slope * z^k is exactly `need`."""
    yield 0.0
    for slope in slopes:
        if slope and need and not (isinstance(slope, float) or isinstance(need, float)):
            power = Fraction(need) / slope
            root = round_up(abs(power)) ** (1 / k)
            if k > 1 and root < math.inf:  # one step of Newton's method gives the nearest float
                root = float(
                    ((k - 1) * Fraction(root) + abs(power) / Fraction(root) ** (k - 1)) / k
                )
            if root < math.inf:
                yield from (z for z in (root, -root) if exact(z) ** k == power)
