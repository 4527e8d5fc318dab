"""Bounds from products of constraints, which hold without a box.

- A quadratic that is concave only along some linear equations becomes concave once a large
  multiple of their squares is subtracted, as x y >= 24 does with x + y == 10.
- A constraint may be multiplied by a monomial that is nonnegative. With r >= 0, the constraint
  r h <= 50 gives r^2 h <= 50 r, so r^2 h >= 300 keeps r away from 0, which then bounds h.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial, divide
from pyomo_patterns.algebra.polynomials import Polynomial, degree, exact, variables
from pyomo_patterns.algebra.ranges import exact_range
from pyomo_patterns.algebra.rounding import power_of_two_above
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.core.quadratics import QuadraticForm
from pyomo_patterns.reductions.derivation.completing_squares import complete_squares
from pyomo_patterns.reductions.derivation.definite_forms import uncouple
from pyomo_patterns.reductions.derivation.lemmas import Multiple, Question

_PENALTIES = (1.0, 2.0**5, 2.0**10, 2.0**20)
"""The weights of the equations' squares that are tried, relative to the quadratic's size."""

_MOST_SQUARE_TERMS = 100_000
"""Of the equations' squares together. They take about a second."""

_MOST_VARIABLES = 1_000
"""Of a quadratic and the equations together. They take as long."""

_MOST_TERMS = 50
"""Of a constraint that is multiplied by monomials."""

_MOST_PRODUCTS = 300
"""Of such constraints and monomials, in all."""


def square_equations(question: Question) -> Iterator[int]:
    """Lemmas for each quadratic constraint that is concave where the linear equations hold."""
    knowledge, unbounded = question.knowledge, question.unbounded
    equations = {
        number: row.body
        for number in question.rows
        if (row := knowledge.rows[number]).equality and row.defines is None
        if degree(row.body) == 1 and not unbounded.isdisjoint(variables(row.body))
    }
    if not 0 < sum(len(body) ** 2 for body in equations.values()) <= _MOST_SQUARE_TERMS:
        return
    tied = unbounded.intersection(set().union(*map(variables, equations.values())))
    for number, sign, body in question.inequalities():
        if question.deadline.passed:
            return
        if degree(body) == 2 and (weights := _penalties(body, equations, unbounded, tied)):
            multiples = [
                Multiple(row, {m: -weight * exact(c) for m, c in equations[row].items()})
                for row, weight in weights.items()
            ]
            penalised = replace(question, rows=[knowledge.add([(number, sign)], multiples)])
            yield from complete_squares(penalised)
            yield from uncouple(penalised)


def _penalties(
    body: Polynomial,
    equations: dict[int, Polynomial],
    unbounded: frozenset[int],
    tied: frozenset[int],
) -> dict[int, Fraction]:
    """A weight for the square of each equation; none if no such weights make `body` concave.

    `tied` are the unbounded variables of the equations.
    """
    own = {v for monomial in body if len(monomial) == 2 for v in monomial} & unbounded
    if not own or len(own | tied) > min(_MOST_VARIABLES, len(own) + len(equations)):
        return {}
    chosen = sorted(own | tied)
    basis: list[Monomial] = [(v,) for v in chosen]
    gram = -QuadraticForm.of(body, chosen).matrix
    rows = np.array([[nearest(row.get(m, 0)) for m in basis] for row in equations.values()])
    with np.errstate(all="ignore"):
        units = power_of_two_above(np.abs(gram).max() / (rows**2).sum(axis=1))
        for penalty in _PENALTIES:
            if QuadraticForm(gram + penalty * (rows.T * units) @ rows).is_definite:
                return dict(zip(equations, map(Fraction, penalty * units), strict=True))
    return {}


def cancel_multiples(question: Question) -> Iterator[int]:
    """Lemmas that cancel an unbounded term of one constraint by a multiple of another."""
    return islice(_cancellations(question), _MOST_PRODUCTS)


def _cancellations(question: Question) -> Iterator[int]:
    knowledge, unbounded = question.knowledge, question.unbounded
    holding = defaultdict(list)
    terms = [
        (number, sign, monomial, Fraction(coefficient))
        for number, sign, body in question.inequalities()
        if len(body) <= _MOST_TERMS
        for monomial, coefficient in body.items()
        if len(set(monomial)) > 1 and not unbounded.isdisjoint(monomial)
    ]
    for term in terms:
        holding[term[2][0]].append(term)
    for number, sign, monomial, coefficient in (t for t in terms if len(t[2]) > 2):
        if question.deadline.passed:
            return
        for other, side, divisor, entry in (t for v in set(monomial) for t in holding[v]):
            if other == number or len(divisor) >= len(monomial) or (entry > 0) == (coefficient > 0):
                continue
            factor = divide(monomial, divisor)
            if factor and exact_range(factor, question.lower, question.upper)[0] >= 0:
                multiple = Multiple(other, {factor: -side * coefficient / entry})
                yield knowledge.add([(number, sign)], [multiple])
