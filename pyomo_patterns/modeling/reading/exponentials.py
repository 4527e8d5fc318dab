"""x**y with a variable in the exponent.

It is exp(y log(x)) where x > 0. Python also gives it a value at x = 0 for y >= 0, and at x < 0
for a whole y. Where the base's range leaves room for those points:

- If y takes only a few natural values, x**y is a polynomial in x and y.
- Otherwise each sign of x is a branch. For x < 0, y = 2 k + r in hidden integers, and the value is
  (1 - 2 r) exp(y log(-x)).
"""

import math
from fractions import Fraction

from pyomo_patterns.algebra.expansion import settled
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.scalars import times
from pyomo_patterns.expressions import constants
from pyomo_patterns.expressions.builder import Value
from pyomo_patterns.expressions.choices import FALSE, TRUE, Choices, combined, linear, negation
from pyomo_patterns.modeling.reading import audit

_MOST_VALUES = 7
"""Of an exponent that is interpolated. Each value adds two to the polynomial's degree."""


class Exponentials:
    """Lifts the powers of one model. `audited` is as in `Parser`."""

    def __init__(self, choices: Choices, audited: bool) -> None:
        self._choices, self._builder, self._audited = choices, choices.builder, audited

    def power(self, base: Value, exponent: Value) -> Value:
        """For an exponent that is no constant."""
        choices, constant = self._choices, self._builder.constant(base)
        lowest, highest = choices.ranges.declared(self._polynomial(base))
        if lowest == 1 == highest and constant is not None:
            return 1, ONE
        if lowest > 0:
            return self._of_positive(base, exponent)
        least, greatest = choices.ranges.declared(self._polynomial(exponent))
        if lowest == 0 == highest and constant is not None and least > 0:
            return 0, ONE
        is_whole = choices.is_whole(self._polynomial(exponent))
        if least >= 0 and greatest - least < _MOST_VALUES and is_whole:
            values = range(math.ceil(least), math.floor(greatest) + 1)
            return self._interpolated(base, exponent, values)
        if (lowest == 0 < highest and greatest < 0) or choices.range_here(base)[0] > 0:
            return self._of_positive(base, exponent)
        return self._by_sign(base, exponent)

    def _of_positive(self, base: Value, exponent: Value) -> Value:
        builder, operand = self._builder, self._choices.operand
        if (constant := builder.constant(base)) is None:
            logarithm = builder.function("log", operand(base, "log"))
        else:
            number = constants.evaluated(math.log, [constant])
            assert number is not None
            logarithm = audit.of_function("log", constant, number) if self._audited else number, ONE
        product = builder.product(exponent, logarithm)
        if builder.constant(product) is not None:  # the base is 1
            return 1, ONE
        return builder.function("exp", operand(product, "exp"))

    def _by_sign(self, base: Value, exponent: Value) -> Value:
        builder, choices = self._builder, self._choices
        x, y = builder.terms(base), builder.terms(exponent)
        gate, outer, parts = choices.gate(), choices.branch, []
        above, below = (negation(choices.is_nonnegative(combined((s, x)))) for s in (-1, 1))
        if at_zero := linear((1, TRUE), (-1, above), (-1, below)):
            is_defined = choices.is_nonnegative(y)
            choices.require(gate, combined((1, is_defined), (-1, at_zero)))
            is_one = choices.all_of([at_zero, choices.is_nonnegative(combined((-1, y)))])
            parts.append(choices.value(is_one))
        least, greatest = choices.typed_range(self._polynomial(exponent), is_whole=True)
        if least > greatest:
            choices.require(gate, combined((-1, below)))
            below = FALSE
        for side, sign in ((above, 1), (below, -1)):
            if side:
                factor = choices.value(side)
                if sign < 0:
                    odd = self._parity(choices.all_of([gate, side]), exponent, least, greatest)
                    factor = choices.value(linear((1, side), (-2, choices.all_of([side, odd]))))
                choices.branch = choices.inside(side, outer)
                size = self._of_positive((times(sign, base[0]), base[1]), exponent)
                parts.append(builder.product(factor, size))
                choices.branch = outer
        return builder.sum(parts)

    def _parity(self, gate: Polynomial, exponent: Value, low: float, high: float) -> Polynomial:
        """The truth that the exponent is odd. Where `gate` is 1, it has to be whole."""
        choices, odd = self._choices, self._choices.new("odd")
        low, high = (end if math.isinf(end) else end // 2 for end in (low, high))
        half = choices.new("half", low, high)
        choices.require_exactly(
            gate, combined((1, self._builder.terms(exponent)), (-2, half), (-1, odd))
        )
        return odd

    def _polynomial(self, value: Value) -> Polynomial:
        return settled(self._builder.terms(value))[0]

    def _interpolated(self, base: Value, exponent: Value, values: range) -> Value:
        """x^y = x^a (1 + (x - 1))^(y - a) by the binomial series, for `values` from a up."""
        builder = self._builder
        builder.share(base)
        builder.share(exponent)
        one: Value = 1, ONE
        total, step = one, builder.sum([base, (-1, ONE)])
        for k in reversed(range(1, len(values))):
            factor = builder.sum([exponent, (1 - k - values.start, ONE)])
            term = builder.product(builder.product(factor, step), total)
            total = builder.sum([one, builder.product((Fraction(1, k), ONE), term)])
        return builder.product(builder.power(base, values.start), total) if values.start else total
