"""Inequalities that follow from the constraints, each with the reason why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from pyomo_patterns.algebra.monomials import Monomial, multiply
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, add_term, exact
from pyomo_patterns.algebra.problem import Constraint

Rational = int | Fraction


class Square(NamedTuple):
    """weight * root^2, for a positive weight."""

    weight: Rational
    root: Polynomial

    def terms(self) -> Iterator[tuple[Monomial, Coefficient]]:
        terms = [(monomial, exact(c)) for monomial, c in self.root.items()]
        for i, (first, a) in enumerate(terms):
            scaled = self.weight * a
            yield multiply(first, first), scaled * a
            yield from ((multiply(first, second), 2 * scaled * b) for second, b in terms[:i])


class Mean(NamedTuple):
    """sum of c_i * outer_i, plus d * inner, which the AM-GM inequality makes nonnegative."""

    outer: tuple[Monomial, ...]
    shares: tuple[int, ...]
    """In proportion to the weights of the means."""
    coefficients: tuple[Coefficient, ...]
    inner: Monomial
    coefficient: Coefficient

    def terms(self) -> Iterator[tuple[Monomial, Coefficient]]:
        yield from zip(self.outer, self.coefficients, strict=True)
        yield self.inner, self.coefficient


@dataclass(frozen=True)
class Lemma:
    """A combination of earlier rows, plus parts that are nonnegative on the box."""

    weights: tuple[tuple[int, Rational], ...]
    """Pairs (row, weight). Only an equality has a negative weight."""
    parts: tuple[Square | Mean, ...]


class Knowledge:
    """`rows` holds the constraints, and then the inequality that each lemma states."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        self.rows = list(constraints)
        self.lemmas: list[Lemma] = []

    def add(
        self, weights: Sequence[tuple[int, Rational]], parts: Sequence[Square | Mean] = ()
    ) -> int:
        """Add a lemma, and return the number of its row."""
        body: Polynomial = {}
        for row, weight in weights:
            assert weight >= 0 or self.rows[row].equality
            for monomial, coefficient in self.rows[row].body.items():
                add_term(
                    body, monomial, coefficient if weight == 1 else weight * exact(coefficient)
                )
        for part in parts:
            for term in part.terms():
                add_term(body, *term)
        self.lemmas.append(Lemma(tuple(weights), tuple(parts)))
        self.rows.append(Constraint(body))
        return len(self.rows) - 1

    def inequalities(self) -> Iterator[tuple[int, int, Polynomial]]:
        """Each constraint as its number, a sign, and sign * body, which is nonnegative."""
        for number, constraint in enumerate(self.constraints):
            yield number, 1, constraint.body
            if constraint.equality:
                yield number, -1, {monomial: -c for monomial, c in constraint.body.items()}
