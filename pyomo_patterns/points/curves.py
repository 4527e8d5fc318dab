"""The exact check of a curve x(t): is it feasible for all large t, with a falling objective?

A curve starts from a feasible point, and gives some of the model's variables a series in t. Two
doubts are taken into account. A coefficient stands for the decimal that was typed, so that
0.3 y - 0.1 x stays level along x = 3 y. And unless the point meets its rows exactly, it stands
for a true solution nearby, so its coordinates are intervals.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from math import isfinite

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, exact, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, behind, reached
from pyomo_patterns.algebra.ranges import End
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.tolerances import ALLOWANCE, FEASIBILITY
from pyomo_patterns.points import series
from pyomo_patterns.points.feasibility import Judge
from pyomo_patterns.points.series import CONSTANT, Series, Unknown

_DOUBT = Fraction(FEASIBILITY**0.5)
"""How far a true solution may be, as a share of a coordinate or of 1: a row like (x - 1)^2 <= 0
holds x only to the root of the tolerance."""

_DIGITS = 12
"""The most digits of a decimal that somebody may have typed."""

_DENOMINATOR = 10**6
"""The largest denominator of a fraction that somebody may have typed."""

_REMAINDER = 1e-12
"""An objective keeps no record of what cancelled in it. A smaller coefficient that nobody typed
may be what 0.1 + 0.2 - 0.3 leaves, so its sign is not relied on."""

Terms = dict[Monomial, Series]


def as_typed(number: Coefficient, merged: float = 0.0) -> int | Fraction:
    """The short decimal or fraction within the allowance of a number, or else the number."""
    value = exact(number)
    if value.denominator == 1:
        return value
    allowance = Fraction(ALLOWANCE) * (abs(Fraction(value)) + Fraction(merged))
    if -allowance <= value <= allowance:
        return 0
    if abs((decimal := _decimal(value)) - value) <= allowance:
        return decimal
    fraction = Fraction(value).limit_denominator(_DENOMINATOR)
    return fraction if abs(fraction - value) <= allowance else value


def _decimal(value: int | Fraction) -> Fraction:
    return Fraction(f"{float(value):.{_DIGITS}g}")


@dataclass(frozen=True)
class Curve:
    moves: Mapping[int, Series] = field(default_factory=dict)
    """For some of the model's own variables. The others rest at the point."""
    solved: frozenset[int] = frozenset()
    """The rows that hold since one of the moves was found by solving them."""


class CurveChecker:
    """Row 0 is the objective, and the judge's rows follow. `work` counts products of terms."""

    def __init__(self, judge: Judge, point: Floats) -> None:
        self.problem, self.definitions = judge.problem, judge.definitions
        self.bodies = [self.problem.objective, *(row.body for row in judge.rows)]
        self.equality = judge.equality
        self._merged = [{}, *(row.merged for row in judge.rows)]
        self._terms: dict[int, Terms] = {}
        self.work = 0
        self._rows_with, self._users = defaultdict(list), defaultdict(list)
        for row, body in enumerate(self.bodies):
            for v in variables(body):
                self._rows_with[v].append(row)
        for user, definition in self.definitions.by_variable.items():
            for v in definition.inputs:
                self._users[v].append(user)

        at = judge.measure(point)
        self.point = at.x
        self._doubtful: set[int] = set()
        self._resting: dict[int, Series] = {}
        room = float(_DOUBT) * np.maximum(1.0, at.sizes)
        tight = (np.flatnonzero((judge.violations(at.values) > -room)[1:]) + 1).tolist()
        partial = [v for v, d in self.definitions.by_variable.items() if d.has_operand]
        if not self._holds_exactly(tight, partial):
            self._doubtful = self.behind(set(partial).union(*(self.held(row) for row in tight)))
            self._resting = {}

    def held(self, row: int) -> set[int]:
        return variables(self.bodies[row])

    def behind(self, given: Iterable[int]) -> set[int]:
        """These variables, and all that their definitions depend on."""
        return behind(given, self.definitions.by_variable)

    def resting(self, v: int) -> Series:
        """Where one of the model's own variables starts."""
        if v not in self._resting:
            low, high = (_end(ends[v]) for ends in (self.problem.lower, self.problem.upper))
            x = as_typed(self.point.item(v))
            is_doubtful = v in self._doubtful and not self.problem.integer[v]
            doubt = _DOUBT * max(Fraction(1), abs(Fraction(x))) * is_doubtful
            ends = min(max(x - doubt, low), high), max(min(x + doubt, high), low)
            self._resting[v] = series.total([{CONSTANT: ends}])
        return self._resting[v]

    def failure(self, curve: Curve) -> tuple[int | None, dict[int, Series]]:
        """The first row that fails, or None; and the series of the variables so far.

        Raises `Unknown` if the curve may leave the box, the integers or a function's domain.
        """
        values = dict(curve.moves)
        moving = reached(curve.moves, self._users.__getitem__)
        # A polynomial in these has no negative powers of t, and its value at the point for t = 0.
        anchored = {v for v, move in curve.moves.items() if self._is_anchored(v, move)}
        for v in sorted(moving):
            definition = self.definitions.by_variable.get(v)
            if definition and definition.operation == POLYNOMIAL:
                anchored |= {v} if definition.inputs & moving <= anchored else set()
            self._check_range(v, self.value(v, values), v in anchored)
        if not series.falls_without_end(self.evaluated(self.terms(0), values)):
            return 0, values
        for row in sorted({r for v in moving for r in self._rows_with[v]} - curve.solved - {0}):
            found = self.evaluated(self.terms(row), values)
            if not _holds(found, self.equality[row], self.held(row) & moving <= anchored):
                return row, values
        return None, values

    def terms(self, row: int) -> Terms:
        """As typed. The argument of the defined variable v counts as row -1 - v."""
        if row not in self._terms:
            if row < 0:
                definition = self.definitions.by_variable[-1 - row]
                body, merged = definition.arguments[0], definition.merged
            else:
                body, merged = self.bodies[row], self._merged[row]
            self._terms[row] = _typed_terms(body, merged, is_objective=not row)
        return self._terms[row]

    def evaluated(self, terms: Terms, values: dict[int, Series]) -> Series:
        factors = ([c, *(self.value(v, values) for v in m)] for m, c in terms.items())
        return series.total(reduce(self._product, listed) for listed in factors)

    def value(self, v: int, values: dict[int, Series]) -> Series:
        """A variable's series. Those of defined variables are added to `values`."""
        if v in values:
            return values[v]
        if not self.definitions.defined[v]:
            return self.resting(v)
        for u in sorted(behind([v], self.definitions.by_variable, values)):
            if d := self.definitions.by_variable.get(u):
                found = self.evaluated(self.terms(-1 - u), values)
                if d.operation == QUOTIENT:
                    found = self._product(found, series.reciprocal(self.value(d.operand, values)))
                elif d.is_extreme:
                    found = series.extreme(d.operation, found, self.value(d.operands[1], values))
                elif d.is_function:
                    exponent = None if d.parameter is None else Fraction(as_typed(d.parameter))
                    found = series.applied(d.operation, exponent, found)
                values[u] = found
        return values[v]

    def _product(self, first: Series, second: Series) -> Series:
        self.work += 1 + len(first) * len(second)
        return series.product(first, second)

    def _holds_exactly(self, rows: list[int], partial: list[int]) -> bool:
        values: dict[int, Series] = {}
        try:
            for v in partial:
                self._check_range(v, self.value(v, values), False)
            return all(
                _holds(self.evaluated(self.terms(row), values), self.equality[row], False)
                for row in rows
            )
        except Unknown:
            return False

    def _is_anchored(self, v: int, move: Series) -> bool:
        return _is_polynomial(move) and move.get(CONSTANT) == self.resting(v).get(CONSTANT)

    def _check_range(self, v: int, found: Series, anchored: bool) -> None:
        """An integer is whole wherever t is a multiple of all denominators."""
        for signed, end in (
            (found, -self.problem.lower[v]),
            (series.negated(found), self.problem.upper[v]),
        ):
            room = series.total([signed, series.term(_end(end))]) if isfinite(end) else {}
            if not _holds(room, False, anchored):
                raise Unknown
        if self.problem.integer[v] and not self.definitions.defined[v]:
            is_exact = all(low == high for low, high in found.values())
            if not (is_exact and _is_polynomial(found)) or found.get(CONSTANT, (0, 0))[0] % 1:
                raise Unknown


def _typed_terms(body: Polynomial, merged: Mapping[Monomial, float], is_objective: bool) -> Terms:
    terms: Terms = {}
    for monomial, coefficient in body.items():
        c = as_typed(coefficient, merged.get(monomial, 0.0))
        if is_objective and -_REMAINDER < c < _REMAINDER and c != _decimal(c):
            terms[monomial] = {CONSTANT: (min(c, -c), max(c, -c))}
        elif c:
            terms[monomial] = series.term(c)
    return terms


def _holds(found: Series, equality: bool, anchored: bool) -> bool:
    """For an anchored row, the constant term is its value at the point, where it holds."""
    if not found if equality else series.is_nonnegative(found):
        return True
    change = {order: ends for order, ends in found.items() if order != CONSTANT}
    return anchored and _holds(change, equality, False)


def _is_polynomial(found: Series) -> bool:
    return all(k >= 0 and not k % 1 and not j for k, j in found)


def _end(bound: float) -> End:
    return as_typed(float(bound)) if isfinite(bound) else float(bound)
