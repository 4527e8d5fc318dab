"""The checker's test of a derived bound: a row or a definition fails wherever it is passed."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Protocol

from pyomo_patterns.certificates.box import Box, Part
from pyomo_patterns.certificates.data import Definition, Limit
from pyomo_patterns.certificates.exact import STEP_WORDS, Greatest, Poly, invalid, require
from pyomo_patterns.certificates.functions import confirms, excludes
from pyomo_patterns.certificates.rows import Row


class Reason(Protocol):
    """A condition on feasible points, judged on the box as it is when the reason is made."""

    def fails(self) -> bool:
        """Whether it fails on the whole box."""

    def fails_on(self, part: Part, limit: Limit) -> bool:
        """Whether it fails on `part`, which is what lies beyond `limit`."""


def deduce(box: Box, bounds: Sequence[Limit], make_reason: Callable[[], Reason]) -> None:
    """Narrow the box to each bound in turn. Without any, the box must turn out to be empty."""
    box.exact.earn(STEP_WORDS * len(bounds))
    if not bounds:
        require(make_reason().fails(), "a step does not show that no point is left")
        box.empty = True
    done = 0
    while done < len(bounds) and not box.empty:
        # As many as possible are proven on one box, so that a long row is read once.
        reason, start = make_reason(), done
        while done < len(bounds):
            part = box.beyond(bounds[done])
            if part and not reason.fails_on(part, bounds[done]):
                break
            done += 1
        if done == start:
            name = box.variables[bounds[done].monomial[0]].name
            raise invalid(f"a bound of {name} is not proven")
        for limit in bounds[start:done]:
            box.narrow(limit)


class RowReason:
    """A row, by interval arithmetic on its terms. The variable `nonzero` is known not to be 0."""

    def __init__(self, box: Box, row: Row, nonzero: int | None = None) -> None:
        self._box, self._row, self._nonzero = box, row, nonzero
        self._totals: dict[int, Greatest] = {}

    def _total(self, sign: int) -> Greatest:
        if sign not in self._totals:
            self._totals[sign] = self._box.exact.greatest(self._row.poly, self._box.ranges, sign)
        return self._totals[sign]

    def fails(self) -> bool:
        totals = map(self._total, (1, -1) if self._row.equality else (1,))
        return any(top < 0 and not endless for top, _, endless in totals)

    def fails_on(self, part: Part, limit: Limit) -> bool:
        (v,) = limit.monomial
        own = self._row.terms_with(v, self._box.exact)
        if own is None:
            return self.fails()
        if not self._row.equality:
            return self._is_negative(1, own, v, part)
        # For a linear term, this is the side of the equation that can fail.
        sign = -1 if (next(iter(own.terms.values())) > 0) == limit.upper else 1
        return self._is_negative(sign, own, v, part) or self._is_negative(-sign, own, v, part)

    def _is_negative(self, sign: int, own: Poly, v: int, part: Part) -> bool:
        """Whether sign * row < 0 where `v`, whose terms are `own`, lies in `part`."""
        exact, ranges = self._box.exact, self._box.ranges
        total, unit, endless = self._total(sign)
        before, unit_before, endless_before = exact.greatest(own, ranges, sign)
        if endless != endless_before:
            return False
        whole = ranges[v,]
        ranges.assign(v, exact.interval(part.lower, part.upper))
        after, unit_after, endless = exact.greatest(own, ranges, sign)
        exact.pay(4, total.bit_length() + unit.bit_length() + unit_after.bit_length())
        top = (total * unit_before - before * unit) * unit_after + after * unit * unit_before
        negative = not endless and (top < 0 or (top == 0 and self._misses(sign, own, v, part)))
        ranges.assign(v, whole)
        return negative

    def _misses(self, sign: int, own: Poly, v: int, part: Part) -> bool:
        """Whether some term has its greatest value only at points that are left out."""
        exact, ranges = self._box.exact, self._box.ranges
        nonzero = {self._nonzero, v if part.spared == 0 else None}
        # A power is strictly monotone on each side of 0, so it has no other extremes than these.
        extremes = [part.lower if part.spared == part.upper else part.upper]
        extremes += [0] if part.lower < 0 < part.upper else []
        interval = ranges[v,]
        radii = exact.radii(own)
        for monomial, coefficient in own.terms.items():
            if exact.has_unknown(monomial) or abs(coefficient) <= radii.get(monomial, -1):
                continue
            term = Poly({monomial: sign * coefficient}, *own[1:])
            ranges.assign(v, interval)
            top, unit, _ = exact.greatest(term, ranges)
            zeros = (u for u in monomial if ranges[u,][0] <= 0 <= ranges[u,][1])
            if top == 0 and coefficient and nonzero.issuperset(zeros):
                return True
            reached = part.spared is None
            for x in () if reached else extremes:
                ranges.assign(v, exact.interval(x, x))
                there, unit_there, is_minus_infinity = exact.greatest(term, ranges)
                reached |= not is_minus_infinity and there * unit >= top * unit_there
            if not reached:
                return True
        return False


class QuotientReason:
    """The row t q - p == 0 of a quotient, on each side of q = 0."""

    def __init__(self, box: Box, row: Row, denominator: int) -> None:
        self._box, self._row, self._q = box, row, denominator
        self._plain = RowReason(box, row)

    def fails(self) -> bool:
        return self._fails_on_each_side(Part(*self._box.ends[self._q]))

    def fails_on(self, part: Part, limit: Limit) -> bool:
        if self._plain.fails_on(part, limit):
            return True
        if limit.monomial == (self._q,):
            return self._fails_on_each_side(part)
        box, failing = self._box, True
        mark = box.mark()
        for side in _sides(Part(*box.ends[self._q])):
            box.assign(self._q, side.lower, side.upper)
            failing &= RowReason(box, self._row, self._q).fails_on(part, limit)
            box.undo(mark)
        return failing

    def _fails_on_each_side(self, part: Part) -> bool:
        reason = RowReason(self._box, self._row, self._q)
        return all(reason.fails_on(side, Limit((self._q,), True, 0)) for side in _sides(part))


def _sides(part: Part) -> list[Part]:
    """Closed intervals that hold the negative and the positive values of `part`."""
    lower, upper, spared = part
    sides = [(lower, min(upper, 0))] * (lower < 0) + [(max(lower, 0), upper)] * (upper > 0)
    return [Part(*side, spared if spared in side else None) for side in sides]


class WholeOperandReason:
    """A definition whose operand x is a positive combination of products of natural numbers.

    Below its least coefficient, x can only be 0.
    """

    def __init__(self, box: Box, reason: Reason, operand: int, poly: Poly) -> None:
        self._box, self._reason, self._x, self._poly = box, reason, operand, poly

    def fails(self) -> bool:
        return self._reason.fails()

    def fails_on(self, part: Part, limit: Limit) -> bool:
        if self._reason.fails_on(part, limit):
            return True
        box, (terms, denominator, bits, degree) = self._box, self._poly
        if limit[:2] != ((self._x,), False) or not terms:
            return False
        box.exact.pay(len(terms), bits, degree)
        natural = all(box.variables[v].integer and box.ends[v][0] >= 0 for m in terms for v in m)
        in_gap = 0 < limit.end <= Fraction(min(terms.values()), denominator)
        return natural and in_gap and self._reason.fails_on(Part(0, 0), limit)


class FunctionReason:
    """The definition y = f(x), by what `functions` can confirm."""

    def __init__(self, box: Box, definition: Definition) -> None:
        self._function = definition.operation, definition.parameter
        self._x, self._y = definition.operand, definition.variable
        self._box = box

    def fails(self) -> bool:
        return self._excludes(Part(*self._box.ends[self._x]))

    def fails_on(self, part: Part, limit: Limit) -> bool:
        if limit.monomial == (self._x,):
            return self._excludes(part)
        if limit.monomial == (self._y,):
            span = self._box.ends[self._x]
            if confirms(*self._function, *span, (limit.end,), limit.upper, self._box.exact):
                return True
        return self.fails()

    def _excludes(self, part: Part) -> bool:
        values = self._box.ends[self._y]
        return excludes(*self._function, *part[:2], *values, part.spared, self._box.exact)
