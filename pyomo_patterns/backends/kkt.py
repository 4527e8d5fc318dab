"""The Newton system of an interior-point method, factored as L D L' by QDLDL.

The pivots follow a fixed order, which makes a sparse factorisation several times faster than one
that searches for them. Small numbers on the diagonal keep them away from 0, and iterative
refinement takes those out again.
"""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_patterns.algebra.rounding import Floats, Indices

_STATIC = 1e-9
"""Always on the diagonal: positive for a variable, and negative for a row."""

_FIRST_SHIFT = 1e-4
"""The first multiple of the identity that is added to a Hessian of the wrong inertia."""

_MOST_SHIFT = 1e12

_REFINEMENTS = 3

_RESIDUAL = 1e-10
"""A solution is refined until its residual is this share of the right-hand side."""

_LOW_DEGREE = 12
"""Eliminating a node with no more neighbours fills in little."""

_FEWEST_ELIMINATED = 0.1
"""The share of the nodes that a round of eliminations must remove."""


class KktSystem:
    """``[[H + diag(p), J'], [J, -diag(d)]]``, with fixed places for the entries of H and J."""

    def __init__(
        self,
        shape: tuple[int, int],
        hessian: tuple[Indices, Indices],
        jacobian: tuple[Indices, ...],
    ) -> None:
        """`shape` is that of J, and `hessian` lists a lower triangle."""
        count, size = shape
        side, diagonal = size + count, np.arange(size + count)
        columns = np.concatenate([diagonal, hessian[0], size + jacobian[0]])
        rows = np.concatenate([diagonal, hessian[1], jacobian[1]])
        keys, places = np.unique(columns * side + rows, return_inverse=True)
        self._diagonal, self._places = places[:side], places[side:]
        starts = np.searchsorted(keys // side, np.arange(side + 1))
        self.upper = sparse.csc_matrix((np.ones(len(keys)), keys % side, starts), (side, side))
        self._lower = self.upper.T  # it shares the entries
        self._is_variable = diagonal < size
        self._static = np.where(self._is_variable, _STATIC, -_STATIC)
        self._solver: Any = None
        self._shift, self._was_shifted, self._tries = 0.0, False, 0
        self._doubled = self._static
        """What the two triangles together have on the diagonal beyond the system to be solved."""
        self.operations = 0.0
        """The multiplications of all factorisations so far."""

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> bool:
        """Shift H until it is positive definite along the rows. Was that possible?"""
        entries = self.upper.data
        entries[:] = np.bincount(self._places, np.append(hessian, jacobian), len(entries))
        diagonal = entries[self._diagonal] + np.append(primal, -dual) + self._static
        # After a shift the next system will most likely need one too.
        shift = self._shift / 3 if self._was_shifted and self._tries % 4 else 0.0
        while shift < _MOST_SHIFT:
            entries[self._diagonal] = diagonal + shift * self._is_variable
            if np.count_nonzero(self._pivots() < 0) == len(dual):
                self._was_shifted, self._shift = shift > _STATIC, shift or self._shift
                self._doubled = entries[self._diagonal] + self._static * ~self._is_variable
                return True
            if shift:
                shift *= 8 if self._shift else 100
            else:
                shift = max(self._shift / 3, _STATIC) if self._shift else _FIRST_SHIFT
        return False

    def _pivots(self) -> Floats:
        """Factor the matrix. All pivots count as negative if one is 0 or not a number."""
        self._tries += 1
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self.upper, upper=True)
            else:
                self._solver.update(self.upper, upper=True)
        except RuntimeError:
            return -np.ones(len(self._diagonal))
        triangle, pivots, _ = self._solver.factors()
        self.operations += float(np.square(np.diff(triangle.indptr) + 3.0).sum())
        return pivots if (np.abs(pivots) > 0).all() else -np.ones(len(pivots))

    def solve(self, side: Floats) -> Floats:
        x, before = self._solver.solve(side), np.inf
        for _ in range(_REFINEMENTS):
            residual = side - (self.upper @ x + self._lower @ x - self._doubled * x)
            error = np.abs(residual).max()
            if not _RESIDUAL * np.abs(side).max() < error < before:
                break
            x, before = x + self._solver.solve(residual), error
        return x


def is_cheap_to_factor(matrix: Any, operations: float) -> bool:
    """Whether a symmetric matrix, or one triangle of it, has a factorisation with so few.

    A factorisation cannot be interrupted, so this is asked first. Rounds of eliminations remove
    the nodes of low degree from the matrix's graph, and the rest is taken in a banded order.
    """
    if matrix.shape[0] ** 3 / 3 <= operations:
        return True
    graph = sparse.csr_array(matrix, dtype=bool)
    graph = graph + graph.T + sparse.eye_array(graph.shape[0], dtype=bool, format="csr")
    random = np.random.default_rng(0)
    while _envelope_operations(graph) > operations:
        degrees = np.diff(graph.indptr)
        ranks = degrees + random.random(len(degrees))
        is_least = ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])
        gone = is_least & (degrees <= _LOW_DEGREE)
        if gone.mean() < _FEWEST_ELIMINATED or gone.all():
            return bool(gone.all())
        kept = graph[~gone]
        graph = kept[:, ~gone] + kept[:, gone] @ kept[:, gone].T
    return True


def _envelope_operations(graph: sparse.csr_array) -> float:
    """Of a factorisation in the reverse Cuthill-McKee order, with the dense rows last."""
    size, degrees = graph.shape[0], np.diff(graph.indptr).astype(float)
    kept = np.flatnonzero(degrees**2 < 100 * size)
    if not len(kept):
        return float(size**3 / 3)
    inner = graph[kept][:, kept]
    place = np.argsort(reverse_cuthill_mckee(inner, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[inner.indices], inner.indptr[:-1])
    return float(np.square(widths + float(size - len(kept))).sum() + (size - len(kept)) ** 3 / 3)
