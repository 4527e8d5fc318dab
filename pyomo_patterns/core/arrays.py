"""Sparse matrices by rows, as three plain arrays."""

from collections.abc import Iterable

import numpy as np

from pyomo_patterns.algebra.rounding import Indices
from pyomo_patterns.backends.highs import Compressed


def starts(lengths: Iterable[int] | Indices) -> Indices:
    """Where each of several consecutive runs starts, and where the last one ends."""
    counts = lengths if isinstance(lengths, np.ndarray) else np.fromiter(lengths, np.int32)
    result = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=result[1:])
    return result


def owners(indptr: Indices) -> Indices:
    """The row of each entry."""
    return np.repeat(np.arange(len(indptr) - 1), indptr[1:] - indptr[:-1])


def gather(indptr: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """For the `chosen` runs put one after the other: their starts, and each entry's old place."""
    lengths = indptr[chosen + 1] - indptr[chosen]
    new = starts(lengths)
    return new, np.arange(new[-1]) + np.repeat(indptr[chosen] - new[:-1], lengths)


def picked(matrix: Compressed, chosen: Indices) -> Compressed:
    indptr, places = gather(matrix.indptr, chosen)
    return Compressed(indptr, matrix.indices[places], matrix.data[places])


def joined(first: Compressed, second: Compressed) -> Compressed:
    """The rows of one, and then of the other."""
    indptr = np.concatenate([first.indptr, second.indptr[1:] + first.indptr[-1]])
    return Compressed(indptr, *map(np.concatenate, zip(first[1:], second[1:], strict=True)))


def grouped(keys: Indices, values: Indices, count: int) -> Compressed:
    """A row for each key below `count`, with its distinct values in order."""
    width = int(values.max(initial=0)) + 1
    pairs = np.sort(keys.astype(np.int64) * width + values)  # np.unique hashes, which is slower
    keys, values = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], width)
    return Compressed(starts(np.bincount(keys, minlength=count)), values.astype(np.int32), values)
