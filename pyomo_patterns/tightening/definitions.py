"""Bounds through functions and quotients: what their polynomial rows do not say.

For y = f(x), the range of f bounds y, and its inverse and its domain bound x. For t = p / q,
the row t q = p holds at q = 0 too, but the quotient has no value there.
"""

import math
from collections.abc import Iterator

from pyomo_patterns.algebra.polynomials import Polynomial, negate, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Definition, Problem
from pyomo_patterns.algebra.ranges import greatest_value
from pyomo_patterns.algebra.rounding import Floats, round_down
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.expressions.functions.catalogue import function_of
from pyomo_patterns.tightening.propagation import LEAST_GAIN, USELESS_IF_DEFINED, Deduction

_Bounds = Iterator[tuple[int, float, float]]
"""Variables, each with a range that holds it."""


class DefinitionPropagator:
    """Tightens boxes by the definitions of `problem` that are no polynomials."""

    def __init__(self, problem: Problem) -> None:
        self._integer = problem.integer
        self._sums = {d.variable: d for d in problem.definitions if d.operation == POLYNOMIAL}
        self.definitions = [d for d in problem.definitions if d.has_operand]

    def tighten(self, lower: Floats, upper: Floats, log: list[Deduction]) -> None:
        """One pass through the definitions, in place. It stops once the box is empty."""
        for definition in self.definitions:
            rule = self._quotient if definition.operation == QUOTIENT else self._function
            for variable, low, high in rule(definition, lower, upper):
                if self._integer[variable]:
                    low, high = _ceil(low), -_ceil(-high)
                for is_upper, bound in ((False, low + 0.0), (True, high + 0.0)):
                    if _is_progress(lower.item(variable), upper.item(variable), is_upper, bound):
                        (upper if is_upper else lower)[variable] = bound
                        step = variable, is_upper, bound, -1, 1, len(log), definition.variable
                        log.append(Deduction(*step))
                    if lower[variable] > upper[variable]:
                        return

    def _function(self, definition: Definition, lower: Floats, upper: Floats) -> _Bounds:
        function = function_of(definition.operation, definition.parameter)
        x, y = definition.operand, definition.variable
        if math.isnan(function.value(0.0)):
            yield from self._off_zero(x, lower, upper)
        yield y, *function.range(lower.item(x), upper.item(x))
        yield x, *function.inverse(lower.item(x), upper.item(x), lower.item(y), upper.item(y))

    def _quotient(self, definition: Definition, lower: Floats, upper: Floats) -> _Bounds:
        q, t = definition.operand, definition.variable
        if lower[q] == 0 == upper[q]:
            yield t, math.inf, -math.inf
        yield from self._off_zero(q, lower, upper)
        if (lower[q] == 0 or upper[q] == 0) and lower[t] < 0 < upper[t]:
            sign = _sign(definition.arguments[0], lower, upper) * (1 if lower[q] == 0 else -1)
            yield t, 0.0 if sign > 0 else -math.inf, 0.0 if sign < 0 else math.inf

    def _off_zero(self, v: int, lower: Floats, upper: Floats) -> _Bounds:
        """The range of an integer, or of a weighted sum of natural numbers, that is not 0."""
        if self._integer[v] and lower[v] == 0:
            yield v, 1.0, math.inf
        elif self._integer[v] and upper[v] == 0:
            yield v, -math.inf, -1.0
        elif v in self._sums and lower[v] <= 0 and not self._sums[v].merged:
            terms = self._sums[v].arguments[0]
            natural = all(self._integer[u] and lower[u] >= 0 for u in variables(terms))
            if natural and (least := min(terms.values(), default=0)) > 0:
                yield v, round_down(least) * (1 - ALLOWANCE), math.inf


def _sign(polynomial: Polynomial, lower: Floats, upper: Floats) -> int:
    """1 if it is nonnegative on the box, -1 if it is nonpositive, and 0 if neither is known."""
    if greatest_value(negate(polynomial), lower, upper) <= 0:
        return 1
    return -1 if greatest_value(polynomial, lower, upper) <= 0 else 0


def _ceil(bound: float) -> float:
    return float(math.ceil(bound)) if math.isfinite(bound) else bound


def _is_progress(low: float, high: float, is_upper: bool, bound: float) -> bool:
    """Whether `bound` leaves no point, reaches 0, or cuts off a notable share of the range."""
    if not is_upper:
        low, high, bound = -high, -low, -bound
    if bound < low or bound == -math.inf:
        return True
    gain = LEAST_GAIN * (high - low) if bound and math.isfinite(high - low) else 0.0
    return bound < high - gain and abs(bound) < USELESS_IF_DEFINED
