"""The Schur complement A' D A of an interior-point step, as a dense matrix.

D is diagonal on the linear rows and maps X to W X W on each semidefinite block.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.backends.kernels.blocks import SparseBlocks
from pyomo_patterns.backends.program import MatrixBatch, multiplicity, pack, unpack

_DENSE_SHARE = 0.04
"""Above this share of nonzeros in a linear row, a dense product beats a sparse one."""

_SHORT_ROW = 16
"""A linear row is short with this many entries beyond `_DENSE_SHARE`, however few the columns."""


def sparse_seconds(terms: Any, entries: float, columns: float) -> Any:
    """What a block with so many nonzero `terms` costs in the compiled loop."""
    return terms * (
        prices.SCHUR_IMAGE * entries + prices.SCHUR_GATHER * np.minimum(terms, columns) / 2
    )


def _block_seconds(matrix: sparse.csr_array, batch: MatrixBatch) -> tuple[Floats, Mask]:
    """What each block costs, and whether it is the cheaper as a dense one."""
    terms = np.diff(matrix.indptr[batch.start : batch.rows.stop + 1 : batch.entries])
    columns = matrix.shape[1]
    as_sparse = sparse_seconds(terms, batch.entries, columns)
    as_dense = prices.DENSE_BLOCK + columns * batch.entries * (
        prices.DENSE_IMAGE + prices.DENSE_PRODUCT * (columns + 8 * batch.side)
    )
    return np.minimum(as_sparse, as_dense), as_sparse > as_dense


def estimated_seconds(matrix: sparse.csr_array, linear: int, batches: list[MatrixBatch]) -> float:
    """The time to form the matrix once, on a nominal machine."""
    work = np.square(np.diff(matrix.indptr[: linear + 1]), dtype=float).sum()
    return float(
        prices.SPARSE_PRODUCT * work + sum(_block_seconds(matrix, b)[0].sum() for b in batches)
    )


def _sparse_blocks(rows: sparse.csr_array, batch: MatrixBatch, chosen: Mask) -> SparseBlocks:
    """The `chosen` blocks of a batch with these `rows`. The others are left empty."""
    terms = rows.tocoo()
    block, entry = np.divmod(terms.row, batch.entries)
    keys = block.astype(np.int64) * rows.shape[1] + terms.col
    order = np.flatnonzero(chosen[block])
    order = order[np.argsort(keys[order], kind="stable")]
    slots, first_term = np.unique(keys[order], return_index=True)
    first_slot = np.searchsorted(slots // rows.shape[1], np.arange(batch.count + 1))
    indices = first_slot, slots % rows.shape[1], np.append(first_term, len(order)), entry[order]
    short = [part.astype(np.int32) for part in indices]
    weights = terms.data[order] * multiplicity(batch.side)[entry[order]]
    return SparseBlocks(short[:2], [*short[2:], weights], batch.side)


class SchurMatrix:
    """Forms A' D A for a matrix whose rows are `linear` ones, then `batches`.

    Short rows go through one sparse product, long rows and full blocks through one dense
    product, and the other blocks through a compiled loop.
    """

    def __init__(self, matrix: sparse.csr_array, linear: int, batches: list[MatrixBatch]) -> None:
        is_long = np.diff(matrix.indptr[: linear + 1]) > _DENSE_SHARE * matrix.shape[1] + _SHORT_ROW
        self._short, self._long = np.flatnonzero(~is_long), np.flatnonzero(is_long)
        self._short_rows, self._long_rows = matrix[self._short], matrix[self._long].toarray()
        self._transposed = self._short_rows.T.tocsr()
        self._sparse: list[SparseBlocks] = []
        self._full: list[tuple[int, int, Floats]] = []
        for number, batch in enumerate(batches):
            rows, is_full = matrix[batch.rows], _block_seconds(matrix, batch)[1]
            self._sparse.append(_sparse_blocks(rows, batch, ~is_full))
            for block in np.flatnonzero(is_full).tolist():
                entries = rows[block * batch.entries : (block + 1) * batch.entries]
                self._full.append((number, block, unpack(entries.T.toarray(), batch.side)))
        self._result = np.empty((matrix.shape[1],) * 2)

    def form(self, roots: Floats, maps: list[Floats]) -> Floats:
        """A' D A, from the roots of D's diagonal and a stack of R with W = R R' for each batch.

        Only the upper triangle counts, and the next call overwrites it.
        """
        result, rows = self._result, self._short_rows.copy()
        rows.data *= np.repeat(roots[self._short] ** 2, np.diff(rows.indptr))
        (self._transposed @ rows).toarray(out=result)

        halves = [self._long_rows.T * roots[self._long]]
        for number, place, matrices in self._full:
            factor = maps[number][place]
            halves.append(pack(factor.T @ matrices @ factor) * np.sqrt(multiplicity(len(factor))))
        if (half := np.hstack(halves)).size:
            blas.dsyrk(1.0, half.T, 1.0, result.T, trans=True, lower=True, overwrite_c=True)

        for blocks, stack in zip(self._sparse, maps, strict=True):
            blocks.add_to(result, np.ascontiguousarray(stack @ stack.transpose(0, 2, 1)))
        return result
