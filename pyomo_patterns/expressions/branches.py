"""The ranges of a graph's values while it is built: everywhere, and inside one branch.

They come from the variables' bounds and from linear rows, and are rounded outward.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, cached_property

from pyomo_patterns.algebra.inexact import Inexact
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint, Definition
from pyomo_patterns.algebra.rounding import round_down, round_up
from pyomo_patterns.expressions.functions import Pair
from pyomo_patterns.expressions.intervals import EVERYTHING, range_of, within

Limits = dict[object, Pair]
"""Ranges, by a variable's number or by the terms of a sum whose last coefficient is 1."""

_MOST_CANCELLED = 10**4
"""A row in which larger terms have cancelled is too uncertain, as typed, to give a range."""

_KEPT_BITS = 16
"""Of a range's end that becomes a coefficient, so that no library's last digit changes a graph."""


@dataclass(eq=False)
class Branch:
    """The points at which `truth` is 1, within those of the `outer` branch."""

    truth: Polynomial
    outer: "Branch | None"
    rows: Iterable[Constraint] = ()
    """Some that hold there."""
    gate: Polynomial | None = field(default=None, init=False)
    """Once it is needed: 1 in the branch, and 0 elsewhere."""

    @cached_property
    def ranges(self) -> Limits:
        return narrowed(self.outer.ranges if self.outer else {}, self.rows)


def is_within(inner: Branch | None, outer: Branch | None) -> bool:
    """Whether `inner` is `outer` or lies in it. None stands for all points."""
    while inner is not None and inner is not outer:
        inner = inner.outer
    return inner is outer


def narrowed(ranges: Limits, rows: Iterable[Constraint]) -> Limits:
    """The ranges that are left by the rows, each of which limits one variable or one sum."""
    found = dict(ranges)
    for row in rows:
        form = _form(row.body)
        if form and sum(row.merged.values()) <= _MOST_CANCELLED * abs(form[1]):
            key, lead, constant = form
            end = -constant / lead
            low = round_down(end) if lead > 0 or row.equality else -math.inf
            high = round_up(end) if lead < 0 or row.equality else math.inf
            found[key] = within(found.get(key, EVERYTHING), (low, high))
    return found


def _form(polynomial: Polynomial) -> tuple[object, Fraction, Fraction] | None:
    """The polynomial as a s + b: the key of s in `Limits`, a and b. None if it has no such form."""
    if not any(polynomial) or any(isinstance(c, Inexact) for c in polynomial.values()):
        return None
    lead = Fraction(polynomial[last := max(polynomial)])
    terms = frozenset((m, Fraction(c) / lead) for m, c in polynomial.items() if m)
    key = last[0] if len(terms) == 1 == len(last) else terms
    return key, lead, Fraction(polynomial.get(ONE, 0))


def coarse(ends: Pair) -> Pair:
    """A slightly wider range whose ends are short in binary."""

    def above(end: float) -> float:
        if abs(end) > 1e300:
            return math.inf if end > 0 else -1e300
        fraction, exponent = math.frexp(end)
        return math.ldexp(math.ceil(math.ldexp(fraction, _KEPT_BITS)), exponent - _KEPT_BITS)

    return 0.0 - above(-ends[0]), above(ends[1])


class Ranges:
    """`bounds` gives those of a variable that is not defined, and `rows` the model's own
    linear rows. Neither is called for a model that has no use for them."""

    def __init__(
        self,
        definitions: Mapping[int, Definition],
        bounds: Callable[[int], Pair],
        rows: Callable[[], Iterable[Constraint]],
    ) -> None:
        self._definitions, self._bounds, self._rows = definitions, cache(bounds), rows
        self._by_rows: Limits | None = None
        self.known: Limits = {}
        """The ranges of defined variables that interval arithmetic would not find."""

    @property
    def has_used_rows(self) -> bool:
        return self._by_rows is not None

    def declared(self, polynomial: Polynomial) -> Pair:
        """By the variables' bounds alone."""
        return range_of(polynomial, self._definitions, self._bounds, [self.known])

    def of(self, polynomial: Polynomial, branch: Branch | None = None) -> Pair:
        """By the model's rows too, and by those of the branch."""
        if self._by_rows is None:
            self._by_rows = narrowed({}, self._rows())
        limits = [self.known, self._by_rows, branch.ranges if branch else {}]
        low, high = range_of(polynomial, self._definitions, self._bounds, limits)
        key, lead, constant = _form(polynomial) or (None, 0, 0)
        for ends in (known[key] for known in limits if key in known):
            a, b = sorted(
                e * lead if math.isinf(e) else Fraction(e) * lead + constant for e in ends
            )
            low, high = within((low, high), (round_down(a), round_up(b)))
        return low, high
