"""Conditions and roundings as polynomial rows in hidden integers.

========================  ====================================================
z is the truth of g >= 0  z g >= 0, (1 - z) (-g) > 0
n = floor(u)              u - n >= 0, n + 1 - u > 0
w is a and b              w <= a, w <= b, w >= a + b - 1
g >= 0 wherever z is 1    g + M (1 - z) >= 0, or z g >= 0 without a moderate M
========================  ====================================================

A *truth* is a linear polynomial that is 0 or 1. A row with > is stored as its closure, and marked
for the judge. Where g or u is rational in integers, the strict row moves to the next value, and
nothing is lost.

A function in a branch has the operand z u + (1 - z) c, for a number c in its domain. So it has a
value wherever the branch is not taken.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pyomo_patterns.algebra.expansion import Terms, settled
from pyomo_patterns.algebra.inexact import Inexact
from pyomo_patterns.algebra.monomials import ONE, multiply
from pyomo_patterns.algebra.polynomials import Polynomial, degree, negate, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Definition, Problem
from pyomo_patterns.algebra.scalars import Number, as_coefficient, plus, size_of, times
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.branches import Branch, Ranges, coarse
from pyomo_patterns.expressions.builder import FIRST_DEFINED, Builder, Value
from pyomo_patterns.expressions.constants import as_typed
from pyomo_patterns.expressions.functions import Pair, function_of
from pyomo_patterns.expressions.graph import moved, with_rows_renumbered

FIRST_HIDDEN = FIRST_DEFINED // 2
"""Hidden variables are numbered from here until the count of the model's own is known."""

TRUE: Polynomial = {ONE: 1}
FALSE: Polynomial = {}

LARGEST_M = 1e6
"""The tolerance of a row with a larger big M would show in the answer."""

_LARGEST_DENOMINATOR = 10**4
"""Of an expression in integers that counts as rational. A rounded constant seldom has one."""

_GROWING = ("exp", "sinh", "cosh")
_LARGEST_EXPONENT = 600.0
"""Beyond this, those functions come close to overflowing."""


class Hidden(NamedTuple):
    """A variable that nobody typed. Only an integer one occurs in an expression."""

    name: str
    lower: float
    upper: float
    integer: bool


def combined(*parts: tuple[Number, Terms | Polynomial]) -> Terms:
    """The sum of number * terms."""
    total: Terms = {}
    for factor, terms in parts:
        for monomial, number in terms.items():
            own = times(factor, number)
            total[monomial] = plus(total[monomial], own) if monomial in total else own
    return total


def linear(*parts: tuple[Number, Polynomial]) -> Polynomial:
    """The sum of number * polynomial, for whole numbers."""
    return {m: int(c) for m, c in settled(combined(*parts))[0].items()}


def negation(truth: Polynomial) -> Polynomial:
    return linear((1, TRUE), (-1, truth))


def _gated(gate: Polynomial, terms: Terms) -> Terms:
    """The product, multiplied out."""
    return combined(*((c, {multiply(z, m): n for m, n in terms.items()}) for z, c in gate.items()))


class Choices:
    """Collects the hidden variables and their rows. `source` is the component being read,
    and `branch` the one in which its present part is evaluated.

    `bounds` and `is_integer` describe the model's own variables, and `rows` is as in `Ranges`.
    """

    def __init__(
        self,
        builder: Builder,
        bounds: Callable[[int], Pair],
        is_integer: Callable[[int], bool],
        rows: Callable[[], Iterable[Constraint]],
    ) -> None:
        self.builder, self._is_integer = builder, is_integer
        self.hidden: list[Hidden] = []
        self.rows: list[Constraint] = []
        self.source: Any = None
        self.branch: Branch | None = None
        self.branch_uses = 0
        """How often a result has depended on `branch`."""
        self.ranges = Ranges(
            builder.definitions,
            lambda v: bounds(v) if v < FIRST_HIDDEN else self.hidden[v - FIRST_HIDDEN][1:3],
            rows,
        )
        self._known: dict[object, Polynomial] = {}
        self._facts: dict[object, list[Constraint]] = {}
        """For a truth, rows that hold where it is 1."""

    @property
    def name(self) -> str:
        return str(getattr(self.source, "name", ""))

    def new(
        self,
        kind: str,
        lower: float = 0.0,
        upper: float = 1.0,
        name: str = "",
        integer: bool = True,
    ) -> Polynomial:
        """A hidden variable, named after the component and its `kind` unless `name` is given."""
        name = name or f"{self.name}.{kind}[{len(self.hidden)}]"
        self.hidden.append(Hidden(name, lower, upper, integer))
        return {(FIRST_HIDDEN + len(self.hidden) - 1,): 1}

    def value(self, polynomial: Terms | Polynomial) -> Value:
        return self.builder.sum([(c, monomial) for monomial, c in polynomial.items()])

    def is_nonnegative(self, terms: Terms) -> Polynomial:
        """The truth of terms >= 0."""
        whole = self._scaled_to_integers(terms)
        terms = terms if whole is None else dict(whole[0])
        body, merged = settled(terms)
        if (key := ("if", _key(body))) in self._known:
            return self._known[key]
        low, high = self.typed_range(body, is_whole=whole is not None)
        if low >= 0 or high < 0:
            return TRUE if low >= 0 else FALSE
        opposite = combined((-1, terms))
        if whole is not None and (low, high) == (-1, 0) and self._is_linear(body):
            return linear((1, body), (1, TRUE))
        truth = self._known[key] = self.new("if")
        if whole is None:
            self._add(_gated(truth, terms), gate=truth)
            self._add(_gated(negation(truth), opposite), gate=negation(truth), strict=True)
            if mirror := self._known.get(("if", _key(negate(body)))):
                self._add(combined((1, truth), (1, mirror), (-1, TRUE)))
        else:
            opposite = combined((1, opposite), (-1, TRUE))
            self.require(truth, terms)
            self.require(negation(truth), opposite)
        self._facts[_key(truth)] = [Constraint(body, merged=merged)]
        self._facts[_key(negation(truth))] = [Constraint(settled(opposite)[0], merged=merged)]
        return truth

    def is_zero(self, terms: Terms) -> Polynomial:
        return self.all_of([self.is_nonnegative(combined((sign, terms))) for sign in (1, -1)])

    def all_of(self, truths: Iterable[Polynomial]) -> Polynomial:
        parts = {_key(truth): truth for truth in truths if truth != TRUE}
        if FALSE in parts.values():
            return FALSE
        if len(parts) < 2:
            return next(iter(parts.values()), TRUE)
        if (key := ("and", frozenset(parts))) not in self._known:
            both = self._known[key] = self.new("and")
            for part in parts.values():
                self._add(combined((1, part), (-1, both)))
            self._add(
                combined((1, both), *((-1, p) for p in parts.values()), (len(parts) - 1, TRUE))
            )
            self._facts[_key(both)] = [row for part in parts for row in self._facts.get(part, ())]
        return self._known[key]

    def any_of(self, truths: Iterable[Polynomial]) -> Polynomial:
        return negation(self.all_of(map(negation, truths)))

    def floor(self, terms: Terms) -> Polynomial:
        body, whole = settled(terms)[0], self._scaled_to_integers(terms)
        if whole is not None and whole[1] == 1:
            return whole[0]
        if (key := ("floor", _key(body))) in self._known:
            return self._known[key]
        low, high = np.floor(self.typed_range(body)).tolist()
        if low == high:
            return linear((int(low), TRUE))
        n = self._known[key] = self.new("floor", low, high)
        if whole is None:
            self._add(combined((1, terms), (-1, n)), gate=TRUE)
            self._add(combined((1, n), (1, TRUE), (-1, terms)), gate=TRUE, strict=True)
        else:
            scaled, scale = whole
            self._add(combined((1, scaled), (-scale, n)))
            self._add(combined((scale, n), (scale - 1, TRUE), (-1, scaled)))
        return n

    def require(self, gate: Polynomial, terms: Terms, equality: bool = False) -> None:
        """Add rows for terms >= 0, or terms == 0, wherever the truth `gate` is 1."""
        if gate in (TRUE, FALSE):
            return self._add(terms, equality) if gate else None
        low, high = coarse(self.ranges.of(settled(terms)[0]))
        if equality and min(-low, high) > LARGEST_M:
            return self._add(_gated(gate, terms), equality)
        for sign, big_m in ((1, -low), (-1, high))[: 1 + equality]:
            if big_m > LARGEST_M:
                self._add(_gated(gate, combined((sign, terms))))
            elif big_m > 0:
                self._add(combined((sign, terms), (big_m, negation(gate))))
        return None

    def require_either(
        self, gate: Polynomial, first: Terms, second: Terms, equality: bool = False
    ) -> None:
        """The same for at least one of two."""
        side = self.new("side")
        self.require(self.all_of([gate, side]), first, equality)
        self.require(self.all_of([gate, negation(side)]), second, equality)

    def require_exactly(self, gate: Polynomial, terms: Terms) -> None:
        """The same for terms == 0, where a point gets no tolerance."""
        for sign in (1, -1):
            self._add(_gated(gate, combined((sign, terms))), gate=gate)

    def inside(self, truth: Polynomial, outer: Branch | None) -> Branch | None:
        """The part of `outer` in which `truth` is 1."""
        return outer if truth == TRUE else Branch(truth, outer, self._facts.get(_key(truth), ()))

    def gate(self) -> Polynomial:
        """The truth that the present branch is taken."""
        self.branch_uses += 1
        path, branch = [], self.branch
        while branch is not None and branch.gate is None:
            path.append(branch)
            branch = branch.outer
        gate = TRUE if branch is None else branch.gate or FALSE
        for branch in reversed(path):
            gate = branch.gate = self.all_of([gate, branch.truth])
        return gate

    def rule_out_branch(self) -> bool:
        """Require that the present branch is not taken. False if it always is."""
        if (gate := self.gate()) == TRUE:
            return False
        self.require(TRUE, combined((-1, gate)))
        return True

    def range_here(self, value: Value) -> Pair:
        """Bounds on the value in the present branch."""
        self.branch_uses += 1
        return self.ranges.of(settled(self.builder.terms(value))[0], self.branch)

    def operand(self, value: Value, operation: str, parameter: Fraction | None = None) -> Value:
        """What a function takes for `value`, so as to exclude no point outside the branch."""
        if self.branch is None:
            return value
        terms = self.builder.terms(value)
        if _has_values(operation, parameter, self.ranges.of(settled(terms)[0])):
            return value
        low, high = coarse(self.range_here(value))
        usual = [1.0, -1.0, 0.0]
        fallbacks = [min(max(c, low), high) for c in usual] + usual
        fallback = next(c for c in fallbacks if _has_values(operation, parameter, (c, c)))
        gate = self.gate()
        mixed = combined((1, _gated(gate, terms)), (fallback, negation(gate)))
        (monomial,) = self.builder.variable(mixed)
        if monomial[0] >= FIRST_DEFINED and monomial[0] not in self.ranges.known:
            ends = self.ranges.known[monomial[0]] = min(low, fallback), max(high, fallback)
            for sign, end in zip((1, -1), ends, strict=True):
                if math.isfinite(end):
                    self._add({monomial: sign, ONE: -sign * end})
        return 1, monomial

    def is_whole(self, polynomial: Polynomial) -> bool:
        """Whether its form shows that it takes only whole values."""
        if any(isinstance(c, Inexact) or c != int(c) for c in polynomial.values()):
            return False
        return self._are_integers(variables(polynomial))

    def extended(self, problem: Problem) -> tuple[Problem, list[Definition]]:
        """The problem with the hidden variables after its own, and the builder's definitions."""
        definitions = list(self.builder.definitions.values())
        if not self.hidden:
            return problem, definitions
        place = {FIRST_HIDDEN + k: problem.size + k for k in range(len(self.hidden))}
        names, lower, upper, integer = zip(*self.hidden, strict=True)
        problem = replace(
            with_rows_renumbered(problem, place),
            names=problem.names + names,
            lower=np.append(problem.lower, lower),
            upper=np.append(problem.upper, upper),
            integer=np.append(problem.integer, integer),
        )
        return problem, [moved(definition, place) for definition in definitions]

    def _add(
        self,
        terms: Terms,
        equality: bool = False,
        gate: Polynomial | None = None,
        strict: bool = False,
    ) -> None:
        body, merged = settled(terms)
        self.rows.append(Constraint(body, equality, self.name, merged, None, gate, strict))

    def typed_range(self, body: Polynomial, is_whole: bool = False) -> Pair:
        """Its range, with room for the rounding of what was typed at an end that is not whole."""
        low, high = self.ranges.of(body)
        room = MARGIN * max([1.0, *map(size_of, body.values())])
        low, high = (
            end if end % 1 == 0 else end + way * (room + MARGIN * abs(end))
            for end, way in ((low, -1), (high, 1))
        )
        return (float(np.ceil(low)), float(np.floor(high))) if is_whole else (low, high)

    def _scaled_to_integers(self, terms: Terms) -> tuple[Polynomial, int] | None:
        """If the terms are rational in integers as typed: their least whole multiple, and which."""
        if not self._are_integers(variables(settled(terms)[0])):
            return None
        typed = {monomial: as_typed(number) for monomial, number in terms.items()}
        scale = math.lcm(*(c.denominator for c in typed.values()))
        if scale > _LARGEST_DENOMINATOR:
            return None
        if any(isinstance(as_coefficient(number), Inexact) for number in terms.values()):
            raise PatternsError(
                f"A step or a condition in {self.builder.subject} depends on a rounding."
            )
        return {monomial: int(c * scale) for monomial, c in typed.items() if c}, scale

    def _are_integers(self, numbers: Iterable[int]) -> bool:
        stack, seen = list(numbers), set()
        while stack:
            if (v := stack.pop()) < FIRST_HIDDEN and not self._is_integer(v):
                return False
            if v >= FIRST_DEFINED and v not in seen:
                seen.add(v)
                d = self.builder.definitions[v]
                if not (d.is_extreme or d.operation in (POLYNOMIAL, "abs")):
                    return False
                if any(isinstance(c, Inexact) or c % 1 for p in d.arguments for c in p.values()):
                    return False
                stack += d.inputs
        return True

    @staticmethod
    def _is_linear(body: Polynomial) -> bool:
        return degree(body) == 1 and max(variables(body)) < FIRST_DEFINED


def _key(polynomial: Polynomial) -> object:
    return frozenset(polynomial.items())


def _has_values(operation: str, parameter: Fraction | None, ends: Pair) -> bool:
    """Whether the function has a finite value on all of a range."""
    function, (low, high) = function_of(operation, parameter), ends
    if operation in _GROWING:
        return max(high, -low * (operation != "exp")) <= _LARGEST_EXPONENT
    is_inside = function.domain[0] <= low and high <= function.domain[1]
    return is_inside and not any(low <= point <= high for point in function.excluded)
