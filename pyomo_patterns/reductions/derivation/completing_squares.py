"""Bounds from a constraint g >= 0 that is a concave quadratic, such as a ball or an ellipsoid.

If g = -a x^2 + L x + R with a > 0, adding a (x - L / 2a)^2 removes x and loses nothing about
the other variables. When one variable is left, adding a (x - r)^2 for a root r leaves the
tangent there, a linear inequality that states the bound. Removing half of the variables at a
time shares the work between them.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, add_term
from pyomo_patterns.algebra.ranges import greatest_value
from pyomo_patterns.algebra.rounding import Floats, round_up
from pyomo_patterns.reductions.derivation.lemmas import Knowledge, Question, Square

_MAX_COUPLED = 30
"""The terms of one square. Exact elimination takes about the fifth power of this."""

_MAX_BITS = 8000
"""Of a pivot. Their length grows along a chain of coupled variables."""

_POINT_REACH = 2.0**-30
"""Where the feasible set is one point, its tangents are taken this far from it."""


def complete_squares(question: Question) -> Iterator[int]:
    """Lemmas that bound the variables in which a constraint is a concave quadratic."""
    for number, sign, body in question.inequalities():
        concave = _concave_variables(body)
        is_dense = (
            2 * sum(len(set(m)) > 1 for m in body) > _MAX_COUPLED * len(concave) > _MAX_COUPLED**2
        )
        if not (is_dense or question.unbounded.isdisjoint(concave)):
            yield from _isolate(question, question.knowledge.add([(number, sign)]), concave)


def _concave_variables(body: Polynomial) -> list[int]:
    return sorted(m[0] for m, c in body.items() if len(m) == 2 and m[0] == m[1] and c < 0)


def _isolate(question: Question, row: int, variables: Sequence[int]) -> Iterator[int]:
    """The tangents for each unbounded one of `variables`, once the others are removed."""
    knowledge = question.knowledge
    if len(variables) == 1:
        yield from _tangents(knowledge, row, variables[0], question.lower, question.upper)
        return
    halves = variables[: len(variables) // 2], variables[len(variables) // 2 :]
    for kept, removed in (halves, halves[::-1]):
        if not (question.unbounded.isdisjoint(kept) or question.deadline.passed):
            squares = _removing(knowledge.rows[row].body, removed)
            yield from _isolate(question, knowledge.add([(row, 1)], squares), kept)


def _square(body: Polynomial, v: int) -> Square | None:
    """The square whose addition removes variable `v`, if there is one."""
    a = -Fraction(body.get((v, v), 0))
    own = [monomial for monomial in body if v in monomial and monomial != (v, v)]
    if a <= 0 or any(monomial.count(v) > 1 for monomial in own):
        return None
    if len(own) > _MAX_COUPLED or a.denominator.bit_length() > _MAX_BITS:
        return None
    rest = {tuple(u for u in m if u != v): Fraction(body[m]) / (-2 * a) for m in own}
    return Square(a, {(v,): 1, **rest})


def _removing(body: Polynomial, variables: Sequence[int]) -> list[Square]:
    body, squares = dict(body), []
    for v in variables:
        if square := _square(body, v):
            squares.append(square)
            for term in square.terms():
                add_term(body, *term)
    return squares


def _tangents(
    knowledge: Knowledge, row: int, v: int, lower: Floats, upper: Floats
) -> Iterator[int]:
    body = knowledge.rows[row].body
    square = _square(body, v)
    if square is None or not square.root.keys() <= {(v,), ONE}:
        return
    rest = greatest_value({m: c for m, c in body.items() if v not in m}, lower, upper)
    if isinstance(rest, float):
        return
    centre = -Fraction(square.root.get(ONE, 0))
    excess = Fraction(rest) / square.weight + centre**2  # (x - centre)^2 is at most this
    # If it is negative, tangents at any smaller distance contradict each other.
    reach = math.sqrt(round_up(abs(excess))) / (1 if excess > 0 else 2) or _POINT_REACH
    for distance in (reach, -reach) if reach < math.inf else ():
        tangent = Square(square.weight, {(v,): 1, ONE: -centre - Fraction(distance)})
        yield knowledge.add([(row, 1)], [tangent])
