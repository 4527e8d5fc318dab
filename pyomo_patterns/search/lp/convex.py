"""Convex quadratics as sums of squares of new variables, so that tangents describe them.

Written in monomials, x'Qx has a column for each product, which McCormick's rows bound badly
however convex the whole is. With Q = L D L' + R it is at least the sum of d_k z_k^2 for z = L'x,
less what the small remainder R can lose.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, negate
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import EPSILON, SPARE, Floats, power_of_two_above

_SHIFT = 1e-11
"""Taken off a diagonal of about 1 before factoring, so that the remainder is convex too."""

_SINGULAR = 1e-12
"""A pivot below this, on a diagonal of about 1, counts as 0."""

_MOST_LOST = 1e-8
"""The share of the form's size that its remainder may lose. With more, it is not convex."""

_MOST_CONCAVE = 1e-3
"""A form with no eigenvalue below minus this, such as a rounded covariance matrix, is a convex
one less small squares."""

_MOST_VARIABLES = 400
"""Of one form. The rows that define the new variables are dense."""


class _Squares:
    """Rewrites the forms of one problem. Equal linear forms share a variable."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._binaries = problem.binaries
        self._reach = np.maximum(-problem.lower, problem.upper)
        self.forms: dict[tuple[tuple[int, float], ...], int] = {}

    def below(self, polynomial: Polynomial) -> Polynomial | None:
        """A polynomial that is at most this one on the box; None if no form in it is convex."""
        result, changed = dict(polynomial), False
        for variables, terms in _coupled_quadratics(polynomial):
            if not self._binaries.issuperset(variables) and len(variables) <= _MOST_VARIABLES:
                squares = self._rewritten(variables, {m: polynomial[m] for m in terms})
                for monomial in terms if squares else ():
                    del result[monomial]
                for term in (squares or {}).items():
                    add_term(result, *term)
                changed = changed or bool(squares)
        return result if changed else None

    def _rewritten(self, variables: list[int], form: Polynomial) -> Polynomial | None:
        place, count = {v: i for i, v in enumerate(variables)}, len(variables)
        matrix = np.zeros((count, count))
        for (a, b), coefficient in form.items():
            matrix[place[a], place[b]] += float(coefficient) / 2
            matrix[place[b], place[a]] += float(coefficient) / 2
        if not (np.diag(matrix) > 0).all():
            return None
        unit = power_of_two_above(np.sqrt(np.diag(matrix)))
        matrix /= np.outer(unit, unit)
        least = np.linalg.eigvalsh(matrix)[0]
        concave: Polynomial = {}
        if least < -_MOST_CONCAVE:
            return None
        if least < -_MOST_LOST / count:
            lift = float(power_of_two_above(-1.1 * least))
            matrix += lift * np.eye(count)
            concave = {(v, v): -lift * u * u for v, u in zip(variables, unit.tolist(), strict=True)}
        for shift in (_SHIFT * count, 0.0):
            factor = _cholesky(matrix - shift * np.eye(count))
            weights = np.abs(factor).max(axis=1) ** 2
            factor /= np.sqrt(weights)[:, None]
            remainder = matrix - shift * np.eye(count) - factor.T @ (weights[:, None] * factor)
            sizes = np.abs(matrix) + np.abs(factor).T @ (weights[:, None] * np.abs(factor))
            excess = (np.abs(remainder) + (count + 8) * EPSILON * sizes).sum(axis=1) * SPARE - shift
            if excess.max() <= (0.0 if shift else _MOST_LOST):
                short = excess > 0
                lost = float(excess[short] @ (unit * self._reach[variables])[short] ** 2) * SPARE
                if lost == np.inf:
                    return None
                squares: Polynomial = {ONE: -lost, **concave}
                for weight, row in zip(weights.tolist(), (factor * unit).tolist(), strict=True):
                    key = tuple((v, c) for v, c in zip(variables, row, strict=True) if c)
                    z = self.forms.setdefault(key, self._problem.size + len(self.forms))
                    squares[z, z] = weight
                return squares
        return None


def _cholesky(matrix: Floats) -> Floats:
    """The rows of U with U'U near `matrix` if that is semidefinite, as many as its rank."""
    upper, order, rank, _ = lapack.dpstrf(matrix, tol=_SINGULAR)
    factor = np.triu(upper)[:rank, np.argsort(order)]
    return np.where(np.abs(factor) > EPSILON, factor, 0.0)


def _coupled_quadratics(polynomial: Polynomial) -> Iterator[tuple[list[int], list[Monomial]]]:
    """Each set of variables that products connect, with all its quadratic terms."""
    terms = [monomial for monomial in polynomial if len(monomial) == 2]
    squared = {a for a, b in terms if a == b}
    if not any(a != b and a in squared and b in squared for a, b in terms):
        return
    variables, ends = np.unique(terms, return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), (len(variables),) * 2)
    labels = connected_components(graph, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        own = np.flatnonzero(labels[ends[:, 0]] == label)
        yield variables[labels == label].tolist(), [terms[i] for i in own]


def with_squares(problem: Problem) -> Problem:
    """A relaxation of `problem` with new variables after its own, which loses only rounding.

    The constraints keep their places. An equality stays, and its convex side is added.
    """
    squares = _Squares(problem)
    objective = squares.below(problem.objective) or problem.objective
    constraints, added = list(problem.constraints), []
    for number, constraint in enumerate(problem.constraints):
        for side in (negate(constraint.body), constraint.body)[: 1 + constraint.equality]:
            if below := squares.below(side):
                rewritten = replace(constraint, body=negate(below), equality=False)
                if constraint.equality:
                    added.append(rewritten)
                else:
                    constraints[number] = rewritten
    if not squares.forms:
        return problem

    lower, upper = problem.lower.tolist(), problem.upper.tolist()
    for form, z in squares.forms.items():
        added.append(Constraint({(z,): -1, **{(v,): c for v, c in form}}, True, defines=z))
        ends = np.sort([(c * lower[v], c * upper[v]) for v, c in form])
        low, high = ends.sum(axis=0) + len(form) * EPSILON * np.abs(ends).sum(axis=0) * (-2, 2)
        lower.append(low)
        upper.append(high)
    return replace(
        problem,
        names=(*problem.names, *(f"root of square {z}" for z in squares.forms.values())),
        lower=np.array(lower),
        upper=np.array(upper),
        integer=np.append(problem.integer, np.zeros(len(squares.forms), bool)),
        objective=objective,
        constraints=(*constraints, *added),
    )
