"""x**y with a variable in the exponent.

It is exp(y log(x)) where x > 0. Python also gives it a value at x = 0 for y >= 0, and at x < 0
for a whole y. Those points must not be lost in silence:

- If y takes only a few natural values, x**y is a polynomial in x and y, which loses nothing.
- If x only reaches 0, in a continuous model, the points x = 0 are left out with a warning.
- Any other base that need not be positive is refused.
"""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from pyomo_patterns.algebra.expansion import settled
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, variables
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions import constants
from pyomo_patterns.expressions.builder import Builder, Value
from pyomo_patterns.expressions.intervals import range_of
from pyomo_patterns.modeling.reading import audit
from pyomo_patterns.modeling.reading.components import read_box
from pyomo_patterns.modeling.reading.refusals import Fault, refusal

_MOST_VALUES = 7
"""Of an exponent that is interpolated. Each value adds two to the polynomial's degree."""


class Exponentials:
    """Lifts the powers of one model. `has_sets` says whether that has SOS constraints.

    `audited` is as in `Parser`.
    """

    def __init__(
        self, builder: Builder, known: Sequence[Any], has_sets: bool, audited: bool
    ) -> None:
        self._audited = audited
        self._builder, self._variables, self._has_sets = builder, known, has_sets
        self._has_warned = False

    def power(self, base: Value, exponent: Value) -> Value:
        """For an exponent that is no constant."""
        builder = self._builder
        constant = builder.constant(base)
        lowest, highest = self._range(base)
        if lowest == 1 == highest and constant is not None:
            return 1, ONE
        if lowest <= 0:
            least, greatest = self._range(exponent)
            if lowest == 0 == highest and constant is not None and least > 0:
                return 0, ONE
            if least >= 0 and greatest - least < _MOST_VALUES and self._is_whole(exponent):
                values = range(math.ceil(least), math.floor(greatest) + 1)
                return self._interpolated(base, exponent, values)
            self._leave_out_zero(constant is None and lowest == 0 < highest, greatest >= 0)
        if constant is None:
            logarithm = builder.function("log", base)
        else:
            number = constants.evaluated(math.log, [constant])
            assert number is not None
            logarithm = audit.of_function("log", constant, number) if self._audited else number, ONE
        return builder.function("exp", builder.product(exponent, logarithm))

    def _polynomial(self, value: Value) -> Polynomial:
        return settled(self._builder.terms(value))[0]

    def _range(self, value: Value) -> tuple[float, float]:
        """Its bounds, by those that the variables have been given."""

        def bounds(number: int) -> tuple[float, float]:
            lower, upper = read_box([self._variables[number]])
            return lower.item(), upper.item()

        return range_of(self._polynomial(value), self._builder.definitions, bounds)

    def _is_whole(self, value: Value) -> bool:
        terms, known = self._polynomial(value), self._variables
        return all(c == int(c) for c in terms.values()) and all(
            v < len(known) and known[v].is_integer() for v in variables(terms)
        )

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

    @cached_property
    def _is_discrete(self) -> bool:
        return self._has_sets or any(variable.is_integer() for variable in self._variables)

    def _leave_out_zero(self, only_reaches_zero: bool, has_value: bool) -> None:
        """Warn that the base is taken as positive, or refuse if that may well change the answer.

        `has_value` says whether the power can have a value where the base is 0.
        """
        subject = self._builder.subject
        if not only_reaches_zero or self._is_discrete:
            part = "a variable in the exponent of a base whose bounds do not keep it positive"
            raise refusal([Fault(subject, part, False, "Give the base a positive lower bound.")])
        if self._audited and has_value:
            raise PatternsError(
                f"A power in {subject} is read without the points at which its base is 0. Give "
                "the base a positive lower bound."
            )
        if not (self._has_warned or self._audited):
            self._has_warned = True
            warnings.warn(
                f"A power in {subject} has a variable in its exponent, and a base that can be 0. "
                "Only points with a positive base count as feasible. Give the base a positive "
                "lower bound to confirm that.",
                stacklevel=2,
            )
