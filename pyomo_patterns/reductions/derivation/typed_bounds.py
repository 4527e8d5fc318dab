"""The bounds of variables as they were typed: in `Var` or as rows, and perhaps rounded.

A polynomial row's allowance covers the rounding of its variables' bounds. A function has no
allowance: sin(x) is not 0 at the float that stands for pi. So its argument's range is widened.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra.allowance import is_bound_row, is_short
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import round_down, round_up
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.expressions.functions import function_of


class RowBound(NamedTuple):
    """The bound on one variable that the constraint number `row` states."""

    row: int
    variable: int
    upper: bool
    value: float


class RoundedBound(NamedTuple):
    """A bound of a function's argument, and how far out it may lie as typed."""

    variable: int
    value: float
    widened: float
    is_near_zero: bool
    """Whether the function may be 0 between the two, so that its sign is in doubt."""


def row_bounds(graph: Problem) -> list[RowBound]:
    """The bounds that are written as rows.

    Those of a variable that they leave no value are left out: as rows they get the margin.
    """
    defined = {d.variable for d in graph.definitions}
    found = []
    for number, row in enumerate(graph.constraints):
        if not is_bound_row(row, graph.integer):
            continue
        (variable,) = max(row.body)
        rises = row.body[variable,] > 0
        end = -row.body.get(ONE, 0) if rises else row.body.get(ONE, 0)
        if variable in defined or math.isinf(nearest(end)):
            continue
        if rises or row.equality:
            found.append(RowBound(number, variable, False, round_down(end) + 0.0))
        if not rises or row.equality:
            found.append(RowBound(number, variable, True, round_up(end) + 0.0))
    box = _with_bounds(graph, found)
    return [bound for bound in found if box.lower[bound.variable] <= box.upper[bound.variable]]


def with_rows_as_bounds(graph: Problem) -> Problem:
    """The same feasible points, with the `row_bounds` in the box and without their rows."""
    bounds = row_bounds(graph)
    moved = {bound.row for bound in bounds}
    rows = tuple(row for number, row in enumerate(graph.constraints) if number not in moved)
    return replace(_with_bounds(graph, bounds), constraints=rows)


def _with_bounds(graph: Problem, bounds: list[RowBound]) -> Problem:
    lower, upper = graph.lower.copy(), graph.upper.copy()
    for _, variable, is_upper, value in bounds:
        if is_upper:
            upper[variable] = min(upper[variable], value)
        else:
            lower[variable] = max(lower[variable], value)
    return replace(graph, lower=lower, upper=upper)


def rounded_bounds(graph: Problem) -> list[RoundedBound]:
    """The bounds of functions' arguments that may have been rounded.

    One within its allowance of a pole is left out: pi/2 keeps tan on one branch.
    """
    found, at_pole = [], set()
    is_fractional = (np.floor([graph.lower, graph.upper]) != [graph.lower, graph.upper]).any(axis=0)
    doubtful = set(np.flatnonzero(is_fractional & ~graph.integer).tolist())
    for definition in graph.definitions if doubtful else ():
        if not definition.is_function or definition.operand not in doubtful:
            continue
        function = function_of(definition.operation, definition.parameter)
        for value, widened in _long_ends(graph, definition.operand):
            low, high = function.range(min(value, widened), max(value, widened))
            if low == -math.inf or high == math.inf:
                at_pole.add((definition.operand, widened))
            found.append(RoundedBound(definition.operand, value, widened, low < 0 < high))
    return [bound for bound in found if (bound.variable, bound.widened) not in at_pole]


def _long_ends(graph: Problem, variable: int) -> Iterator[tuple[float, float]]:
    """Each finite bound that is not short in binary, and that bound moved out by its allowance."""
    for end, outward in ((graph.lower.item(variable), -1), (graph.upper.item(variable), 1)):
        widened = end + outward * ALLOWANCE * abs(end)
        if math.isfinite(widened) and not end.is_integer() and not is_short(end):
            yield end, widened


def with_widened_arguments(graph: Problem) -> Problem:
    """The graph on a box that holds its functions' arguments as their bounds were typed."""
    if graph.is_empty or not (bounds := rounded_bounds(graph)):
        return graph
    lower, upper = graph.lower.copy(), graph.upper.copy()
    for bound in bounds:
        (upper if bound.widened > bound.value else lower)[bound.variable] = bound.widened
    return replace(graph, lower=lower, upper=upper)
