"""The columns and rows with which a MILP chooses among the pieces of a covering.

A column x with pieces [l_i, l_i + h_i] gets a binary z_i for each but the first, which is 1 if x
is in piece i or a later one. So c_i = z_i - z_(i+1) chooses piece i, and

    x = sum(l_i c_i + h_i s_i),  0 <= s_i <= c_i.

A line for each piece then adds up to one row for a curve. In a product x y, the other factor is
y = L + H sum(t_i) with 0 <= t_i <= c_i, and McCormick's rows for s_i t_i add up to four rows. If
y has pieces too, four more hold on both, and the error is the product of their widths. On the
boundary between two pieces either may be chosen.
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
    end: str = ""
    """Names the end of the other column's piece, if t is for that."""


class _Chosen(NamedTuple):
    """One piece in a MILP: its ends, and the forms c and s."""

    low: float
    high: float
    choice: Form
    share: Form

    @property
    def ends(self) -> Piece:
        return self.low, self.high


class Layout:
    """Its columns follow the lifting's. A row's `member` is the column that it ties, or 0."""

    def __init__(self, covering: Covering) -> None:
        self.covering = covering
        self.breaks = {column: list(pairs) for column, pairs in covering.breaks.items()}
        """Those of the covering, which may go on to get more."""
        self.added: list[Added] = []
        self._rows: list[tuple[int, Form]] = []
        self._caps: list[tuple[int, Form]] = []
        self._equations: list[tuple[int, Form]] = []
        self._pieces = {column: self._split(column) for column in covering.breaks}
        for product in covering.cover:
            a, b = sorted(product.factors, key=self._pieces.__contains__, reverse=True)
            if b in self._pieces:
                self._multiply_pieces(product)
            elif a in self._pieces:
                self._multiply(product, a, b)
        for curve in covering.terms.curves:
            self._enclose(curve)
        exact = [*self._equations, *self._caps]
        self.pieces = self._as_rows([*exact, *self._rows], len(exact), len(self._equations))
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
            self._caps.append((column, choice + _times(-1, share)))
            total += _times(low, choice) + _times(high - low, share)
            chosen.append(_Chosen(low, high, choice, share))
        self._equations.append((column, total))
        return chosen

    def _spread(self, product: Product, a: int, b: int, form: Form, name: str = "") -> list[Form]:
        """The t_i on the pieces of `a`, for a form that lies in the range of `b`."""
        (low, high), pieces = self.covering.whole(b), self._pieces[a]
        copies = [self._column(Added(False, a, i, b, name)) for i in range(len(pieces))]
        total = [(0, low), *_times(-1, form)]
        for piece, copy in zip(pieces, copies, strict=True):
            self._caps.append((product.result, piece.choice + _times(-1, copy)))
            total += _times(high - low, copy)
        self._equations.append((product.result, total))
        return copies

    def _multiply(self, product: Product, a: int, b: int) -> list[Form]:
        """McCormick's rows on the chosen piece of `a` and all of `b`. Returns the t_i."""
        (low, high), copies = self.covering.whole(b), self._spread(product, a, b, [(b, 1.0)])
        rest: Form = [(product.result, 1 / product.ratio), (a, -low)]
        corner, by_share, by_other = (Form() for _ in range(3))
        for piece, copy in zip(self._pieces[a], copies, strict=True):
            area = (high - low) * (piece.high - piece.low)
            rest += _times((low - high) * piece.low, copy)
            corner += _times(area, piece.choice + _times(-1, piece.share + copy))
            by_share += _times(area, piece.share)
            by_other += _times(area, copy)
        forms = rest, rest + corner, by_share + _times(-1, rest), by_other + _times(-1, rest)
        self._rows += [(product.result, form) for form in forms]
        return copies

    def _multiply_pieces(self, product: Product) -> None:
        """McCormick's rows on the chosen pieces of both factors, with ends A and B.

        (a - A)(b - B) has a known sign, and each of its other three products is with an end.
        """
        a, b = product.factors
        b_on_a, a_on_b = self._multiply(product, a, b), self._multiply(product, b, a)
        for b_side, name in enumerate(("start", "end")):
            end = [term for p in self._pieces[b] for term in _times(p.ends[b_side], p.choice)]
            end_on_a = self._spread(product, a, b, end, name)
            for a_side in (0, 1):
                form = [(product.result, 1 / product.ratio), *self._by_end(a, a_side, b, end_on_a)]
                mixed = self._by_end(a, a_side, b, b_on_a) + self._by_end(b, b_side, a, a_on_b)
                form += _times(-1, mixed)
                self._rows.append((product.result, _times(1 if a_side == b_side else -1, form)))

    def _by_end(self, a: int, side: int, b: int, copies: list[Form]) -> Form:
        """An end of the chosen piece of `a`, times what `_spread` has made these copies of."""
        (low, high), form = self.covering.whole(b), Form()
        for piece, copy in zip(self._pieces[a], copies, strict=True):
            form += _times(piece.ends[side], _times(low, piece.choice) + _times(high - low, copy))
        return form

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

    def _as_rows(
        self, forms: Sequence[tuple[int, Form]], exact: int = 0, equations: int = 0
    ) -> Rows:
        """Rows that say that each form is nonnegative.

        The first `exact` forms are free of rounding, and the first `equations` of those are 0.
        """
        lifting, count = self.covering.lifting, len(self.added)
        lower = np.append(lifting.program.lower, np.zeros(count))
        upper = np.append(lifting.program.upper, np.ones(count))
        wide = replace(lifting, program=replace(lifting.program, lower=lower, upper=upper))
        owner = np.repeat(np.arange(len(forms)), [len(form) for _, form in forms])
        entries = np.array([entry for _, form in forms for entry in form]).reshape(-1, 2)
        columns, values = entries[:, 0].astype(np.int32), entries[:, 1]
        matrix = sparse.csr_array((values, (owner, columns)), (len(forms), self.size))
        sizes = np.bincount(owner, np.abs(values) * wide.magnitudes[columns], len(forms))
        is_rounded = np.arange(len(forms)) >= exact
        members = np.array([member for member, _ in forms], np.int32)
        return valid_rows(wide, matrix, _ROUNDING * sizes * is_rounded, members, equations)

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
