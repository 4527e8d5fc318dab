"""The values of defined variables at a point, in floating point or exactly, and their sizes.

The *size* of a model's own variable is its absolute value. That of a defined variable also
counts what cancelled inside it, to first order: x - y has size |x| + |y|, and f(u) has size
|f(u)| + |f'(u)| size(u). Rounding errors and tolerances are both proportional to it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, evaluate, variables
from pyomo_patterns.algebra.problem import EXTREMES, POLYNOMIAL, QUOTIENT, RAMP, Definition, Problem
from pyomo_patterns.algebra.rounding import UNDERFLOW, Floats, Indices
from pyomo_patterns.algebra.rows import float_coefficients
from pyomo_patterns.algebra.tolerances import ALLOWANCE, FEASIBILITY
from pyomo_patterns.expressions.functions.base import Function
from pyomo_patterns.expressions.functions.catalogue import function_of
from pyomo_patterns.points.terms import Terms

Box = tuple[Floats, Floats]
Merged = Mapping[Monomial, float]

_FUNCTION_ROUNDINGS = 4
"""The error of a library's function, in units in the last place."""

_TIE = 1e-12
"""An argument within this share of its size of a minimum or a maximum may be the true one."""

_MOST_BITS = 2**16
"""Nested powers double the length of an exact value at each level; beyond this it is cut."""

_LEAST_EXPONENT = -1e4
"""exp of a smaller number is taken as exp of this, which still has its sign."""


class Undefined(Exception):
    """A definition has no value at the point."""


class TypedRows:
    """Polynomials, each with what was merged in it, as `Constraint.merged` describes."""

    def __init__(self, rows: Sequence[tuple[Polynomial, Merged]], names: Sequence[str]) -> None:
        padded = [dict.fromkeys(merged, 0) | body if merged else body for body, merged in rows]
        try:
            self.terms = terms = Terms(padded, len(names))
        except OverflowError:
            for polynomial in padded:
                float_coefficients(polynomial, names)  # names the term at fault
            raise
        self._weights = np.abs(terms.coefficients)
        if any(merged for _, merged in rows):
            pairs = zip(rows, padded, strict=True)
            self._weights += [merged.get(m, 0.0) for (_, merged), body in pairs for m in body]
        degree = terms.degree[terms.factors].sum(axis=0).max(initial=0)
        self.roundings = np.bincount(terms.row, minlength=terms.count) + 2.0 * degree + 2.0
        """For each row, a bound on the number of roundings that a term goes through."""

    def with_sizes(self, x: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """The rows' values and sizes, given those of the variables."""
        terms = self.terms
        products = terms.products(x)
        each = np.abs(products)
        if sizes is not x:  # a difference quotient for what cancelled inside the variables
            moved = terms.products(np.abs(x) + FEASIBILITY * (sizes - np.abs(x)))
            each += np.maximum(moved - each, 0.0) / FEASIBILITY
        return terms.sums(terms.coefficients * products), terms.sums(self._weights * each)


class _Level:
    """Definitions that do not depend on each other."""

    def __init__(self, definitions: Sequence[Definition], names: Sequence[str]) -> None:
        rational = [d for d in definitions if d.operation in (POLYNOMIAL, QUOTIENT)]
        self.variables = np.array([d.variable for d in definitions])
        self.rows = TypedRows([(d.arguments[0], d.merged) for d in rational], names)
        self._rational = np.array([d.variable for d in rational], np.int64)
        self._quotients = _pairs([d for d in rational if d.operation == QUOTIENT])
        by_function = defaultdict(list)
        for d in definitions:
            if d.is_function:
                by_function[function_of(d.operation, d.parameter)].append(d)
        self.calls = [(function, *_pairs(listed)) for function, listed in by_function.items()]
        extremes = [
            (d.variable, EXTREMES[d.operation], *d.operands) for d in definitions if d.is_extreme
        ]
        self._extremes = np.array(extremes, np.int64).T

    def fill(self, x: Floats, sizes: Floats | None) -> None:
        quotients, denominators = self._quotients
        if len(self._rational) and sizes is None:
            x[self._rational] = self.rows.terms.values(x)
        elif len(self._rational) and sizes is not None:
            x[self._rational], sizes[self._rational] = self.rows.with_sizes(x, sizes)
        if len(quotients):
            x[quotients] /= x[denominators]
            if sizes is not None:
                below = np.abs(x[denominators])
                cancelled = np.abs(x[quotients]) * (sizes[denominators] - below)
                sizes[quotients] = (sizes[quotients] + cancelled) / below
        if len(self._extremes):
            results, signs, pairs = self._extremes[0], self._extremes[1], self._extremes[2:]
            x[results] = signs * (signs * x[pairs]).max(axis=0)
            if sizes is not None:  # of each argument that rounding may have kept from winning
                close = np.abs(x[pairs] - x[results]) <= _TIE * sizes[pairs]
                sizes[results] = np.where(close, sizes[pairs], 0.0).max(axis=0)
        for function, results, operands in self.calls:
            at = x[operands]
            if sizes is not None:
                inside = np.minimum(np.maximum(at, function.domain[0]), function.domain[1])
                at = np.where(np.abs(inside - at) <= ALLOWANCE * sizes[operands], inside, at)
            x[results] = function.value(at)
            if sizes is not None:
                change = np.abs(function.derivative(at)) * sizes[operands]
                # At an end of the domain the slope may be infinite. The operand's size stands in.
                change = np.where(np.isfinite(change), change, sizes[operands])
                sizes[results] = np.abs(x[results]) + change


def _pairs(definitions: Sequence[Definition]) -> tuple[Indices, Indices]:
    pairs = np.array([(d.variable, d.operand) for d in definitions], np.int64).reshape(-1, 2)
    return pairs[:, 0].copy(), pairs[:, 1].copy()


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
        depths: dict[int, int] = {}
        levels = defaultdict(list)
        for v, definition in self.by_variable.items():
            depths[v] = 1 + max((depths.get(u, 0) for u in self.inputs[v]), default=0)
            levels[depths[v]].append(definition)
        self._levels = [_Level(levels[depth], problem.names) for depth in sorted(levels)]
        self.depth = len(self._levels)
        self.roundings = sum(
            float(level.rows.roundings.max(initial=0)) + _FUNCTION_ROUNDINGS
            for level in self._levels
        )
        """A bound on the number of roundings between a model's variable and a defined one."""

    def clipped(self, x: Floats, box: Box) -> Floats:
        """A copy of `x` with its defined variables computed, each forced into `box` in turn."""
        x = np.array(x, float)
        for level in self._levels:
            level.fill(x, None)
            new = level.variables
            x[new] = np.clip(np.where(np.isfinite(x[new]), x[new], 1.0), *(b[new] for b in box))
        return x

    def to_domains(self, x: Floats) -> Floats:
        """For each operand in a completed point, the move that takes it into its domain."""
        moves = np.zeros(len(x))
        for level in self._levels:
            for function, _, operands in level.calls:
                moves[operands] += x[operands].clip(*function.domain) - x[operands]
        return moves

    def with_sizes(self, x: Floats) -> tuple[Floats, Floats]:
        """The completed point and the sizes. Without definitions, both are `x` itself."""
        if not self._levels:
            return x, x
        x = np.where(self.defined, 0.0, x)
        sizes = np.abs(x)
        for level in self._levels:
            level.fill(x, sizes)
        return x, sizes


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
