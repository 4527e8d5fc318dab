"""The values of defined variables at a point, in floating point or exactly."""

import math
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, evaluate, variables
from pyomo_patterns.algebra.problem import (
    EXTREMES,
    POLYNOMIAL,
    RAMP,
    Constraint,
    Definition,
    Problem,
)
from pyomo_patterns.algebra.rounding import UNDERFLOW, Floats
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.core.rows import FlatRows
from pyomo_patterns.expressions.functions import Function, function_of

Box = tuple[Floats, Floats]

_FUNCTION_ROUNDINGS = 4
"""The error of a library's function, in units in the last place."""


_FUNCTION_WORK = 4
"""What a definition costs beyond its terms, in entries."""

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
        self.inputs = {
            v: set().union(*map(variables, d.arguments)) for v, d in self.by_variable.items()
        }
        self.defined = np.zeros(problem.size, bool)
        self.defined[list(self.by_variable)] = True
        listed = list(self.by_variable.values())
        self.roundings = 0.0
        """A bound on the number of roundings between a model's variable and a defined one."""
        self.work = 0
        if not listed:
            return
        arguments = [Constraint(d.arguments[0], merged=d.merged) for d in listed]
        self._rows = FlatRows(arguments, problem.names)
        self.work = self._rows.work + _FUNCTION_WORK * len(listed)
        self._table = np.array(list(map(_entry, listed)), np.int32)
        self._functions = [
            function_of(d.operation, d.parameter) if d.is_function else None for d in listed
        ]
        calls = [(d.operand, *f.domain) for d, f in zip(listed, self._functions, strict=True) if f]
        operands, *self._domains = np.array(calls, float).reshape(-1, 3).T
        self._operands = operands.astype(np.int64)
        depths: dict[int, float] = {}
        for v, own in zip(self.by_variable, roundings_of(self._rows).tolist(), strict=True):
            below = max((depths.get(u, 0.0) for u in self.inputs[v]), default=0.0)
            depths[v] = below + own + _FUNCTION_ROUNDINGS
        self.roundings = max(depths.values())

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
        inputs, needed = self._definitions.inputs, []
        stack = list(variables(polynomial)) if inputs else []
        while stack:
            if (v := stack.pop()) in inputs and v not in self._done:
                self._done.add(v)
                needed.append(v)
                stack.extend(inputs[v])
        for v in sorted(needed):
            self._values[v] = _shortened(self._compute(self._definitions.by_variable[v]))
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
