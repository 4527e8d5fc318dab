"""Exact expansion of nested sums, products and powers, without recursion.

Operations only record their operands and bound the degree and the number of terms, so that an
expression that is too large is refused before any of it is expanded.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import comb

from pyomo_patterns.algebra.monomials import ONE, Monomial, multiply, power
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.scalars import (
    Number,
    Scalar,
    as_coefficient,
    excess_of,
    plus,
    times,
    with_excess,
)
from pyomo_patterns.limits import Limits

Term = tuple[Number, Monomial]
Terms = dict[Monomial, Number]
"""No number is 0, except for a constant that has cancelled and still has a size."""

_FACTORS_PER_STEP = 20
"""Work is counted in products of two short terms. This many factors cost one step more."""

_STEPS_PER_TERM = 50
"""The work of an expansion may be this multiple of the limit on terms."""

_CHEAP_STEPS = 30_000
"""This much work is done at once to learn true sizes, so that estimates do not pile up."""


@dataclass(slots=True, eq=False)
class Compound:
    """A sum of terms, each perhaps times another compound; or a product of `factors`."""

    degree: int
    size: int
    """At least the number of terms."""
    parts: list[tuple[Number, Monomial, "Compound | None"]] = field(default_factory=list)
    factors: list["Compound"] = field(default_factory=list)
    terms: Terms | None = None
    variables: set[int] | None = None


Value = Term | Compound


class Expander:
    """Builds values and expands them. `subject` names what is being read, for errors."""

    def __init__(self, limits: Limits) -> None:
        self.subject = "the expression"
        self._limits = limits
        self._pending: list[Compound] = []
        """Products and shared sums, each after its operands."""
        self._pending_steps = 0

    def sum(self, values: list[Value]) -> Value:
        total = Compound(0, 0)
        for value in values:
            if isinstance(value, Compound):
                total.parts.append((1, ONE, value))
                total.degree, total.size = max(total.degree, value.degree), total.size + value.size
            else:
                total.parts.append((*value, None))
                total.degree, total.size = max(total.degree, len(value[1])), total.size + 1
        return total

    def product(self, left: Value, right: Value) -> Value:
        if isinstance(left, Compound):
            if isinstance(right, Compound):
                return self._product([left, right], 1)
            left, right = right, left
        assert not isinstance(left, Compound)
        if isinstance(right, Compound):
            self._check_degree(right.degree + len(left[1]))
            return Compound(right.degree + len(left[1]), right.size, [(*left, right)])
        self._check_degree(len(left[1]) + len(right[1]))
        return times(left[0], right[0]), multiply(left[1], right[1])

    def power(self, base: Value, exponent: int) -> Value:
        """For a base that is no constant, and an exponent of at least 1."""
        if isinstance(base, Compound):
            return self._product([base], exponent)
        self._check_degree(len(base[1]) * exponent)
        coefficient: Number = 1
        for _ in range(exponent if base[0] != 1 else 0):
            coefficient = times(coefficient, base[0])
        return coefficient, power(base[1], exponent)

    def share(self, value: Value) -> None:
        """Note a second use of `value`, which is then expanded only once."""
        if isinstance(value, Compound):
            self._pending.append(value)

    def discard(self) -> None:
        """Forget the values built so far."""
        self._pending, self._pending_steps = [], 0

    def terms(self, value: Value) -> Terms:
        return self._expand(value) if isinstance(value, Compound) else {value[1]: value[0]}

    def polynomial(self, value: Value) -> Polynomial:
        return settled(self.terms(value))[0]

    def _check_degree(self, degree: int) -> None:
        if degree > self._limits.max_degree:
            self._limits.check("max_degree", degree, f"The degree of {self.subject}")

    def _product(self, factors: list[Compound], exponent: int) -> Compound:
        self._check_degree(exponent * max(1, sum(factor.degree for factor in factors)))
        degree, size, steps = _estimate(factors, exponent)
        if self._pending_steps <= _CHEAP_STEPS < self._pending_steps + steps:
            for factor in factors:
                self._expand(factor)
            degree, size, steps = _estimate(factors, exponent)
        self._pending_steps += steps
        self._limits.check("max_terms", size, f"The possible number of terms of {self.subject}")
        work = self._pending_steps // _STEPS_PER_TERM
        self._limits.check("max_terms", work, f"The work of expanding {self.subject}, in terms,")
        result = Compound(degree, size, factors=factors * exponent)
        result.variables = set().union(*map(_variables, factors))
        self._pending.append(result)
        return result

    def _expand(self, compound: Compound) -> Terms:
        pending = [*self._pending, compound][::-1]
        self.discard()
        while pending:
            current = pending.pop()
            if current.factors:
                terms = flatten(current.factors[0])
                for factor in current.factors[1:]:
                    factor.terms = flatten(factor)
                    terms = _multiply(terms, factor.terms)
            else:
                terms = flatten(current)
            self._limits.check("max_terms", len(terms), f"The number of terms of {self.subject}")
            current.terms, current.parts, current.factors = terms, [], []
            current.size, current.degree = len(terms), max(map(len, terms), default=0)
        return terms


def settled(terms: Terms) -> tuple[Polynomial, dict[Monomial, float]]:
    """The polynomial, and what has cancelled in it, as in `Constraint.merged`."""
    polynomial: Polynomial = {}
    merged = {}
    for monomial, number in terms.items():
        if isinstance(number, Scalar):
            value = as_coefficient(number)
            if (value or not monomial) and (excess := excess_of(number, value)):
                merged[monomial] = excess
            number = value
        if number:
            polynomial[monomial] = number
    return polynomial, merged


def unsettled(polynomial: Polynomial, merged: Mapping[Monomial, float]) -> Terms:
    """The inverse of `settled`."""
    terms: Terms = dict(polynomial)
    for monomial, excess in merged.items():
        terms[monomial] = with_excess(polynomial.get(monomial, 0), excess)
    return terms


def _estimate(factors: list[Compound], exponent: int) -> tuple[int, int, int]:
    """Bounds on the degree, terms and work of two factors' product, or of one factor's power."""
    count = len(set().union(*map(_variables, factors)))
    first, last = factors[0], factors[-1]
    degree, size, steps = first.degree, min(first.size, _all_terms(count, first.degree)), 0
    width = min(max(1, last.size), _all_terms(count, last.degree))
    choices = max(1, size)
    for k in range(2, max(exponent, len(factors)) + 1):
        degree += last.degree
        steps += size * width * (1 + degree // _FACTORS_PER_STEP)
        choices = choices * (width + k - 1) // k if exponent > 1 else choices * width
        size = min(choices, _all_terms(count, degree))
    return degree, size, steps


def _all_terms(variables: int, degree: int) -> int:
    return comb(variables + degree, degree)


def _variables(compound: Compound) -> set[int]:
    if compound.variables is None:
        found: set[int] = set()
        stack, seen = [compound], set()
        while stack:
            current = stack.pop()
            if current.variables is not None:
                found |= current.variables
            elif id(current) not in seen:
                seen.add(id(current))
                found.update(*(current.terms or ()), *(part[1] for part in current.parts))
                stack += [child for *_, child in current.parts if child]
        compound.variables = found
    return compound.variables


def flatten(compound: Compound) -> Terms:
    """Collect a sum, pushing each multiplier down to the leaves. Its products are expanded."""
    if compound.terms is not None:
        return compound.terms
    terms: Terms = {}
    stack = compound.parts[::-1]
    while stack:
        number, monomial, child = stack.pop()
        if child is None:
            terms[monomial] = plus(terms[monomial], number) if monomial in terms else number
        elif number or isinstance(number, Scalar):
            parts = (
                child.parts
                if child.terms is None
                else [(c, m, None) for m, c in child.terms.items()]
            )
            if number != 1 or monomial:
                parts = [(times(number, c), multiply(monomial, m), inner) for c, m, inner in parts]
            stack += parts[::-1]
    return {monomial: number for monomial, number in terms.items() if number or not monomial}


def _multiply(left: Terms, right: Terms) -> Terms:
    terms: Terms = {}
    for first, a in left.items():
        for second, b in right.items():
            monomial, number = multiply(first, second), times(a, b)
            terms[monomial] = plus(terms[monomial], number) if monomial in terms else number
    return {monomial: number for monomial, number in terms.items() if number or not monomial}
