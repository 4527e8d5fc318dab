"""Bounds from a constraint g >= 0 whose leading terms together are negative definite.

Let g hold the even powers -a_i x_i^d_i, and weigh a monomial by sum alpha_i / d_i. The terms of
weight 1 are -z'Gz, for the monomials z of weight 1/2. If G is positive definite, adding the
squares of a floating-point factor of G - cI leaves -c z'z, and rounding errors that a few more
squares cancel exactly. The variables are then uncoupled, and the other methods bound them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from pyomo_patterns import prices
from pyomo_patterns.algebra.monomials import ONE, Monomial, divide, multiply
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.program import Cones, ConicProgram, Request, triangle, unpack
from pyomo_patterns.core.quadratics import QuadraticForm
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.reductions.derivation.completing_squares import complete_squares
from pyomo_patterns.reductions.derivation.leading_powers import outgrow
from pyomo_patterns.reductions.derivation.lemmas import Question, Square, Squares

_MOST_VARIABLES = 2_000
"""The side of G that takes about a second, for a quadratic."""

_MOST_MONOMIALS = 60
"""The same where a conic solver finds G."""

_MOST_PRODUCTS = 3e7
"""Of exact integers, to multiply the squares out. A dense quadratic in 450 variables has these."""

_GRID = 2.0**-48
"""The factor's entries are multiples of this, so that their exact products stay short."""


def uncouple(question: Question) -> Iterator[int]:
    """Lemmas for each constraint whose leading terms are coupled and negative definite."""
    knowledge = question.knowledge
    for number, sign, body in question.inequalities():
        basis = _basis(body, question.unbounded)
        squares = basis and _squares(body, basis, question.deadline)
        if squares:
            row = knowledge.add([(number, sign)], [squares])
            row = knowledge.add([(row, 1)], _cancelling(knowledge.rows[row].body, basis))
            for method in (complete_squares, outgrow):
                yield from method(replace(question, rows=[row]))


def _basis(body: Polynomial, unbounded: frozenset[int]) -> list[Monomial]:
    """The monomials of weight 1/2; none unless the terms of weight 1 lead and are coupled."""
    nonlinear = {v for m in body if len(m) > 1 for v in m if v in unbounded}
    degrees = {m[0]: len(m) for m in sorted(body, key=len) if m and m[0] == m[-1] in nonlinear}
    if len(degrees) < len(nonlinear) or any(
        d % 2 or body[(v,) * d] > 0 for v, d in degrees.items()
    ):
        return []
    whole = math.lcm(*degrees.values())
    weights = {v: whole // d for v, d in sorted(degrees.items())}
    mixed = (m for m in body if len(m) > 1 and m[0] != m[-1])
    if max((sum(weights.get(v, 0) for v in m) for m in mixed), default=0) != whole:
        return []
    if whole == 2:
        return [(v,) for v in weights] if len(weights) <= _MOST_VARIABLES else []
    partial: list[tuple[Monomial, int]] = [(ONE, whole // 2)]
    for v, weight in weights.items():
        partial = [
            (m + (v,) * k, left - k * weight)
            for m, left in partial
            for k in range(left // weight + 1)
        ]
        if len(partial) > _MOST_MONOMIALS**2:
            return []
    basis = [monomial for monomial, left in partial if not left]
    return basis if len(basis) <= _MOST_MONOMIALS else []


def _squares(body: Polynomial, basis: list[Monomial], deadline: Deadline) -> Squares | None:
    """Squares that take up all but a multiple of z'z. A quadratic's vanish at its top."""
    is_quadratic = all(len(monomial) == 1 for monomial in basis)
    if is_quadratic:
        matrix: Floats | None = -QuadraticForm.of(body, [v for (v,) in basis]).matrix
    else:
        matrix = _widest_gram(body, basis, deadline)
    if matrix is None or not (form := QuadraticForm(matrix)).is_definite:
        return None
    gram, scale, least = form.scaled, form.units, form.least_eigenvalue
    factor = np.linalg.cholesky(gram - least / 2 * np.eye(len(basis)))
    vectors = np.round(factor.T / _GRID) * _GRID * scale
    products = (np.count_nonzero(vectors, axis=1) ** 2).sum()
    # The clock only keeps a step that cannot be interrupted from passing the time limit.
    if products > _MOST_PRODUCTS or prices.EXACT_PRODUCT * products > deadline.remaining:
        return None
    if is_quadratic:
        slopes = np.array([nearest(body.get(monomial, 0)) for monomial in basis])
        with np.errstate(all="ignore"):
            constants = -vectors @ (np.linalg.solve(gram, slopes / scale / 2) / scale)
        if np.isfinite(constants).all():
            basis, vectors = [*basis, ONE], np.column_stack([vectors, constants])
    return Squares(tuple(basis), tuple(map(tuple, vectors.tolist())))


def _widest_gram(body: Polynomial, basis: list[Monomial], deadline: Deadline) -> Floats | None:
    """The Gram matrix with the greatest least eigenvalue, once the leading powers are scaled to 1.

    Column 1 is that eigenvalue. Each further one moves weight between two entries of a monomial.
    """
    pure = [m for m in basis if m[0] == m[-1]]
    units = {m[0]: (-nearest(body[m + m])) ** (1 / (2 * len(m))) for m in pure}
    scale = np.array([math.prod(units[v] for v in monomial) for monomial in basis])
    if not (np.isfinite(scale) & (scale > 0)).all():
        return None
    rows, columns = triangle(len(basis))
    firsts: dict[Monomial, int] = {}
    entries, count = [], 2
    shares = np.where(rows == columns, 1.0, 0.5).tolist()
    for entry, (i, j) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
        monomial = multiply(basis[i], basis[j])
        first = firsts.setdefault(monomial, entry)
        entries.append((entry, 1, -float(i == j)))
        if first == entry:
            size = -nearest(body.get(monomial, 0)) / scale[i] / scale[j]
            entries.append((entry, 0, size * shares[entry]))
        else:
            entries += [(entry, count, shares[entry]), (first, count, -shares[first])]
            count += 1
    *places, data = zip(*entries, strict=True)
    matrix = sparse.csr_array((data, tuple(places)), (len(rows), count))
    lower, upper, cost = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count)
    lower[0], upper[0], cost[1] = 1.0, 1.0, -1.0
    program = ConicProgram(cost, matrix, Cones(semidefinite=((len(basis), 1),)), lower, upper)
    primal = dispatch.solve(program, Request(deadline)).primal
    if primal is None:
        return None
    gram = unpack(matrix @ np.concatenate([[1.0, 0.0], primal[2:]]), len(basis))[0]
    return gram * scale * scale[:, None]


def _cancelling(body: Polynomial, basis: list[Monomial]) -> list[Square]:
    """For each term c a b that is left of the rounding, the square |c| / 2 (a -+ b)^2."""
    holding = defaultdict(list)
    for monomial in basis:
        holding[monomial[0]].append(monomial)
    members, squares = set(basis), []
    for monomial, coefficient in body.items():
        if len(monomial) > 1 and monomial[::2] != monomial[1::2]:
            splits = ((a, divide(monomial, a)) for a in holding[monomial[0]])
            if pair := next(((a, b) for a, b in splits if b in members), None):
                root: Polynomial = {pair[0]: 1, pair[1]: -1 if coefficient > 0 else 1}
                squares.append(Square(abs(Fraction(coefficient)) / 2, root))
    return squares
