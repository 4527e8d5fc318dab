"""The columns and rows with which a MILP chooses among the pieces of a covering.

A column x with pieces [l_i, l_i + h_i] gets a binary z_i for each but the first, which is 1 if x
is in piece i or a later one. So c_i = z_i - z_(i+1) chooses piece i, and

    x = sum(l_i c_i + h_i s_i),  0 <= s_i <= c_i.

A line for each piece then adds up to one row for a curve. In a product x y, the other factor is
y = L + H sum(t_i) with 0 <= t_i <= c_i, and McCormick's rows for s_i t_i add up to four rows. On
the boundary between two pieces either may be chosen.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import EPSILON
from pyomo_patterns.relaxation.cuts import Rows, valid_rows
from pyomo_patterns.relaxation.pieces.covering import Covering, Piece, Touch
from pyomo_patterns.relaxation.pieces.terms import Curve, Product

_ROUNDING = 16 * EPSILON
"""Covers the few operations behind each entry of a row, relative to the sizes of their terms."""

_STEEPEST = 1e7
"""A line that rises by more than this in scaled columns is of no use to a solver."""

Form = list[tuple[int, float]]
"""A sum of columns with coefficients. A column may come more than once, and column 0 is 1."""


class Added(NamedTuple):
    """A new column in [0, 1]: z or s of a piece of the column `split`, or t for an `other` one."""

    is_binary: bool
    split: int
    piece: int
    other: int = 0


class _Chosen(NamedTuple):
    """One piece in a MILP: its ends, and the forms c and s."""

    low: float
    high: float
    choice: Form
    share: Form


class Layout:
    """Its columns follow the lifting's. A row's `member` is the column that it ties, or 0."""

    def __init__(self, covering: Covering) -> None:
        self.covering = covering
        self.added: list[Added] = []
        self._rows: list[tuple[int, Form]] = []
        self._equations: list[tuple[int, Form]] = []
        self._pieces = {column: self._split(column) for column in covering.breaks}
        for product in covering.cover:
            for a, b in (product.factors, product.factors[::-1]):
                if a in self._pieces:
                    self._multiply(product, a, b)
        for curve in covering.terms.curves:
            self._enclose(curve)
        self.pieces = self._as_rows([*self._equations, *self._rows], len(self._equations))
        cuts = map(self.widened, covering.cuts)
        self.tangents = Rows.join([self.touching(covering.touches), *cuts])

    @property
    def size(self) -> int:
        return len(self.covering.lifting.column_scale) + len(self.added)

    def _column(self, column: Added) -> Form:
        self.added.append(column)
        return [(self.size - 1, 1.0)]

    def _split(self, column: int) -> list[_Chosen]:
        pieces, chosen = self.covering.pieces(column), []
        reached = [self._column(Added(True, column, i)) for i in range(1, len(pieces))]
        reached = [[(0, 1.0)], *reached, []]
        total = [(column, -1.0)]
        for i, (low, high) in enumerate(pieces):
            choice = reached[i] + _times(-1, reached[i + 1])
            share = self._column(Added(False, column, i)) if low < high else []
            self._rows.append((column, choice + _times(-1, share)))
            total += _times(low, choice) + _times(high - low, share)
            chosen.append(_Chosen(low, high, choice, share))
        self._equations.append((column, total))
        return chosen

    def _multiply(self, product: Product, a: int, b: int) -> None:
        low, high = self.covering.whole(b)
        width, total = high - low, [(0, low), (b, -1.0)]
        rest: Form = [(product.result, 1 / product.ratio), (a, -low)]
        corner, by_share, by_other = (Form() for _ in range(3))
        for i, piece in enumerate(self._pieces[a]):
            other, area = self._column(Added(False, a, i, b)), width * (piece.high - piece.low)
            self._rows.append((product.result, piece.choice + _times(-1, other)))
            total += _times(width, other)
            rest += _times(-width * piece.low, other)
            corner += _times(area, piece.choice + _times(-1, piece.share + other))
            by_share += _times(area, piece.share)
            by_other += _times(area, other)
        self._equations.append((product.result, total))
        forms = rest, rest + corner, by_share + _times(-1, rest), by_other + _times(-1, rest)
        self._rows += [(product.result, form) for form in forms]

    def _enclose(self, curve: Curve) -> None:
        """The lines at the start, the middle and the end of each piece, if tangents do not do."""
        covering, pieces = self.covering, self._pieces.get(curve.x.column, [])
        for above in (False, True) if pieces else ():
            if not covering.has_tangents(curve, above, covering.whole(curve.x.column)):
                places = [[p.low + t * (p.high - p.low) for p in pieces] for t in (0.0, 0.5, 1.0)]
                forms = (tuple(self._lines(curve, above, pieces, at)) for at in places)
                self._rows += [(curve.y.column, list(f)) for f in dict.fromkeys(forms) if f]

    def touching(self, touches: Iterable[Touch]) -> Rows:
        """A row for each touch. It is empty if there is no fit line."""
        return self._as_rows([(touch.curve.y.column, self._touching(touch)) for touch in touches])

    def _touching(self, touch: Touch) -> Form:
        (curve, above, at), covering = touch, self.covering
        whole, pieces = covering.whole(curve.x.column), self._pieces.get(curve.x.column)
        if pieces and not covering.has_tangents(curve, above, whole):
            return self._lines(curve, above, pieces, [at] * len(pieces))
        if (line := self._line(curve, above, whole, at)) is None:
            return []
        slope, intercept = line
        x = curve.x
        side = [(0, intercept), (0, slope * x.offset), (x.column, slope * x.unit)]
        return _beside(curve, above, side)

    def _lines(self, curve: Curve, above: bool, pieces: list[_Chosen], at: list[float]) -> Form:
        side, x = Form(), curve.x
        for piece, place in zip(pieces, at, strict=True):
            if (line := self._line(curve, above, (piece.low, piece.high), place)) is None:
                return []
            slope, intercept = line
            for part in (intercept, slope * x.offset, slope * x.unit * piece.low):
                side += _times(part, piece.choice)
            side += _times(slope * x.unit * (piece.high - piece.low), piece.share)
        return _beside(curve, above, side)

    def _line(self, curve: Curve, above: bool, piece: Piece, at: float) -> Piece | None:
        """The slope and the intercept. Where a tangent is too steep, a level line stands in."""
        low, high = self.covering.arguments(curve, piece)
        if low > high:  # no feasible point is on this piece
            return 0.0, curve.y.offset
        line = curve.function.line(low, high, curve.x.of(at), above) if low < high else None
        if line and abs(line[0] * curve.x.unit) <= _STEEPEST * (curve.y.unit or 1.0):
            return line[0], line[1] + (2 if above else -2) * abs(line[0]) * curve.x.doubt
        level = curve.function.range(low, high)[above]
        return (0.0, level) if math.isfinite(level) else None

    def _as_rows(self, forms: Sequence[tuple[int, Form]], equations: int = 0) -> Rows:
        """Rows that say that each form is nonnegative, and that the first few are exactly 0."""
        lifting, count = self.covering.lifting, len(self.added)
        lower = np.append(lifting.program.lower, np.zeros(count))
        upper = np.append(lifting.program.upper, np.ones(count))
        wide = replace(lifting, program=replace(lifting.program, lower=lower, upper=upper))
        owner = np.repeat(np.arange(len(forms)), [len(form) for _, form in forms])
        entries = np.array([entry for _, form in forms for entry in form]).reshape(-1, 2)
        columns, values = entries[:, 0].astype(np.int32), entries[:, 1]
        matrix = sparse.csr_array((values, (owner, columns)), (len(forms), self.size))
        sizes = np.bincount(owner, np.abs(values) * wide.magnitudes[columns], len(forms))
        slack = np.where(np.arange(len(forms)) < equations, 0.0, _ROUNDING * sizes)
        members = np.array([member for member, _ in forms], np.int32)
        return valid_rows(wide, matrix, slack, members, equations)

    def widened(self, rows: Rows) -> Rows:
        """Rows in the lifting's columns, as rows in all columns."""
        own = rows.matrix
        matrix = sparse.csr_array((own.data, own.indices, own.indptr), (len(rows), self.size))
        return replace(rows, matrix=matrix)


def _times(factor: float, form: Iterable[tuple[int, float]]) -> Form:
    return [(column, factor * value) for column, value in form] if factor else []


def _beside(curve: Curve, above: bool, side: Form) -> Form:
    """The form that is nonnegative if the curve's value is below `side`, or else above it."""
    return _times(
        1 if above else -1, [*side, (0, -curve.y.offset), (curve.y.column, -curve.y.unit)]
    )
