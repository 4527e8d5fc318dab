"""Where a function is monotone, convex or concave, and bounds on its values at floats."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from math import inf, isinf
from typing import NamedTuple

from pyomo_patterns.certificates.data import Number
from pyomo_patterns.certificates.functions.elementary import CONSTANT_BITS, CONSTANT_ERROR, fixed_pi
from pyomo_patterns.certificates.functions.intervals import (
    Interval,
    float_above,
    float_below,
    point,
)
from pyomo_patterns.certificates.functions.taylor import Series

ODD = -1
EVEN = 1

_MOST_QUARTERS = 8
"""A longer box is not split into pieces. Two periods are more than any line needs."""


class Node(NamedTuple):
    """Bounds on the value or the limit at `x`, which is None for a turn or a pole."""

    x: float | None
    low: Number
    high: Number


Piece = tuple[float, float, int | None]
"""An interval that is convex (1), concave (-1), linear (0) or of unknown curvature (None)."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A function that is strictly monotone on each side of 0, or of `minimum`."""

    series: Callable[[Interval], Series]
    curvatures: tuple[int, int] = (0, 0)
    """To the left and to the right of 0."""
    known: Mapping[float, Number] = field(default_factory=dict)
    """The limits at the ends of the domain, and values that the series does not give exactly."""
    domain: tuple[float, float] = (-inf, inf)
    excluded: tuple[float, ...] = ()
    """Open ends and poles."""
    image: tuple[float, float] = (-inf, inf)
    symmetry: int | None = None
    """If `ODD` or `EVEN`, then `known` speaks only of x >= 0."""
    minimum: Interval | None = None
    """For x log(x), the number 1 / e: its least value is minus that, and is taken there."""

    def runs(self, lo: float, hi: float) -> list[list[Node]]:
        """Cover a box with runs of nodes. Between two neighbours, f is strictly monotone."""
        runs = [[self.node(a, a < 0), self.node(b, a < 0)] for a, b in _halves(lo, hi)]
        if self.minimum is not None:
            low, high = self.minimum.ends()
            if lo <= high and low <= hi:
                runs[0].insert(1, Node(None, -high, -low))
        return runs

    def pieces(self, lo: float, hi: float) -> list[Piece]:
        return [(a, b, self.curvatures[a >= 0]) for a, b in _halves(lo, hi)]

    def node(self, x: float, left: bool) -> Node:
        """The node at `x`. At a pole at 0, `left` says from which side it is approached."""
        if not (left and self.symmetry):
            return Node(x, *_bounds(self, x))
        low, high = _bounds(self, -x)
        return Node(x, low, high) if self.symmetry == EVEN else Node(x, -high, -low)


@dataclass(frozen=True, eq=False)
class Periodic(Shape):
    """A function whose shape changes only at multiples k of pi / 2."""

    phase: int = 0
    """It has an inflection at each even k + phase."""

    def pieces(self, lo: float, hi: float) -> list[Piece]:
        """An inflection lies between two floats, which form a piece of unknown curvature."""
        quarters = _quarters(lo, hi)
        if quarters is None:
            return [(lo, hi, None)]
        pieces: list[Piece] = []
        for k in quarters:
            if (k + self.phase) % 2 == 0:
                low, high = _multiple(k)
                a, b = max(float_below(low), lo), min(float_above(high), hi)
                pieces += [(lo, a, self._bend(k - 1)), (a, b, None)]
                lo = b
        pieces.append((lo, hi, self._bend(quarters.stop - 1)))
        return [piece for piece in pieces if piece[0] < piece[1]] or [(lo, hi, None)]

    def _bend(self, k: int) -> int:
        """The curvature between the multiples k and k + 1."""
        raise NotImplementedError


class Wave(Periodic):
    """sin(x + phase * pi / 2)."""

    def runs(self, lo: float, hi: float) -> list[list[Node]]:
        quarters = _quarters(lo, hi)
        if quarters is None:
            return [[Node(None, -1, -1), Node(None, 1, 1)]]
        turns = [2 - (k + self.phase) % 4 for k in quarters if (k + self.phase) % 2]
        return [[self.node(lo, False), *(Node(None, y, y) for y in turns), self.node(hi, False)]]

    def _bend(self, k: int) -> int:
        return -1 if (k + self.phase) % 4 < 2 else 1


class Tangent(Periodic):
    """tan(x), with a pole at each odd multiple."""

    def runs(self, lo: float, hi: float) -> list[list[Node]]:
        top, bottom, poles = Node(None, inf, inf), Node(None, -inf, -inf), _poles(lo, hi)
        if poles > 1:
            return [[bottom, top]]
        first, last = self.node(lo, False), self.node(hi, False)
        return [[first, top], [bottom, last]] if poles else [[first, last]]

    def pieces(self, lo: float, hi: float) -> list[Piece]:
        return [(lo, hi, None)] if _poles(lo, hi) else super().pieces(lo, hi)

    def _bend(self, k: int) -> int:
        return -1 if k % 2 else 1


@lru_cache(maxsize=4096)
def _bounds(shape: Shape, x: float) -> tuple[Number, Number]:
    if x in shape.known:
        return shape.known[x], shape.known[x]
    low, high = next(shape.series(point(x))).ends()
    return max(low, shape.image[0]), min(high, shape.image[1])


def _halves(lo: float, hi: float) -> list[tuple[float, float]]:
    return list(pairwise([lo, 0.0, hi] if lo < 0 < hi else [lo, hi]))


def _pi_ends() -> tuple[int, int]:
    return fixed_pi() - CONSTANT_ERROR, fixed_pi() + CONSTANT_ERROR


def _multiple(k: int) -> list[Fraction]:
    """Bounds on k * pi / 2."""
    return sorted(Fraction(k * pi, 2 << CONSTANT_BITS) for pi in _pi_ends())


def _quarters(lo: float, hi: float) -> range | None:
    """Every k for which k * pi / 2 may lie in the box; None if they are many.

    Without such a k the range is empty, and stops at the first multiple after the box.
    """
    if isinf(lo) or isinf(hi):
        return None
    first, last = -_most_quarters(-lo), _most_quarters(hi)
    return range(first, last + 1) if last - first < _MOST_QUARTERS else None


def _most_quarters(x: float) -> int:
    top, bottom = x.as_integer_ratio()
    return max((top << CONSTANT_BITS + 1) // (bottom * pi) for pi in _pi_ends())


def _poles(lo: float, hi: float) -> float:
    quarters = _quarters(lo, hi)
    return inf if quarters is None else sum(k % 2 for k in quarters)
