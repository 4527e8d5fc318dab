"""Inequalities that follow from the constraints, each with the reason why."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from pyomo_patterns.algebra.monomials import ONE, multiply
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, exact
from pyomo_patterns.algebra.problem import Constraint

Rational = int | Fraction


class Square(NamedTuple):
    """weight * root^2, perhaps times a variable's distance from one of its bounds."""

    weight: Rational
    root: Polynomial
    side: tuple[int, bool, float] | None = None
    """The variable, whether the bound is its upper one, and that bound."""

    def add_to(self, polynomial: Polynomial) -> None:
        factor: Polynomial = {ONE: self.weight}
        if self.side:
            variable, upper, end = self.side
            weight = -self.weight if upper else self.weight
            factor = {(variable,): weight, ONE: -weight * exact(end)}
        terms = [(monomial, exact(c)) for monomial, c in self.root.items()]
        for outer, scale in factor.items():
            for i, (first, a) in enumerate(terms):
                head, a = multiply(outer, first), exact(scale) * a
                for j, (second, b) in enumerate(terms[: i + 1]):
                    add_term(polynomial, multiply(head, second), a * b * (1 if i == j else 2))


@dataclass(frozen=True)
class Lemma:
    """``body >= 0``, since the body is a combination of earlier rows, plus squares."""

    body: Polynomial
    weights: tuple[tuple[int, Rational], ...]
    """Pairs (row, weight). Only an equality has a negative weight."""
    squares: tuple[Square, ...]


class Rows:
    """The constraints, and then the lemmas. Whatever is added is valid by construction."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.rows = list(constraints)
        self.lemmas: list[Lemma] = []

    def add(self, weights: Sequence[tuple[int, Rational]], squares: Sequence[Square] = ()) -> int:
        """Add a lemma, and return the number of its row."""
        body: Polynomial = {}
        for row, weight in weights:
            assert weight >= 0 or self.rows[row].equality
            for monomial, coefficient in self.rows[row].body.items():
                add_term(body, monomial, weight * exact(coefficient))
        for square in squares:
            assert square.weight >= 0
            square.add_to(body)
        self.lemmas.append(Lemma(body, tuple(weights), tuple(squares)))
        self.rows.append(Constraint(body))
        return len(self.rows) - 1
