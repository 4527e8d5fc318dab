"""The term that grows fastest bounds a half-line, or the side of a pole.

Far out, a variable is t or -t for t >= T, and near a pole it is 1/t or -1/t. Each expression is
then t^p times a number in an interval. If that interval is negative for a row, no point is there.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from pyomo_patterns import prices
from pyomo_patterns.algebra.monomials import ONE, exponents
from pyomo_patterns.algebra.polynomials import add_term, negate, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Constraint, Definition
from pyomo_patterns.algebra.rounding import UNDERFLOW
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.core.curvature import SMOOTH
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.expressions.functions import Pair, function_of
from pyomo_patterns.reductions.base import Propagator

_STARTS = (2.0**40, 2.0**20, 2.0**10, 2.0**5, 2.0**2)
"""The values of T, each of which is tried if the one before has succeeded."""

_OUTWARD = 1e-12
"""The share by which each result is widened. It is far above the rounding of one operation."""

_LOG_ORDER = Fraction(1, 8)
"""log(t) is at most t^a / a for this a."""

_EXP_ORDER = 16
"""exp(u) is at least u^k / k! for this k and u >= 0."""

_MOST_EFFORT = 0.01
"""Of one call."""


class _Order(NamedTuple):
    """t^`power` times a number from `low` to `high`."""

    power: Fraction | int
    low: float
    high: float


def _hull(power: Fraction | int, *values: float) -> _Order:
    low, high = min(*values, 1 / UNDERFLOW), max(*values, -1 / UNDERFLOW)
    return _Order(power, low - _OUTWARD * abs(low), high + _OUTWARD * abs(high))


def _times(a: _Order, b: _Order) -> _Order:
    products = [x * y if x and y else 0.0 for x in a[1:] for y in b[1:]]
    if any(x and y and abs(x * y) < UNDERFLOW for x in a[1:] for y in b[1:]):
        products += [-UNDERFLOW, UNDERFLOW]
    return _hull(a.power + b.power, *products)


class _Tail:
    """The points at which `variable` has the order `own`, for t >= `start`."""

    def __init__(self, node: Node, variable: int, own: _Order, start: float) -> None:
        self._node, self._start, self.orders = node, start, {variable: own}

    def _at(self, order: _Order, power: Fraction | int) -> Pair:
        """The interval that goes with another power."""
        shift = order.power - power
        edge = self._start ** max(-20.0, min(float(shift), 20.0))
        return _times(order, _hull(0, edge, math.inf if shift > 0 else 0.0 if shift else 1.0))[1:]

    def _sum(self, terms: list[_Order]) -> _Order:
        power = max((term.power for term in terms), default=0)
        ends = [self._at(term, power) for term in terms]
        return reduce(
            lambda a, b: _hull(power, a[1] + b[0], a[2] + b[1]), ends, _Order(power, 0, 0)
        )

    def of(self, row: Constraint) -> _Order:
        terms = []
        for monomial in {**row.body, **row.merged}:
            c = nearest(row.body.get(monomial, 0))
            doubt = ALLOWANCE * row.merged.get(monomial, 0.0) + UNDERFLOW * (abs(c) < UNDERFLOW)
            term = _hull(0, c - doubt, c + doubt)
            for v, k in exponents(monomial):
                box = _Order(0, self._node.lower.item(v), self._node.upper.item(v))
                factor = reduce(_times, [self.orders.get(v, box)] * k)
                term = _times(term, factor if k % 2 else factor._replace(low=max(factor.low, 0)))
            terms.append(term)
        return self._sum(terms)

    def define(self, d: Definition) -> _Order:
        if d.operation == POLYNOMIAL:
            return self.of(Constraint(d.arguments[0], merged=d.merged))
        inner = self.of(Constraint(d.arguments[-1]))
        if d.operation == QUOTIENT:
            inverse = _hull(-inner.power, *function_of("power", -1).range(*inner[1:]))
            return _times(self.of(Constraint(d.arguments[0], merged=d.merged)), inverse)
        function = function_of(d.operation, d.parameter)
        if d.operation in ("power", "abs"):
            return _hull(inner.power * (d.parameter or 1), *function.range(*inner[1:]))
        if d.operation == "exp" and inner.power > 0 and inner.low > 0:
            least = reduce(_times, [inner] * _EXP_ORDER)
            return _times(least, _hull(0, 1 / math.factorial(_EXP_ORDER), math.inf))
        if d.operation == "log" and inner.power:
            growing = _hull(_LOG_ORDER, 0.0, float(inner.power / _LOG_ORDER))
            return self._sum([growing, _hull(0, *function.range(*inner[1:]))])
        return _hull(0, *function.range(*self._at(inner, 0)))


class Growth(Propagator):
    """For each open end of a variable, and each pole at the end of an operand's range."""

    name = "fastest growth"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = False
    checkable = False

    def tighten(self, node: Node) -> bool:
        problem, cutoff, gained = self.workspace.problem, self.workspace.fbbt.cutoff, False
        ends = self.ledger.effort + _MOST_EFFORT
        for variable, own in self._open_ends(node):
            if self.ledger.effort > ends:
                break
            rows = [row for row in problem.constraints if row.defines is None]
            if cutoff < math.inf:
                rows.append(Constraint(negate(problem.objective)))
                add_term(rows[-1].body, ONE, cutoff)
            for start in _STARTS:
                if not self._is_empty(_Tail(node, variable, own, start), rows):
                    break
                end, gained = own.low * start**own.power, True
                if problem.integer[variable] and own.power < 0:
                    end = own.low
                if (own.low > 0) == (own.power > 0):
                    node.upper[variable] = min(node.upper[variable], end)
                else:
                    node.lower[variable] = max(node.lower[variable], end)
        if (node.lower > node.upper).any():
            node.bound = math.inf
        return gained

    def _open_ends(self, node: Node) -> Iterator[tuple[int, _Order]]:
        problem, lower, upper = self.workspace.problem, node.lower, node.upper
        for d in problem.definitions:
            exponent = (d.parameter or 0) if d.operation == "power" else 0
            if d.operation in (QUOTIENT, "log") or exponent < 0:
                sign = int(lower[d.operand] == 0) - int(upper[d.operand] == 0)
                if sign and math.isinf(upper[d.variable] - lower[d.variable]):
                    yield d.operand, _Order(-1, sign, sign)
        curved = problem.argument_variables().union(problem.nonlinear_variables())
        for v in sorted(curved.difference(d.variable for d in problem.definitions)):
            for sign in (-1, 1):
                if (upper if sign > 0 else lower)[v] == sign * math.inf:
                    yield v, _Order(1, sign, sign)

    def _is_empty(self, tail: _Tail, rows: list[Constraint]) -> bool:
        known, terms = tail.orders.keys(), 0
        for d in self.workspace.problem.definitions:
            has_rule = d.operation in SMOOTH or d.operation == "abs"
            if has_rule and not known.isdisjoint(d.inputs):
                tail.orders[d.variable] = tail.define(d)
                terms += 1 + len(d.arguments[0])
        held = [row for row in rows if not known.isdisjoint(variables(row.body))]
        terms += sum(len(row.body) for row in held) + self.workspace.fbbt.model.rows.work // 100
        self.ledger.effort += prices.GROWTH_TERM.spent(terms)
        orders = ((row, tail.of(row)) for row in held)
        return any(order.high < 0 or (row.equality and order.low > 0) for row, order in orders)
