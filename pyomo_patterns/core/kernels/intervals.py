# cython: infer_types=True
"""FBBT: interval propagation through polynomial rows and definitions, rounded outward.

In a row g >= 0, each term is at least minus the most that the others can be. Dividing by the
range of the term's other factors and taking a root bounds one variable.
"""

import math
from typing import Any

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.pyomo_patterns.expressions.kernels.lines import Function
else:
    from pyomo_patterns.expressions.kernels.lines import Function

COMPILED = cython.compiled

INF = cython.declare(cython.double, math.inf)
EPSILON = cython.declare(cython.double, 2.0**-52)
TINY = cython.declare(cython.double, 1e-290)
HUGE = cython.declare(cython.double, 1e300)

ROOT_ERROR = cython.declare(cython.double, 1e-12)
"""Far above the relative error of a division and a root."""


NARROW = cython.declare(cython.double, 1e-9)
"""A range that is this share of its size is not narrowed further."""

NEAR_ZERO = cython.declare(cython.double, 1e-30)
"""A new bound keeps this far from 0 unless it is 0, so that its powers seldom underflow."""

OFF_POLE = cython.declare(cython.double, 1e-200)
"""A bound that keeps an operand from 0, which may be a pole, may be as small as this."""

ENDLESS = cython.declare(cython.double, 1e15)
"""An integer beyond this is not rounded, and a term beyond it counts as unbounded."""

FUNCTION_WORK = cython.declare(cython.double, 20.0)
"""What a function's range and inverse cost, in terms."""

VISITS = cython.declare(cython.int, 12)
"""How often, on average, one call may look at each row."""


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _times(a: cython.double, b: cython.double) -> cython.double:
    """A number at most a * b, with 0 * inf = 0."""
    if a == 0 or b == 0:
        return 0.0
    product: cython.double = a * b
    if abs(a) == 1 or abs(b) == 1:
        return product
    if (a > 0) == (b > 0):
        return min(product, HUGE) * (1 - EPSILON) if product > TINY else 0.0
    return min(product * (1 + EPSILON), -TINY)


@cython.cfunc
@cython.exceptval(check=False)
def _power(x: cython.double, k: cython.int, up: cython.bint) -> cython.double:
    """A number at least (`up`) or at most x^k."""
    sign: cython.double = -1.0 if x < 0 and k % 2 == 1 else 1.0
    side: cython.double = -sign if up else sign
    size: cython.double = 1.0
    for _ in range(k):
        size = side * _times(side * size, abs(x))
    return sign * size


@cython.cfunc
@cython.exceptval(check=False)
def _root(p: cython.double, k: cython.int, side: cython.double) -> cython.double:
    """The k-th root of |p| with the sign of p, moved a little towards `side`."""
    if p == 0 or abs(p) == INF:
        return p
    root: cython.double = abs(p) if k == 1 else abs(p) ** (1.0 / k)
    error: cython.double = 2 * EPSILON if k == 1 else ROOT_ERROR
    return (root if p > 0 else -root) + side * (root * error + TINY)


@cython.cfunc
@cython.exceptval(check=False)
def _quotient(a: cython.double, b: cython.double, side: cython.double) -> cython.double:
    """a / b for b != 0, moved towards `side` where it underflows."""
    quotient: cython.double = a / b
    return side * TINY if a != 0 and abs(b) < INF and abs(quotient) < TINY else quotient


@cython.final
@cython.cclass
class Intervals:
    """A box, and the ranges of monomials on it. Row 0 is the objective, which is at most a cutoff.

    The box stays between calls, so only the rows of variables that have moved are looked at.
    """

    lower: cython.double[::1]
    upper: cython.double[::1]
    integer: cython.uchar[::1]
    low: cython.double[::1]
    high: cython.double[::1]
    stale: cython.uchar[::1]
    factor_start: cython.int[::1]
    factor_variable: cython.int[::1]
    factor_exponent: cython.int[::1]
    term_start: cython.int[::1]
    term_monomial: cython.int[::1]
    term_coefficient: cython.double[::1]
    term_merged: cython.double[::1]
    equality: cython.uchar[::1]
    padding: cython.double[::1]
    holder_start: cython.int[::1]
    holders: cython.int[::1]
    user_start: cython.int[::1]
    users: cython.int[::1]
    queue: cython.int[::1]
    queued: cython.uchar[::1]
    slopes: cython.double[:, ::1]
    head: cython.int
    waiting: cython.int
    rows: cython.int
    reason: cython.int
    cutoff: cython.double
    least: cython.double
    most: cython.double
    least_gain: cython.double
    useless: cython.double[::1]
    defined: cython.int[:, ::1]
    gaps: cython.double[::1]
    functions: list[Any]
    numerator_start: cython.int[::1]
    numerator_monomial: cython.int[::1]
    numerator_coefficient: cython.double[::1]
    numerator_factor_start: cython.int[::1]
    numerator_variable: cython.int[::1]
    numerator_exponent: cython.int[::1]
    log: Any
    work = cython.declare(cython.double, visibility="public")

    def __init__(
        self,
        model: Any,
        integer: Any,
        padding: Any,
        merged: Any,
        definitions: Any,
        gaps: Any,
        least_gain: Any,
        useless: Any,
    ) -> None:
        """Made by `core.model.FlatModel.intervals`.

        `padding` is the share of each term's size that covers a row's rounding and allowance, or
        NaN for a row that is of no use. `merged` is a further error of each coefficient. Each of
        `definitions` is a variable, its operand, and a function or for a quotient None. An
        operand has no value between 0 and its entry in `gaps`.
        """
        rows = model.rows
        size, monomials = rows.size, len(rows.factors.indptr) - 1
        self.lower, self.upper = np.full(size, np.nan), np.full(size, np.nan)
        self.integer = integer.astype(np.uint8)
        self.low, self.high = np.ones(monomials), np.ones(monomials)
        self.stale = np.zeros(monomials, np.uint8)
        self.factor_start, self.factor_variable, self.factor_exponent = rows.factors
        self.term_start, self.term_monomial, self.term_coefficient = rows.matrix
        self.term_merged, self.padding = merged, padding
        self.equality = rows.equality.astype(np.uint8)
        self.holder_start, self.holders, _ = model.holders
        self.user_start, self.users, _ = model.users
        self.rows, self.least_gain, self.useless = model.polynomial_rows, least_gain, useless
        self.defined = np.array([d[:2] for d in definitions], np.int32).reshape(-1, 2)
        self.functions, self.gaps = [d[2] for d in definitions], gaps
        matrix, factors = model.numerators.matrix, model.numerators.factors
        self.numerator_start, self.numerator_monomial, self.numerator_coefficient = matrix
        self.numerator_factor_start, self.numerator_variable, self.numerator_exponent = factors
        items = self.rows + len(definitions)
        self.queue, self.queued = np.arange(items, dtype=np.int32), np.ones(items, np.uint8)
        self.head, self.waiting = 0, items
        self.slopes = np.zeros((size, 3))
        self.cutoff, self.log, self.work = INF, None, 0.0

    def ranges(self, lower: cython.double[::1], upper: cython.double[::1]) -> tuple[Any, Any]:
        """Arrays that enclose each monomial on the box. The next call overwrites them."""
        self._enter(lower, upper)
        for m in range(self.stale.shape[0]):
            self._refresh(m)
        return self.low, self.high

    def tighten(
        self,
        lower: cython.double[::1],
        upper: cython.double[::1],
        cutoff: cython.double,
        log: Any = None,
    ) -> float:
        """Narrow the box in place, and return a bound on the objective; inf if no point is left.

        `log` receives (variable, is upper, bound, reason) for each step, and a variable of -1
        for a contradiction. The reason is 2 * row, plus 1 for a negated equality and for
        the objective; or, for definition d, -1 - d.
        """
        left: cython.int = VISITS * self.queue.shape[0]
        holds: cython.bint = self._enter(lower, upper)
        self.log, self.cutoff = log, cutoff
        self._push(0)
        while holds and self.waiting > 0 and left > 0:
            item = self.queue[self.head]
            self.head = (self.head + 1) % self.queue.shape[0]
            self.waiting, self.queued[item], left = self.waiting - 1, 0, left - 1
            if item >= self.rows:
                holds = self._definition(item - self.rows)
            elif item == 0:
                holds = self._row(0, -1.0)
            else:
                holds = self._row(item, 1.0) and (not self.equality[item] or self._row(item, -1.0))
            if not holds:
                self._push(item)
        if not holds:
            return INF
        for v in range(lower.shape[0]):
            lower[v], upper[v] = self.lower[v], self.upper[v]
        self._row_range(0)
        return self.least if self.least > -INF else -INF

    def least_value(
        self, row: cython.int, lower: cython.double[::1], upper: cython.double[::1]
    ) -> float:
        """A number that a row does not go below on the box; NaN if the row is of no use."""
        self._enter(lower, upper)
        self._row_range(row)
        return self.least

    def least_values(self, lower: cython.double[::1], upper: cython.double[::1]) -> Any:
        """The same for all rows, in one pass over the box."""
        result = np.empty(self.rows)
        least: cython.double[::1] = result
        self._enter(lower, upper)
        for row in range(self.rows):
            self._row_range(row)
            least[row] = self.least
        return result

    def binding(self, lower: cython.double[::1], upper: cython.double[::1]) -> Any:
        """Which constraints can fail somewhere in the box."""
        holds = (self.least_values(lower, upper) >= 0)[1:]
        return (np.asarray(self.equality)[1 : self.rows] != 0) | ~holds

    def fix_monotone(
        self, lower: cython.double[::1], upper: cython.double[::1], locks: cython.uchar[::1]
    ) -> int:
        """Fix each variable that can move to one end without harm anywhere in the box.

        `locks` has bit 1 for a variable that must not go down, and bit 2 for one that must not
        go up; it is overwritten. Returns how many were fixed.
        """
        fixed: cython.int = 0
        self._enter(lower, upper)
        for v in range(lower.shape[0]):
            if lower[v] == upper[v]:
                locks[v] = 3
        for row in range(self.rows):
            if not self.equality[row]:
                if row > 0:
                    self._row_range(row)
                if row == 0 or not self.least >= 0:
                    self._add_locks(row, locks)
        for v in range(lower.shape[0]):
            if not locks[v] & 1 and lower[v] > -INF:
                upper[v], fixed = lower[v], fixed + 1
            elif not locks[v] & 2 and upper[v] < INF:
                lower[v], fixed = upper[v], fixed + 1
        return fixed

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add_locks(self, row: cython.int, locks: cython.uchar[::1]) -> cython.void:
        """Enclose the row's slope along each variable, and note the ways in which it can fall."""
        for e in range(self.term_start[row], self.term_start[row + 1]):
            m = self.term_monomial[e]
            for f in range(self.factor_start[m], self.factor_start[m + 1]):
                v, c = self.factor_variable[f], self.term_coefficient[e] * self.factor_exponent[f]
                c = c if row else -c
                if locks[v] != 3:
                    self._product(m, f, self.factor_exponent[f] - 1)
                    self.least, self.most = (
                        _times(c, self.least if c > 0 else self.most),
                        -_times(-c, self.most if c > 0 else self.least),
                    )
                    self.slopes[v, 0] += self.least - self.padding[row] * abs(self.least)
                    self.slopes[v, 1] += self.most + self.padding[row] * abs(self.most)
        for e in range(self.term_start[row], self.term_start[row + 1]):
            m = self.term_monomial[e]
            for f in range(self.factor_start[m], self.factor_start[m + 1]):
                v = self.factor_variable[f]
                locks[v] |= (not self.slopes[v, 1] <= 0) + 2 * (not self.slopes[v, 0] >= 0)
                self.slopes[v, 0] = self.slopes[v, 1] = 0.0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _enter(self, lower: cython.double[::1], upper: cython.double[::1]) -> cython.bint:
        """Take a new box. Does it hold a point?"""
        holds: cython.bint = True
        for v in range(lower.shape[0]):
            holds = holds and lower[v] <= upper[v]
            if lower[v] != self.lower[v] or upper[v] != self.upper[v]:
                self.lower[v], self.upper[v] = lower[v], upper[v]
                self._moved(v)
        return holds

    @cython.cfunc
    @cython.exceptval(check=False)
    def _moved(self, v: cython.int) -> cython.void:
        for i in range(self.holder_start[v], self.holder_start[v + 1]):
            self.stale[self.holders[i]] = 1
        for i in range(self.user_start[v], self.user_start[v + 1]):
            self._push(self.users[i])

    @cython.cfunc
    @cython.exceptval(check=False)
    def _push(self, item: cython.int) -> cython.void:
        if not self.queued[item]:
            self.queue[(self.head + self.waiting) % self.queue.shape[0]] = item
            self.queued[item], self.waiting = 1, self.waiting + 1

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _refresh(self, m: cython.int) -> cython.void:
        if self.stale[m]:
            self._product(m, -1, 0)
            self.low[m], self.high[m], self.stale[m] = self.least, self.most, 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _product(self, m: cython.int, changed: cython.int, exponent: cython.int) -> cython.void:
        """Put into `least` and `most` the range of a monomial, with one exponent changed."""
        low: cython.double = 1.0
        high: cython.double = 1.0
        for f in range(self.factor_start[m], self.factor_start[m + 1]):
            k = exponent if f == changed else self.factor_exponent[f]
            if k <= 0:
                continue
            a, b = self.lower[self.factor_variable[f]], self.upper[self.factor_variable[f]]
            if k % 2 == 0:
                a, b = _power(max(a, -b, 0.0), k, False), _power(max(-a, b), k, True)
            elif k > 1:
                a, b = _power(a, k, False), _power(b, k, True)
            if low == 1 and high == 1:
                low, high = a, b
            else:
                low, high = (
                    min(_times(low, a), _times(low, b), _times(high, a), _times(high, b)),
                    -min(_times(-low, a), _times(-low, b), _times(-high, a), _times(-high, b)),
                )
            self.work += 1
        self.least, self.most = low, high + 0.0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _row_range(self, row: cython.int) -> cython.void:
        """Put into `least` and `most` the range of a row, without the cutoff."""
        least: cython.double = 0.0
        most: cython.double = 0.0
        for e in range(self.term_start[row], self.term_start[row + 1]):
            m, c = self.term_monomial[e], self.term_coefficient[e]
            self._refresh(m)
            term = _times(c, self.low[m] if c > 0 else self.high[m])
            least += term - self.padding[row] * abs(term)
            term = -_times(-c, self.high[m] if c > 0 else self.low[m])
            most += term + self.padding[row] * abs(term)
        self.least, self.most = least, most
        self.work += self.term_start[row + 1] - self.term_start[row]

    @cython.cfunc
    def _row(self, row: cython.int, sign: cython.double) -> cython.bint:
        """Narrow the box by ``sign * row >= 0``. Is a point left?

        The greatest term is kept out of the sum, since it may be infinite or swamp the others.
        """
        top: cython.double
        pad: cython.double = self.padding[row]
        others: cython.double = self.cutoff + pad * abs(self.cutoff) if row == 0 else 0.0
        greatest: cython.double = 0.0
        place: cython.int = -1
        self.work += self.term_start[row + 1] - self.term_start[row]
        for e in range(self.term_start[row], self.term_start[row + 1]):
            m, c = self.term_monomial[e], sign * self.term_coefficient[e]
            self._refresh(m)
            end = self.high[m] if c > 0 else self.low[m]
            top = -_times(-c, end)
            top += pad * abs(top)
            if self.term_merged[e] > 0:
                end = max(-self.low[m], self.high[m])
                others += self.term_merged[e] * end if end < ENDLESS else 0.0
            if top > greatest:
                top, greatest, place = greatest, top, e
            others += top
            if not others < INF:
                return True
        self.reason = 2 * row + (sign < 0)
        if others + greatest < 0:
            return self._contradiction()

        for e in range(self.term_start[row], self.term_start[row + 1]):
            m, c = self.term_monomial[e], sign * self.term_coefficient[e]
            if m == 0 or 2 * self.term_merged[e] >= abs(c):  # so much has cancelled that c may be 0
                continue
            room = others
            if e != place:
                if greatest == INF:
                    continue
                room += greatest - c * (self.high[m] if c > 0 else self.low[m])
            if room + c * (self.low[m] if c > 0 else self.high[m]) < 0:
                room = _quotient(room, abs(c), 1.0)
                error = pad + 2 * self.term_merged[e] / abs(c)
                if not self._limit(m, -1.0 if c > 0 else 1.0, room + error * abs(room)):
                    return False
        return True

    @cython.cfunc
    def _limit(self, m: cython.int, sign: cython.double, limit: cython.double) -> cython.bint:
        """Narrow the variables of a monomial by ``sign * monomial <= limit``."""
        for f in range(self.factor_start[m], self.factor_start[m + 1]):
            self._product(m, f, 0)
            a, b = (self.least, self.most) if sign > 0 else (-self.most, -self.least)
            # The power x^k cannot lie strictly between start and stop.
            start, stop, k = -INF, INF, self.factor_exponent[f]
            if limit < 0:
                start = _quotient(limit, b, 1.0) if b > 0 else -INF
                stop = _quotient(limit, a, -1.0) if a < 0 else INF
            elif a > 0:
                start = _quotient(limit, a, 1.0)
            elif b < 0:
                stop = _quotient(limit, b, -1.0)
            else:
                continue
            start, stop = _root(start, k, 1.0), _root(stop, k, -1.0)
            if k % 2 == 0 and stop == INF and start >= 0:
                if not self._exclude(self.factor_variable[f], -INF, -start):
                    return False
            elif k % 2 == 0:
                start = -stop
            if start < stop and not self._exclude(self.factor_variable[f], start, stop):
                return False
        return True

    @cython.cfunc
    def _exclude(self, v: cython.int, start: cython.double, stop: cython.double) -> cython.bint:
        """Take the open interval from `start` to `stop` off the ends of a variable's range."""
        low: cython.double = self.lower[v]
        high: cython.double = self.upper[v]
        covers_low: cython.bint = start < low or start == -INF
        covers_high: cython.bint = high < stop or stop == INF
        if covers_low and covers_high:
            return self._contradiction()
        if covers_high and start < high:
            return self._narrow(v, 1.0, start)
        if covers_low and low < stop:
            return self._narrow(v, -1.0, -stop)
        return True

    @cython.cfunc
    def _narrow(self, v: cython.int, side: cython.double, bound: cython.double) -> cython.bint:
        """Impose ``side * x <= bound`` if that gains enough."""
        old: cython.double = self.upper[v] if side > 0 else -self.lower[v]
        other: cython.double = self.lower[v] if side > 0 else -self.upper[v]
        if 0 < abs(bound) < NEAR_ZERO and not (bound < -OFF_POLE and self._is_operand(v)):
            bound = NEAR_ZERO if bound > 0 else 0.0
        if not (bound < old and abs(bound) < self.useless[v]):
            return True
        if self.integer[v] and abs(bound) < ENDLESS:
            size = cython.cast(cython.longlong, bound)
            bound = size - 1.0 if size > bound else size
        elif old < INF and bound >= other and not self._leaves_zero(v, old, bound):
            size = max(abs(old), abs(bound))
            least = self.least_gain * min(old - other, size)
            if old - bound < least or old - other < NARROW * size:
                return True
        if side > 0:
            self.upper[v] = bound
        else:
            self.lower[v] = 0.0 - bound
        self._moved(v)
        if self.log is not None:
            self.log.append((v, side > 0, side * bound + 0.0, self.reason))
        return bound >= other

    @cython.cfunc
    def _contradiction(self) -> cython.bint:
        if self.log is not None:
            self.log.append((-1, False, 0.0, self.reason))
        return False

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_operand(self, v: cython.int) -> cython.bint:
        """Whether a definition holds the variable. Its users end with the definitions."""
        return self.users[self.user_start[v + 1] - 1] >= self.rows

    @cython.cfunc
    @cython.exceptval(check=False)
    def _leaves_zero(self, v: cython.int, old: cython.double, bound: cython.double) -> cython.bint:
        """Whether a new upper bound settles a sign, or clears a pole. That is worth any step."""
        return bound == 0 or (bound < 0 <= old and self._is_operand(v))

    @cython.cfunc
    def _definition(self, number: cython.int) -> cython.bint:
        """Narrow the value and the operand of a function or a quotient."""
        y: cython.int = self.defined[number, 0]
        x: cython.int = self.defined[number, 1]
        function: Function = self.functions[number]
        self.reason = -1 - number
        if (function is None or not function.has_value(0.0)) and not self._off_zero(number, x):
            return False
        if function is None:
            return self._quotient_sign(number, y, x)
        self.work += FUNCTION_WORK
        a, b = function.range(self.lower[x], self.upper[x])
        if not (a <= b and a <= self.upper[y] and b >= self.lower[y]):
            return self._contradiction()
        if not (self._narrow(y, 1.0, b) and self._narrow(y, -1.0, -a)):
            return False
        a, b = function.inverse(self.lower[x], self.upper[x], self.lower[y], self.upper[y])
        if not a <= b:
            return self._contradiction()
        return self._narrow(x, 1.0, b) and self._narrow(x, -1.0, -a)

    @cython.cfunc
    def _off_zero(self, number: cython.int, x: cython.int) -> cython.bint:
        """Take 0 out of the range of an operand, as far as that moves one of its ends."""
        if self.lower[x] == 0 and self.upper[x] == 0:
            return self._contradiction()
        if self.integer[x] and self.lower[x] == 0:
            return self._narrow(x, -1.0, -1.0)
        if self.integer[x] and self.upper[x] == 0:
            return self._narrow(x, 1.0, -1.0)
        if self.gaps[number] > 0 and self.lower[x] <= 0:
            return self._narrow(x, -1.0, -self.gaps[number])
        return True

    @cython.cfunc
    def _quotient_sign(self, number: cython.int, t: cython.int, q: cython.int) -> cython.bint:
        """The row t q = p says nothing of t at q = 0, but the quotient has no value there."""
        sign: cython.double = 0.0
        if not ((self.lower[q] == 0 or self.upper[q] == 0) and self.lower[t] < 0 < self.upper[t]):
            return True
        for e in range(self.numerator_start[number], self.numerator_start[number + 1]):
            m, own = self.numerator_monomial[e], 1.0 if self.numerator_coefficient[e] > 0 else -1.0
            for f in range(self.numerator_factor_start[m], self.numerator_factor_start[m + 1]):
                v = self.numerator_variable[f]
                if self.numerator_exponent[f] % 2 and self.lower[v] < 0:
                    own *= -1.0 if self.upper[v] <= 0 else 0.0
            if own == 0 or own * sign < 0 or self.numerator_coefficient[e] == 0:
                return True
            sign = own
        return sign == 0 or self._narrow(t, -sign if self.lower[q] == 0 else sign, 0.0)
