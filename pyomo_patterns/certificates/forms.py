"""The checker's forms of the objective, and the values that they have to reach.

A form is at most the objective at each feasible point, when minimising. One in integer variables
alone takes only the values c + k d for whole k. A point that beats the bound therefore has at most
the last of those values below the bound.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import gcd, inf

from pyomo_patterns.certificates.data import Number, Statement, Tree
from pyomo_patterns.certificates.exact import Arithmetic, Poly, invalid, require
from pyomo_patterns.certificates.rows import Definitions, Row


class Forms:
    """Values are for minimising."""

    def __init__(
        self,
        statement: Statement,
        tree: Tree,
        constraints: Sequence[Row],
        definitions: Definitions,
        exact: Arithmetic,
    ) -> None:
        self._exact, self._variables = exact, statement.variables
        self._bound = -statement.bound if statement.maximise else statement.bound
        given = map(exact.polynomial, (statement.objective, *(f.polynomial for f in tree.forms)))
        self._negated = list(given if statement.maximise else map(exact.negate, given))
        for position, (_, weights) in enumerate(tree.forms, 1):
            parts = [self._negated[0]]
            for number, weight in weights:
                require(0 <= number < len(constraints), "a form has a row that is no constraint")
                require(weight >= 0 or constraints[number].equality, "a weight is negative")
                parts.append(exact.multiply(exact.term(weight), constraints[number].poly))
            negated = definitions.restated(exact.add(parts), self._negated[position])
            if negated is None:
                raise invalid("a form of the objective differs from it")
            self._negated[position] = negated
        self._ceilings = list(map(self._ceiling, self._negated))

    def _ceiling(self, negated: Poly) -> Number:
        """A value that the form does not exceed at any point that beats the bound."""
        terms, denominator, bits, degree = negated
        self._exact.pay(len(terms), bits, degree)
        if abs(self._bound) == inf or not all(self._variables[v].integer for m in terms for v in m):
            return self._bound
        a, b = self._bound.as_integer_ratio()
        self._exact.pay(4, bits + a.bit_length() + b.bit_length())
        step, constant = gcd(*[top for m, top in terms.items() if m]), -terms.get((), 0)
        if not step:
            return self._bound
        below = (a * denominator - constant * b - 1) // (step * b)
        return Fraction(constant + below * step, denominator)

    def negated(self, number: int) -> Poly:
        require(0 <= number < len(self._negated), "a form of the objective is missing")
        return self._negated[number]

    def cutoff(self, number: int, value: Number) -> Row:
        """The row that the form is at most `value`, once that is seen to lose no point."""
        row = Row(self._exact.add([self._exact.term(value), self.negated(number)]))
        ceiling = self._ceilings[number]
        holds = ceiling < inf and self._excess(*value.as_integer_ratio(), ceiling) >= 0
        require(holds, "its bound is better than its cutoff")
        return row

    def suffices(self, number: int, top: int, bottom: int) -> bool:
        """Whether no point beats the bound where the form is at least top / bottom."""
        excess = self._excess
        return (
            excess(top, bottom, self._bound) >= 0 or excess(top, bottom, self._ceilings[number]) > 0
        )

    def _excess(self, top: int, bottom: int, value: Number) -> int:
        """A number with the sign of top / bottom - value."""
        if value == -inf:
            return 1
        a, b = value.as_integer_ratio()
        self._exact.pay(2, sum(map(int.bit_length, (top, bottom, a, b))))
        return top * b - a * bottom
