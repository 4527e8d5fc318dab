"""The steps of tabu search, with weights on the violated rows.

A row's weight grows while it fails and all weights fade at a feasible point, so the walk keeps
crossing the border of the feasible set. That is how it exchanges two variables of an equation.
"""

import math
from typing import Any

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.pyomo_patterns.core.kernels.evaluation import Evaluator, power
else:
    from pyomo_patterns.core.kernels.evaluation import Evaluator, power

INF = cython.declare(cython.double, math.inf)

RAISING = cython.declare(cython.double, 1.2)
"""The factor for the weight of a row that fails, at each step."""

FADING = cython.declare(cython.double, 0.9)
"""The factor for all weights, at each feasible point."""

SLACK = cython.declare(cython.double, 1e-9)
"""A row holds if it fails by less than this share of what a step usually changes."""


@cython.final
@cython.cclass
class Walk:
    """An *entry* is a row in the column of a variable, and has the terms that hold both."""

    rows: Evaluator
    column_start: cython.int[::1]
    entry_row: cython.int[::1]
    entry_start: cython.int[::1]
    entry_term: cython.int[::1]
    entry_factor: cython.int[::1]
    x: cython.double[::1]
    lower: cython.double[::1]
    upper: cython.double[::1]
    targets: cython.double[:, ::1]
    changes: cython.double[:, ::1]
    stale: cython.uchar[::1]
    jumps: cython.bint
    work = cython.declare(cython.double, visibility="public")

    def __init__(
        self, rows: Any, by_columns: Any, x: Any, box: Any, targets: Any, jumps: Any
    ) -> None:
        """Unless it `jumps` to its `targets`, each variable goes up or down by 1."""
        self.rows, self.x, self.targets, self.jumps = rows, x, targets, jumps
        self.column_start, self.entry_row, self.entry_start = by_columns[:3]
        self.entry_term, self.entry_factor = by_columns[3:]
        self.lower, self.upper = box
        self.changes = np.zeros((len(by_columns[1]), targets.shape[1]))
        self.stale, self.work = np.ones(len(x), np.uint8), 0.0

    def run(
        self,
        values: cython.double[::1],
        equality: cython.uchar[::1],
        rests: cython.int[::1],
        firsts: cython.int[::1],
        cutoff: cython.double,
        most_work: cython.double,
    ) -> Any:
        """The best feasible point below `cutoff`, or None. Step i is tabu for ``rests[i]``.

        Of equal moves it takes the next after the variable ``firsts[i]``.
        """
        step: cython.int
        _: cython.int
        v: cython.int
        t: cython.int
        e: cython.int
        k: cython.int
        chosen: cython.int
        target: cython.int
        is_feasible: cython.bint
        weights: cython.double[::1] = self._first_weights(values.shape[0])
        slack: cython.double[::1] = SLACK / np.asarray(weights)
        # For each variable, the steps from which it may go down and up.
        free_from: cython.int[:, ::1] = np.zeros((self.x.shape[0], 2), np.int32)
        best = None
        for step in range(rests.shape[0] + 1):
            is_feasible = True
            for k in range(1, values.shape[0]):
                if _failure(values[k], equality[k]) > slack[k]:
                    weights[k], is_feasible = min(weights[k] * RAISING, 1e100), False
            if is_feasible:
                for k in range(1, values.shape[0]):
                    weights[k] *= FADING
                if values[0] < cutoff:
                    best, cutoff = np.array(self.x), values[0]
            if step == rests.shape[0] or self.work > most_work:
                break
            least, chosen, target, v = INF, -1, 0, firsts[step]
            for _ in range(self.x.shape[0]):
                v = v + 1 if v + 1 < self.x.shape[0] else 0
                self._refresh(v)
                for t in range(self.targets.shape[1]):
                    k = 1 if self.targets[v, t] > self.x[v] else 0
                    if self.targets[v, t] != self.x[v] and free_from[v, k] <= step:
                        score = self._score(v, t, values, equality, weights)
                        if score < least:
                            least, chosen, target = score, v, t
            if chosen < 0:  # all moves are tabu
                continue
            for k in range(2):
                if self.jumps or k == (self.targets[chosen, target] < self.x[chosen]):
                    free_from[chosen, k] = step + rests[step]
            for e in range(self.column_start[chosen], self.column_start[chosen + 1]):
                values[self.entry_row[e]] += self.changes[e, target]
            self._move(chosen, self.targets[chosen, target])
        return best

    @cython.cfunc
    def _first_weights(self, count: cython.int) -> Any:
        """For each row, one over the mean size of the changes that a step makes in it."""
        v: cython.int
        for v in range(self.x.shape[0]):
            self._refresh(v)
        sizes = np.abs(self.changes).max(axis=1)
        totals = np.bincount(self.entry_row, sizes, count)
        return np.where(totals > 0, np.bincount(self.entry_row, sizes > 0, count) / totals, 1.0)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _score(
        self,
        v: cython.int,
        t: cython.int,
        values: cython.double[::1],
        equality: cython.uchar[::1],
        weights: cython.double[::1],
    ) -> cython.double:
        """What a move adds to the weighted objective and violations."""
        e: cython.int
        k: cython.int
        score = 0.0
        for e in range(self.column_start[v], self.column_start[v + 1]):
            k, change = self.entry_row[e], self.changes[e, t]
            if k:
                after = _failure(values[k] + change, equality[k])
                change = after - _failure(values[k], equality[k])
            score += weights[k] * change
        self.work += 0.5 * (1 + self.column_start[v + 1] - self.column_start[v])
        return score

    @cython.cfunc
    @cython.exceptval(check=False)
    def _refresh(self, v: cython.int) -> cython.void:
        """Compute what each of a variable's moves would change in each of its rows."""
        e: cython.int
        i: cython.int
        t: cython.int
        f: cython.int
        k: cython.int
        if not self.stale[v] or self.lower[v] == self.upper[v]:
            if self.stale[v]:
                self.targets[v, :], self.stale[v] = self.x[v], 0
            return
        rows, x, self.stale[v] = self.rows, self.x[v], 0
        if not self.jumps:
            self.targets[v, 0] = min(x + 1, self.upper[v])
            self.targets[v, 1] = max(x - 1, self.lower[v])
        for e in range(self.column_start[v], self.column_start[v + 1]):
            self.changes[e, :], slope = 0.0, 0.0
            for i in range(self.entry_start[e], self.entry_start[e + 1]):
                f, k = self.entry_factor[i], self.entry_term[i]
                rest = rows.coefficient[k] * rows.product(rows.term_monomial[k], self.x, f, -1)
                k = rows.factor_exponent[f]
                if k == 1:
                    slope += rest
                    continue
                for t in range(self.targets.shape[1]):
                    self.changes[e, t] += rest * (power(self.targets[v, t], k) - power(x, k))
            for t in range(self.targets.shape[1]):
                self.changes[e, t] += slope * (self.targets[v, t] - x)
            self.work += 1 + self.entry_start[e + 1] - self.entry_start[e]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _move(self, v: cython.int, value: cython.double) -> cython.void:
        """Set a variable, and mark all that share a term with it."""
        i: cython.int
        f: cython.int
        m: cython.int
        first: cython.int = self.entry_start[self.column_start[v]]
        self.x[v], self.stale[v] = value, 1
        for i in range(first, self.entry_start[self.column_start[v + 1]]):
            m = self.rows.term_monomial[self.entry_term[i]]
            for f in range(self.rows.factor_start[m], self.rows.factor_start[m + 1]):
                self.stale[self.rows.factor_variable[f]] = 1


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _failure(value: cython.double, is_equality: cython.bint) -> cython.double:
    return abs(value) if is_equality else max(-value, 0.0)
