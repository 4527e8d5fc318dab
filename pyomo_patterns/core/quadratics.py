"""The analysis of a quadratic form: its coupled blocks, its curvature and its factors.

`QuadraticForm` works in floating point, and its users prove what they take from it. The count of
positive eigenvalues is exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.rounding import EPSILON, Floats, power_of_two_above
from pyomo_patterns.algebra.rows import nearest

ExactMatrix = dict[int, dict[int, Fraction]]
"""Symmetric and sparse, by rows."""

CONSTANT = -1
"""As one of a form's variables, it stands for the number 1, so that all terms are quadratic."""

_DEFINITE = 1e-9
"""The least eigenvalue, beside a diagonal of about 1, that is far above a factor's errors."""

_SINGULAR = 1e-12
"""A pivot or an eigenvalue below this, beside entries of about 1, counts as 0."""

MOST_DENSE = 2_500
"""Variables of a form whose eigenvalues are computed."""

_MOST_EXACT = 30
"""Variables of a form that is factored in rational arithmetic."""


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """x'Ax for a symmetric `matrix` A."""

    matrix: Floats

    @classmethod
    def of(cls, polynomial: Polynomial, variables: Sequence[int]) -> "QuadraticForm":
        """The terms that are products of two of `variables`."""
        place = {v: i for i, v in enumerate(variables)}
        matrix = np.zeros((len(place), len(place)))
        for monomial, coefficient in polynomial.items():
            a, b = (CONSTANT, CONSTANT, *monomial)[-2:]
            if len(monomial) <= 2 and a in place and b in place:
                matrix[place[a], place[b]] = nearest(coefficient) / 2
        return cls(matrix + matrix.T)

    @property
    def has_positive_diagonal(self) -> bool:
        return bool(np.isfinite(self.matrix).all() and (self.matrix.diagonal() > 0).all())

    @cached_property
    def units(self) -> Floats:
        """For a positive diagonal, a power of two near the root of each of its entries."""
        return power_of_two_above(np.sqrt(self.matrix.diagonal()))

    @cached_property
    def scaled(self) -> Floats:
        """The matrix with its rows and columns divided by `units`, which is exact."""
        return self.matrix / self.units / self.units[:, None]

    @cached_property
    def least_eigenvalue(self) -> float:
        """Of `scaled`."""
        return float(np.linalg.eigvalsh(self.scaled)[0])

    @property
    def is_definite(self) -> bool:
        """Whether it is positive definite, by far more than rounding could explain."""
        return self.has_positive_diagonal and self.least_eigenvalue > _DEFINITE

    @property
    def positive_eigenvalues(self) -> int:
        """The number of those that are clearly positive."""
        values = np.linalg.eigvalsh(np.nan_to_num(self.matrix))
        return int(np.count_nonzero(values > _SINGULAR * np.abs(values).max()))

    def factor(self, shift: float) -> Floats:
        """Rows U with U'U near ``scaled - shift * I`` if that is semidefinite."""
        shifted = self.scaled - shift * np.eye(len(self.matrix))
        upper, order, rank, _ = lapack.dpstrf(shifted, tol=_SINGULAR)
        factor = np.triu(upper)[:rank, np.argsort(order)]
        return np.where(np.abs(factor) > EPSILON, factor, 0.0)


def coupled_blocks(polynomial: Polynomial) -> Iterator[tuple[list[int], Polynomial]]:
    """Each set of two or more variables that products connect, with all its quadratic terms."""
    terms = [monomial for monomial in polynomial if len(monomial) == 2]
    if not terms:
        return
    variables, ends = np.unique(terms, return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), (len(variables),) * 2)
    count, labels = connected_components(graph, directed=False)
    blocks: list[Polynomial] = [{} for _ in range(count)]
    for monomial, label in zip(terms, labels[ends[:, 0]].tolist(), strict=True):
        blocks[label][monomial] = polynomial[monomial]
    for block in blocks:
        if len(own := sorted(set().union(*block))) > 1:
            yield own, block


def is_semidefinite(terms: Polynomial) -> bool:
    """Whether a sum of products of two variables is surely never negative."""
    squares = {a: c for (a, b), c in terms.items() if a == b}
    if min(squares.values(), default=0) <= 0 or not all(squares.keys() >= set(m) for m in terms):
        return False
    if len(squares) == len(terms):
        return True
    spare = {v: 2 * Fraction(c) for v, c in squares.items()}
    for (a, b), c in terms.items():
        for v in (a, b) if a != b else ():
            spare[v] -= abs(Fraction(c))
    return min(spare.values()) >= 0 or all(
        (len(own) <= MOST_DENSE and QuadraticForm.of(block, own).is_definite)
        or exact_squares(block, own) is not None
        for own, block in coupled_blocks(terms)
    )


def exact_squares(
    terms: Polynomial, variables: Sequence[int]
) -> list[tuple[Fraction, dict[int, Fraction]]] | None:
    """Weights and linear forms whose squares add up to a small form; None if there are none."""
    if len(variables) > _MOST_EXACT:
        return None
    left = {a: dict.fromkeys(variables, Fraction(0)) for a in variables}
    for (a, b), c in terms.items():
        left[a][b] += Fraction(c) / 2
        left[b][a] += Fraction(c) / 2
    squares = []
    while left:
        pivot = max(left, key=lambda v: left[v][v])
        row = {v: h for v, h in left.pop(pivot).items() if h}
        if row and row.get(pivot, 0) <= 0:
            return None
        form = {v: h / row[pivot] for v, h in row.items()}
        squares += [(row[pivot], form)] if row else []
        for a in row.keys() - {pivot}:
            for b, share in form.items():
                left[a][b] -= row[a] * share
    return squares


def positive_eigenvalues(matrix: ExactMatrix) -> int:
    """Their exact number, or 2 if there are more, by symmetric elimination."""
    left, count = {i: dict(own) for i, own in matrix.items() if own}, 0

    def add_multiple(i: int, j: int, factor: Fraction) -> None:
        """To row and column i, of row and column j."""
        row = dict(left[j])
        row[i] = 2 * row.get(i, 0) + factor * row.get(j, 0)
        for k, h in row.items():
            left[i][k] = left[k][i] = left[i].get(k, 0) + factor * h

    for pivot in sorted(left, key=lambda i: len(left[i])):
        others = [j for j, h in left[pivot].items() if h and j != pivot]
        if others and not left[pivot].get(pivot):
            mixed, square = left[pivot][others[0]], left[others[0]].get(others[0], 0)
            add_multiple(pivot, others[0], Fraction(1 if mixed * square >= 0 else -1))
        diagonal = left[pivot].get(pivot, 0)
        for j, h in list(left[pivot].items()):
            if h and j != pivot:
                add_multiple(j, pivot, -h / diagonal)
        for j in left.pop(pivot).keys() - {pivot}:
            del left[j][pivot]
        if (count := count + (diagonal > 0)) > 1:
            break
    return count
