# cython: infer_types=True
"""Combinations of rows that are likely to give a rounding cut, after Marchand and Wolsey.

From one row, the continuous column that is farthest from its bounds is eliminated by another
row, again and again: by the one that leaves the least distance in the sum, so that two rows in a
difference x - y lose both. A column that is nearer to a *variable bound*, a row that ties it to
one integer, than to its own bounds is eliminated by that row for free.
"""

from typing import Any

import cython
import numpy as np

STEPS = cython.declare(cython.int, 10)
"""Rows that are added to the first, apart from variable bounds."""

NEAR = cython.declare(cython.double, 1e-6)
"""A scaled column this near to a bound is at it, and a scaled row with this slack is tight."""

SLACK = cython.declare(cython.double, 0.1)
"""A scaled row with more slack is not subtracted."""

DROPPED = cython.declare(cython.double, 0.1)
"""The slack of a row that is added counts by this share, since the cut drops it."""

MOST_READ = cython.declare(cython.int, 400)
"""Entries of the candidate rows, for one column."""


@cython.final
@cython.cclass
class Aggregator:
    """For the rows of one LP at its solution."""

    start: cython.int[::1]
    index: cython.int[::1]
    value: cython.double[::1]
    column_start: cython.int[::1]
    column_row: cython.int[::1]
    column_value: cython.double[::1]
    slack: cython.double[::1]
    distance: cython.double[::1]
    bound_entry: cython.int[::1]
    row: cython.double[::1]

    def __init__(self, rows: Any, columns: Any, slack: Any, distance: Any, is_bound: Any) -> None:
        """The scaled matrix by `rows` and by `columns`, each as (start, index, value).

        `distance` is each column's from its nearer bound, and negative for one that must stay.
        `is_bound` marks the rows that are variable bounds.
        """
        marked: cython.uchar[::1] = is_bound
        self.start, self.index, self.value = rows
        self.column_start, self.column_row, self.column_value = columns
        self.slack, self.distance = slack, distance
        self.bound_entry, self.row = np.full(len(distance), -1, np.int32), np.zeros(len(distance))
        for j in range(self.distance.shape[0]):
            for e in range(self.column_start[j], self.column_start[j + 1]):
                if marked[self.column_row[e]] and self.distance[j] > NEAR:
                    gap = self.slack[self.column_row[e]] / (abs(self.column_value[e]) + 1e-200)
                    if gap < self.distance[j]:
                        self.distance[j], self.bound_entry[j] = gap, e

    def combinations(self, first: cython.int) -> list[Any]:
        """Weights on the rows, for each step from the row `first`."""
        k: cython.int = first
        weight: cython.double = 1.0
        total = np.zeros(self.slack.shape[0])
        weights: cython.double[::1] = total
        bounded: cython.double[::1]
        found = []
        self.row[:] = 0.0
        for _ in range(STEPS + 1):
            weights[k] = weight
            for e in range(self.start[k], self.start[k + 1]):
                self.row[self.index[e]] += weight * self.value[e]
            found.append(total.copy())
            bounded = found[len(found) - 1]
            for j in range(self.row.shape[0]):
                e = self.bound_entry[j]
                if e >= 0 and abs(self.row[j]) > NEAR and weights[self.column_row[e]] == 0:
                    bounded[self.column_row[e]] -= self.row[j] / self.column_value[e]
            e, j = self._pivot(weights)
            if e < 0:
                break
            k, weight = self.column_row[e], -self.row[j] / self.column_value[e]
        return found

    @cython.cfunc
    @cython.exceptval(check=False)
    def _pivot(self, weights: cython.double[::1]) -> tuple[cython.int, cython.int]:
        """The entry of the best unused row in the farthest column that has one, or -1."""
        entry: cython.int = -1
        column: cython.int = -1
        farthest: cython.double = NEAR
        for j in range(self.row.shape[0]):
            if self.distance[j] > farthest and abs(self.row[j]) > NEAR:
                least, read = 1e100, 0
                for e in range(self.column_start[j], self.column_start[j + 1]):
                    k = self.column_row[e]
                    if weights[k] != 0 or abs(self.column_value[e]) < 1e-4 or read > MOST_READ:
                        continue
                    weight = -self.row[j] / self.column_value[e]
                    if e != self.bound_entry[j] and (weight > 0 or self.slack[k] < SLACK):
                        score = self._loss(k, weight) + NEAR * k / self.slack.shape[0]
                        read += self.start[k + 1] - self.start[k]
                        if score < least:
                            least, entry, column, farthest = score, e, j, self.distance[j]
        return entry, column

    @cython.cfunc
    @cython.exceptval(check=False)
    def _loss(self, k: cython.int, weight: cython.double) -> cython.double:
        """What row k would add to the weighted distances of the sum's columns and slacks."""
        loss: cython.double = self.slack[k] * (DROPPED * weight if weight > 0 else -weight)
        for e in range(self.start[k], self.start[k + 1]):
            j = self.index[e]
            if self.distance[j] > 0:
                change = abs(self.row[j] + weight * self.value[e]) - abs(self.row[j])
                loss += change * min(self.distance[j], 1e3)
        return loss
