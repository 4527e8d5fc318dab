"""Pyomo expressions as exact polynomials in the model's variables and in defined ones."""

import math
import numbers
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core import Param
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables

from pyomo_patterns.algebra.expansion import Terms, settled
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint
from pyomo_patterns.algebra.scalars import Number, as_coefficient, times
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions import constants
from pyomo_patterns.expressions.branches import Branch, is_within
from pyomo_patterns.expressions.builder import Builder, Value, degree_of
from pyomo_patterns.expressions.choices import Choices, combined, negation
from pyomo_patterns.expressions.functions import FUNCTIONS, Pair
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading import audit, logic
from pyomo_patterns.modeling.reading.components import bounds_of, rows_of
from pyomo_patterns.modeling.reading.exponentials import Exponentials
from pyomo_patterns.modeling.reading.models import is_constraint, is_linear
from pyomo_patterns.modeling.reading.refusals import Fault, NonPolynomialError, refusal
from pyomo_patterns.reformulation.substitution import Substitution

_LIFTED = FUNCTIONS.keys() - {"xlogx"}
"""The names of Pyomo's functions of one argument, except floor and ceil."""

_RESTRICTED = {name for name in _LIFTED if math.isfinite(FUNCTIONS[name].domain[0])}
"""Those that lack a value only outside their domain, and never by an overflow."""

_STAND_IN: Value = 1, ONE
"""For a constant without a value, in a branch that is therefore not taken."""

_ROUNDINGS = {"floor": 1, "ceil": -1}
"""Each is sign * floor(sign * x)."""

_CONDITION = "a condition on a variable"


@dataclass(frozen=True)
class _Constant:
    """Stands in for a node whose value is already known."""

    number: Number


class _Known(NamedTuple):
    """What a node was read as."""

    value: Value
    is_linear: bool
    """Whether it is written so."""
    branch: Branch | None
    """The one outside which the value does not hold."""
    node: Any
    """Holding it keeps its id from being used again."""


@dataclass
class _Conditional:
    """An `Expr_if` that is being read, in the branch `outer`."""

    values: list[Value]
    outer: Branch | None
    truth: Polynomial | None = None


class Parser(StreamBasedExpressionVisitor):  # type: ignore[misc]
    """Numbers `variables` in the given order, and any others as they are met.

    A given variable counts as a variable even if it is fixed. Without `lift`, anything but a
    polynomial is a NonPolynomialError.
    With `former_rules`, the graph is the one that certificates of version 2 state.
    With `audited`, each rounded constant is `Inexact`, and any other rounding is an error.
    """

    def __init__(
        self,
        variables: Iterable[Any],
        limits: Limits,
        lift: bool = False,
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
        self.limits, self.audited = limits, audited
        self.bounds: Callable[[int], Pair] = lambda number: bounds_of(self.variables[number])
        self.limiting_rows: Callable[[], Iterable[Constraint]] = tuple
        """Where the ranges come from on which a condition or a power may depend."""
        self.choices = Choices(
            self.builder,
            lambda number: self.bounds(number),
            lambda number: self.variables[number].is_integer(),
            lambda: self.limiting_rows(),
        )
        self.booleans: dict[int, tuple[Any, int]] = {}
        """Each BooleanVar that is not fixed, by its id, with the number of its binary."""
        self._exponentials = Exponentials(self.choices, audited)
        self._conditionals: list[_Conditional] = []
        self._branch_uses: list[int] = []
        """For each open node, the count of `choices` at its start."""
        self._literal: set[int] = set()
        """The nodes of this expression that an ``.nl`` file's numbers were once folded in."""
        self._seen: dict[int, _Known] = {}
        """The nodes of this expression so far."""
        self._named: dict[int, _Known] = {}
        """The same for named expressions, which several components may share."""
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
        count, branch = len(self.builder.definitions), self.choices.branch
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
            self._conditionals.clear()
            self._branch_uses.clear()
            self.choices.branch = branch

    def expanded(self, expression: Any, subject: str) -> Terms:
        """The expression with its sums multiplied out. The builder keeps no definition of it."""
        terms = self.terms(expression, subject)
        self._named.clear()  # such a parser may outlive a change of the model
        if not (definitions := self.builder.definitions):
            return terms
        sums = {v: d for v, d in definitions.items() if d.operation == POLYNOMIAL}
        try:
            return Substitution(sums, self.limits).apply(terms, subject)
        finally:
            self.builder.forget(0)

    def parse(self, expression: Any, subject: str) -> Polynomial:
        """The expanded polynomial."""
        return settled(self.expanded(expression, subject))[0]

    def initializeWalker(self, expression: Any) -> tuple[bool, Value | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Value | None]:
        if index and isinstance(node, nodes.Expr_ifExpression) and not self._enter(node, index):
            return False, (0, ONE)
        if (number := self._numbers.get(id(child))) is not None:
            return False, (1, (number,))
        if type(child) is nodes.MonomialTermExpression:  # most nodes of most models
            factor, variable = child.args
            if type(factor) in (int, float) and id(variable) in self._numbers:
                return False, (self._number(factor), (self._numbers[id(variable)],))
        if type(child) is _Constant:
            return False, (child.number, ONE)
        if type(child) in native_types or not hasattr(type(child), "is_expression_type"):
            return False, (self._number(child), ONE)
        if not child.is_expression_type():
            return False, self._leaf(child)
        known = self._seen.get(id(child)) or self._named.get(id(child))
        if known is None or not is_within(self.choices.branch, known.branch):
            return True, None
        self.choices.branch_uses += known.branch is not None
        self._linear[-1] &= known.is_linear
        self.builder.share(known.value)
        return False, known.value

    def _enter(self, node: Any, index: int) -> bool:
        """Go into a branch of an `Expr_if`. One that is never taken is not read."""
        conditional = self._conditionals[-1]
        if conditional.truth is None:
            terms = self.builder.terms(conditional.values[0])
            if any(settled(terms)[0]):
                self._require_lifting(_CONDITION)
            conditional.truth = logic.as_truth(self.choices, node.arg(0), terms)
        truth = conditional.truth if index == 1 else negation(conditional.truth)
        self.choices.branch = self.choices.inside(truth, conditional.outer)
        return bool(truth)

    def _chosen(self, then: Value, otherwise: Value) -> Value:
        conditional = self._conditionals.pop()
        self.choices.branch, truth = conditional.outer, conditional.truth or {}
        if not any(truth):
            return then if truth else otherwise
        parts = (truth, then), (negation(truth), otherwise)
        return self.builder.sum([self.builder.product(self.choices.value(z), v) for z, v in parts])

    def enterNode(self, node: Any) -> tuple[Any, list[Value]]:
        self._linear.append(True)
        self._branch_uses.append(self.choices.branch_uses)
        if isinstance(node, nodes.PowExpression) and (pinned := self._pinned_in(node.arg(1))):
            self._linear[-1] = False
            inner = self._inner()
            inner._pinned, inner._numbers = pinned, {}
            exponent = inner.terms(node.arg(1), self.builder.subject).get(ONE, 0)
            return (node.arg(0), _Constant(exponent)), []
        values: list[Value] = []
        if isinstance(node, nodes.Expr_ifExpression):
            self._linear[-1] = False  # a writer may read both branches
            self._conditionals.append(_Conditional(values, self.choices.branch))
        return node.args, values

    def linear_rows(self, components: Iterable[Any]) -> Iterator[Constraint]:
        """The rows of those components that are linear constraints, at any point of a walk."""
        inner = Parser((), self.limits, audited=self.audited)
        inner.variables, inner._numbers = self.variables, self._numbers
        for component in filter(is_linear, filter(is_constraint, components)):
            with suppress(PatternsError):  # it is reported when the component is read in its turn
                rows = rows_of(inner.terms, component)
                yield from rows if inner.written_linear else ()

    def _inner(self) -> "Parser":
        """A parser for a part of the expression that has to be a constant."""
        inner = Parser((), self.limits, self.lift, audited=self.audited)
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
            lower, upper = bounds_of(variable)
            if lower != upper or not math.isfinite(lower):
                return {}
            pinned[id(variable)] = lower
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
        elif isinstance(node, nodes.Expr_ifExpression):
            result = self._chosen(*values[1:])
        else:
            result = self._function(node, values)
        if self.builder.former_rules and self.audited:
            result = self._as_folded(node, result)
        linear = self._linear.pop()
        self._linear[-1] &= linear
        is_local = self._branch_uses.pop() < self.choices.branch_uses
        known = _Known(result, linear, self.choices.branch if is_local else None, node)
        (self._named if node.is_named_expression_type() else self._seen)[id(node)] = known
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
        if leaf.is_variable_type() and not leaf.fixed and leaf.is_logical_type():
            return self._boolean(leaf)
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

    def _boolean(self, variable: Any) -> Value:
        self._require_lifting(f"the BooleanVar {variable.name}")
        if id(variable) not in self.booleans:
            if (binary := variable.get_associated_binary()) is None:
                ((number,),) = self.choices.new("", name=variable.name)
            elif id(binary) in self._numbers or self._leaf(binary)[1] != ONE:
                number = self._numbers[id(binary)]
            else:
                return self._leaf(binary)
            self.booleans[id(variable)] = variable, number
        return 1, (self.booleans[id(variable)][1],)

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
        if self.audited and float(value) != value:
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
            operand = self.choices.operand(denominator, "power", Fraction(-1))
            return self.builder.quotient(numerator, operand)
        if not divisor:
            if self.choices.rule_out_branch():
                return _STAND_IN
            raise PatternsError(f"There is a division by zero in {self.builder.subject}.")
        return self.builder.product(numerator, self._raised(divisor, -1))

    def _power(self, base: Value, exponent: Value) -> Value:
        number = self._constant(exponent)
        if number is None:
            self._require_lifting("a variable in an exponent")
            return self._exponentials.power(base, exponent)
        k = constants.snapped(number)
        if self.audited and isinstance(k, int):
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
        if self.audited:
            audit.check_exponent(number, typed, self.builder.subject)
        if typed < 0 or typed.denominator > 1:
            base = self.choices.operand(base, "power", Fraction(typed))
        return self.builder.power(base, typed)

    def _raised(self, base: Number, exponent: Number) -> Value:
        number = constants.raised(base, exponent)
        is_outside = number is None and constants.lacks_power(base, exponent)
        if is_outside and self.choices.rule_out_branch():
            return _STAND_IN
        number, _ = self._valued("pow", number)
        return audit.of_power(base, exponent, number) if self.audited else number, ONE

    def _function(self, node: Any, values: list[Value]) -> Value:
        arguments = [number for number in map(self._constant, values) if number is not None]
        name = node.getname() if isinstance(node, nodes.NumericExpression) else "Expr_if"
        elementary = isinstance(node, nodes.UnaryFunctionExpression)
        if len(arguments) == len(values):
            self._linear[-1] &= elementary  # writers evaluate no others
            number = self._evaluated(node, arguments)
            is_outside = number is None and elementary and name in _RESTRICTED
            if is_outside and self.choices.rule_out_branch():
                return _STAND_IN
            number, _ = self._valued(name, number)
            if self.audited:
                number = audit.of_node(node, arguments, number, self.builder.subject)
            return number, ONE
        part = f"the function {name}() of a variable"
        if elementary and name in _LIFTED:
            self._require_lifting(part)
            return self.builder.function(name, self.choices.operand(values[0], name))
        if isinstance(node, MaxExpression | MinExpression):
            self._require_lifting(part)
            return self.builder.extreme(values, 1 if isinstance(node, MaxExpression) else -1)
        terms = list(map(self.builder.terms, values))
        if elementary and name in _ROUNDINGS:
            self._require_lifting(part)
            sign = _ROUNDINGS[name]
            rounded = self.choices.floor(combined((sign, terms[0])))
            return self.builder.product((sign, ONE), self.choices.value(rounded))
        if isinstance(node, nodes.CountIfExpression):
            self._require_lifting(part)
            return self.choices.value(settled(logic.count(self.choices, node.args, terms))[0])
        if logic.is_logical(node):
            self._require_lifting(_CONDITION)
            if (truth := logic.truth_of(self.choices, node, terms)) is not None:
                return self.choices.value(truth)
        raise refusal([Fault(self.builder.subject, part, liftable=False)])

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
