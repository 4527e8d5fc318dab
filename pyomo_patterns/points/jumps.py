"""Moving a point onto a jump, or clear of it, so that floating point takes the same side.

The judge puts a point that is within rounding of a jump on the jump. Pyomo's evaluation of such a
point may come out on either side.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.polynomials import evaluate, variables
from pyomo_patterns.algebra.problem import Problem, behind
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.tolerances import JUMP
from pyomo_patterns.points.definitions import ExactPoint
from pyomo_patterns.points.feasibility import Judge
from pyomo_patterns.points.local_search import LocalSearch, Point

_DIGITS = 12
"""A value that is this close to a shorter decimal was probably meant to be it."""

_BITS = 40
"""Floating point adds a few numbers of so many bits without rounding."""

_LEVEL = 1e-7
"""What a move may cost, as a share of the objective or of 1."""


def clear_of_jumps(graph: Problem, best: Point) -> Point:
    """A feasible point of about the same value, with as few doubtful sides as can be had."""
    if best.x is None or all(row.gate is None for row in graph.constraints):
        return best
    judge, limit = Judge(graph), best.value + _LEVEL * max(1.0, abs(best.value))
    for rounding, spared in ((_to_decimal, 0), (_to_binary, 0), (_to_binary, 1)):
        doubtful = _doubtful(judge, best).values()
        if held := sorted(set().union(*(sorted(own)[spared:] for own in doubtful))):
            lower, upper = graph.lower.copy(), graph.upper.copy()
            rounded = np.clip(list(map(rounding, _values(best)[held])), lower[held], upper[held])
            lower[held] = upper[held] = rounded
            moved = _moved(replace(graph, lower=lower, upper=upper), best, limit)
            if rounding is _to_decimal or len(_doubtful(judge, moved)) < len(doubtful):
                best = moved
    rows = list(graph.constraints)
    for number in _doubtful(judge, best):
        rows[number] = replace(rows[number], strict=True)
        moved = _moved(replace(graph, constraints=tuple(rows)), best, limit)
        if moved is best:
            rows[number] = graph.constraints[number]
        best = moved
    return best


def _to_decimal(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _to_binary(value: float) -> float:
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(math.ldexp(fraction, _BITS)), exponent - _BITS)


def _values(point: Point) -> Floats:
    assert point.x is not None
    return point.x


def _moved(problem: Problem, point: Point, limit: float) -> Point:
    """The nearest point of `problem` if its value is within the limit, and else the given one."""
    search = LocalSearch(problem)
    search.consider(_values(point))
    return search.best if search.best.value <= limit else point


def _doubtful(judge: Judge, point: Point) -> dict[int, set[int]]:
    """The rows of jumps whose side rounding could decide, each with its continuous variables."""
    at, defined, found = judge.measure(_values(point)), judge.definitions.by_variable, {}
    exact, x = ExactPoint(judge.definitions, at.x, at.variable_sizes), at.x.tolist()
    for number, row in enumerate(judge.rows):
        if row.gate is None or row.strict or not evaluate(row.gate, x):
            continue
        if at.values[number + 1] > JUMP * at.sizes[number + 1]:
            continue
        held = behind(variables(row.body), defined)
        own = {v for v in held if v not in defined and not judge.problem.integer[v]}
        if exact.value(row.body) or not (
            len(own) < 2 or all(x[v] == _to_binary(x[v]) for v in own)
        ):
            found[number] = own
    return found
