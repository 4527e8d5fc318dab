"""Pyomo expressions as exact polynomials.

Arithmetic on the model's numbers is exact. Only a constant that is not rational in them, such
as ``sin(p)`` or ``p**0.5``, is evaluated in floating point and then taken as it comes out.
"""

import math
import numbers
from collections import ChainMap
from collections.abc import Iterable, MutableMapping
from fractions import Fraction
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import Param
from pyomo.core import expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_patterns.algebra.expansion import Compound, Expander, Value
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.limits import Limits

_EXACT_POWER_BITS = 100_000
"""A power of a constant that would be longer than this is evaluated in floating point."""


class NonPolynomialError(PatternsError):
    """An expression is no polynomial in the variables that are not fixed."""


def _degree(value: Value) -> int:
    """As written, before anything cancels."""
    return value.degree if isinstance(value, Compound) else len(value[1])


class Parser(StreamBasedExpressionVisitor):  # type: ignore[misc]
    """Numbers `variables` in the given order, and any others as they are met.

    A given variable counts as a variable even if it is fixed.
    """

    def __init__(self, variables: Iterable[Any], limits: Limits) -> None:
        super().__init__()
        self.variables = list(variables)
        self.written_linear = True
        """Whether the last expression is linear as it stands, and not only once expanded."""
        self._numbers: MutableMapping[int, int] = {
            id(variable): number for number, variable in enumerate(self.variables)
        }
        self._limits = limits
        self._expander = Expander(limits)
        self._seen: dict[int, Value] = {}

    def parse(self, expression: Any, subject: str) -> Polynomial:
        """The polynomial. `subject` names the expression's component in errors."""
        self._expander.subject, self.written_linear = subject, True
        try:
            return self._expander.polynomial(self.walk_expression(expression))
        except OverflowError:
            raise PatternsError(
                f"A number in {subject} is too large or too long to compute with exactly."
            ) from None
        finally:
            self._seen.clear()
            self._expander.discard()

    def initializeWalker(self, expression: Any) -> tuple[bool, Value | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Value | None]:
        if type(child) in native_types or not hasattr(type(child), "is_expression_type"):
            return False, (self._number(child), ONE)
        if not child.is_expression_type():
            return False, self._leaf(child)
        if id(child) in self._seen:
            self._expander.share(self._seen[id(child)])
            return False, self._seen[id(child)]
        return True, None

    def enterNode(self, node: Any) -> tuple[Any, list[Value]]:
        if not isinstance(node, nodes.Expr_ifExpression):
            return node.args, []
        # Only the branch that is taken need be a polynomial, though a writer may read both.
        self.written_linear = False
        inner = Parser((), self._limits)
        inner._numbers = ChainMap({}, self._numbers)
        truth = inner.parse(node.arg(0), self._expander.subject)
        if any(truth) or inner.variables:
            raise self._non_polynomial("an Expr_if whose condition holds a variable")
        return (node.arg(1 if truth else 2),), []

    def exitNode(self, node: Any, values: list[Value]) -> Value:
        expander = self._expander
        if isinstance(node, nodes.ProductExpression):
            result = expander.product(*values)
        elif isinstance(node, nodes.SumExpression):
            result = expander.sum(values)
        elif isinstance(node, nodes.PowExpression):
            result = self._power(node, *values)
        elif isinstance(node, nodes.NegationExpression):
            result = expander.product((-1, ONE), values[0])
        elif isinstance(node, nodes.DivisionExpression):
            result = expander.product(values[0], (self._reciprocal(values[1]), ONE))
        elif node.is_named_expression_type() or isinstance(node, nodes.Expr_ifExpression):
            result = values[0]
        else:
            result = self._function(node, values)
        if _degree(result) > 1:
            self.written_linear = False
        self._seen[id(node)] = result
        return result

    def _leaf(self, leaf: Any) -> Value:
        if id(leaf) not in self._numbers:
            if leaf.is_indexed():
                raise PatternsError(f"{leaf.name} in {self._expander.subject} lacks an index.")
            if not leaf.is_variable_type() or leaf.fixed:
                # Asking a scalar Param for a value that it lacks would give it an entry.
                unset = isinstance(leaf, Param) and not len(leaf)
                value = None if unset else leaf(exception=False)
                if value is None:
                    kind = "fixed variable" if leaf.is_variable_type() else "Param"
                    raise PatternsError(
                        f"The {kind} {leaf.name} in {self._expander.subject} has no value."
                    )
                return self._number(value), ONE
            self._numbers[id(leaf)] = len(self.variables)
            self.variables.append(leaf)
        return 1, (self._numbers[id(leaf)],)

    def _number(self, value: Any) -> Coefficient:
        if type(value) is not float:
            if value is None:
                raise PatternsError(f"An Expression in {self._expander.subject} has no value.")
            if isinstance(value, numbers.Rational):
                top, bottom = int(value.numerator), int(value.denominator)
                return top if bottom == 1 else Fraction(top, bottom)
            if isinstance(value, str | complex) or not hasattr(value, "__float__"):
                raise PatternsError(f"{value!r} in {self._expander.subject} is not a real number.")
        if not math.isfinite(value):
            shown = "NaN" if math.isnan(value) else "an infinite number"
            raise PatternsError(f"There is {shown} in {self._expander.subject}.")
        return float(value)

    def _constant(self, value: Value) -> Coefficient | None:
        if _degree(value):
            self.written_linear = False  # a writer would not see the cancellation
        polynomial = self._expander.polynomial(value)
        return None if any(polynomial) else polynomial.get(ONE, 0)

    def _reciprocal(self, value: Value) -> Fraction:
        divisor = self._constant(value)
        if divisor is None:
            raise self._non_polynomial("a division by a variable")
        if not divisor:
            raise PatternsError(f"There is a division by zero in {self._expander.subject}.")
        return 1 / Fraction(divisor)

    def _power(self, node: Any, base: Value, exponent: Value) -> Value:
        k = self._constant(exponent)
        if k is None:
            raise self._non_polynomial("a variable in an exponent")
        varies = _degree(base)
        if k == 0:
            self.written_linear &= not varies
            return 1, ONE
        if varies and k > 0 and k == int(k):
            return self._expander.power(base, int(k))
        constant = self._constant(base)
        if constant is None:
            kind = "negative" if k < 0 else "fractional"
            raise self._non_polynomial(f"the {kind} power {float(k):g} of a variable")
        bits = sum(part.bit_length() for part in constant.as_integer_ratio())
        if constant and k == int(k) and bits * abs(int(k)) < _EXACT_POWER_BITS:
            return Fraction(constant) ** int(k), ONE
        return self._function(node, [base, exponent])

    def _function(self, node: Any, values: list[Value]) -> Value:
        arguments = [self._constant(value) for value in values]
        name = node.getname() if isinstance(node, nodes.NumericExpression) else "Expr_if"
        if None in arguments:
            raise self._non_polynomial(f"the function {name}() of a variable")
        # Writers evaluate only the elementary functions.
        self.written_linear &= isinstance(node, nodes.UnaryFunctionExpression | nodes.PowExpression)
        try:
            floats = [float(argument or 0) for argument in arguments]
            result = node.create_node_with_local_data(tuple(floats))(exception=False)
        except (ArithmeticError, ValueError, TypeError):
            result = None
        if result is None:
            raise PatternsError(f"The constant {name}() in {self._expander.subject} has no value.")
        return self._number(result), ONE

    def _non_polynomial(self, part: str) -> NonPolynomialError:
        subject = self._expander.subject
        return NonPolynomialError(
            f"{subject[0].upper()}{subject[1:]} is not a polynomial: it has {part}."
        )
