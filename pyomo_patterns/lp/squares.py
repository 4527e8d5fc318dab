"""Convex quadratics as sums of squares of new variables, so that tangents describe them.

Written in monomials, x'Qx has a column for each product, which McCormick's rows bound badly
however convex the whole is. With Q = L D L' + R it is at least the sum of d_k z_k^2 for z = L'x,
less what the small remainder R can lose.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, add_term, negate
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import EPSILON, SPARE, power_of_two_above
from pyomo_patterns.core.parts import Keeps, Part
from pyomo_patterns.core.quadratics import QuadraticForm, coupled_blocks, exact_squares

_SHIFT = 1e-11
"""Taken off a diagonal of about 1 before factoring, so that the remainder is convex too."""


_MOST_LOST = 1e-8
"""The share of the form's size that its remainder may lose. With more, it is not convex."""

_MOST_CONCAVE = 1e-3
"""A form with no eigenvalue below minus this, such as a rounded covariance matrix, is a convex
one less small squares."""

_MOST_VARIABLES = 400
"""Of one form. The rows that define the new variables are dense."""


class SumsOfSquares(Part):
    """Rewrites the forms of one problem. Equal linear forms share a variable."""

    name = "sums of squares"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._binaries = problem.binaries
        self._reach = np.maximum(-problem.lower, problem.upper)
        self.forms: dict[tuple[tuple[int, Coefficient], ...], int] = {}

    def below(self, polynomial: Polynomial) -> Polynomial | None:
        """A polynomial that is at most this one on the box; None if no form in it is convex."""
        result, changed = dict(polynomial), False
        squared = {m[0] for m in polynomial if len(m) == 2 and m[0] == m[1]}
        if not any(len(m) == 2 and m[0] != m[1] and squared.issuperset(m) for m in polynomial):
            return None
        for variables, terms in coupled_blocks(polynomial):
            if not self._binaries.issuperset(variables) and len(variables) <= _MOST_VARIABLES:
                squares = self._rewritten(variables, terms)
                for monomial in terms if squares else ():
                    del result[monomial]
                for term in (squares or {}).items():
                    add_term(result, *term)
                changed = changed or bool(squares)
        return result if changed else None

    def _rewritten(self, variables: list[int], terms: Polynomial) -> Polynomial | None:
        form = QuadraticForm.of(terms, variables)
        if not form.has_positive_diagonal:
            return None
        matrix, unit, least, count = form.scaled, form.units, form.least_eigenvalue, len(variables)
        lift = 0.0
        concave: Polynomial = {}
        if least < -_MOST_CONCAVE:
            return None
        if least < -_MOST_LOST / count:
            lift = float(power_of_two_above(np.array(-1.1 * least)))
            matrix = matrix + lift * np.eye(count)
            concave = {(v, v): -lift * u * u for v, u in zip(variables, unit.tolist(), strict=True)}
        for shift in (_SHIFT * count, 0.0):
            factor = form.factor(shift - lift)
            weights = np.abs(factor).max(axis=1) ** 2
            factor /= np.sqrt(weights)[:, None]
            remainder = matrix - shift * np.eye(count) - factor.T @ (weights[:, None] * factor)
            sizes = np.abs(matrix) + np.abs(factor).T @ (weights[:, None] * np.abs(factor))
            excess = (np.abs(remainder) + (count + 8) * EPSILON * sizes).sum(axis=1) * SPARE - shift
            if excess.max() <= (0.0 if shift else _MOST_LOST):
                short = excess > 0
                lost = float(excess[short] @ (unit * self._reach[variables])[short] ** 2) * SPARE
                if lost == np.inf:  # a singular form without bounds can afford no remainder
                    exact = exact_squares(terms, variables) or ()
                    return {self._square(row.items()): weight for weight, row in exact}
                squares: Polynomial = {ONE: -lost, **concave}
                for weight, row in zip(weights.tolist(), (factor * unit).tolist(), strict=True):
                    squares[self._square(zip(variables, row, strict=True))] = weight
                return squares
        return None

    def _square(self, form: Iterable[tuple[int, Coefficient]]) -> Monomial:
        key = tuple((v, c) for v, c in form if c)
        return (self.forms.setdefault(key, self._problem.size + len(self.forms)),) * 2


def with_squares(problem: Problem) -> Problem:
    """A relaxation of `problem` with new variables after its own, which loses only rounding.

    The constraints keep their places. An equality stays, and its convex side is added.
    """
    squares = SumsOfSquares(problem)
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
