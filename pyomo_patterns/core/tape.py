"""Expressions as functions of the model's own variables: a list of steps, run in order.

A step gives a variable the value of a polynomial, or of a function of one variable. A tape has
the problem's variables, then a reciprocal for each quotient, and last one for each output.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_patterns import prices
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Constraint, Problem
from pyomo_patterns.algebra.rounding import EPSILON, Floats, Indices
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.core.arrays import gather
from pyomo_patterns.core.curvature import SMOOTH
from pyomo_patterns.core.kernels.taylor import Models, backward
from pyomo_patterns.core.rows import Call, FlatRows
from pyomo_patterns.expressions.functions import Function, function_of

_THIRDS = {
    **dict.fromkeys(("exp", "log", "log10", "power", "sinh", "xlogx"), 0.0),
    **{"sin": 1.0, "cos": 1.0, "tanh": 2.0, "atan": 2.0},
}
"""A bound on the size of a function's third derivative; 0 if that has one sign on each piece."""


class Linearisation(NamedTuple):
    """The variables' values and the entries of the steps' Jacobian at a point, with errors."""

    values: Floats
    errors: Floats
    slopes: Floats
    doubts: Floats

    def chained(self, edges: Indices, seeds: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the weighted sum `seeds` along `edges`, and their errors."""
        adjoints, errors = seeds.copy(), np.zeros(len(seeds))
        backward(edges, self.slopes, self.doubts, adjoints, errors)
        return adjoints, errors


class Tape:
    """The errors also cover the allowance of each typed number."""

    def __init__(self, problem: Problem, outputs: Sequence[Constraint]) -> None:
        used = set().union(*(m for row in outputs for m in (*row.body, *row.merged)))
        needed = []
        for d in sorted(problem.definitions, key=lambda d: -d.variable):
            if d.variable in used and (d.operation in SMOOTH or d.operation == "abs"):
                needed.append(d)
                used.update(*d.merged, *d.arguments[0], *d.arguments[-1])
        size, thirds = problem.size, []
        steps: list[int] = []
        rows: list[Constraint] = []
        calls: list[Call] = []
        self.functions: list[Function | None] = []

        def add_row(variable: int, row: Constraint) -> None:
            steps.extend((variable, len(rows), -1))
            rows.append(row)
            thirds.append(0.0)
            self.functions.append(None)

        def add_call(variable: int, operand: int, function: Function, third: float) -> None:
            steps.extend((variable, len(calls), operand))
            calls.append(Call(variable, operand, function))
            thirds.append(third)
            self.functions.append(function)

        for d in reversed(needed):
            if d.operation == POLYNOMIAL:
                add_row(d.variable, Constraint(d.arguments[0], merged=d.merged))
            elif d.operation == QUOTIENT:
                add_call(size, d.operand, function_of("power", -1), 0.0)
                body = {(*m, size): c for m, c in d.arguments[0].items()}
                merged = {(*m, size): c for m, c in d.merged.items()}
                add_row(d.variable, Constraint(body, merged=merged))
                size += 1
            else:
                function = function_of(d.operation, d.parameter)
                add_call(d.variable, d.operand, function, _THIRDS.get(d.operation, math.inf))
        self.outputs = np.arange(size, size + len(outputs))
        for variable, row in enumerate(outputs, size):
            add_row(variable, row)
        self.size = size + len(outputs)
        self.rows = FlatRows(
            rows, [*problem.names, *[""] * (self.size - problem.size)], calls=calls
        )
        self.steps = np.array(steps, np.int32).reshape(-1, 3)
        """Each has its variable, its row in `rows`, and the operand of a call or else -1."""
        self.steps[self.steps[:, 2] >= 0, 1] += len(rows)
        self.thirds = np.array(thirds, float)
        self.leaves = np.array(sorted(used.difference(d.variable for d in needed)), np.int64)
        """The variables that the outputs depend on, and that no step computes."""
        sizes = np.abs(self.rows.coefficients)
        self.doubts = (ALLOWANCE + EPSILON) * (sizes + self.rows.merged)
        self.doubts[~self.rows.is_accurate[self.rows.row]] = math.inf
        self.signs = np.where(np.arange(self.rows.count) < len(rows), 1.0, -1.0)
        """A row's derivatives times this are those of its step."""
        self.effort = prices.TAPE_STEP * (self.rows.work + 4 * len(calls))
        """Of one pass."""

    @cached_property
    def edges(self) -> Indices:
        """For the chain rule, the last step first: its variable, an input and a slope's entry."""
        jacobian, (variables, rows, _) = self.rows.jacobian, self.steps[::-1].T
        spans, entries = gather(np.searchsorted(jacobian.rows, np.arange(len(rows) + 1)), rows)
        edges = np.column_stack(
            [np.repeat(variables, np.diff(spans)), jacobian.columns[entries], entries]
        )
        return np.ascontiguousarray(edges[edges[:, 0] != edges[:, 1]], np.int32)

    @cached_property
    def _numbers(self) -> Models:
        return Models(self, 0)

    def values(self, point: Floats) -> tuple[Floats, Floats]:
        """Of all variables, where the leaves have those of `point`; and their errors."""
        low, high = np.full(self.size, -math.inf), np.full(self.size, math.inf)
        rows = self._numbers.rows
        rows[self.leaves, 0] = low[self.leaves] = high[self.leaves] = point[self.leaves]
        self._numbers.run(low, high)
        return rows[: self.size, 0].copy(), rows[: self.size, 1].copy()

    def linearised(self, point: Floats) -> Linearisation:
        """An error is infinite or NaN where a step is not surely differentiable."""
        self.values(point)
        return self.linearised_again()

    def linearised_again(self) -> Linearisation:
        """The same at the point of the last call of `values`."""
        rows, (values, errors) = self.rows, self._numbers.rows[: self.size].T.copy()
        owners, sizes = rows.jacobian.rows, np.abs(rows.coefficients)
        most = rows.slopes(np.abs(values) + errors, sizes + self.doubts)
        rounding = (2 * rows.degree + 4 + self._products) * EPSILON
        doubts = most * (1 + rounding) - rows.slopes(np.abs(values), sizes)
        self._numbers.slope_errors(of_calls := np.zeros(rows.count))
        doubts = np.where(self.signs[owners] > 0, doubts, of_calls[owners])
        return Linearisation(values, errors, rows.slopes(values) * self.signs[owners], doubts)

    def derivatives(self, at: Linearisation, moves: Any) -> Any:
        """How all variables move with the leaves, for each column of a dense or sparse matrix."""
        sources, targets, entries = self.edges.T
        local = sparse.csr_array((at.slopes[entries], (sources, targets)), (self.size, self.size))
        total = moves
        while abs(moves := local @ moves).sum() > 0:
            total = total + moves
        return total

    @cached_property
    def _products(self) -> Indices:
        """For each entry of the Jacobian, how many products add up to it."""
        return np.bincount(self.rows.jacobian.entry)
