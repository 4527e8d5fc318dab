"""The Schur complement A' D A of an interior-point step, as a dense matrix.

D is diagonal on the linear rows and maps X to W X W on each semidefinite block.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.program import MatrixBatch, multiplicity, triangle

_SPARSE_WORK = 30_000
"""A block joins the one sparse product while that costs it fewer multiplications than this,
which is about what the calls for a block of its own cost."""

_CHUNK_ENTRIES = 120_000
"""The matrices W A_j W are formed this many entries at a time, to stay in the cache."""

_DENSE_SHARE = 0.04
"""Above this share of nonzeros a dense product beats a sparse one."""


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
    return 3e-9 * work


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

        weighted = (sparse.diags_array(multiplicity(side)) @ rows)[:, self.columns].T.tocsr()
        dense = weighted.nnz > _DENSE_SHARE * np.prod(weighted.shape)
        self._adjoint = weighted.toarray() if dense else weighted

        self._chunks = []
        step = max(8, _CHUNK_ENTRIES // side**2)
        for start in range(0, len(counts), step):
            part = slice(start, min(start + step, len(counts)))
            offsets = np.arange(counts[part].max())
            real = offsets < counts[part, None]
            places = np.where(real, full.indptr[part, None] + offsets, 0)
            entry = full.indices[places]
            self._chunks.append(_Chunk(part, left[entry], right[entry], full.data[places] * real))

    def share(self, scaling: Floats) -> Floats:
        result = np.empty((len(self.columns), len(self.columns)))
        for chunk in self._chunks:
            left = scaling[chunk.left] * chunk.values[:, :, None]
            products = left.transpose(0, 2, 1) @ scaling[chunk.right]
            entries = products.reshape(len(products), -1).T[self._stored]
            result[chunk.columns] = (self._adjoint @ entries).T
        return result


class SchurMatrix:
    """Forms A' D A for a matrix whose rows are `linear` ones, then `batches`."""

    def __init__(self, matrix: sparse.csr_array, linear: int, batches: list[MatrixBatch]) -> None:
        self._large: list[tuple[int, int, _LargeBlock]] = []
        self._small: list[Indices] = []
        rows: list[Indices] = [np.arange(linear)]
        indices: list[Indices] = [np.arange(linear)]
        lengths: list[Indices] = [np.ones(linear, np.int64)]
        for number, batch in enumerate(batches):
            own = _block_work(matrix, batch) > _SPARSE_WORK
            blocks = np.arange(batch.start, batch.rows.stop).reshape(batch.count, -1)
            for block in np.flatnonzero(own).tolist():
                self._large.append((number, block, _LargeBlock(matrix[blocks[block]], batch.side)))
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

    def form(self, diagonal: Floats, scalings: list[Floats]) -> Floats:
        data = [diagonal]
        for small, stack in zip(self._small, scalings, strict=True):
            if len(small):
                data.append(_symmetric_kronecker(stack[small]).ravel())
        size = self._rows.shape[0]
        middle = sparse.csr_array((np.concatenate(data), self._indices, self._indptr), (size, size))
        result: Floats = (self._transposed @ (middle @ self._rows)).toarray()
        for number, place, block in self._large:
            share = block.share(scalings[number][place])
            if 2 * len(block.columns) > len(result):
                _add_rows_of(result, share, block.columns)
            else:
                result[np.ix_(block.columns, block.columns)] += share
        return result


def _add_rows_of(result: Floats, share: Floats, columns: Indices) -> None:
    """``result[ix_(columns, columns)] += share``, by gathers, which beat a scatter."""
    source = np.zeros(len(result), np.int64)
    source[columns] = np.arange(len(columns))
    absent = np.setdiff1d(np.arange(len(result)), columns, assume_unique=True)
    for start in range(0, len(columns), 32):
        wide = share[start : start + 32].take(source, axis=1)
        wide[:, absent] = 0.0
        result[columns[start : start + 32]] += wide


def _symmetric_kronecker(stack: Floats) -> Floats:
    """The maps from X's stored entries to the dual weights of W X W."""
    side = stack.shape[-1]
    i, j = triangle(side)
    first, second = stack[:, i], stack[:, j]
    products = first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]
    return products * (np.outer(multiplicity(side), multiplicity(side)) / 2)
