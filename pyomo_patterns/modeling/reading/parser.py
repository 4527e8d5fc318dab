"""Pyomo expressions as exact polynomials in the model's variables and in defined ones."""

import math
import numbers
from collections import ChainMap
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import Param
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables

from pyomo_patterns.algebra.expansion import Terms, settled
from pyomo_patterns.algebra.inexact import signed
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL
from pyomo_patterns.algebra.scalars import Number, as_coefficient, times
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions import constants
from pyomo_patterns.expressions.builder import Builder, Value, degree_of
from pyomo_patterns.expressions.functions import FUNCTIONS
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading import audit
from pyomo_patterns.modeling.reading.components import read_box
from pyomo_patterns.modeling.reading.exponentials import Exponentials
from pyomo_patterns.modeling.reading.refusals import Fault, NonPolynomialError, refusal
from pyomo_patterns.reformulation.substitution import Substitution

_LIFTED = FUNCTIONS.keys() - {"xlogx"}
"""The names of Pyomo's functions of one argument, except floor and ceil."""


@dataclass(frozen=True)
class _Constant:
    """Stands in for a node whose value is already known."""

    number: Number


class Parser(StreamBasedExpressionVisitor):  # type: ignore[misc]
    """Numbers `variables` in the given order, and any others as they are met.

    A given variable counts as a variable even if it is fixed. Without `lift`, anything but a
    polynomial is a NonPolynomialError. `has_sets` says whether the model has SOS constraints.
    With `former_rules`, the graph is the one that certificates of version 2 state.
    With `audited`, each rounded constant is `Inexact`, and any other rounding is an error.
    """

    def __init__(
        self,
        variables: Iterable[Any],
        limits: Limits,
        lift: bool = False,
        has_sets: bool = False,
        former_rules: bool = False,
        audited: bool = False,
    ) -> None:
        super().__init__()
        self.variables = list(variables)
        self.lift = lift
        self.builder = Builder(limits, former_rules)
        self._numbers: MutableMapping[int, int] = {
            id(variable): number for number, variable in enumerate(self.variables)
        }
        self._limits = limits
        self._exponentials = Exponentials(self.builder, self.variables, has_sets, audited)
        self._audited = audited
        self._literal: set[int] = set()
        """The nodes of this expression that an ``.nl`` file's numbers were once folded in."""
        self._seen: dict[int, tuple[Value, bool]] = {}
        """The value of each node of this expression so far, and whether it is written linear."""
        self._named: dict[int, tuple[Value, bool, Any]] = {}
        """The same for named expressions, which several components may share. Holding the node
        keeps its id from being used again."""
        self._linear = [True]
        """For the whole expression and for each open node, whether it is written linear so far."""
        self._pinned: dict[int, Any] = {}
        """The variables that count as constants, by their ids, each with its one value."""

    @property
    def written_linear(self) -> bool:
        """Whether the last expression is linear as it stands, and not only once expanded."""
        return self._linear[0]

    def terms(self, expression: Any, subject: str) -> Terms:
        """The expression in the builder's graph. `subject` names its component in errors."""
        self.builder.subject, self._linear = subject, [True]
        count = len(self.builder.definitions)
        try:
            return self.builder.terms(self.walk_expression(expression))
        except OverflowError:
            raise PatternsError(
                f"A number in {subject} is too large or too long to compute with exactly."
            ) from None
        except NonPolynomialError:
            self.builder.forget(count)
            self._named.clear()
            raise
        finally:
            self._seen.clear()
            self._literal.clear()

    def expanded(self, expression: Any, subject: str) -> Terms:
        """The expression with its sums multiplied out. The builder keeps no definition of it."""
        terms = self.terms(expression, subject)
        self._named.clear()  # such a parser may outlive a change of the model
        if not (definitions := self.builder.definitions):
            return terms
        sums = {v: d for v, d in definitions.items() if d.operation == POLYNOMIAL}
        try:
            return Substitution(sums, self._limits).apply(terms, subject)
        finally:
            self.builder.forget(0)

    def parse(self, expression: Any, subject: str) -> Polynomial:
        """The expanded polynomial."""
        return settled(self.expanded(expression, subject))[0]

    def initializeWalker(self, expression: Any) -> tuple[bool, Value | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Value | None]:
        if (number := self._numbers.get(id(child))) is not None:
            return False, (1, (number,))
        if type(child) is _Constant:
            return False, (child.number, ONE)
        if type(child) in native_types or not hasattr(type(child), "is_expression_type"):
            return False, (self._number(child), ONE)
        if not child.is_expression_type():
            return False, self._leaf(child)
        known = self._seen.get(id(child)) or self._named.get(id(child))
        if known is None:
            return True, None
        self._linear[-1] &= known[1]
        self.builder.share(known[0])
        return False, known[0]

    def enterNode(self, node: Any) -> tuple[Any, list[Value]]:
        self._linear.append(True)
        if isinstance(node, nodes.PowExpression) and (pinned := self._pinned_in(node.arg(1))):
            self._linear[-1] = False
            inner = self._inner()
            inner._pinned, inner._numbers = pinned, {}
            exponent = inner.terms(node.arg(1), self.builder.subject).get(ONE, 0)
            return (node.arg(0), _Constant(exponent)), []
        if not isinstance(node, nodes.Expr_ifExpression):
            return node.args, []
        # Only the branch that is taken need be a polynomial, though a writer may read both.
        self._linear[-1] = False
        inner = self._inner()
        truth = settled(inner.terms(node.arg(0), self.builder.subject))[0]
        signed(truth.get(ONE, 0))
        if any(truth) or inner.variables:
            raise self._refusal("an Expr_if whose condition holds a variable")
        return (node.arg(1 if truth else 2),), []

    def _inner(self) -> "Parser":
        """A parser for a part of the expression that has to be a constant."""
        inner = Parser((), self._limits, self.lift, audited=self._audited)
        inner._numbers, inner._pinned = ChainMap({}, self._numbers), self._pinned
        return inner

    def _pinned_in(self, exponent: Any) -> dict[int, Any]:
        """The exponent's variables with their values, if the bounds of each leave it only one.

        That is how an ``.nl`` file holds a fixed variable or a parameter of JuMP.
        """
        if type(exponent) in native_types or self.builder.former_rules or self._pinned:
            return {}
        pinned = {}
        for variable in identify_variables(exponent):
            if variable.fixed and id(variable) not in self._numbers:
                continue
            lower, upper = read_box([variable])
            if lower != upper or not math.isfinite(lower.item()):
                return {}
            pinned[id(variable)] = lower.item()
        return pinned

    def exitNode(self, node: Any, values: list[Value]) -> Value:
        if isinstance(node, nodes.ProductExpression):
            result = self.builder.product(*values)
            self._linear[-1] &= not (degree_of(values[0]) and degree_of(values[1]))
        elif isinstance(node, nodes.SumExpression):
            result = self.builder.sum(values)
        elif isinstance(node, nodes.PowExpression):
            result = self._power(*values)
        elif isinstance(node, nodes.NegationExpression):
            result = times(-1, values[0][0]), values[0][1]
        elif isinstance(node, nodes.DivisionExpression):
            result = self._quotient(*values)
        elif node.is_named_expression_type():
            result = values[0]
            self._named[id(node)] = result, self._linear[-1], node
        elif isinstance(node, nodes.Expr_ifExpression):
            result = values[0]
        else:
            result = self._function(node, values)
        if self.builder.former_rules and self._audited:
            result = self._as_folded(node, result)
        linear = self._linear.pop()
        self._linear[-1] &= linear
        self._seen[id(node)] = result, linear
        return result

    def _as_folded(self, node: Any, result: Value) -> Value:
        """Release 1.1 did the arithmetic on an ``.nl`` file's numbers in floating point.

        `files.nl_expressions` now starts that arithmetic with a sum of one number.
        """
        inner = [id(arg) for arg in node.args if type(arg) not in native_types]
        is_start = type(node) is nodes.NPV_SumExpression and node.nargs() == 1
        if not ((inner or is_start) and self._literal.issuperset(inner)):
            return result
        self._literal.add(id(node))
        number, folded = self.builder.constant(result), node(exception=False)
        if number is None or not isinstance(folded, float):
            return result
        return audit.rounded_to(self._number(folded), number), ONE

    def _leaf(self, leaf: Any) -> Value:
        subject = self.builder.subject
        if leaf.is_indexed():
            raise PatternsError(f"{leaf.name} in {subject} lacks an index.")
        if id(leaf) in self._pinned:
            return self._pinned[id(leaf)], ONE
        if leaf.is_variable_type() and not leaf.fixed:
            self._numbers[id(leaf)] = len(self.variables)
            self.variables.append(leaf)
            return 1, (self._numbers[id(leaf)],)
        # Asking a scalar Param for a value that it lacks would give it an entry.
        unset = isinstance(leaf, Param) and not len(leaf)
        value = None if unset else leaf(exception=False)
        if value is None:
            kind = "fixed variable" if leaf.is_variable_type() else "Param"
            raise PatternsError(f"The {kind} {leaf.name} in {subject} has no value.")
        return self._number(value), ONE

    def _number(self, value: Any) -> Coefficient:
        subject = self.builder.subject
        if type(value) is int:
            return value
        if type(value) is not float:
            if value is None:
                raise PatternsError(f"An Expression in {subject} has no value.")
            if isinstance(value, numbers.Rational):
                top, bottom = int(value.numerator), int(value.denominator)
                return top if bottom == 1 else Fraction(top, bottom)
            if isinstance(value, str | complex) or not hasattr(value, "__float__"):
                raise PatternsError(f"{value!r} in {subject} is not a real number.")
        if not math.isfinite(value):
            shown = "NaN" if math.isnan(value) else "an infinite number"
            raise PatternsError(f"There is {shown} in {subject}.")
        if self._audited and float(value) != value:
            raise PatternsError(f"{value!r} in {subject} is rounded to a float.")
        return float(value)

    def _constant(self, value: Value) -> Number | None:
        if degree_of(value):
            self._linear[-1] = False  # a writer would not see a cancellation
        return self.builder.constant(value)

    def _quotient(self, numerator: Value, denominator: Value) -> Value:
        divisor = self._constant(denominator)
        if divisor is None:
            self._require_lifting("a division by a variable")
            return self.builder.quotient(numerator, denominator)
        if not divisor:
            raise PatternsError(f"There is a division by zero in {self.builder.subject}.")
        return self.builder.product(numerator, self._raised(divisor, -1))

    def _power(self, base: Value, exponent: Value) -> Value:
        number = self._constant(exponent)
        if number is None:
            self._require_lifting("a variable in an exponent")
            return self._exponentials.power(base, exponent)
        k = constants.snapped(number)
        if self._audited and isinstance(k, int):
            audit.check_exponent(number, k, self.builder.subject)
        if k == 1:
            return base
        constant = self._constant(base)
        if k == 0:
            return 1, ONE
        if constant is not None:
            return self._raised(constant, k if isinstance(k, int) else number)
        if k < 0 or not isinstance(k, int):
            kind = "negative" if k < 0 else "fractional"
            self._require_lifting(f"the {kind} power {float(k):g} of a variable")
        typed = k if isinstance(k, int) else constants.as_typed(number)
        if self._audited:
            audit.check_exponent(number, typed, self.builder.subject)
        return self.builder.power(base, typed)

    def _raised(self, base: Number, exponent: Number) -> Value:
        number, _ = self._valued("pow", constants.raised(base, exponent))
        return audit.of_power(base, exponent, number) if self._audited else number, ONE

    def _function(self, node: Any, values: list[Value]) -> Value:
        arguments = [number for number in map(self._constant, values) if number is not None]
        name = node.getname() if isinstance(node, nodes.NumericExpression) else "Expr_if"
        elementary = isinstance(node, nodes.UnaryFunctionExpression)
        if len(arguments) == len(values):
            self._linear[-1] &= elementary  # writers evaluate no others
            number, _ = self._valued(name, self._evaluated(node, arguments))
            if self._audited:
                number = audit.of_node(node, arguments, number, self.builder.subject)
            return number, ONE
        part = f"the function {name}() of a variable"
        if isinstance(node, MaxExpression | MinExpression):
            self._require_lifting(part)
            return self.builder.extreme(values, 1 if isinstance(node, MaxExpression) else -1)
        if not (elementary and name in _LIFTED):
            raise self._refusal(part)
        self._require_lifting(part)
        return self.builder.function(name, values[0])

    def _evaluated(self, node: Any, arguments: list[Number]) -> Number | None:
        def function(*point: float) -> object:
            return node.create_node_with_local_data(point)(exception=False)

        smooth = isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _LIFTED
        if smooth or isinstance(node, MaxExpression | MinExpression):
            return constants.evaluated(function, arguments)
        # A step has no slope by which to carry a doubt, and an external function is called once.
        point = [float(as_coefficient(argument)) for argument in arguments]
        return constants.evaluated(lambda: function(*point), [])

    def _valued(self, name: str, number: Number | None) -> Value:
        if number is None:
            raise PatternsError(f"The constant {name}() in {self.builder.subject} has no value.")
        return number, ONE

    def _require_lifting(self, part: str) -> None:
        if not self.lift:
            raise refusal([Fault(self.builder.subject, part, liftable=True)])

    def _refusal(self, part: str) -> NonPolynomialError:
        return refusal([Fault(self.builder.subject, part, liftable=False)])
