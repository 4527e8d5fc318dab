"""A primal-dual interior-point method on the Schur complement: zero, nonnegative, PSD cones.

Clarabel factors a matrix with a dense square for each block's *entries*. A moment matrix has
far more entries than moments, so for large blocks it is much cheaper to eliminate the
entries and factor one dense matrix over the moments. The method is Mehrotra's
predictor-corrector with Nesterov-Todd scaling. Equalities are eliminated through a basis of
their null space. The duals of the bounds absorb the first residual, so that every iterate is
dual feasible and the run can stop at any time with a bound.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends import schur_matrix
from pyomo_patterns.backends.program import (
    Cones,
    ConicProgram,
    MatrixBatch,
    Request,
    Solution,
    Status,
    multiplicity,
    pack,
    unpack,
)

MAX_COLUMNS = 8_000
"""Three dense squares of this side take 1.5 GB."""

_MAX_ITERATIONS = 80
_PATIENCE = 6
"""Iterations without progress after which rounding is taken to have won."""

_RANK_TOLERANCE = 1e-12
"""On the squared length of an equality's part outside the span of the others."""

_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6)
"""Tried in turn on the unit diagonal of a matrix that rounding has made indefinite."""


def estimated_seconds(program: ConicProgram) -> float:
    """The time of one iteration on a nominal machine; infinite if the method does not apply."""
    columns, cones = len(program.cost), program.cones
    if cones.power or columns > MAX_COLUMNS:
        return math.inf
    batches = list(cones.batches())
    forming = schur_matrix.estimated_seconds(program.matrix, cones.linear, batches)
    factoring = 8e-12 * columns**3 * (3 if cones.zero else 1) + 6e-9 * columns**2
    blocks = sum(3e-4 + b.count * (5e-6 + 7e-7 * b.side**2) for b in batches)
    return 5e-4 + forming + factoring + blocks


def solve(program: ConicProgram, request: Request) -> Solution:
    try:
        with np.errstate(all="ignore"):
            return _Method(program).run(request)
    except linalg.LinAlgError:
        return Solution("failed")


class _Equalities:
    """The solutions of E v + e = 0, as v[basic] = v0 - tail @ v[free]."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self._count = rows.shape[0]
        matrix, self.constant = rows[:, 1:], rows[:, [0]].toarray().ravel()
        self.matrix = matrix
        _, order, rank, _ = lapack.dpstrf((matrix @ matrix.T).toarray(), tol=_RANK_TOLERANCE)
        self._independent = order[:rank] - 1
        places, lower, self._upper = linalg.lu(
            matrix[self._independent].toarray().T, p_indices=True, check_finite=False
        )
        columns = np.argsort(places)
        self.basic, self.free = columns[:rank], columns[rank:]
        self._lower = lower[:rank]
        self.tail = self._triangular(self._lower, lower[rank:].T, lower=True, trans="T")

    @staticmethod
    def _triangular(matrix: Floats, side: Floats, **how: object) -> Floats:
        return np.asarray(linalg.solve_triangular(matrix, side, check_finite=False, **how))

    def project(self, point: Floats) -> Floats:
        """The solution that agrees with `point` on the free columns."""
        miss = (self.matrix @ point + self.constant)[self._independent]
        half = self._triangular(self._upper, miss, trans="T")
        result = point.copy()
        result[self.basic] -= self._triangular(self._lower, half, lower=True, trans="T")
        return result

    def multipliers(self, residual: Floats) -> Floats:
        """The y for which E' y equals `residual` on the basic columns."""
        half = self._triangular(self._lower, residual[self.basic], lower=True)
        result = np.zeros(self._count)
        result[self._independent] = self._triangular(self._upper, half)
        return result

    def restrict(self, array: Floats) -> Floats:
        """N' array, for the basis N of the null space."""
        return array[self.free] - self.tail.T @ array[self.basic]

    def extend(self, step: Floats) -> Floats:
        """N step."""
        result = np.empty(len(self.basic) + len(self.free))
        result[self.free], result[self.basic] = step, -self.tail @ step
        return result


class _Factorization:
    """The Cholesky factor of a matrix that is positive definite but for rounding."""

    def __init__(self, matrix: Floats) -> None:
        self._scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-30))
        matrix *= self._scale
        matrix *= self._scale[:, None]
        for shift in _SHIFTS:
            np.fill_diagonal(matrix, 1 + shift)
            self._factor, failure = lapack.dpotrf(matrix.T, lower=True, clean=False)
            if not failure:
                return
        raise linalg.LinAlgError

    def solve(self, side: Floats) -> Floats:
        if not len(side):
            return side
        return np.asarray(self._scale * lapack.dpotrs(self._factor, self._scale * side, 1)[0])


def _transposed(stack: Floats) -> Floats:
    return stack.transpose(0, 2, 1)


@dataclass(frozen=True)
class _Scaled:
    """A pair of steps in the scaled space, where slack and dual both equal the spectrum."""

    linear: Floats
    blocks: list[Floats]

    def __sub__(self, other: "_Scaled") -> "_Scaled":
        pairs = zip(self.blocks, other.blocks, strict=True)
        return _Scaled(self.linear - other.linear, [a - b for a, b in pairs])


class _Scaling:
    """The Nesterov-Todd maps R with R' S R = inv(R) Z inv(R)' = diag(spectrum)."""

    def __init__(self, slack: Floats, dual: Floats, linear: int, batches: list[MatrixBatch]):
        self._linear, self._batches = linear, batches
        self.ratio = np.sqrt(dual[:linear] / slack[:linear])
        self.mean = np.sqrt(dual[:linear] * slack[:linear])
        self.maps: list[Floats] = []
        self.spectra: list[Floats] = []
        for batch in batches:
            weights = dual[batch.rows].reshape(batch.count, -1) / multiplicity(batch.side)
            of_slack = np.linalg.cholesky(unpack(slack[batch.rows], batch.side))
            of_dual = np.linalg.cholesky(unpack(weights, batch.side))
            left, spectrum, _ = np.linalg.svd(_transposed(of_dual) @ of_slack)
            self.maps.append(of_dual @ left / np.sqrt(spectrum)[:, None, :])
            self.spectra.append(spectrum)

    def of_slack(self, step: Floats) -> _Scaled:
        blocks = [
            _transposed(maps) @ unpack(step[batch.rows], batch.side) @ maps
            for batch, maps in zip(self._batches, self.maps, strict=True)
        ]
        return _Scaled(step[: self._linear] * self.ratio, blocks)

    def to_dual(self, step: _Scaled) -> Floats:
        parts = [step.linear * self.ratio]
        for maps, block in zip(self.maps, step.blocks, strict=True):
            weights = pack(maps @ block @ _transposed(maps)) * multiplicity(maps.shape[-1])
            parts.append(weights.ravel())
        return np.concatenate(parts)

    def target(self, centre: float = 0.0, *affine: _Scaled) -> _Scaled:
        """The sum of the two scaled steps that makes the products of the iterates `centre`."""
        second_order = affine[0].linear * affine[1].linear if affine else 0.0
        blocks = []
        for number, spectrum in enumerate(self.spectra):
            block = (centre / spectrum - spectrum)[:, :, None] * np.eye(spectrum.shape[1])
            if affine:
                product = affine[0].blocks[number] @ affine[1].blocks[number]
                block -= (product + _transposed(product)) / (
                    spectrum[:, None] + spectrum[..., None]
                )
            blocks.append(block)
        return _Scaled((centre - second_order) / self.mean - self.mean, blocks)

    def reach(self, step: _Scaled) -> float:
        """The longest multiple of `step` that stays in the cones."""
        worst = float((step.linear / self.mean).min(initial=0.0))
        for spectrum, block in zip(self.spectra, step.blocks, strict=True):
            root = np.sqrt(spectrum)
            relative = block / (root[:, None] * root[..., None])
            worst = min(worst, float(np.linalg.eigvalsh(relative)[:, 0].min()))
        return -1 / worst if worst < 0 else math.inf


class _Method:
    """One run. Its rows are the bounds, the nonnegative rows, then the blocks."""

    def __init__(self, program: ConicProgram) -> None:
        cones = program.cones
        bounds = program.bound_rows(skip_implied=False)
        rows = sparse.vstack([bounds, program.matrix[cones.zero :]], format="csr")
        self.program = program
        self.bounds = bounds.shape[0]
        self.linear = self.bounds + cones.nonnegative
        self.batches = list(Cones(0, self.linear, cones.semidefinite).batches())
        self.order = self.linear + sum(batch.side * batch.count for batch in self.batches)
        self.cost = program.cost[1:]
        self.matrix, self.constant = rows[:, 1:], rows[:, [0]].toarray().ravel()
        self.adjoint = self.matrix.T.tocsr()
        self.schur = schur_matrix.SchurMatrix(self.matrix, self.linear, self.batches)
        self.equalities = _Equalities(program.matrix[: cones.zero]) if cones.zero else None

        identities = [np.tile(2 - multiplicity(b.side), b.count) for b in self.batches]
        identity = np.concatenate([np.ones(self.linear), *identities])
        self.point = np.zeros(len(self.cost))
        if self.equalities:
            self.point = self.equalities.project(self.point)
        self.slack, self.dual = identity.copy(), identity.copy()
        signed = self.matrix[: self.bounds]
        missing = signed @ (self.cost - self.adjoint @ self.dual)
        self.dual[: self.bounds] += np.maximum(missing, 0.0)

    def run(self, request: Request) -> Solution:
        lower, upper = self.program.lower[1:], self.program.upper[1:]
        # Unbounded columns count as 1 here: these figures steer the run and prove nothing.
        size = np.where(np.isfinite(upper - lower), np.maximum(-lower, upper), 1.0)
        ceiling = 1 + float(np.abs(self.cost) @ size) if np.isfinite(upper - lower).all() else 1e9
        best, best_dual = -math.inf, None
        least_error, stalled, pace = math.inf, 0, 0.0
        status: Status = "inaccurate"
        for _ in range(_MAX_ITERATIONS):
            started = time.monotonic()
            residual = self.cost - self.adjoint @ self.dual
            value, multipliers = -float(self.constant @ self.dual), np.zeros(0)
            if self.equalities:
                multipliers = self.equalities.multipliers(residual)
                residual -= self.equalities.matrix.T @ multipliers
                value -= float(self.equalities.constant @ multipliers)
            value -= float(np.abs(residual) @ size)
            miss = self.matrix @ self.point + self.constant - self.slack
            gap = float(self.slack @ self.dual)
            error = max(gap / max(1.0, abs(value)), float(np.abs(miss).max(initial=0.0)))
            stalled = 0 if value > best or error < 0.5 * least_error else stalled + 1
            least_error = min(least_error, error)
            if value > best:
                best, best_dual = value, np.concatenate([multipliers, self.dual[self.bounds :]])

            if value > ceiling:
                status = "infeasible"
            elif error <= request.tolerance or value >= request.cutoff:
                status = "solved"
            elif request.deadline.remaining <= pace:
                status = "time_limit"
            elif stalled < _PATIENCE and self._step(residual, miss, gap):
                pace = time.monotonic() - started
                continue
            break
        return Solution(status, np.append(1.0, self.point), best_dual)

    def _step(self, residual: Floats, miss: Floats, gap: float) -> bool:
        """Move the iterate, unless rounding prevents it."""
        try:
            scaling = _Scaling(self.slack, self.dual, self.linear, self.batches)
            squares = [maps @ _transposed(maps) for maps in scaling.maps]
            matrix = self.schur.form(scaling.ratio**2, squares)
            if self.equalities:
                matrix = self.equalities.restrict(self.equalities.restrict(matrix).T)
            factors = _Factorization(matrix)

            def direction(target: _Scaled, refinements: int) -> tuple[Floats, _Scaled, _Scaled]:
                move = np.zeros(len(self.point))
                of_dual = target - scaling.of_slack(miss)
                for _ in range(1 + refinements):
                    change = self._solve(
                        factors, self.adjoint @ scaling.to_dual(of_dual) - residual
                    )
                    move += change
                    of_dual -= scaling.of_slack(self.matrix @ change)
                return move, target - of_dual, of_dual

            _, of_slack, of_dual = direction(scaling.target(), 0)
            affine = min(1.0, scaling.reach(of_slack)), min(1.0, scaling.reach(of_dual))
            progress = min(affine)
            centring = (1 - progress) ** max(1.0, 3 * progress**2) if progress < 1 else 0.0
            centring = min(centring, (1 - progress) ** 2)
            target = scaling.target(centring * gap / self.order, of_slack, of_dual)
            move, of_slack, of_dual = direction(target, 1 if gap > 1e-4 else 3)
            margin = 0.9 + 0.09 * progress
            primal = min(1.0, margin * scaling.reach(of_slack))
            dual = min(1.0, margin * scaling.reach(of_dual))
        except linalg.LinAlgError:
            return False
        self.point = self.point + primal * move
        self.slack = self.slack + primal * (self.matrix @ move + miss)
        self.dual = self.dual + dual * scaling.to_dual(of_dual)
        return bool(np.isfinite(self.dual).all() and np.isfinite(self.slack).all())

    def _solve(self, factors: _Factorization, side: Floats) -> Floats:
        if self.equalities:
            return self.equalities.extend(factors.solve(self.equalities.restrict(side)))
        return factors.solve(side)
