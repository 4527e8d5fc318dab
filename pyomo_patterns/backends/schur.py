"""A primal-dual interior-point method on the Schur complement: zero, nonnegative, PSD cones.

Clarabel factors a matrix with a dense square for each block's *entries*. A moment matrix has
far more entries than moments, so for large blocks it is much cheaper to eliminate the
entries and factor one dense matrix over the moments. The method is Mehrotra's
predictor-corrector with Nesterov-Todd scaling. Equalities are eliminated beforehand.
The duals of the bounds absorb the first residual, so that every iterate is
dual feasible and the run can stop at any time with a bound.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends import schur_matrix
from pyomo_patterns.backends.elimination import Elimination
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
"""Two dense squares of this side take 1 GB."""

_MAX_ITERATIONS = 80
"""Four times what a run typically needs."""

_FAR = 1e9
"""Stands in for a missing bound."""

_PATIENCE = 6
"""Iterations without progress after which rounding is taken to have won."""

_PROGRESS = 0.5
"""An iteration makes progress if it raises the bound, or brings the error below this share."""

_LEAST_STEP = 0.9
"""A step goes at least this share of the way to the cones' boundary."""

_STEP_GAIN = 0.09
"""It goes this much further after a full predictor step."""

_NEAR_THE_END = 1e-4
"""Below this gap the matrix is ill-conditioned, and a direction needs more refinement."""

_ROUGH = 1e-2
"""Once the error is below this, the duality gap tells whether a cutoff can be reached."""

_OUT_OF_REACH = 10.0
"""A cutoff that is more than this many duality gaps away will not be reached."""

_REFINEMENTS = 1
_LATE_REFINEMENTS = 3

_EARLY = 0.02
"""Above this gap, single precision serves for the factors."""

_WORTH_SINGLE = 500
"""Single precision pays with more columns than this."""

_LEAST_PIVOT = 1e-4
"""Single precision ends once a pivot is below this share of its diagonal entry."""

_CHARGED = 1e-4
"""It also ends once the duals' residual costs this share of the gap."""

_LEAST_DIAGONAL = 1e-30
"""For an empty column."""

_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6)
"""Shares of its diagonal that are added, in turn, to a matrix that rounding has made indefinite."""


def estimated_seconds(program: ConicProgram) -> float:
    """The time of one iteration on a nominal machine; infinite if the method does not apply.

    The coefficients are seconds for each unit of work, fitted to runs.
    """
    columns, cones = len(program.cost), program.cones
    if cones.power or columns > MAX_COLUMNS:
        return math.inf
    batches = list(cones.batches())
    forming = schur_matrix.estimated_seconds(program.matrix, cones.linear, batches)
    left = max(columns - cones.zero, columns // 20)
    factoring = prices.cholesky(left) + 2e-12 * columns * cones.zero**2
    blocks = sum(4e-4 + b.count * (1e-5 + 7e-7 * b.side**2) for b in batches)
    return 1e-3 + 1e-6 * (cones.linear + 2 * columns) + forming + factoring + blocks


def solve(program: ConicProgram, request: Request) -> Solution:
    reach = np.minimum(np.maximum(-program.lower, program.upper), _FAR)
    ceiling = 1 + float(np.abs(program.cost) @ reach)  # a dual value above it is a ray
    try:
        with np.errstate(all="ignore"):
            if not program.cones.zero:
                return _Method(program).run(request, ceiling)
            elimination = Elimination(program)
            if revise := request.revise:
                request = replace(request, revise=lambda point: revise(elimination.expand(point)))
            return elimination.restore(_Method(elimination.reduced).run(request, ceiling))
    except linalg.LinAlgError:
        return Solution("failed")


class _Factorization:
    """The Cholesky factor of a matrix that is positive definite but for rounding."""

    def __init__(self, upper: Floats, room: Floats, roughly: bool) -> None:
        """From the `upper` triangle. The factor is kept in `room`, an array of the same shape.

        `roughly` tries single precision first, which takes half the time.
        """
        diagonal = np.maximum(upper.diagonal(), _LEAST_DIAGONAL)
        single = room.reshape(-1).view(np.float32)[: room.size].reshape(room.shape)
        for work, shift in [(single, 0.0)] * roughly + [(room, shift) for shift in _SHIFTS]:
            np.copyto(work, upper, "same_kind")
            np.fill_diagonal(work, (1 + shift) * diagonal)
            factor = lapack.get_lapack_funcs("potrf", [work])
            self._factor, failure = factor(work.T, lower=True, clean=False, overwrite_a=True)
            least = _LEAST_PIVOT * diagonal if work is single else 0.0
            if not failure and (self._factor.diagonal() ** 2 >= least).all():
                self.is_rough = work is single
                return
        raise linalg.LinAlgError

    def solve(self, side: Floats) -> Floats:
        if not len(side):
            return side
        solve = blas.get_blas_funcs("trsv", [self._factor])
        half = solve(self._factor, side, lower=True)
        return np.asarray(solve(self._factor, half, lower=True, trans=True), float)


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

    def longest_step(self, step: _Scaled) -> float:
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
        rows = sparse.vstack([bounds, program.matrix], format="csr")
        self.program = program
        self.bounds = bounds.shape[0]
        self.linear = self.bounds + cones.nonnegative
        self.batches = list(Cones(0, self.linear, cones.semidefinite).batches())
        self.order = self.linear + sum(batch.side * batch.count for batch in self.batches)
        self.cost = program.cost[1:]
        self.matrix, self.constant = rows[:, 1:], rows[:, [0]].toarray().ravel()
        self.adjoint = self.matrix.T.tocsr()
        self.schur = schur_matrix.SchurMatrix(self.matrix, self.linear, self.batches)
        self.rough = len(self.cost) > _WORTH_SINGLE
        self.room = np.empty((len(self.cost),) * 2)

        identities = [np.tile(2 - multiplicity(b.side), b.count) for b in self.batches]
        identity = np.concatenate([np.ones(self.linear), *identities])
        self.point = np.zeros(len(self.cost))
        self.slack, self.dual = identity.copy(), identity.copy()
        signed = self.matrix[: self.bounds]
        missing = signed @ (self.cost - self.adjoint @ self.dual)
        self.dual[: self.bounds] += np.maximum(missing, 0.0)

    def run(self, request: Request, ceiling: float) -> Solution:
        lower, upper = self.program.lower[1:], self.program.upper[1:]
        # Unbounded columns count as 1 here: these figures steer the run and prove nothing.
        size = np.where(np.isfinite(upper - lower), np.maximum(-lower, upper), 1.0)
        offset = float(self.program.cost[0])
        best, best_dual = -math.inf, None
        least_error, stalled, pace = math.inf, 0, 0.0
        status: Status = "inaccurate"
        cutoff = request.cutoff
        for _ in range(_MAX_ITERATIONS):
            started = time.monotonic()
            residual = self.cost - self.adjoint @ self.dual
            charge = float(np.abs(residual) @ size)
            value = offset - float(self.constant @ self.dual) - charge
            miss = self.matrix @ self.point + self.constant - self.slack
            gap = float(self.slack @ self.dual)
            error = max(gap / max(1.0, abs(value)), float(np.abs(miss).max(initial=0.0)))
            stalled = 0 if value > best or error < _PROGRESS * least_error else stalled + 1
            least_error = min(least_error, error)
            if value > best:
                best, best_dual = value, self.dual[self.bounds :]

            self.rough = self.rough and gap > max(_EARLY, charge / _CHARGED)
            reach = value + charge + _OUT_OF_REACH * gap if error < _ROUGH else math.inf
            if request.revise and reach < cutoff:
                cutoff = request.revise(np.append(1.0, self.point))
                if reach < cutoff < math.inf:
                    break
            if value > ceiling:
                status = "infeasible"
            elif error <= request.tolerance or value >= cutoff:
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
            matrix = self.schur.form(scaling.ratio, scaling.maps)
            factors = _Factorization(matrix, self.room, self.rough)
            self.rough = factors.is_rough

            def direction(target: _Scaled, refinements: int) -> tuple[Floats, _Scaled, _Scaled]:
                move = np.zeros(len(self.point))
                of_dual = target - scaling.of_slack(miss)
                for _ in range(1 + refinements):
                    change = factors.solve(self.adjoint @ scaling.to_dual(of_dual) - residual)
                    move += change
                    of_dual -= scaling.of_slack(self.matrix @ change)
                return move, target - of_dual, of_dual

            _, of_slack, of_dual = direction(scaling.target(), 0)
            affine = [min(1.0, scaling.longest_step(step)) for step in (of_slack, of_dual)]
            progress = min(affine)
            centring = (1 - progress) ** max(2.0, 3 * progress**2)  # Mehrotra's, adaptive
            target = scaling.target(centring * gap / self.order, of_slack, of_dual)
            refinements = _REFINEMENTS if gap > _NEAR_THE_END else _LATE_REFINEMENTS
            move, of_slack, of_dual = direction(target, refinements)
            margin = _LEAST_STEP + _STEP_GAIN * progress
            primal = min(1.0, margin * scaling.longest_step(of_slack))
            dual = min(1.0, margin * scaling.longest_step(of_dual))
        except linalg.LinAlgError:
            return False
        self.point = self.point + primal * move
        self.slack = self.slack + primal * (self.matrix @ move + miss)
        self.dual = self.dual + dual * scaling.to_dual(of_dual)
        return bool(np.isfinite(self.dual).all() and np.isfinite(self.slack).all())
