"""The Schur complement A' D A of an interior-point step, as a dense matrix.

D is diagonal on the linear rows and maps X to W X W on each semidefinite block.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.program import MatrixBatch, multiplicity, pack, triangle, unpack

_SPARSE_WORK = 30_000
"""A block joins the one sparse product while that costs it fewer multiplications than this,
which is about what the calls for a block of its own cost."""

_CHUNK_ENTRIES = 120_000
"""The matrices W A_j W are formed this many entries at a time, to stay in the cache."""

_DENSE_SHARE = 0.04
"""Above this share of nonzeros a dense product beats a sparse one."""

_FULL_SHARE = 0.05
"""Above this share of nonzeros a block is treated as dense."""

_SHORT_ROW = 16
"""A linear row is short with this many entries beyond `_DENSE_SHARE`, however few the columns."""

_WIDE_SHARE = 0.2
"""A block that holds more than this share of the columns adds to whole rows of the result, which
is several times faster than scattering into them."""

_LEAST_CHUNK = 8
"""Columns. With fewer, the calls would cost more than the cache saves."""

_MULTIPLICATION = 3e-9
"""Seconds, in a sparse product on a nominal machine."""


def _block_work(matrix: sparse.csr_array, batch: MatrixBatch) -> Floats:
    """For each block, about how many multiplications the sparse product spends on it."""
    nonzeros = np.diff(matrix.indptr[batch.start : batch.rows.stop + 1 : batch.entries])
    return nonzeros * np.minimum(nonzeros, matrix.shape[1]).astype(float)


def estimated_seconds(matrix: sparse.csr_array, linear: int, batches: list[MatrixBatch]) -> float:
    """The time to form the matrix once, on a nominal machine."""
    work = float(np.square(np.diff(matrix.indptr[: linear + 1]), dtype=float).sum())
    for batch in batches:
        block = _block_work(matrix, batch)
        own = block > _SPARSE_WORK
        columns = np.minimum(np.sqrt(block[own]), matrix.shape[1])
        work += block[~own].sum() + (_SPARSE_WORK + columns * (batch.entries + columns / 4)).sum()
    return _MULTIPLICATION * work


@dataclass(frozen=True)
class _Chunk:
    """Some columns of a block, each as a list of (row, column, value), padded with zeros."""

    columns: slice
    left: Indices
    right: Indices
    values: Floats


class _LargeBlock:
    """One block's share, from W A_j W for each column j that the block holds."""

    def __init__(self, rows: sparse.csr_array, side: int) -> None:
        i, j = triangle(side)
        self._stored = i * side + j
        twice = np.flatnonzero(i != j)
        full = sparse.vstack([rows, rows[twice]], format="csc")
        counts = np.diff(full.indptr)
        used = np.flatnonzero(counts)
        self.columns = used[np.argsort(counts[used], kind="stable")]
        full, counts = full[:, self.columns], counts[self.columns]
        left, right = np.append(i, j[twice]), np.append(j, i[twice])

        self._wide = len(used) > _WIDE_SHARE * rows.shape[1]
        weighted = (sparse.diags_array(multiplicity(side)) @ rows).T.tocsr()
        weighted = weighted if self._wide else weighted[self.columns]
        dense = weighted.nnz > _DENSE_SHARE * np.prod(weighted.shape)
        self._adjoint = weighted.toarray() if dense else weighted

        self._chunks = []
        step = max(_LEAST_CHUNK, _CHUNK_ENTRIES // side**2)
        for start in range(0, len(counts), step):
            part = slice(start, min(start + step, len(counts)))
            offsets = np.arange(counts[part].max())
            real = offsets < counts[part, None]
            places = np.where(real, full.indptr[part, None] + offsets, 0)
            entry = full.indices[places]
            self._chunks.append(_Chunk(part, left[entry], right[entry], full.data[places] * real))

    def add_share(self, result: Floats, scaling: Floats) -> None:
        for chunk in self._chunks:
            left = scaling[chunk.left] * chunk.values[:, :, None]
            products = left.transpose(0, 2, 1) @ scaling[chunk.right]
            entries = products.reshape(len(products), -1).T[self._stored]
            share, rows = (self._adjoint @ entries).T, self.columns[chunk.columns]
            if self._wide:
                result[rows] += share
            else:
                result[rows[:, None], self.columns] += share


class SchurMatrix:
    """Forms A' D A for a matrix whose rows are `linear` ones, then `batches`.

    Short rows and small blocks go through one sparse product, long rows and full blocks
    through one dense product, and each large sparse block through a `_LargeBlock`.
    """

    def __init__(self, matrix: sparse.csr_array, linear: int, batches: list[MatrixBatch]) -> None:
        is_long = np.diff(matrix.indptr[: linear + 1]) > _DENSE_SHARE * matrix.shape[1] + _SHORT_ROW
        self._short, self._long = np.flatnonzero(~is_long), np.flatnonzero(is_long)
        self._long_rows = matrix[self._long].toarray()
        self._large: list[tuple[int, int, _LargeBlock]] = []
        self._full: list[tuple[int, int, Floats]] = []
        self._small: list[Indices] = []
        rows: list[Indices] = [self._short]
        indices: list[Indices] = [np.arange(len(self._short))]
        lengths: list[Indices] = [np.ones(len(self._short), np.int64)]
        for number, batch in enumerate(batches):
            own = _block_work(matrix, batch) > _SPARSE_WORK
            blocks = np.arange(batch.start, batch.rows.stop).reshape(batch.count, -1)
            for block in np.flatnonzero(own).tolist():
                entries = matrix[blocks[block, 0] : blocks[block, -1] + 1]
                if entries.nnz > _FULL_SHARE * batch.entries * matrix.shape[1]:
                    self._full.append((number, block, unpack(entries.T.toarray(), batch.side)))
                else:
                    self._large.append((number, block, _LargeBlock(entries, batch.side)))
            small = blocks[~own]
            places = sum(map(len, rows)) + np.arange(small.size).reshape(small.shape)
            self._small.append(np.flatnonzero(~own))
            rows.append(small.ravel())
            indices.append(np.repeat(places, batch.entries, axis=0).ravel())
            lengths.append(np.full(small.size, batch.entries))
        self._rows = matrix[np.concatenate(rows)]
        self._transposed = self._rows.T.tocsr()
        self._indices = np.concatenate(indices).astype(np.int32)
        self._indptr = np.append(0, np.cumsum(np.concatenate(lengths))).astype(np.int32)

    def form(self, roots: Floats, maps: list[Floats]) -> Floats:
        """A' D A, from the roots of D's diagonal and a stack of R with W = R R' for each batch."""
        scalings = [stack @ stack.transpose(0, 2, 1) for stack in maps]
        data = [roots[self._short] ** 2]
        for small, stack in zip(self._small, scalings, strict=True):
            if len(small):
                data.append(_symmetric_kronecker(stack[small]).ravel())
        size = self._rows.shape[0]
        middle = sparse.csr_array((np.concatenate(data), self._indices, self._indptr), (size, size))
        result: Floats = (self._transposed @ (middle @ self._rows)).toarray()

        halves = [self._long_rows.T * roots[self._long]]
        for number, place, matrices in self._full:
            factor = maps[number][place]
            halves.append(pack(factor.T @ matrices @ factor) * np.sqrt(multiplicity(len(factor))))
        if (half := np.hstack(halves)).size:
            result += half @ half.T

        for number, place, block in self._large:
            block.add_share(result, scalings[number][place])
        return result


def _symmetric_kronecker(stack: Floats) -> Floats:
    """The maps from X's stored entries to the dual weights of W X W."""
    side = stack.shape[-1]
    i, j = triangle(side)
    first, second = stack[:, i], stack[:, j]
    products = first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]
    return products * (np.outer(multiplicity(side), multiplicity(side)) / 2)
