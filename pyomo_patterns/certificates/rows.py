"""The checker's rows, and those that follow from definitions on any box."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from math import gcd

from pyomo_patterns.certificates.data import (
    EXTREMES,
    POLYNOMIAL,
    QUOTIENT,
    RAMP,
    Definition,
    Monomial,
    Number,
    Variable,
)
from pyomo_patterns.certificates.exact import Arithmetic, Poly, invalid, require

_NORM_BITS = 64
"""The binary places to which the terms of Cauchy's inequality are rounded."""


class Row:
    """``poly == 0`` or ``poly >= 0``."""

    def __init__(self, poly: Poly, equality: bool = False) -> None:
        self.poly, self.equality = poly, equality
        self._holding: dict[int, Poly] | None = None

    def terms_with(self, variable: int, exact: Arithmetic) -> Poly | None:
        if self._holding is None:
            terms: defaultdict[int, dict[Monomial, int]] = defaultdict(dict)
            for monomial, top in self.poly.terms.items():
                exact.pay(len(held := set(monomial)), 0, len(monomial))
                for v in held:
                    terms[v][monomial] = top
            self._holding = {v: Poly(own, *self.poly[1:]) for v, own in terms.items()}
        return self._holding.get(variable)

    def rounded(self, variables: Sequence[Variable], exact: Arithmetic) -> "Row":
        """The same integer points, with whole coefficients that have no common divisor."""
        terms, _, bits, degree = self.poly
        exact.pay(2 * len(terms), bits, degree)
        step = gcd(*[top for monomial, top in terms.items() if monomial])
        whole = step and all(variables[v].integer for monomial in terms for v in monomial)
        require(whole, "a row that is rounded is not in integer variables")
        if self.equality and terms.get((), 0) % step:
            return Row(exact.term(-1), equality=True)
        divided = {monomial: top // step for monomial, top in terms.items() if top // step}
        return Row(Poly(divided, 1, bits, degree), self.equality)


class Definitions:
    """The statement's definitions, by their variables."""

    def __init__(self, definitions: Sequence[Definition], exact: Arithmetic) -> None:
        self._exact = exact
        self._by_variable = {definition.variable: definition for definition in definitions}
        self._consequences: dict[int, list[Row]] = {}
        require(len(self._by_variable) == len(definitions), "a variable is defined twice")
        is_well_formed = (_is_well_formed(d, exact.first_unknown) for d in definitions)
        require(all(is_well_formed), "a definition has wrong arguments")
        self._polynomials = {
            v: exact.polynomial(arguments[0])
            for v, operation, arguments, _ in definitions
            if operation == POLYNOMIAL
        }
        sums = {d.variable: d.arguments[0] for d in definitions if d.operation == POLYNOMIAL}
        self._ramps = {
            frozenset(sums[d.operand].items()): d.variable
            for d in definitions
            if d.operation == RAMP and d.parameter is None and d.operand in sums
        }
        """The variable of each ramp of a polynomial, by that polynomial's terms."""

    def __getitem__(self, variable: int) -> Definition:
        if variable not in self._by_variable:
            raise invalid(f"variable {variable} has no definition")
        return self._by_variable[variable]

    def consequences(self, variable: int) -> list[Row]:
        if variable not in self._consequences:
            self._consequences[variable] = self._derive(self[variable])
        return self._consequences[variable]

    def consequence(self, variable: int, position: int) -> Row:
        rows = self.consequences(variable)
        require(0 <= position < len(rows), "a definition does not have the row that is used")
        return rows[position]

    def _derive(self, definition: Definition) -> list[Row]:
        exact, (y, operation, arguments, _) = self._exact, definition

        def difference(left: Monomial, right: Poly, equality: bool = True) -> Row:
            return Row(exact.add([exact.term(1, left), exact.negate(right)]), equality)

        if operation == POLYNOMIAL:
            return [difference((y,), self._polynomials[y])]
        if operation in EXTREMES:
            return self._of_extreme(definition)
        x = definition.operand
        if operation == QUOTIENT:
            return [difference((x, y), exact.polynomial(arguments[0]))]
        if operation == "abs":
            sides = [difference((y,), exact.term(sign, (x,)), False) for sign in (1, -1)]
            return [difference((y, y), exact.term(1, (x, x))), *sides]
        if operation == RAMP:
            return [difference((y, y), exact.term(1, (x, y)))]
        return []

    def _of_extreme(self, definition: Definition) -> list[Row]:
        """For y = max(a, b): y - a >= 0 and y - b >= 0, and that they equal ramp(b - a) and
        ramp(a - b) if both have a variable. A minimum has the opposite signs."""
        exact, sign = self._exact, EXTREMES[definition.operation]
        (a,), (b,) = definition.arguments
        value = exact.term(sign, (definition.variable,))
        gaps = [exact.add([value, exact.term(-sign, own)]) for own in (a, b)]
        rows = [Row(gap) for gap in gaps]
        ramps = [self._ramps.get(frozenset({(b, s), (a, -s)})) for s in (sign, -sign)]
        for gap, ramp in zip(gaps, ramps, strict=True):
            if ramp is None:
                break
            rows.append(Row(exact.add([gap, exact.term(-1, (ramp,))]), equality=True))
        return rows

    def powers(self, base: int, left: Monomial, right: Monomial) -> Row:
        """The row left - right == 0, if both are the same power of `base`."""

        def exponent(v: int) -> Number:
            _, operation, _, parameter = definition = self[v]
            if operation != "power" or parameter is None or definition.operand != base:
                raise invalid("a factor is no power of its base")
            return parameter

        exact = self._exact
        exponents = [1 if v == base else exponent(v) for v in left + right]
        tops, _, _ = exact.integers(exponents, new=False)
        require(sum(tops[: len(left)]) == sum(tops[len(left) :]), "two powers differ")
        return Row(exact.add([exact.term(1, left), exact.term(-1, right)]), equality=True)

    def norm(self, variable: int, side: Poly) -> Row:
        """The row variable - side >= 0, if that follows from Cauchy's inequality."""
        exact, root = self._exact, self[variable]
        is_root = root.operation == "power" and root.parameter == 0.5
        squares = self._polynomials.get(root.operand) if is_root else None
        if squares is None:
            raise invalid("a norm is no square root of a polynomial")
        exact.pay(len(squares.terms), 0, squares.degree)
        weights = {m[::2]: c for m, c in squares.terms.items() if c > 0 and m[::2] == m[1::2]}
        require(len(weights) == len(squares.terms), "a norm is no root of a sum of squares")
        require(side.terms.keys() <= weights.keys(), "a norm lacks a term of its side")
        # Each a^2 / c, in units in which the side's denominator squared stands for 1, rounded up.
        exact.pay(len(side.terms), 2 * side.bits + squares.bits + _NORM_BITS)
        scale = squares.denominator << _NORM_BITS
        total = sum(-(-a * a * scale // weights[m]) for m, a in side.terms.items())
        require(total <= side.denominator**2 << _NORM_BITS, "a norm's side is too steep")
        return Row(exact.add([exact.term(1, (variable,)), exact.negate(side)]))

    def polynomial(self, variable: int) -> Poly | None:
        """What `variable` stands for, if that is a polynomial."""
        return self._polynomials.get(variable)

    def restated(self, original: Poly, restated: Poly) -> Poly | None:
        """`restated`, plus the terms in unknowns with which it equals `original` wherever the
        polynomial definitions hold. None if the two differ by more.

        Multiplying out all of those may be far too costly, so those go first that `restated`
        does not hold. If that is how it was made, nothing is left for the others.
        """
        exact, defined = self._exact, self._polynomials
        kept = set().union(*restated.terms)
        rest = exact.add([original, exact.negate(restated)])
        rest = self._multiplied_out(rest, lambda v: v in defined and v not in kept)
        if not all(map(exact.has_unknown, rest.terms)):
            rest = self.multiplied_out(rest)
        if not rest.terms:
            return restated
        return exact.add([restated, rest]) if all(map(exact.has_unknown, rest.terms)) else None

    def multiplied_out(self, poly: Poly) -> Poly:
        """The same polynomial without any variable that has a polynomial definition."""
        return self._multiplied_out(poly, self._polynomials.__contains__)

    def _multiplied_out(self, poly: Poly, chosen: Callable[[int], bool]) -> Poly:
        """Replace the chosen variables by their definitions, from the last to the first."""
        exact = self._exact
        # A term waits at its last chosen variable. `queue` holds those, negated; 1 is for none.
        waiting: dict[int, list[Poly]] = {1: []}
        queue = [1]
        while True:
            groups: defaultdict[int, dict[Monomial, int]] = defaultdict(dict)
            for monomial, top in poly.terms.items():
                if top:
                    groups[-max(filter(chosen, monomial), default=-1)][monomial] = top
            for place, terms in groups.items():
                if place not in waiting:
                    heappush(queue, place)
                part = Poly(terms, poly.denominator, poly.bits, max(map(len, terms)))
                waiting.setdefault(place, []).append(part)
            place = heappop(queue)
            poly = exact.lowest_terms(exact.add(waiting.pop(place)))
            if place == 1:
                return poly
            poly = self._replaced(poly, -place)

    def _replaced(self, poly: Poly, v: int) -> Poly:
        """Replace one variable by its definition, by Horner's rule."""
        exact = self._exact
        by_power: defaultdict[int, dict[Monomial, int]] = defaultdict(dict)
        for monomial, top in poly.terms.items():
            by_power[monomial.count(v)][tuple([u for u in monomial if u != v])] = top
        total = Poly({}, 1, 0, 0)
        for k in range(max(by_power, default=0), -1, -1):
            total = exact.multiply(total, self._polynomials[v])
            if k in by_power:
                own = Poly(by_power[k], poly.denominator, poly.bits, poly.degree - k)
                total = exact.add([total, own])
        return total


def _is_well_formed(definition: Definition, first_unknown: float) -> bool:
    variable, operation, arguments, _ = definition
    if len(arguments) != (2 if operation == QUOTIENT or operation in EXTREMES else 1):
        return False
    operands = arguments if operation in EXTREMES else arguments[-1:]
    is_single = all([(len(m), c) for m, c in p.items()] == [(1, 1)] for p in operands)
    held = (v for argument in arguments for m in argument for v in m)
    in_order = not any(variable <= v < first_unknown for v in held)
    return in_order and (is_single or operation == POLYNOMIAL)
