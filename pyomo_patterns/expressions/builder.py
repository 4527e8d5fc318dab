"""Builds the graph of a model: polynomials in its variables and in defined ones.

The rules depend on nothing but the expressions. Certificates state the graph and are compared
with it, so a change of rule is a change of their format.

- Constants are merged, and like terms are collected. Nothing else is multiplied out.
- A sum of several terms gets a variable if it is multiplied by a variable or raised to a power.
  So does a denominator or a function's argument that is no single variable.
- A minimum or a maximum is a balanced tree of pairs, whose members are variables.
- Constant factors stay outside products and quotients, and equal definitions are shared.
- A product with x log(x) in it holds that as one function, also in x (log(x) + c).
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra import monomials
from pyomo_patterns.algebra.expansion import Compound, Terms, flatten, settled
from pyomo_patterns.algebra.inexact import signed
from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Definition
from pyomo_patterns.algebra.scalars import Number, as_coefficient, times
from pyomo_patterns.expressions.constants import raised
from pyomo_patterns.expressions.entropy import Entropy, find_entropy
from pyomo_patterns.limits import Limits

Value = tuple[Number, Monomial | Compound]
"""A number times a monomial, or times a sum whose terms are not yet collected."""

FIRST_DEFINED = 2**29
"""Defined variables are numbered from here until the count of the model's own is known."""

_MOST_SEARCHED = 32
"""A longer sum is not searched for the log(x) that goes with a factor x."""


def degree_of(value: Value) -> int:
    """As written, before anything cancels."""
    part = value[1]
    return part.degree if isinstance(part, Compound) else len(part)


def _key(operation: str, arguments: Iterable[Polynomial], parameter: Fraction | None) -> object:
    return operation, parameter, *map(_frozen, arguments)


def _frozen(polynomial: Polynomial) -> object:
    """Most arguments have one term, for which a set would take four times the space."""
    return tuple(polynomial.items()) if len(polynomial) == 1 else frozenset(polynomial.items())


class Builder:
    """Combines values, and collects the definitions. `subject` names their source in errors.

    With `former_rules` it builds the graphs that certificates of version 2 state.
    """

    def __init__(self, limits: Limits, former_rules: bool = False) -> None:
        self.former_rules = former_rules
        self.subject = "the expression"
        self.definitions: dict[int, Definition] = {}
        self._limits = limits
        self._variables: dict[object, int] = {}
        self._factors: dict[Compound, int] = {}
        """Spares a sum that is used many times the look-up by its terms."""
        self._has_logarithm = False

    def sum(self, values: list[Value]) -> Value:
        total = Compound(0, 0)
        for number, part in values:
            if isinstance(part, Compound):
                total.parts.append((number, ONE, part))
                total.degree = max(total.degree, part.degree)
            else:
                total.parts.append((number, part, None))
                total.degree = max(total.degree, len(part))
        return 1, total

    def terms(self, value: Value) -> Terms:
        """The value with its like terms collected."""
        number, part = value
        if not isinstance(part, Compound):
            return {part: number}
        self.share(value)
        terms = flatten(part)
        if type(number) is int and number == 1:
            return terms
        return {m: times(number, c) for m, c in terms.items() if number or not m}

    def share(self, value: Value) -> None:
        """Collect the terms of a value that is used again, so that this is done only once."""
        part = value[1]
        if isinstance(part, Compound) and part.terms is None:
            part.terms, part.parts = flatten(part), []

    def constant(self, value: Value) -> Number | None:
        """The number, if no variable is left once like terms are collected."""
        number, part = self._collected(value)
        return number if part == ONE else None

    def product(self, left: Value, right: Value) -> Value:
        if isinstance(left[1], Compound) or isinstance(right[1], Compound):
            left, right = sorted((left, right), key=lambda value: degree_of(value) > 0)
            left = self._collected(left)
            if left[1] != ONE:
                right = self._collected(right)
            if ONE in (left[1], right[1]):
                return times(left[0], right[0]), left[1] or right[1]
            if self._has_logarithm and (
                split := self._split(left, right) or self._split(right, left)
            ):
                return split
        elif not left[1] and not self._has_logarithm:
            return times(left[0], right[0]), right[1]
        first, second = self._factor(left[1]), self._factor(right[1])
        self._check_degree(len(first) + len(second))
        number, monomial = times(left[0], right[0]), monomials.multiply(first, second)
        return self._with_xlogx(number, monomial) if self._has_logarithm else (number, monomial)

    def power(self, base: Value, exponent: Fraction | int) -> Value:
        """For a base that is no constant, and an exponent other than 0."""
        if exponent == 1:
            return base
        if exponent < 0 or exponent.denominator > 1:
            return 1, (self._defined("power", [self._operand(base)], Fraction(exponent)),)
        number, part = self._collected(base)
        monomial = self._factor(part)
        self._check_degree(len(monomial) * int(exponent))
        coefficient: Number = 1
        for _ in range(int(exponent) if number != 1 else 0):
            coefficient = times(coefficient, number)
        return coefficient, monomials.power(monomial, int(exponent))

    def quotient(self, numerator: Value, denominator: Value) -> Value:
        """For a denominator that is no constant. c/q is c times the power -1 of q."""
        top, above = self._collected(numerator)
        bottom, below = self._collected(denominator)
        inverse = raised(bottom, -1)
        assert inverse is not None
        factor = times(top, inverse)
        if above != ONE:
            arguments = [self.terms((1, above)), self._operand((1, below))]
            return factor, (self._defined(QUOTIENT, arguments),)
        if isinstance(below, tuple) and below[0] == below[-1]:
            return factor, self.power((1, below[:1]), -len(below))[1]
        return factor, self.power((1, below), -1)[1]

    def function(self, operation: str, argument: Value) -> Value:
        """For an argument that is no constant."""
        if operation == "sqrt":
            return self.power(argument, Fraction(1, 2))
        self._has_logarithm |= operation == "log"
        return 1, (self._defined(operation, [self._operand(argument)]),)

    def extreme(self, values: list[Value], sign: int) -> Value:
        """The largest value for `sign` 1, else the least."""
        if len(values) == 1:
            return values[0]
        middle = len(values) // 2
        a, b = self.extreme(values[:middle], sign), self.extreme(values[middle:], sign)
        self.share(a)
        self.share(b)
        difference = self.sum([a, (times(-1, b[0]), b[1])])
        if (gap := self.constant(difference)) is not None:
            return a if Fraction(signed(as_coefficient(gap))) * sign >= 0 else b
        if not self.former_rules:
            pair = sorted((self._operand(a), self._operand(b)), key=list)
            return 1, (self._defined("max" if sign > 0 else "min", pair),)
        # max(a, b) = (a + b + |a - b|) / 2, which is exact but cancels in floating point.
        distance = sign, self.function("abs", difference)[1]
        return 1, self._factor(self.sum([(Fraction(1, 2), self.sum([a, b, distance])[1])])[1])

    def variable(self, terms: Terms) -> Terms:
        """A single variable that equals the terms."""
        return self._operand(self.sum([(number, monomial) for monomial, number in terms.items()]))

    def adopt(self, definitions: Iterable[Definition]) -> None:
        """Start from earlier definitions, numbered from `FIRST_DEFINED`."""
        for d in definitions:
            self.definitions[d.variable] = d
            self._variables[_key(d.operation, d.arguments, d.parameter)] = d.variable

    def forget(self, count: int) -> None:
        """Keep only the first `count` definitions."""
        while len(self.definitions) > count:
            self.definitions.popitem()
            self._variables.popitem()
            self._factors.clear()

    def _collected(self, value: Value) -> Value:
        """The same value, as a monomial unless it has several terms."""
        number, part = value
        if isinstance(part, Compound):
            terms = self.terms((1, part))
            if len(terms) - (not terms.get(ONE, 1)) > 1 and number:
                return value
            part = max(terms, key=len, default=ONE) if number else ONE
            number = times(number, terms.get(part, 0))
        return number, part if number else ONE

    def _factor(self, part: Monomial | Compound) -> Monomial:
        if not isinstance(part, Compound):
            return part
        if part not in self._factors:
            self._factors[part] = self._defined(POLYNOMIAL, [self.terms((1, part))])
        return (self._factors[part],)

    def _operand(self, value: Value) -> Terms:
        """A single variable that equals the value."""
        number, part = value = self._collected(value)
        is_one = number == 1 if type(number) is int else settled({ONE: number}) == ({ONE: 1}, {})
        if is_one and (isinstance(part, Compound) or len(part) == 1):
            return {self._factor(part): 1}
        return {(self._defined(POLYNOMIAL, [self.terms(value)]),): 1}

    def _defined(
        self, operation: str, arguments: list[Terms], parameter: Fraction | None = None
    ) -> int:
        first, merged = settled(arguments[0])
        polynomials = (first,) if len(arguments) == 1 else (first, settled(arguments[1])[0])
        key = _key(operation, polynomials, parameter)
        variable = self._variables.setdefault(key, FIRST_DEFINED + len(self.definitions))
        known = self.definitions.get(variable)
        if known is None:
            self.definitions[variable] = Definition(
                variable, operation, polynomials, parameter, merged
            )
        elif merged:
            larger = {m: max(excess, known.merged.get(m, 0)) for m, excess in merged.items()}
            self.definitions[variable] = replace(known, merged={**known.merged, **larger})
        return variable

    def _entropy(self, monomial: Monomial) -> Entropy | None:
        return find_entropy(
            monomial, self.definitions, lambda p: self._variables.get(_key(POLYNOMIAL, [p], None))
        )

    def _with_xlogx(self, number: Number, monomial: Monomial) -> Value:
        while entropy := self._entropy(monomial):
            joined = self._defined("xlogx", [{(entropy.operand,): 1}])
            number = times(number, entropy.factor)
            monomial = monomials.multiply(entropy.rest, (joined,))
        return number, monomial

    def _split(self, factor: Value, total: Value) -> Value | None:
        """The product as a sum, if `total` has terms that make x log(x) with `factor`."""
        terms = self.terms((1, total[1]))
        if not 1 < len(terms) <= _MOST_SEARCHED:
            return None
        outer = self._factor(factor[1])
        paired = [m for m in terms if self._entropy(monomials.multiply(outer, m))]
        if not paired:
            return None
        rest = self.sum([(number, m) for m, number in terms.items() if m not in paired])
        parts = [*((terms[m], m) for m in paired), rest]
        products = [self.product((1, outer), part) for part in parts]
        return times(factor[0], total[0]), self.sum(products)[1]

    def _check_degree(self, degree: int) -> None:
        if degree > self._limits.max_degree:
            self._limits.check("max_degree", degree, f"The degree of {self.subject}")
