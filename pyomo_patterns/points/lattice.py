"""All integer points of a small box at once, to find the few that are worth judging."""

import math
from functools import reduce
from typing import Any

import numpy as np

from pyomo_patterns.algebra.allowance import typed_sizes
from pyomo_patterns.algebra.problem import EXTREMES, QUOTIENT, Constraint, Problem
from pyomo_patterns.algebra.rounding import UNDERFLOW, Floats
from pyomo_patterns.algebra.tolerances import NEARLY
from pyomo_patterns.expressions.functions import function_of


def nearly_feasible(problem: Problem, lower: Floats, upper: Floats, free: list[int]) -> Floats:
    """The values of `free` at each point that fails no row clearly.

    The integers `free` take all their values, and the model's other variables are at `lower`.
    Sizes are at least those of `core.kernels.evaluation`. A point without a value is kept.
    """
    axes = [np.arange(lower[v], upper[v] + 1) for v in free]
    values: list[Any] = list(lower)
    for v, axis in zip(free, np.ix_(*axes), strict=True):
        values[v] = axis
    sizes = [abs(value) for value in values]

    def measure(row: Constraint) -> tuple[Any, Any]:
        terms = (float(c) * math.prod(values[v] for v in m) for m, c in row.body.items())
        parts = (size * math.prod(sizes[v] for v in m) for m, size in typed_sizes(row).items())
        return reduce(np.add, terms, 0.0), reduce(np.add, parts, 0.0)

    for d in problem.definitions:
        value, size = measure(Constraint(d.arguments[0], merged=d.merged))
        if d.operation == QUOTIENT:
            value = value / values[d.operand]
            size = (size + abs(value) * sizes[d.operand]) / abs(values[d.operand])
        elif d.is_extreme:
            sign, other = EXTREMES[d.operation], d.operands[1]
            value = sign * np.maximum(sign * value, sign * values[other])
            size = np.maximum(size, sizes[other])
        elif d.is_function:
            function = function_of(d.operation, d.parameter)
            slope = np.vectorize(function.derivative, [float])(value)
            value = np.vectorize(function.value, [float])(value)
            size = abs(value) + abs(slope) * size
        values[d.variable], sizes[d.variable] = value, size

    fails = np.zeros([len(axis) for axis in axes], bool)
    for row in problem.constraints:
        if row.defines is None:
            value, size = measure(row)
            fails |= (abs(value) if row.equality else -value) > NEARLY * size + UNDERFLOW
    offsets = np.argwhere(~fails)
    return offsets + lower[free]
