"""The conic program that every back end takes, and the answer that it gives."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Literal

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats, Indices, Mask
from pyomo_patterns.deadline import NEVER, Deadline


@cache
def triangle(side: int) -> tuple[Indices, Indices]:
    """The positions of a symmetric matrix's stored entries: the lower triangle by rows."""
    rows, columns = np.tril_indices(side)
    return rows, columns


@cache
def multiplicity(side: int) -> Floats:
    """How often each stored entry occurs in the full matrix."""
    rows, columns = triangle(side)
    return np.where(rows == columns, 1.0, 2.0)


@cache
def _entry_numbers(side: int) -> Indices:
    rows, columns = triangle(side)
    numbers = np.empty((side, side), np.int64)
    numbers[rows, columns] = numbers[columns, rows] = np.arange(len(rows))
    return numbers


def unpack(entries: Floats, side: int) -> Floats:
    """A stack of symmetric matrices from their stored entries."""
    return entries.reshape(-1, side * (side + 1) // 2)[:, _entry_numbers(side)]


def pack(matrices: Floats) -> Floats:
    """The stored entries of a stack of symmetric matrices, a row for each."""
    rows, columns = triangle(matrices.shape[-1])
    return matrices[:, rows, columns]


@dataclass(frozen=True)
class MatrixBatch:
    """`count` positive semidefinite blocks of one size, in consecutive rows."""

    side: int
    count: int
    start: int

    @property
    def entries(self) -> int:
        """The rows of one block."""
        return self.side * (self.side + 1) // 2

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.count * self.entries)


@dataclass(frozen=True)
class Cones:
    """The cone of each row, in this order: zero, nonnegative, semidefinite, power.

    A semidefinite block has one unscaled row for each entry of `triangle`. A power cone
    with weights w has rows (a_1, ..., a_k, b) and means a >= 0 and |b| <= prod a_i^w_i.
    """

    zero: int = 0
    nonnegative: int = 0
    semidefinite: tuple[tuple[int, int], ...] = ()
    """Pairs (side, count)."""
    power: tuple[tuple[Fraction, ...], ...] = ()

    @property
    def linear(self) -> int:
        return self.zero + self.nonnegative

    def batches(self) -> Iterator[MatrixBatch]:
        start = self.linear
        for side, count in self.semidefinite:
            batch = MatrixBatch(side, count, start)
            start = batch.rows.stop
            yield batch

    def power_rows(self) -> Iterator[tuple[tuple[Fraction, ...], slice]]:
        start = max((batch.rows.stop for batch in self.batches()), default=self.linear)
        for weights in self.power:
            yield weights, slice(start, start + len(weights) + 1)
            start += len(weights) + 1


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise ``cost @ v`` subject to ``matrix @ v`` in `cones` and the bounds on v.

    Column 0 is the constant: its bounds are both 1.
    """

    cost: Floats
    matrix: sparse.csr_array
    cones: Cones
    lower: Floats
    upper: Floats
    implied: Mask | None = None
    """The columns whose bounds follow from the rows, so that a solver may leave them out."""

    def bound_rows(self, skip_implied: bool) -> sparse.csr_array:
        """The finite bounds as rows that must be nonnegative, with entries of at most 1."""
        wanted = np.arange(len(self.cost)) > 0
        if skip_implied and self.implied is not None:
            wanted &= ~self.implied
        below = np.flatnonzero(wanted & np.isfinite(self.lower))
        above = np.flatnonzero(wanted & np.isfinite(self.upper))
        columns = np.concatenate([below, above])
        constants = np.concatenate([-self.lower[below], self.upper[above]])
        signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        data = np.column_stack([constants, signs]) / np.maximum(1.0, np.abs(constants))[:, None]
        indices = np.column_stack([np.zeros_like(columns), columns])
        return sparse.csr_array(
            (data.ravel(), indices.ravel(), 2 * np.arange(len(columns) + 1)),
            shape=(len(columns), len(self.cost)),
        )


@dataclass(frozen=True)
class Request:
    """When a back end may stop."""

    deadline: Deadline = NEVER
    tolerance: float = 1e-8
    """On the residuals and the duality gap, for a program scaled to entries of about 1."""
    cutoff: float = math.inf
    """A dual value that is good enough."""
    second_opinion: bool = False
    """Whether to use the method that would otherwise not be chosen, where there is one."""
    revise: Callable[[Floats], float] | None = None
    """Gives a new `cutoff` from a rough solution. With it, a back end may stop once it is clear
    that the cutoff is out of reach."""


Status = Literal["solved", "inaccurate", "infeasible", "unbounded", "time_limit", "failed"]


@dataclass(frozen=True, eq=False)
class Solution:
    """What a back end returns. None of it is trusted: a bound is proven from `dual`.

    `dual` has one weight for each row, such that ``dual @ (matrix @ v) >= 0`` on the cones:
    an off-diagonal entry of a dual matrix is doubled. For an infeasible program it is a ray.
    """

    status: Status
    primal: Floats | None = None
    dual: Floats | None = None
    fill: int = 0
    """The entries that a sparse factor had beyond its matrix's, which no size foretells."""
