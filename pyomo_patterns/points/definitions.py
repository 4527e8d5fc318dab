"""The values of defined variables at a point, in floating point or exactly."""

import math
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, evaluate, variables
from pyomo_patterns.algebra.problem import (
    EXTREMES,
    POLYNOMIAL,
    QUOTIENT,
    RAMP,
    Constraint,
    Definition,
    Problem,
    behind,
)
from pyomo_patterns.algebra.rounding import UNDERFLOW, Floats
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.core.rows import FlatRows
from pyomo_patterns.expressions.functions import Function, function_of

Box = tuple[Floats, Floats]

_FUNCTION_ROUNDINGS = 4
"""The error of a library's function, in units in the last place."""

_DEFINITION_WORK = 4
"""What a definition costs beyond its terms, in entries. A function's operand counts as a term."""

_NO_ROW = Constraint({})

_MOST_BITS = 2**16
"""Nested powers double the length of an exact value at each level; beyond this it is cut."""

_LEAST_EXPONENT = -1e4
"""exp of a smaller number is taken as exp of this, which still has its sign."""


class Undefined(Exception):
    """A definition has no value at the point."""


def roundings_of(rows: FlatRows) -> Floats:
    """For each row, a bound on the number of roundings that a term goes through."""
    return np.diff(rows.matrix.indptr) + 2.0 * rows.degree + 2.0


class Definitions:
    """Computes a problem's defined variables. One without a value becomes NaN or infinite."""

    def __init__(self, problem: Problem) -> None:
        self.by_variable = {
            d.variable: d for d in sorted(problem.definitions, key=lambda d: d.variable)
        }
        self.defined = np.zeros(problem.size, bool)
        self.defined[list(self.by_variable)] = True
        listed = list(self.by_variable.values())
        self.roundings = 0.0
        """A bound on the number of roundings between a model's variable and a defined one."""
        self.work = 0
        if not listed:
            return
        arguments = [
            _NO_ROW if d.is_function else Constraint(d.arguments[0], merged=d.merged)
            for d in listed
        ]
        self._rows = FlatRows(arguments, problem.names)
        self._table = np.array(list(map(_entry, listed)), np.int32)
        self._functions = [
            function_of(d.operation, d.parameter) if d.is_function else None for d in listed
        ]
        self._operands = self._table[[f is not None for f in self._functions], 1]
        self._domains = np.array([f.domain for f in self._functions if f]).reshape(-1, 2).T
        self.work = self._rows.work + _DEFINITION_WORK * len(listed) + 2 * len(self._operands)
        depths = [0.0] * problem.size
        for d, own in zip(listed, roundings_of(self._rows).tolist(), strict=True):
            below = max(map(depths.__getitem__, d.inputs), default=0.0)
            depths[d.variable] = below + own + _FUNCTION_ROUNDINGS
        self.roundings = max(depths)

    @cached_property
    def edges(self) -> tuple[Floats, Floats, Floats]:
        """Each definition with a computed operand, that operand, and where its values may end."""
        edges_of, listed = cache(_edges_of), []
        for v, d in self.by_variable.items():
            if d.has_operand and (edges := edges_of(d.operation, d.parameter)):
                listed += [(v, d.operand, edge) for edge in edges if d.operand in self.by_variable]
        results, operands, ends = np.array(listed, float).reshape(-1, 3).T
        return results.astype(np.int64), operands.astype(np.int64), ends

    def clipped(self, x: Floats, box: Box) -> Floats:
        """A copy of `x` with its defined variables computed, each forced into `box` in turn."""
        return self.with_sizes(np.array(x, float), box)[0]

    def to_domains(self, x: Floats) -> Floats:
        """For each operand in a completed point, the move that takes it into its domain."""
        moves = np.zeros(len(x))
        if self.by_variable:
            at = x[self._operands]
            np.add.at(moves, self._operands, at.clip(*self._domains) - at)
        return moves

    def with_sizes(self, x: Floats, box: Box | None = None) -> tuple[Floats, Floats]:
        """The completed point, and each variable's size as `core.kernels.evaluation` has it."""
        x = np.array(x, float)
        sizes = np.abs(x)
        if self.by_variable:
            rows = self._rows
            rows.evaluator.define(self._table, self._functions, rows.merged, x, sizes, box)
        return x, sizes


def _edges_of(operation: str, parameter: Fraction | None) -> set[float]:
    if operation == QUOTIENT:
        return {0.0}
    function = function_of(operation, parameter)
    return {*filter(math.isfinite, function.domain), *function.excluded}


def _entry(definition: Definition) -> tuple[int, int, int, int]:
    """Its row in the table of `Evaluator.define`."""
    if definition.is_extreme:
        return definition.variable, *definition.operands, EXTREMES[definition.operation]
    return definition.variable, definition.operand if definition.has_operand else -1, -1, 0


class ExactPoint:
    """Evaluates in rational arithmetic, on demand. Only a function's value is a rounded one."""

    def __init__(self, definitions: Definitions, x: Floats, sizes: Floats) -> None:
        self._definitions, self._sizes = definitions, sizes
        self._values: list[Coefficient] = x.tolist()
        self._done: set[int] = set()

    def value(self, polynomial: Polynomial) -> Fraction:
        """Raises `Undefined` if a definition that the polynomial depends on has no value."""
        if definitions := self._definitions.by_variable:
            needed = behind(variables(polynomial), definitions, self._done)
            self._done |= needed
            for v in sorted(needed & definitions.keys()):
                self._values[v] = _shortened(self._compute(definitions[v]))
        return evaluate(polynomial, self._values)

    def _compute(self, definition: Definition) -> Fraction:
        if definition.operation == POLYNOMIAL:
            return evaluate(definition.arguments[0], self._values)
        if definition.is_extreme:
            pick = max if definition.operation == "max" else min
            return pick(Fraction(self._values[v]) for v in definition.operands)
        operand = Fraction(self._values[definition.operand])
        allowance = ALLOWANCE * abs(float(self._sizes[definition.operand]))
        if definition.operation == "exp" and operand < math.log(UNDERFLOW):
            exponent = max(float(operand), _LEAST_EXPONENT)
            return Fraction(Context().exp(Decimal.from_float(exponent)))
        if not definition.is_rational:
            return _call(
                function_of(definition.operation, definition.parameter), operand, allowance
            )
        if definition.operation == "abs":
            return abs(operand)
        if definition.operation == RAMP:
            return max(operand, Fraction(0))
        if abs(operand) <= allowance:
            raise Undefined
        if definition.parameter is not None:
            return operand ** int(definition.parameter)
        return evaluate(definition.arguments[0], self._values) / operand


def _call(function: Function, operand: Fraction, allowance: float) -> Fraction:
    """As typed, the operand may be anywhere within `allowance`: on a closed end, or a pole."""
    low, high = function.domain
    inside = Fraction(low) if operand < low else Fraction(high) if operand > high else operand
    value = float(function.value(float(inside)))
    if abs(inside - operand) > allowance or not math.isfinite(value):
        raise Undefined
    if any(abs(operand - Fraction(point)) <= allowance for point in function.excluded):
        raise Undefined
    return Fraction(value)


def _shortened(value: Fraction) -> Fraction:
    spare = value.denominator.bit_length() - _MOST_BITS
    return Fraction(value.numerator >> spare, value.denominator >> spare) if spare > 0 else value
