"""The range of a polynomial in defined variables, by interval arithmetic on the graph."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.inexact import Inexact, ends_of
from pyomo_patterns.algebra.polynomials import Polynomial, negate, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Definition, behind
from pyomo_patterns.algebra.ranges import greatest_value
from pyomo_patterns.algebra.rounding import round_up
from pyomo_patterns.expressions.functions import Pair, function_of
from pyomo_patterns.expressions.graph import renumbered

EVERYTHING = (-math.inf, math.inf)

_ERROR = -2
"""The number of a variable in [-1, 1] that stands for the errors of rounded coefficients."""

_RECIPROCAL = -1
"""The number that the reciprocal of a denominator has while its quotient is evaluated."""


def range_of(
    polynomial: Polynomial,
    definitions: Mapping[int, Definition],
    bounds: Callable[[int], Pair],
    limits: Sequence[Mapping[object, Pair]] = (),
) -> Pair:
    """Bounds on its values, given the `bounds` of each variable that is not defined.

    Each of `limits` holds further ranges, for variables of any kind.
    """
    ranges: dict[int, Pair] = {}
    add_ranges(variables(polynomial), definitions, bounds, ranges, limits)
    return _of_polynomial(polynomial, ranges)


def add_ranges(
    wanted: Iterable[int],
    definitions: Mapping[int, Definition],
    bounds: Callable[[int], Pair],
    ranges: dict[int, Pair],
    limits: Sequence[Mapping[object, Pair]] = (),
) -> None:
    """Add to the known `ranges` those of the variables `wanted`, and of all below them."""
    for v in sorted(behind(wanted, definitions, ranges)):
        low, high = _of_definition(definitions[v], ranges) if v in definitions else bounds(v)
        for own in (known[v] for known in limits if v in known):
            low, high = within((low, high), own)
        ranges[v] = (low, high) if low <= high else EVERYTHING


def within(ends: Pair, limits: Pair) -> Pair:
    """What two ranges share. If that is nothing then any range holds, and `limits` is taken."""
    low, high = max(ends[0], limits[0]), min(ends[1], limits[1])
    return (low, high) if low <= high else limits


def _of_definition(definition: Definition, ranges: dict[int, Pair]) -> Pair:
    first = definition.arguments[0]
    if definition.operation == POLYNOMIAL:
        return _of_polynomial(first, ranges)
    if definition.is_extreme:
        pick = max if definition.operation == "max" else min
        low, high = map(pick, *(ranges[v] for v in definition.operands))
        return low, high
    operand = ranges[definition.operand]
    if definition.operation != QUOTIENT:
        return function_of(definition.operation, definition.parameter).range(*operand)
    ranges[_RECIPROCAL] = function_of("power", -1).range(*operand)
    return _of_polynomial({(_RECIPROCAL, *m): c for m, c in first.items()}, ranges)


def _of_polynomial(polynomial: Polynomial, ranges: Mapping[int, Pair]) -> Pair:
    if rounded := {m: ends_of(c) for m, c in polynomial.items() if isinstance(c, Inexact)}:
        errors = {(_ERROR, *m): (high - low) / 2 for m, (low, high) in rounded.items()}
        polynomial = {**{m: Fraction(c) for m, c in polynomial.items()}, **errors}
        ranges = ChainMap({_ERROR: (-1.0, 1.0)}, ranges)  # type: ignore[arg-type]
    place = {v: k for k, v in enumerate(variables(polynomial))}
    lower, upper = np.array([ranges[v] for v in place], float).reshape(-1, 2).T
    local = renumbered(polynomial, place)
    negated, greatest = (greatest_value(p, lower, upper) for p in (negate(local), local))
    return -round_up(negated), round_up(greatest)
