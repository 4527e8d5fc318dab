"""Quadratic rows that are second-order cones, such as x y >= 1 or t^2 >= x^2 + y^2 for t >= 0.

With a constant 1 among its variables a row reads v'Hv >= 0. If H has one positive eigenvalue,
those v form two opposite convex cones. Everything here is decided in exact arithmetic.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.allowance import Sizes
from pyomo_patterns.algebra.monomials import Monomial, multiply
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Problem
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.core.quadratics import CONSTANT, QuadraticForm, positive_eigenvalues

Vector = dict[int, Fraction]
Matrix = dict[int, Vector]
"""Symmetric and sparse. Index 0 is the constant, and 1 + v is variable v."""

_MOST_PRODUCTS = 40
"""Of two different variables in one row. Exact elimination is slow on a dense matrix."""

_MOST_SCREENED = 100
"""Variables of a row whose eigenvalues are first computed in floats."""


class Cone(NamedTuple):
    """Each feasible v is in the cone of those w with w'Hw >= 0 and ``w @ axis`` >= 0."""

    matrix: Matrix
    axis: Vector


def find_cones(problem: Problem) -> list[Cone]:
    finder = _Finder(problem)
    return [cone for row in finder.rows() for cone in finder.cones(row)]


class _QuadraticRow(NamedTuple):
    """``body >= -ALLOWANCE * sum(size * |monomial|)``, and the same for -body in an equality."""

    body: dict[Monomial, Fraction]
    sizes: dict[Monomial, float]
    equality: bool


class _Finder:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._sizes = problem, Sizes(problem)
        self._ends = [[1.0, 1.0], *np.column_stack([problem.lower, problem.upper]).tolist()]
        sums = {d.variable for d in problem.definitions if d.operation == POLYNOMIAL}
        self._sums = {
            c.defines: c
            for c in problem.constraints
            if c.defines in sums and c.equality and c.body.get((c.defines,)) == 1
        }
        self._signs = [(low >= 0) - (high <= 0) for low, high in self._ends]
        self._short: defaultdict[int, list[Constraint]] = defaultdict(list)
        """The short linear rows, by their last variable."""
        for c in problem.constraints:
            if len(c.body) <= 3 and polynomials.degree(c.body) == 1:
                self._short[1 + max(c.body)[0]].append(c)

    def rows(self) -> Iterator[_QuadraticRow]:
        """The quadratic rows. A root or a quotient may need the definition of its operand."""
        operands = {d.variable: d.operand for d in self._problem.definitions if d.has_operand}
        for constraint in self._problem.constraints:
            if polynomials.degree(constraint.body) != 2 or constraint.defines in self._sums:
                continue
            row, operand = self._exact(constraint), operands.get(constraint.defines or -1)
            inner = self._sums.get(operand) if operand is not None else None
            if operand is not None and inner and _has_separate_linear_term(row.body):
                row = _substituted(row, operand, self._exact(inner))
            elif operand is not None and len(set().union(*row.body)) == 2:
                continue  # a function's tangents say the same
            products = sum(len(set(monomial)) > 1 for monomial in row.body)
            if max(map(len, [*row.body, *row.sizes])) == 2 and products <= _MOST_PRODUCTS:
                yield row

    def _exact(self, constraint: Constraint) -> _QuadraticRow:
        body = {m: Fraction(c) for m, c in constraint.body.items()}
        return _QuadraticRow(body, self._sizes.of(constraint), constraint.equality)

    def cones(self, row: _QuadraticRow) -> Iterator[Cone]:
        for sign in (1, -1)[: 1 + row.equality]:
            if all(len(m) < 2 or (m[0] == m[1] and sign * c < 0) for m, c in row.body.items()):
                continue  # convex squares have tangents of their own
            if _has_separate_linear_term(row.body) or not _looks_conic(row.body, sign):
                continue
            matrix = self._matrix(row, sign)
            inner = {i: {j: h for j, h in own.items() if j} for i, own in matrix.items() if i}
            if positive_eigenvalues(inner) == positive_eigenvalues(matrix) == 1 and (
                axis := self._axis(matrix)
            ):
                yield Cone(matrix, axis)

    def _matrix(self, row: _QuadraticRow, sign: int) -> Matrix:
        """With the allowance: on a term that has one sign, or by |x y| <= (x^2 + y^2) / 2."""
        matrix: defaultdict[int, Vector] = defaultdict(dict)

        def add(i: int, j: int, value: Fraction) -> None:
            for a, b in ((i, j), (j, i)):
                matrix[a][b] = matrix[a].get(b, 0) + value / 2

        for monomial in {**row.body, **row.sizes}:
            i, j = (0, 0, *(1 + v for v in monomial))[-2:]
            add(i, j, sign * row.body.get(monomial, Fraction(0)))
            allowance = Fraction(row.sizes.get(monomial, 0.0)) * Fraction(2 * ALLOWANCE)
            signs = self._signs[i], self._signs[j]
            if all(signs) and i != j:
                add(i, j, allowance * signs[0] * signs[1])
            else:
                add(i, i, allowance / 2)
                add(j, j, allowance / 2)
        return {i: {j: h for j, h in own.items() if h} for i, own in matrix.items()}

    def _axis(self, matrix: Matrix) -> Vector | None:
        """H r for an r that tells which of the two cones holds the feasible points.

        It is a sum of unit vectors in one cone whose products with H have a known sign. That
        suffices if r is inside the cone, or if one of the products cannot be 0.
        """
        axis: defaultdict[int, Fraction] = defaultdict(Fraction)
        length, is_strict = Fraction(0), False
        for i, own in matrix.items():
            for sign in (1, -1) if own and own.get(i, 0) >= 0 else ():
                form = {j: sign * h for j, h in own.items()}
                least = self._least(form)
                if least >= 0 and (sign * axis[i] > 0 or not any(axis.values())):
                    length += 2 * sign * axis[i] + own.get(i, 0)
                    is_strict = is_strict or least > 0
                    for j, h in form.items():
                        axis[j] += h
                    break
        return axis if length > 0 or is_strict else None

    def _least(self, form: Vector) -> Fraction | float:
        """A bound on a linear form from the box, and from one short row."""
        best = self._least_on_box(form)
        for j in form if best < 0 else ():
            for row in (row for c in self._short.get(j, ()) for row in self._nonnegative(c)):
                if form[j] * row[j] > 0:
                    rest = defaultdict(Fraction, form)
                    for i, c in row.items():
                        rest[i] -= form[j] / row[j] * c
                    best = max(best, self._least_on_box(rest))
        return best

    def _nonnegative(self, linear: Constraint) -> Iterator[Vector]:
        """Each side of a row with its allowance, if that falls on variables of one sign."""
        sizes = self._sizes.of(linear)
        places = {m: 1 + m[0] if m else 0 for m in {**linear.body, **sizes}}
        if all(len(m) < 2 and self._signs[places[m]] for m in sizes):
            for side in (1, -1)[: 1 + linear.equality]:
                yield {
                    i: side * Fraction(linear.body.get(m, 0))
                    + self._signs[i] * Fraction(sizes.get(m, 0.0)) * Fraction(ALLOWANCE)
                    for m, i in places.items()
                }

    def _least_on_box(self, form: Vector) -> Fraction | float:
        ends = [(c, self._ends[j][c < 0]) for j, c in form.items() if c]
        if any(abs(end) == np.inf for _, end in ends):
            return -np.inf
        return sum((c * Fraction(end) for c, end in ends), Fraction(0))


def _has_separate_linear_term(body: dict[Monomial, Fraction]) -> bool:
    """Such a term and the constant 1 would use up the positive eigenvalue."""
    quadratic = {v for monomial in body if len(monomial) == 2 for v in monomial}
    return any(len(monomial) == 1 and monomial[0] not in quadratic for monomial in body)


def _looks_conic(body: dict[Monomial, Fraction], sign: int) -> bool:
    """A test in floats, which spares most rows the exact one."""
    held = [CONSTANT, *set().union(*body)]
    if len(held) > _MOST_SCREENED:
        return True
    form = QuadraticForm.of({m: sign * c for m, c in body.items()}, held)
    return form.positive_eigenvalues <= 1


def _substituted(row: _QuadraticRow, variable: int, definition: _QuadraticRow) -> _QuadraticRow:
    """`row` less the multiple of ``variable - value == 0`` that takes the variable out of it."""
    body, sizes = dict(row.body), dict(row.sizes)
    for monomial, c in row.body.items():
        if variable in monomial:
            at = monomial.index(variable)
            rest = monomial[:at] + monomial[at + 1 :]
            size = sizes.pop(monomial, 0.0) + abs(float(c)) * bool(definition.sizes)
            del body[monomial]
            for own in {**definition.body, **definition.sizes}.keys() - {(variable,)}:
                product, value = multiply(own, rest), definition.body.get(own, Fraction(0))
                body[product] = body.get(product, 0) - c * value
                if size:
                    typed = abs(float(value)) + definition.sizes.get(own, 0.0)
                    sizes[product] = sizes.get(product, 0.0) + 2 * size * typed
    return _QuadraticRow(body, sizes, row.equality)
