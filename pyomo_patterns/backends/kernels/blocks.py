"""The share of sparse semidefinite blocks in the Schur complement: <A_a, W A_b W> for a <= b."""

from typing import Any

import cython
import numpy as np


@cython.final
@cython.cclass
class SparseBlocks:
    """Blocks of one side. A *slot* is one column's matrix A in one block."""

    first_slot: cython.int[::1]
    column: cython.int[::1]
    first_term: cython.int[::1]
    entry: cython.int[::1]
    weight: cython.double[::1]
    left: cython.int[::1]
    right: cython.int[::1]

    def __init__(self, slots: Any, terms: Any, side: int) -> None:
        """`slots` is each block's first slot, and each slot's column, ascending in a block.

        `terms` is each slot's first term, and each term's place in the lower triangle and its
        value, which is doubled off the diagonal.
        """
        self.first_slot, self.column = slots
        self.first_term, self.entry, self.weight = terms
        self.left, self.right = (ends.astype(np.int32) for ends in np.tril_indices(side))

    def add_to(self, result: cython.double[:, ::1], scalings: cython.double[:, :, ::1]) -> None:
        """Add to the upper triangle of `result`, given each block's W."""
        block: cython.int
        first: cython.int
        end: cython.int
        a: cython.int
        b: cython.int
        t: cython.int
        total: cython.double
        image: cython.double[::1] = np.empty(self.left.shape[0])
        for block in range(scalings.shape[0]):
            first, end = self.first_slot[block], self.first_slot[block + 1]
            if not cython.compiled:
                _add_with_numpy(self, result, scalings[block], first, end)
                continue
            for a in range(first, end):
                image[:] = 0.0
                for t in range(self.first_term[a], self.first_term[a + 1]):
                    self._add_image(image, scalings, block, t)
                for b in range(a, end):
                    total = 0.0
                    for t in range(self.first_term[b], self.first_term[b + 1]):
                        total += self.weight[t] * image[self.entry[t]]
                    result[self.column[a], self.column[b]] += total

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _add_image(
        self,
        image: cython.double[::1],
        scalings: cython.double[:, :, ::1],
        block: cython.int,
        t: cython.int,
    ) -> cython.int:
        """Add the lower triangle of W E W, where E is the matrix of the term `t`."""
        k: cython.Py_ssize_t
        m: cython.Py_ssize_t
        p: cython.double
        q: cython.double
        first: cython.p_double = cython.address(scalings[block, self.left[self.entry[t]], 0])
        second: cython.p_double = cython.address(scalings[block, self.right[self.entry[t]], 0])
        row: cython.p_double = cython.address(image[0])
        for k in range(scalings.shape[1]):
            p, q = 0.5 * self.weight[t] * first[k], 0.5 * self.weight[t] * second[k]
            for m in range(k + 1):
                row[m] += p * second[m] + q * first[m]
            row += k + 1
        return 0


def _add_with_numpy(blocks: Any, result: Any, scaling: Any, first: int, end: int) -> None:
    """One block's share where there was no compiler, and the loops would take hours."""
    left, right, entry, weight = blocks.left, blocks.right, blocks.entry, blocks.weight
    for a in range(first, end):
        starts = blocks.first_term[a : end + 1]
        own, later = slice(starts[0], starts[1]), slice(starts[0], starts[end - a])
        half = (scaling[left[entry[own]]].T * weight[own]) @ scaling[right[entry[own]]]
        terms = weight[later] * (half + half.T)[left, right][entry[later]] / 2
        shares = np.add.reduceat(terms, starts[: end - a] - starts[0])
        result[blocks.column[a], blocks.column[a:end]] += shares
