"""Coverings of ranges by pieces (Proposition 5), and the places at which curves get tangents."""

import math
from bisect import insort
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra.rounding import power_of_two_above
from pyomo_patterns.relaxation.cuts import Rows
from pyomo_patterns.relaxation.pieces.terms import Curve, terms_of
from pyomo_patterns.relaxation.relaxed import Relaxed

_GRID = 2.0**-32
"""The ends of pieces are multiples of this share of the range's size, so differences are exact."""

_NARROWEST = 2.0**-20
"""No piece is a smaller share of that size, which a MILP solver could not tell from a point."""

Piece = tuple[float, float]


class Touch(NamedTuple):
    """Asks for the line above or below a curve that touches it where its column is `at`."""

    curve: Curve
    above: bool
    at: float


class Covering:
    """The pieces of a lifting's columns. Each starts with one. An integer's have gaps between."""

    def __init__(self, relaxed: Relaxed) -> None:
        self.lifting, self.terms = relaxed.lifting, terms_of(relaxed)
        self._lower, self._upper = self.lifting.program.lower, self.lifting.program.upper
        self._sizes = power_of_two_above(self.lifting.magnitudes)
        self.cover = self.terms.cover(self._lower, self._upper)
        self.breaks: dict[int, list[Piece]] = {}
        """For each column that is split, the end of each piece with the start of the next."""
        self.touches: list[Touch] = []
        self.cuts: list[Rows] = []
        """Further rows, which hold on all pieces."""

    def whole(self, column: int) -> Piece:
        """The range, with its ends moved out onto the grid."""
        step = _GRID * self._sizes[column]
        ends = np.floor(self._lower[column] / step), np.ceil(self._upper[column] / step)
        return float(ends[0] * step), float(ends[1] * step)

    def pieces(self, column: int) -> list[Piece]:
        low, high = self.whole(column)
        ends = [low, *(end for pair in self.breaks.get(column, ()) for end in pair), high]
        return list(zip(ends[::2], ends[1::2], strict=True))

    def piece_at(self, column: int, at: float) -> Piece:
        return min(self.pieces(column), key=lambda piece: max(piece[0] - at, at - piece[1]))

    def divide(self, count: int) -> None:
        """So many equal pieces for each curve and a factor of each product, with tangents."""
        curves = self.terms.curves
        for column in dict.fromkeys([*self.cover.values(), *(curve.x.column for curve in curves)]):
            low, high = self.whole(column)
            half = 0.5 / x.unit if (x := self.terms.integers.get(column)) else 0.0
            for at in _places(low - half, high + half, count)[1:-1]:
                self._split(column, at)
        for curve, above in ((curve, above) for curve in curves for above in (False, True)):
            if self.has_tangents(curve, above, whole := self.whole(curve.x.column)):
                self.touches += [Touch(curve, above, at) for at in _places(*whole, 2 * count)]

    def refine(self, column: int, at: float) -> bool:
        """Split the piece at `at`, so that the column's terms are exact there. Could it be?"""
        low, high = self.piece_at(column, at)
        curves = (c for c in self.terms.curves if c.x.column == column and c.is_kinked)
        places = [kink for c in curves if low < (kink := c.x.inverse(0.0)) < high]
        if not places and (x := self.terms.integers.get(column)):
            return sum(self._split(column, at + way / x.unit) for way in (-0.5, 0.5)) > 0
        return any(self._split(column, place) for place in (*places, at, low / 2 + high / 2))

    def _split(self, column: int, at: float) -> bool:
        """End a piece at `at`, unless a part would be too narrow. Was one ended?"""
        if not math.isfinite(self._upper[column] - self._lower[column]):
            return False
        (low, high), size = self.piece_at(column, at), self._sizes.item(column)
        step = _GRID * size
        if (integer := self.terms.integers.get(column)) and 1 / integer.unit >= _NARROWEST * size:
            whole = math.floor(integer.of(at))
            end, start = integer.inverse(whole), integer.inverse(whole + 1)
            fits = low <= end and start <= high and end % step == start % step == 0
        else:
            end = start = round(at / step) * step
            fits = min(end - low, high - start) >= _NARROWEST * size
        if fits:
            insort(self.breaks.setdefault(column, []), (end, start))
        return fits

    def arguments(self, curve: Curve, piece: Piece) -> Piece:
        """The values of a curve's argument on a piece, rounded outward."""
        x, j = curve.x, curve.x.column
        ends = max(piece[0], self._lower.item(j)), min(piece[1], self._upper.item(j))
        low, high = sorted(map(x.of, ends))
        if x.offset or x.doubt:
            low = math.nextafter(low - x.doubt, -math.inf)
            high = math.nextafter(high + x.doubt, math.inf)
        return curve.function.clip(max(low, curve.ends[0]), min(high, curve.ends[1]))

    def has_tangents(self, curve: Curve, above: bool, piece: Piece) -> bool:
        """Whether the curve bends away from that side on all of the piece."""
        low, high = self.arguments(curve, piece)
        return low >= high or curve.function.curvature(low, high) == (-1 if above else 1)


def _places(low: float, high: float, count: int) -> list[float]:
    """The ends of so many equal parts of a range; none if it lacks a bound."""
    return np.linspace(low, high, count + 1).tolist() if math.isfinite(high - low) else []
