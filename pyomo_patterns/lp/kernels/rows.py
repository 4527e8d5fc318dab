# cython: infer_types=True
"""The rows of a node's LP: their sums of atoms, their scaling, and the bound from a dual.

Sparse matrices are stored by rows, as (start, index, value). Column 0 is the constant 1. Each
entry has an `error`: the exact row, which is nonnegative at every feasible point, has an entry
within that of the float.
"""

import math
from typing import Any

import cython
import numpy as np

INF = cython.declare(cython.double, math.inf)
EPSILON = cython.declare(cython.double, 2.0**-52)
TINY = cython.declare(cython.double, 1e-280)

LARGEST = cython.declare(cython.double, 1e18)
"""A side of a scaled row stays below this, since HiGHS takes 1e20 for infinite."""


@cython.cfunc
@cython.exceptval(check=False)
def _power_of_two(size: cython.double) -> cython.double:
    """A power of two near a positive size, within the range in which scaling is safe."""
    power: cython.double = 1.0
    size = min(max(size, 1e-100), 1e100)
    while power < size:
        power *= 2
    while power >= 2 * size:
        power /= 2
    return power


@cython.final
@cython.cclass
class Table:
    """The rows of one LP, each as a recipe, as a sum of atoms, and scaled for the solver.

    Its arrays are the rows of `whole` and `real`, which have room to spare.
    """

    atom_start: cython.int[::1]
    term_column: cython.int[::1]
    term_value: cython.double[::1]
    term_error: cython.double[::1]
    factor_start: cython.int[::1]
    factor_variable: cython.int[::1]
    factor_exponent: cython.int[::1]
    place: cython.int[::1]
    column_scale: cython.double[::1]
    given_low: cython.double[::1]
    given_high: cython.double[::1]
    moved: cython.int[::1]
    cost: cython.double[::1]
    cost_error: cython.double[::1]
    scaled_cost: cython.double[::1]
    noise: cython.double[::1]
    recipe_start: cython.int[::1]
    recipe_atom: cython.int[::1]
    age: cython.int[::1]
    reason: cython.int[::1]
    start: cython.int[::1]
    index: cython.int[::1]
    recipe_weight: cython.double[::1]
    value: cython.double[::1]
    error: cython.double[::1]
    entry: cython.double[::1]
    side: cython.double[::1]
    top: cython.double[::1]
    row_scale: cython.double[::1]
    whole: list[Any]
    real: list[Any]
    by_column: Any
    equalities: cython.int
    count = cython.declare(cython.int, visibility="readonly")
    entries = cython.declare(cython.int, visibility="readonly")
    cost_scale = cython.declare(cython.double, visibility="readonly")

    def __init__(self, atoms: Any, equalities: int, column_scale: Any) -> None:
        """The first rows are `equalities`. `scale_columns` fills in `column_scale`."""
        self.atom_start, self.term_column, self.term_value = atoms.matrix
        self.factor_start, self.factor_variable, self.factor_exponent = atoms.factors
        self.term_error, self.equalities, self.column_scale = atoms.errors, equalities, column_scale
        self.place, moved = np.zeros((2, atoms.columns), np.int32)
        low, high, cost, self.noise = np.zeros((4, atoms.columns))
        self.by_column = moved, low, high, cost
        self.moved, self.given_low, self.given_high, self.scaled_cost = self.by_column
        self.whole, self.real = list(np.zeros((6, 1), np.int32)), list(np.zeros((7, 1)))
        self.count, self.entries, self.cost_scale = 0, 0, 1.0
        self._grow(64)

    @cython.cfunc
    def _grow(self, room: cython.Py_ssize_t) -> Any:
        whole, real = np.zeros((6, room), np.int32), np.zeros((7, room))
        used = len(self.whole[0])
        whole[:, :used], real[:, :used] = self.whole, self.real
        self.whole, self.real = list(whole), list(real)
        self.recipe_start, self.recipe_atom, self.age, self.reason = self.whole[:4]
        self.start, self.index = self.whole[4:]
        self.recipe_weight, self.value, self.error = self.real[:3]
        self.entry, self.side, self.top, self.row_scale = self.real[3:]

    def recipes(self) -> tuple[Any, Any, Any]:
        """A copy of (start, atom, weight)."""
        n, parts = self.count, self.recipe_start[self.count]
        return (
            self.whole[0][: n + 1].copy(),
            self.whole[1][:parts].copy(),
            self.real[0][:parts].copy(),
        )

    def ages(self) -> Any:
        return self.whole[2][: self.count].copy()

    def reasons(self) -> Any:
        return self.whole[3][: self.count].copy()

    def row_scales(self) -> Any:
        return self.real[6][: self.count].copy()

    def rows(self) -> list[Any]:
        """A copy of (start, index, value, error)."""
        arrays = self.whole[5], self.real[1], self.real[2]
        return [self.whole[4][: self.count + 1].copy()] + [a[: self.entries].copy() for a in arrays]

    def scaled_rows(self, first: cython.int) -> tuple[Any, Any, Any, Any, Any]:
        """Views from the row `first` on: (start, index, entry) and the two sides."""
        start, n, begin = self.whole[4][first : self.count + 1], self.count, self.start[first]
        index, entry = self.whole[5][begin : self.entries], self.real[3][begin : self.entries]
        start = start - begin if begin else start
        return start, index, entry, self.real[4][first:n], self.real[5][first:n]

    def assign(self, recipes: Any, ages: cython.int[::1], reasons: cython.int[::1]) -> None:
        """Replace all rows."""
        self.count = self.entries = 0
        self.append(recipes, 0)
        for k in range(self.count):
            self.age[k], self.reason[k] = ages[k], reasons[k]

    def append(self, recipes: Any, reason: cython.int) -> None:
        """Add rows for the recipes (start, atom, weight), with the atoms' present numbers."""
        start: cython.int[::1] = recipes[0]
        atom: cython.int[::1] = recipes[1]
        weight: cython.double[::1] = recipes[2]
        parts: cython.int = self.recipe_start[self.count]
        room: cython.Py_ssize_t = self.entries
        for i in range(atom.shape[0]):
            room += self.atom_start[atom[i] + 1] - self.atom_start[atom[i]]
        room = max(room, parts + atom.shape[0], self.count + start.shape[0])
        if room > self.index.shape[0]:
            self._grow(room + room // 2)
        for i in range(atom.shape[0]):
            self.recipe_atom[parts + i], self.recipe_weight[parts + i] = atom[i], weight[i]
        for k in range(1, start.shape[0]):
            self.recipe_start[self.count + 1] = parts + start[k]
            self.age[self.count], self.reason[self.count] = 0, reason
            self._combine()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _combine(self) -> cython.void:
        """Add up the atoms of the next recipe. A row with a NaN is left empty."""
        first: cython.int = self.entries
        end: cython.int = first
        for i in range(self.recipe_start[self.count], self.recipe_start[self.count + 1]):
            j = self.recipe_atom[i]
            for t in range(self.atom_start[j], self.atom_start[j + 1]):
                if self.term_value[t] == 0 and self.term_error[t] == 0:
                    continue
                j = self.term_column[t]
                e = self.place[j]
                if not (first <= e < end and self.index[e] == j):
                    e, end = end, end + 1
                    self.place[j], self.index[e], self.value[e], self.error[e] = e, j, 0, 0
                part = self.recipe_weight[i] * self.term_value[t]
                self.value[e] += part
                self.error[e] += abs(self.recipe_weight[i]) * self.term_error[t] + TINY
                self.error[e] += EPSILON * (abs(part) + abs(self.value[e]))
        for e in range(first, end):
            if not abs(self.value[e]) + self.error[e] < INF:
                end = first
        self.count += 1
        self.start[self.count] = self.entries = end

    def scale_columns(
        self, lower: cython.double[::1], upper: cython.double[::1], usual: cython.double[::1]
    ) -> None:
        """Give each monomial a power of two near its size, with each variable's up to `usual`."""
        for j in range(self.column_scale.shape[0]):
            size = 1.0
            for f in range(self.factor_start[j], self.factor_start[j + 1]):
                v = self.factor_variable[f]
                own = min(max(-lower[v], upper[v]), max(usual[v], 2 * lower[v], -2 * upper[v]))
                for _ in range(self.factor_exponent[f]):
                    size *= own if own > 0 else 1.0
            self.column_scale[j] = _power_of_two(size)

    def scale_rows(self, first: cython.int) -> bool:
        """Give the rows from `first` on entries of at most about 1. Is any not as it was?"""
        number: cython.double
        changed: cython.bint = False
        for k in range(first, self.count):
            number = side = 0.0
            for e in range(self.start[k], self.start[k + 1]):
                if self.index[e] > 0:
                    number = max(number, abs(self.value[e]) * self.column_scale[self.index[e]])
            self.row_scale[k] = 1 / _power_of_two(number) if number > 0 else 1.0
            for e in range(self.start[k], self.start[k + 1]):
                number = self.value[e] * self.column_scale[self.index[e]] * self.row_scale[k]
                number = min(max(number, -LARGEST), LARGEST)
                if self.index[e] == 0:
                    side, number = -number, 0.0
                changed, self.entry[e] = changed or number != self.entry[e], number
            changed = changed or side != self.side[k]
            self.side[k], self.top[k] = side, side if k < self.equalities else INF
        return bool(changed)

    def scale_cost(self, cost: cython.double[::1], error: cython.double[::1]) -> Any:
        """Take a new cost, and return it with entries below 1 and without its constant."""
        largest: cython.double = 0.0
        self.cost, self.cost_error = cost, error
        for j in range(1, cost.shape[0]):
            largest = max(largest, abs(cost[j] * self.column_scale[j]))
        self.cost_scale = math.ldexp(1.0, math.frexp(largest)[1])
        for j in range(1, cost.shape[0]):
            self.scaled_cost[j] = cost[j] * self.column_scale[j] / self.cost_scale
        return self.by_column[3]

    def scale_ranges(
        self, low: cython.double[::1], high: cython.double[::1], limit: cython.double
    ) -> tuple[Any, Any, Any]:
        """The columns whose scaled ends, cut off at `limit`, are new; and those of all columns."""
        moved: cython.int = 0
        for j in range(low.shape[0]):
            a = max(low[j] / self.column_scale[j], -limit)
            b = min(high[j] / self.column_scale[j], limit)
            if a != self.given_low[j] or b != self.given_high[j]:
                self.given_low[j], self.given_high[j], self.moved[moved] = a, b, j
                moved += 1
        return self.by_column[0][:moved], self.by_column[1], self.by_column[2]

    def unscale_columns(self, x: cython.double[::1]) -> float:
        """Turn the solver's point into the LP's, in place, and return its cost."""
        total: cython.double = 0.0
        for j in range(x.shape[0]):
            x[j] *= self.column_scale[j]
            total += self.cost[j] * x[j]
        return float(total)

    def unscale_weights(self, weights: cython.double[::1]) -> None:
        """The same for its multipliers. That of an inequality is never negative."""
        for k in range(self.count):
            weights[k] *= self.row_scale[k] * self.cost_scale
            if k >= self.equalities and weights[k] < 0:
                weights[k] = 0.0

    def grow_older(self, weights: cython.double[::1], first: cython.int, most: cython.int) -> int:
        """Age the rows from `first` on that have no weight. How many are older than `most`?"""
        old: cython.int = 0
        assert weights.shape[0] == self.count
        for k in range(first, self.count):
            self.age[k] = self.age[k] + 1 if weights[k] == 0 else 0
            old += self.age[k] > most
        return old

    def delete(self, basic: cython.int[::1], most: cython.int) -> Any:
        """Delete and return the rows older than `most` whose slacks are among the `basic`."""
        parts: cython.int = 0
        end: cython.int = 0
        count: cython.int = self.count
        deleted = []
        for i in range(basic.shape[0]):
            if basic[i] < 0 and self.age[-1 - basic[i]] > most:
                self.age[-1 - basic[i]] = -1
        self.count = self.entries = 0
        for k in range(count):
            begin, end = end, self.recipe_start[k + 1]
            if self.age[k] < 0:
                deleted.append(k)
                continue
            for i in range(begin, end):
                self.recipe_atom[parts] = self.recipe_atom[i]
                self.recipe_weight[parts], parts = self.recipe_weight[i], parts + 1
            self.recipe_start[self.count + 1] = parts
            self.age[self.count], self.reason[self.count] = self.age[k], self.reason[k]
            self._combine()
        self.scale_rows(0)
        return np.array(deleted, np.int32)

    def dual_bound(
        self,
        weights: cython.double[::1],
        low: cython.double[::1],
        high: cython.double[::1],
        is_ray: cython.bint,
        rounding: cython.double = 0.0,
    ) -> tuple[float, Any]:
        """A number that the cost, or for a ray 0, cannot go below where the rows hold; and slopes.

        The weighted rows are subtracted from the cost, and each column is then taken at the worse
        end of its range. Each weight may be off by the share `rounding`.
        """
        total: cython.double = 0.0
        lost: cython.double = 0.0
        assert weights.shape[0] == self.count
        slopes = np.zeros(low.shape[0])
        residual: cython.double[::1] = slopes
        noise: cython.double[::1] = self.noise
        noise[:] = 0.0
        if not is_ray:
            residual[:], noise[:] = self.cost, self.cost_error
        for k in range(self.count):
            if weights[k] != 0:
                for e in range(self.start[k], self.start[k + 1]):
                    j, part = self.index[e], weights[k] * self.value[e]
                    residual[j] -= part
                    noise[j] += abs(weights[k]) * self.error[e] + rounding * abs(part) + TINY
                    noise[j] += EPSILON * (abs(part) + abs(residual[j]))
        for j in range(residual.shape[0]):
            if residual[j] == 0 and noise[j] == 0:
                continue
            noise[j] *= 1 + 2.0**-20  # for the rounding of the noise itself
            a, b = residual[j] - noise[j], residual[j] + noise[j]
            if not a <= b:
                return -INF, slopes
            part = INF
            if b > 0:
                part = (b if low[j] < 0 else a) * low[j]
            if a < 0:
                part = min(part, (a if high[j] > 0 else b) * high[j])
            total += part
            lost += EPSILON * (2 * abs(part) + abs(total)) + (TINY if low[j] or high[j] else 0.0)
            residual[j] -= min(max(residual[j], -2 * noise[j]), 2 * noise[j])
        return float(total - lost) if abs(total) < INF else -INF, slopes

    def violations(
        self,
        x: cython.double[::1],
        true: cython.double[::1],
        weights: cython.double[::1],
        rows: cython.int,
        idle: cython.double,
    ) -> Any:
        """For each column, how far its `true` value would raise the cost, or push rows that fail.

        Each of the first `rows` counts by its weight, plus `idle` on the solver's scale.
        """
        result = np.empty(x.shape[0])
        violation: cython.double[::1] = result
        for j in range(x.shape[0]):
            violation[j] = max(self.cost[j] * (true[j] - x[j]), 0.0)
        for k in range(rows):
            total, pull = 0.0, abs(weights[k]) + idle * self.cost_scale * self.row_scale[k]
            for e in range(self.start[k], self.start[k + 1]):
                total += self.value[e] * true[self.index[e]]
            if total < 0 or (total > 0 and k < self.equalities):
                for e in range(self.start[k], self.start[k + 1]):
                    j = self.index[e]
                    harm = self.value[e] * (true[j] - x[j]) * (1 if total > 0 else -1)
                    violation[j] += pull * min(max(harm, 0.0), 10 * abs(total))
        return result


def leading(low: cython.double[::1], high: cython.double[::1], count: cython.int) -> Any:
    """Copies of the first `count` ranges."""
    result = np.empty(count), np.empty(count)
    first: cython.double[::1] = result[0]
    second: cython.double[::1] = result[1]
    for j in range(count):
        first[j], second[j] = low[j], high[j]
    return result


def share_violations(
    violation: cython.double[::1],
    lower: cython.double[::1],
    upper: cython.double[::1],
    factor_start: cython.int[::1],
    factor_variable: cython.int[::1],
    factor_exponent: cython.int[::1],
    shares: cython.double[::1],
) -> None:
    """Add each monomial's violation to its variables' `shares`, by their effect on its range."""
    spread: cython.double[::1] = np.zeros(lower.shape[0])
    for v in range(lower.shape[0]):
        if upper[v] - lower[v] == INF:
            spread[v] = 4.0
        elif lower[v] < upper[v]:
            spread[v] = (upper[v] - lower[v]) / max(-lower[v], upper[v])
    for j in range(violation.shape[0]):
        if violation[j] > 0:
            total = TINY
            for f in range(factor_start[j], factor_start[j + 1]):
                total += spread[factor_variable[f]] * factor_exponent[f]
            for f in range(factor_start[j], factor_start[j + 1]):
                v = factor_variable[f]
                shares[v] += min(violation[j], 1e300) * (spread[v] * factor_exponent[f] / total)
