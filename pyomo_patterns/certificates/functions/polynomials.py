"""The proof that a polynomial stays on one side of a function.

On a cell of the box, f lies in its Taylor polynomial, whose last coefficient holds for the whole
cell. So the gap sign * (f - p) is at least a polynomial, which is nonnegative if its Bernstein
coefficients are. A cell on which that fails is halved.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, pairwise, zip_longest
from math import comb, isfinite

from pyomo_patterns.certificates.functions.intervals import (
    ONE,
    ZERO,
    Interval,
    common_exponent,
    point,
    ratio,
)
from pyomo_patterns.certificates.functions.shapes import Shape

_EXTRA_ORDER = 4
"""The Taylor polynomial's order exceeds the side's degree by this, to be far closer than it."""

_DEEPEST = 10
"""How often Bernstein coefficients are refined. Each time quarters their error."""

_CELL_WORK = 300
"""Operations for a cell's values of the function."""

_TERM_WORK = 50
"""Operations for each of a cell's Taylor coefficients."""


@dataclass(frozen=True)
class Side:
    shape: Shape
    numerators: Sequence[int]
    denominator: int
    bits: int
    sign: int
    pay: Callable[[float, int], None]

    def holds(self, lo: float, hi: float) -> bool:
        if not (isfinite(lo) and isfinite(hi)):
            return False
        cells = [(lo, 0.0), (0.0, hi)] if lo < 0 < hi else [(lo, hi)]
        while cells:
            a, b = cells.pop()
            proven = self._holds_on(a, b)
            if proven is None and a < (middle := a / 2 + b / 2) < b:
                cells += [(a, middle), (middle, b)]
            elif not proven:
                return False
        return True

    def _holds_on(self, a: float, b: float) -> bool | None:
        """None if the cell is too wide to tell."""
        centre, radius = (Fraction(a) + Fraction(b)) / 2, point((Fraction(b) - Fraction(a)) / 2)
        order = len(self.numerators) - 1 + _EXTRA_ORDER
        self.pay(_CELL_WORK + order * (_TERM_WORK + order), 0)
        side = self._about(centre)
        try:
            taylor = list(islice(self.shape.series(point(centre)), order))
            if (point(self.sign) * (taylor[0] - side[0])).high < 0:
                return False
            taylor += islice(self.shape.series(point(a).hull(point(b))), order, order + 1)
            if self._is_beyond(taylor, side, radius):
                return True
        except ArithmeticError:  # The cell holds a pole, or an end with an infinite slope.
            pass
        nodes = [node for run in self.shape.runs(a, b) for node in run]
        worst = min(n.low for n in nodes) if self.sign > 0 else max(n.high for n in nodes)
        finite = not isinstance(worst, float) or isfinite(worst)
        return finite and (self._is_beyond([point(worst)], side, radius) or None)

    def _about(self, centre: Fraction) -> list[Interval]:
        """The side's coefficients in x - centre. They are shifted exactly, since they cancel."""
        (top, bottom), degree = centre.as_integer_ratio(), len(self.numerators) - 1
        self.pay(degree * degree, self.bits + degree * max(abs(top), bottom).bit_length())
        terms = [c * bottom ** (degree - k) for k, c in enumerate(self.numerators)]
        for start in range(degree):
            for k in reversed(range(start, degree)):
                terms[k] += top * terms[k + 1]
        return [ratio(c, self.denominator * bottom ** (degree - k)) for k, c in enumerate(terms)]

    def _is_beyond(self, taylor: list[Interval], side: list[Interval], radius: Interval) -> bool:
        """Whether sign * (taylor - side) >= 0 wherever their argument is within the radius."""
        terms, factor = [], ONE if self.sign > 0 else -ONE
        for ours, theirs in zip_longest(taylor, side, fillvalue=ZERO):
            terms.append((ours - theirs) * factor)
            factor *= radius
        exponent = common_exponent(*terms)
        ends = [term.scaled(exponent) for term in terms]
        lower = [low for low, _ in ends]
        lower[0] -= sum(high - low for low, high in ends[1:])
        return self._is_nonnegative(_bernstein(lower), _DEEPEST)

    def _is_nonnegative(self, row: list[int], depth: int) -> bool:
        """De Casteljau's halving. Rounding a coefficient down only lowers the polynomial."""
        if min(row) >= 0:
            return True
        if row[0] < 0 or row[-1] < 0 or depth == 0:
            return False
        self.pay(len(row) * (1 + len(row) / 16), 0)
        left, right = [], []
        while row:
            left.append(row[0])
            right.append(row[-1])
            row = [(a + b) >> 1 for a, b in pairwise(row)]
        return self._is_nonnegative(left, depth - 1) and self._is_nonnegative(right, depth - 1)


def _bernstein(coefficients: list[int]) -> list[int]:
    """The Bernstein coefficients over [-1, 1], rounded down.

    With u = t - s and 1 = t + s, Horner's rule gives the polynomial as a form in s and t.
    """
    form: list[int] = []
    for n, coefficient in enumerate(reversed(coefficients)):
        padded = pairwise([0, *form, 0])
        form = [a - b + coefficient * comb(n, i) for i, (a, b) in enumerate(padded)]
    return [entry // comb(len(form) - 1, i) for i, entry in enumerate(form)]
