"""Inequalities that follow from the constraints, each with the reason why."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import Any, NamedTuple

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial, multiply
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, add_term, exact, negate
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline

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


class Squares(NamedTuple):
    """The sum of (vector . basis)^2 over the vectors."""

    basis: tuple[Monomial, ...]
    vectors: tuple[tuple[float, ...], ...]

    def terms(self) -> Iterator[tuple[Monomial, Coefficient]]:
        roots: list[Polynomial] = [
            {m: c for m, c in zip(self.basis, vector, strict=True) if c} for vector in self.vectors
        ]
        yield from _sum_of_products(roots, roots).items()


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


class Multiple(NamedTuple):
    """An equality times any polynomial, or an inequality times one with no negative term."""

    row: int
    multiplier: Polynomial


Part = Square | Squares | Mean | Multiple


@dataclass(frozen=True)
class Lemma:
    """A combination of earlier rows, plus parts that are nonnegative at each feasible point."""

    weights: tuple[tuple[int, Rational], ...]
    """Pairs (row, weight). Only an equality has a negative weight."""
    parts: tuple[Part, ...]


class Knowledge:
    """Numbered rows: premises, which are taken as given, and the inequalities that lemmas state."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.rows = list(constraints)
        self.premises = list(range(len(constraints)))
        self.lemmas: dict[int, Lemma] = {}

    def copy(self) -> "Knowledge":
        twin = Knowledge(self.rows)
        twin.premises, twin.lemmas = list(self.premises), dict(self.lemmas)
        return twin

    def assume(self, premise: Constraint) -> int:
        """Add a premise, and return the number of its row."""
        self.premises.append(len(self.rows))
        self.rows.append(premise)
        return len(self.rows) - 1

    def add(self, weights: Sequence[tuple[int, Rational]], parts: Sequence[Part] = ()) -> int:
        """Add a lemma, and return the number of its row."""
        multiples = [part for part in parts if isinstance(part, Multiple)]
        body = _sum_of_products(
            [self.rows[part.row].body for part in multiples], [p.multiplier for p in multiples]
        )
        for row, weight in weights:
            assert weight >= 0 or self.rows[row].equality
            for monomial, coefficient in self.rows[row].body.items():
                add_term(
                    body, monomial, coefficient if weight == 1 else weight * exact(coefficient)
                )
        for part in parts:
            for term in () if isinstance(part, Multiple) else part.terms():
                add_term(body, *term)
        self.lemmas[len(self.rows)] = Lemma(tuple(weights), tuple(parts))
        self.rows.append(Constraint(body))
        return len(self.rows) - 1


def _sum_of_products(lefts: Sequence[Polynomial], rights: Sequence[Polynomial]) -> Polynomial:
    """The sum of left * right over the pairs, exactly, by outer products of integers."""
    if not lefts:
        return {}
    first, rows, left_unit = _as_integers(lefts)
    second, columns, right_unit = _as_integers(rights)
    table = np.zeros((len(first), len(second)), object)
    for (i, a), (j, b) in zip(rows, columns, strict=True):
        table[np.ix_(i, j)] += np.multiply.outer(a, b)
    tops: defaultdict[Monomial, int] = defaultdict(int)
    for row, column in np.argwhere(table).tolist():
        tops[multiply(first[row], second[column])] += table[row, column]
    return {m: Fraction(top, left_unit * right_unit) for m, top in tops.items() if top}


def _as_integers(polynomials: Sequence[Polynomial]) -> tuple[list[Monomial], list[Any], int]:
    """The monomials; each polynomial's positions and numerators; the common denominator."""
    index: dict[Monomial, int] = {}
    ratios = [[c.as_integer_ratio() for c in p.values()] for p in polynomials]
    unit = lcm(*{bottom for own in ratios for _, bottom in own})
    vectors = [
        (
            np.array([index.setdefault(monomial, len(index)) for monomial in polynomial], np.int64),
            np.array([top * (unit // bottom) for top, bottom in own], object),
        )
        for polynomial, own in zip(polynomials, ratios, strict=True)
    ]
    return list(index), vectors, unit


@dataclass(frozen=True, eq=False)
class Question:
    """What a method is asked: to bound variables of `needed` by lemmas on the premises `rows`."""

    knowledge: Knowledge
    rows: Sequence[int]
    lower: Floats
    upper: Floats
    needed: Collection[int]
    deadline: Deadline

    @cached_property
    def unbounded(self) -> frozenset[int]:
        return frozenset(np.flatnonzero(np.isinf(self.lower) | np.isinf(self.upper)).tolist())

    def inequalities(self) -> Iterator[tuple[int, int, Polynomial]]:
        """Each row as its number, a sign, and sign * body >= 0, for as long as there is time."""
        for number in self.rows:
            if self.deadline.passed:
                return
            row = self.knowledge.rows[number]
            yield number, 1, row.body
            if row.equality:
                yield number, -1, negate(row.body)
