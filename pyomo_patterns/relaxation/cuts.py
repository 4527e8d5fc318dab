"""Linear rows from the cones of a lifting.

A cut is a vector of weights in the dual cone of one block: q' M(v) q >= 0, say. Since the
weights do not depend on the box, a cut stays valid when its rows are computed anew on another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import (
    EPSILON,
    SPARE,
    UNDERFLOW,
    Floats,
    Indices,
    power_of_two_above,
)
from pyomo_patterns.backends.program import ConicProgram, unpack
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.relaxation.multipliers import Multipliers, gram_weights, into_power_dual

TINY_COEFFICIENT = 4e-9
"""In a row whose largest entry is about 1. HiGHS silently drops entries below 1e-9, which can
cut off feasible points; so smaller ones are dropped here, and the side pays for them."""

_NEGLIGIBLE_DUAL = 1e-9
"""The share of the scaled cost below which a part of a dual is not worth a row."""

_SPLIT_SIDE = 12
"""A dual matrix up to this side becomes a row for each eigenvector. A larger one stays one row,
since its eigenvectors would give many dense, nearly dependent rows."""

_CROWD = 100
"""All eigenvectors' rows meet at the optimum. More of them than this stall the simplex method."""

_CROWDED_SIDE = 3
"""In a crowd, only matrices up to this side are split."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """Each row of `weights` is within `errors` of a vector in the dual cone of one block."""

    weights: sparse.csr_array
    errors: sparse.csr_array

    def __len__(self) -> int:
        return int(self.weights.shape[0])

    def __getitem__(self, chosen: Indices) -> "Cuts":
        return Cuts(self.weights[chosen], self.errors[chosen])

    def members(self, lifting: Lifting) -> Indices:
        """The member of the assembly that each cut comes from."""
        return lifting.assembly.row_member[self.weights.indices[self.weights.indptr[:-1]]]

    @classmethod
    def on_rows(cls, places: Indices, weights: Floats, errors: Floats, rows: int) -> "Cuts":
        """Cut i puts ``weights[i]`` on the rows ``places[i]``, out of `rows`."""
        count, width = weights.shape
        layout = places.ravel(), width * np.arange(count + 1)
        return cls(
            *(sparse.csr_array((a.ravel(), *layout), (count, rows)) for a in (weights, errors))
        )

    @classmethod
    def on_blocks(cls, first_rows: Indices, weights: Floats, errors: Floats, rows: int) -> "Cuts":
        """The same for the rows from ``first_rows[i]`` on."""
        return cls.on_rows(first_rows[:, None] + np.arange(weights.shape[1]), weights, errors, rows)

    @classmethod
    def of_squares(cls, first_rows: Indices, factors: Floats, rows: int) -> "Cuts":
        """Cut i is the sum of q' M q over the columns q of ``factors[i]``."""
        return cls.on_blocks(first_rows, *gram_weights(factors), rows)

    @classmethod
    def join(cls, parts: Sequence["Cuts"], rows: int) -> "Cuts":
        empty = sparse.csr_array((0, rows))
        return cls(
            sparse.vstack([empty, *(part.weights for part in parts)], format="csr"),
            sparse.vstack([empty, *(part.errors for part in parts)], format="csr"),
        )


@dataclass(frozen=True, eq=False)
class Rows:
    """``lower <= matrix @ v <= upper`` holds at the scaled moments v of each feasible point.

    The constant column of `matrix` is empty.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    member: Indices
    """The position in `Assembly.members` of each row's source."""
    scale: Floats
    """The power of two by which each row was multiplied to make its largest entry about 1."""

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, chosen: Indices) -> "Rows":
        arrays = self.lower, self.upper, self.member, self.scale
        return Rows(self.matrix[chosen], *(array[chosen] for array in arrays))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        """The rows of at least one part, in order."""
        arrays = zip(*((p.lower, p.upper, p.member, p.scale) for p in parts), strict=True)
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, *map(np.concatenate, arrays))

    def none(self) -> "Rows":
        """No rows, in the same columns."""
        return self[np.zeros(0, np.int32)]

    def loosened(self, margin: Floats | float) -> "Rows":
        return replace(self, lower=self.lower - margin, upper=self.upper + margin)


def polyhedral_rows(lifting: Lifting) -> Rows:
    """The rows that are linear already: constraints and polyhedral patterns."""
    return linear_rows(lifting, np.arange(lifting.program.cones.linear))


def linear_rows(lifting: Lifting, chosen: Indices, tiny: float = TINY_COEFFICIENT) -> Rows:
    """Some of the `polyhedral_rows`, by their increasing numbers."""
    program, member = lifting.program, lifting.assembly.row_member[chosen]
    equalities = int((chosen < program.cones.zero).sum())
    return valid_rows(
        lifting, program.matrix[chosen], lifting.row_error[chosen], member, equalities, tiny
    )


def violated_linear_rows(lifting: Lifting, point: Floats, tolerance: float) -> tuple[Rows, float]:
    """The patterns' linear rows that `point` violates by over `tolerance`, and the most by which.

    A lean LP leaves such rows out, so a separator has to bring them back.
    """
    program, assembly = lifting.program, lifting.assembly
    linear, zero = program.cones.linear, program.cones.zero
    violations = -(program.matrix @ point)[:linear]
    violations[:zero] = np.abs(violations[:zero])
    violations[assembly.constraint_rows] = 0.0
    chosen = np.flatnonzero(violations > tolerance)
    return linear_rows(lifting, chosen), float(violations.max(initial=0.0))


def cut_rows(lifting: Lifting, cuts: Cuts, tiny: float = TINY_COEFFICIENT) -> Rows:
    return valid_rows(lifting, *weighted_sums(lifting, cuts), cuts.members(lifting), tiny=tiny)


def weighted_sums(lifting: Lifting, cuts: Cuts) -> tuple[sparse.csr_array, Floats]:
    """The cuts as ``matrix @ v >= -slack``, where the slack covers all rounding."""
    matrix, absolute = lifting.absolute_matrix, abs(cuts.weights)
    sizes = matrix @ lifting.magnitudes
    # An entry sums no more terms than its cut has weights, nor than its column has entries.
    by_cut = (np.diff(cuts.weights.indptr) + 1) * (absolute @ sizes)
    heights = np.bincount(matrix.indices, minlength=matrix.shape[1])
    by_column = absolute @ (matrix @ ((heights + 1) * lifting.magnitudes))
    slack = EPSILON * np.minimum(by_cut, by_column) + cuts.errors @ (sizes + lifting.row_error)
    slack += absolute @ lifting.row_error + UNDERFLOW
    return cuts.weights @ lifting.program.matrix, slack


def valid_rows(
    lifting: Lifting,
    matrix: sparse.csr_array,
    slack: Floats,
    member: Indices,
    equalities: int = 0,
    tiny: float = TINY_COEFFICIENT,
) -> Rows:
    """Rows fit for a solver, from ``matrix @ v >= -slack``; the first also have ``<= slack``."""
    program, count = lifting.program, matrix.shape[0]
    row, column = np.repeat(np.arange(count), np.diff(matrix.indptr)), matrix.indices
    variable = column > 0
    largest = np.zeros(count)
    np.maximum.at(largest, row[variable], np.abs(matrix.data[variable]))
    scale = 1 / power_of_two_above(np.maximum(largest, TINY_COEFFICIENT * (largest > 0)))
    data = matrix.data * scale[row]
    constant = np.bincount(row[~variable], data[~variable], count)

    reach = np.maximum(1.0, np.maximum(-program.lower, program.upper))[column]
    with np.errstate(invalid="ignore"):
        dropped = variable & ~(np.abs(data) * reach >= tiny)
    lost = np.abs(data[dropped]) * lifting.magnitudes[column[dropped]]
    dropped_size = np.bincount(row[dropped], lost + UNDERFLOW * (data[dropped] != 0), count)
    slack = (slack * scale + dropped_size) * SPARE
    slack += np.where(slack > 0, 2 * EPSILON * np.abs(constant), 0.0)
    upper = np.where(np.arange(count) < equalities, slack - constant, np.inf)

    kept = variable & ~dropped
    indptr = np.append(0, np.cumsum(np.bincount(row[kept], minlength=count)))
    cleaned = sparse.csr_array((data[kept], column[kept], indptr), matrix.shape)
    return Rows(cleaned, 0.0 - constant - slack, upper + 0.0, member, scale)


def dual_cuts(program: ConicProgram, multipliers: Multipliers) -> Cuts:
    """Cuts with which the linear rows alone have the bound that `multipliers` prove."""
    rows = program.matrix.shape[0]
    blocks = sum(count for _, count in program.cones.semidefinite)
    threshold = _NEGLIGIBLE_DUAL / max(1.0, blocks**0.5)
    crowd = sum(s * count for s, count in program.cones.semidefinite if s > _CROWDED_SIDE)
    parts = []
    for batch, factors in zip(program.cones.batches(), multipliers.factors, strict=True):
        sizes = np.square(factors).sum(axis=1)
        if batch.side <= (_SPLIT_SIDE if crowd <= _CROWD else _CROWDED_SIDE):
            block, column = np.nonzero(sizes > threshold)
            chosen = (factors[block, :, column] / np.sqrt(sizes[block, column, None]))[:, :, None]
        else:
            block = np.flatnonzero(sizes.sum(axis=1) > threshold)
            chosen = factors[block] / np.sqrt(sizes[block].max(axis=1, initial=0))[:, None, None]
        parts.append(Cuts.of_squares(batch.start + block * batch.entries, chosen, rows))
    offset = rows - len(multipliers.power)
    for _, own in program.cones.power_rows():
        weights = multipliers.power[own.start - offset : own.stop - offset]
        if abs(weights[-1]) > threshold:
            parts.append(_power_cut(own, weights, rows))
    return Cuts.join(parts, rows)


def violated_cuts(program: ConicProgram, point: Floats, tolerance: float) -> tuple[Cuts, Floats]:
    """Eigenvector and tangent cuts that `point` violates by more than `tolerance`, and by what."""
    values = program.matrix @ point
    parts, violations = [], [np.zeros(0)]
    for batch in program.cones.batches():
        spectra, vectors = np.linalg.eigh(unpack(values[batch.rows], batch.side))
        block, column = np.nonzero(spectra < -tolerance)
        chosen = vectors[block, :, column][:, :, None]
        parts.append(Cuts.of_squares(batch.start + block * batch.entries, chosen, len(values)))
        violations.append(-spectra[block, column])
    for weights, own in program.cones.power_rows():
        outer = np.maximum(values[own][:-1], 0.0) + tolerance / 2  # the slope at 0 is infinite
        tangent = power_tangent(weights, outer, -np.sign(values[own][-1]))
        if tangent @ values[own] < -tolerance:
            parts.append(_power_cut(own, tangent, len(values)))
            violations.append(-tangent[None] @ values[own])
    return Cuts.join(parts, len(values)), np.concatenate(violations)


def power_tangent(weights: tuple[Fraction, ...], outer: Floats, sign: float) -> Floats:
    """The weights of the plane that touches a power cone where its outer rows have these values."""
    shares = np.array(weights, float)
    return into_power_dual(weights, np.append(shares * np.prod(outer**shares) / outer, sign))


def _power_cut(own: slice, weights: Floats, rows: int) -> Cuts:
    scaled = weights[None] / power_of_two_above(np.abs(weights).max())
    return Cuts.on_blocks(np.array([own.start]), scaled, np.full_like(scaled, UNDERFLOW), rows)
