"""The rows of a node's LP: their numbers on a box, their scaling, and the bound from a dual.

Sparse matrices are stored by rows, as (start, index, value). Column 0 is the constant 1. Each
entry has an `error`: the exact row, which is nonnegative at every feasible point, has an entry
within that of the float.
"""

import math
from typing import Any

import cython
import numpy as np

INF = cython.declare(cython.double, math.inf)
NAN = cython.declare(cython.double, math.nan)
EPSILON = cython.declare(cython.double, 2.0**-52)
TINY = cython.declare(cython.double, 1e-280)

POINT = cython.declare(cython.double, 1e-7)
"""A range this narrow, relative to its size, is a point as far as an LP solver can tell."""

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


def evaluate(
    low: cython.double[::1],
    high: cython.double[::1],
    is_binary: cython.uchar[::1],
    product_start: cython.int[::1],
    product_end: cython.int[::1],
    term_product: cython.int[::1],
    term_number: cython.double[::1],
    term_doubt: cython.double[::1],
    ends: cython.double[::1],
    value: cython.double[::1],
    error: cython.double[::1],
) -> None:
    """Fill in the terms number * (product of range ends); NaN where an end is infinite.

    `ends` receives l_j at 2j and u_j at 2j + 1. The products of a row with y - l and u - y
    imply that row only if u > l, so a range that is a point is widened. A binary's stays [0, 1].
    """
    j: cython.int
    p: cython.int
    t: cython.int
    size: cython.double
    product: cython.double
    products: cython.double[::1] = np.empty(product_start.shape[0] - 1)
    for j in range(low.shape[0]):
        size = max(abs(low[j]), abs(high[j]))
        ends[2 * j], ends[2 * j + 1] = low[j], high[j]
        if is_binary[j]:
            ends[2 * j], ends[2 * j + 1] = 0.0, 1.0
        elif size < INF and high[j] - low[j] <= POINT * size:
            ends[2 * j + 1] += size if size > 0 else 1.0
    for p in range(products.shape[0]):
        product, size = 1.0, 1.0
        for j in range(product_start[p], product_start[p + 1]):
            product *= ends[product_end[j]]
            size *= abs(ends[product_end[j]]) if ends[product_end[j]] != 0 else 1.0
            if not TINY < size < INF:
                product = NAN
        products[p] = product
    for t in range(term_product.shape[0]):
        value[t] = term_number[t] * products[term_product[t]]
        error[t] = term_doubt[t] * abs(products[term_product[t]])


def combine(
    recipe_start: cython.int[::1],
    recipe_atom: cython.int[::1],
    recipe_weight: cython.double[::1],
    atom_start: cython.int[::1],
    term_column: cython.int[::1],
    term_value: cython.double[::1],
    term_error: cython.double[::1],
    columns: cython.int,
) -> tuple[Any, Any, Any, Any]:
    """Weighted sums of atoms, as (start, index, value, error). One with a NaN is left empty."""
    k: cython.int
    i: cython.int
    t: cython.int
    e: cython.int
    part: cython.double
    count: cython.int = 0
    for i in range(recipe_atom.shape[0]):
        count += atom_start[recipe_atom[i] + 1] - atom_start[recipe_atom[i]]
    starts, indices = np.zeros(recipe_start.shape[0], np.int32), np.empty(count, np.int32)
    values, errors = np.empty(count), np.empty(count)
    start: cython.int[::1] = starts
    index: cython.int[::1] = indices
    value: cython.double[::1] = values
    error: cython.double[::1] = errors
    place: cython.int[::1] = np.zeros(columns, np.int32)
    count = 0
    for k in range(recipe_start.shape[0] - 1):
        for i in range(recipe_start[k], recipe_start[k + 1]):
            for t in range(atom_start[recipe_atom[i]], atom_start[recipe_atom[i] + 1]):
                if term_value[t] == 0 and term_error[t] == 0:
                    continue
                e = place[term_column[t]]
                if not (start[k] <= e < count and index[e] == term_column[t]):
                    e, count = count, count + 1
                    place[term_column[t]], index[e], value[e], error[e] = e, term_column[t], 0, 0
                part = recipe_weight[i] * term_value[t]
                value[e] += part
                error[e] += abs(recipe_weight[i]) * term_error[t] + TINY
                error[e] += EPSILON * (abs(part) + abs(value[e]))
        for e in range(start[k], count):
            if not abs(value[e]) + error[e] < INF:
                count = start[k]
        start[k + 1] = count
    return starts, indices[:count], values[:count], errors[:count]


def column_scales(
    lower: cython.double[::1],
    upper: cython.double[::1],
    usual: cython.double[::1],
    factor_start: cython.int[::1],
    factor_variable: cython.int[::1],
    factor_exponent: cython.int[::1],
    scale: cython.double[::1],
) -> None:
    """Give each monomial a power of two: its size on the box, each variable's capped by `usual`."""
    v: cython.int
    j: cython.int
    f: cython.int
    _: cython.int
    size: cython.double
    sizes: cython.double[::1] = np.empty(lower.shape[0])
    for v in range(lower.shape[0]):
        size = min(max(-lower[v], upper[v]), max(usual[v], 2 * lower[v], -2 * upper[v]))
        sizes[v] = size if size > 0 else 1.0
    for j in range(scale.shape[0]):
        size = 1.0
        for f in range(factor_start[j], factor_start[j + 1]):
            for _ in range(factor_exponent[f]):
                size *= sizes[factor_variable[f]]
        scale[j] = _power_of_two(size)


def scaled(
    start: cython.int[::1],
    index: cython.int[::1],
    value: cython.double[::1],
    column_scale: cython.double[::1],
) -> tuple[Any, Any, Any]:
    """Entries of at most about 1, each row's constant as a lower side, and the rows' scales."""
    k: cython.int
    e: cython.int
    largest: cython.double
    entries, sides = np.zeros(index.shape[0]), np.zeros(start.shape[0] - 1)
    scales = np.empty(start.shape[0] - 1)
    entry: cython.double[::1] = entries
    side: cython.double[::1] = sides
    scale: cython.double[::1] = scales
    for k in range(start.shape[0] - 1):
        largest = 0.0
        for e in range(start[k], start[k + 1]):
            if index[e] > 0:
                largest = max(largest, abs(value[e]) * column_scale[index[e]])
        scale[k] = 1 / _power_of_two(largest) if largest > 0 else 1.0
        for e in range(start[k], start[k + 1]):
            if index[e] > 0:
                entry[e] = min(max(value[e] * column_scale[index[e]] * scale[k], -LARGEST), LARGEST)
            else:
                side[k] = min(max(-value[e] * scale[k], -LARGEST), LARGEST)
    return entries, sides, scales


def dual_bound(
    start: cython.int[::1],
    index: cython.int[::1],
    value: cython.double[::1],
    error: cython.double[::1],
    weights: cython.double[::1],
    low: cython.double[::1],
    high: cython.double[::1],
    residual: cython.double[::1],
    noise: cython.double[::1],
) -> float:
    """A number that the cost cannot go below where the weighted rows are nonnegative.

    On entry `residual` holds the cost and `noise` its error. The rows are subtracted from them,
    and each column is then taken at the worse end of its range.
    """
    k: cython.int
    e: cython.int
    j: cython.int
    a: cython.double
    b: cython.double
    part: cython.double
    total: cython.double = 0.0
    lost: cython.double = 0.0
    for k in range(weights.shape[0]):
        if weights[k] != 0:
            for e in range(start[k], start[k + 1]):
                j, part = index[e], weights[k] * value[e]
                residual[j] -= part
                noise[j] += abs(weights[k]) * error[e] + TINY
                noise[j] += EPSILON * (abs(part) + abs(residual[j]))
    for j in range(residual.shape[0]):
        if residual[j] == 0 and noise[j] == 0:
            continue
        noise[j] *= 1 + 2.0**-20  # for the rounding of the noise itself
        a, b = residual[j] - noise[j], residual[j] + noise[j]
        part = INF
        if b > 0:
            part = (b if low[j] < 0 else a) * low[j]
        if a < 0:
            part = min(part, (a if high[j] > 0 else b) * high[j])
        total += part
        lost += EPSILON * (2 * abs(part) + abs(total)) + (TINY if low[j] or high[j] else 0.0)
    return total - lost if abs(total) < INF else -INF


def violations(
    x: cython.double[::1],
    true: cython.double[::1],
    start: cython.int[::1],
    index: cython.int[::1],
    value: cython.double[::1],
    pull: cython.double[::1],
    equalities: cython.int,
    violation: cython.double[::1],
) -> None:
    """Add to each column's `violation` how far its `true` value would push rows that then fail.

    Row k counts ``pull[k]`` times. The first `equalities` can fail on either side.
    """
    k: cython.int
    e: cython.int
    total: cython.double
    harm: cython.double
    for k in range(pull.shape[0]):
        total = harm = 0.0
        for e in range(start[k], start[k + 1]):
            total += value[e] * true[index[e]]
        if total < 0 or (total > 0 and k < equalities):
            for e in range(start[k], start[k + 1]):
                harm = value[e] * (true[index[e]] - x[index[e]]) * (1 if total > 0 else -1)
                violation[index[e]] += pull[k] * min(max(harm, 0.0), 10 * abs(total))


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
    j: cython.int
    f: cython.int
    v: cython.int
    total: cython.double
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
                shares[v] += violation[j] * (spread[v] * factor_exponent[f] / total)
