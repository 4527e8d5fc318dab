"""The rows of disjuncts, disjunctions, logical constraints and complementarity conditions.

A constraint holds wherever the indicator of the nearest Disjunct around it is 1. A nested
Disjunction has its sum of indicators equal to that one, as in Pyomo's own transformations.

A disjunction of several linear rows in bounded variables is written as its convex hull. Each
disjunct has a copy of each variable, which is 0 unless it is chosen, and the copies add up.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_patterns.algebra.expansion import Terms, settled, unsettled
from pyomo_patterns.algebra.monomials import ONE, Monomial, is_bilinear
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.branches import Branch, coarse
from pyomo_patterns.expressions.choices import LARGEST_M, TRUE, Choices, combined
from pyomo_patterns.modeling.reading.components import is_missing, rows_of
from pyomo_patterns.modeling.reading.logic import as_truth
from pyomo_patterns.modeling.reading.models import disjunct_around, is_constraint, is_linear
from pyomo_patterns.modeling.reading.parser import Parser


class LogicReader:
    """Adds the rows of such components to the parser's choices. `components` are all of them."""

    def __init__(self, parser: Parser, model: Any, components: Sequence[Any]) -> None:
        self._parser, self._choices, self._model = parser, parser.choices, model
        self._branches: dict[int, Branch] = {}
        self.pairs: list[tuple[Any, list[Terms]]] = []
        """Each complementarity of two inequalities that always holds, with their slacks."""
        self._copies: dict[int, dict[Monomial, Polynomial]] = {}
        """For a disjunct in a hull, what stands for each variable and for the constant 1."""
        self._members: dict[int, list[Any]] = {}
        for component in components:
            self._members.setdefault(id(disjunct_around(component, model)), []).append(component)

    def read(self, component: Any) -> None:
        choices = self._choices
        disjunct = disjunct_around(component, self._model)
        choices.branch = self._branch(disjunct)
        gate = choices.gate()
        if component.ctype is Disjunction:
            self._disjunction(component, gate)
        elif component.ctype is Disjunct or not gate:
            pass
        elif component.ctype is pyo.LogicalConstraint:
            terms = self._parser.terms(component.expr, f"logical constraint {component.name}")
            truth = as_truth(choices, component.expr, terms)
            choices.require(TRUE, combined((1, truth), (-1, gate)))
        elif component.ctype is Complementarity:
            self._complementarity(component, gate)
        elif component.ctype is pyo.Constraint:
            for row in rows_of(self._parser.terms, component):
                terms, copies = unsettled(row.body, row.merged), self._copies.get(id(disjunct), {})
                if terms.keys() <= copies.keys():
                    copied = combined(*((number, copies[m]) for m, number in terms.items()))
                    choices.require(TRUE, copied, row.equality)
                else:
                    choices.require(gate, terms, row.equality)
        else:
            raise PatternsError(f"A Disjunct cannot hold an objective or a set: {component.name}.")
        choices.branch = None

    def _indicator(self, disjunct: Any) -> Polynomial:
        terms = self._parser.terms(disjunct.binary_indicator_var, f"disjunct {disjunct.name}")
        return as_truth(self._choices, disjunct.indicator_var, terms)

    def _branch(self, disjunct: Any) -> Branch | None:
        if disjunct is not None and id(disjunct) not in self._branches:
            rows = self._parser.linear_rows(self._members[id(disjunct)])
            self._branches[id(disjunct)] = Branch(self._indicator(disjunct), None, rows)
        return self._branches.get(id(disjunct))

    def _disjunction(self, disjunction: Any, gate: Polynomial) -> None:
        indicators = list(map(self._indicator, disjunction.disjuncts))
        total = combined(*((1, indicator) for indicator in indicators), (-1, gate))
        self._choices.require(TRUE, total, bool(disjunction.xor))
        for indicator in () if disjunction.xor or gate == TRUE else indicators:
            self._choices.require(TRUE, combined((1, gate), (-1, indicator)))
        if disjunction.xor and gate == TRUE:
            self._add_copies(list(disjunction.disjuncts), indicators)

    def _add_copies(self, disjuncts: list[Any], indicators: list[Polynomial]) -> None:
        choices = self._choices
        members = [each for disjunct in disjuncts for each in self._members.get(id(disjunct), ())]
        if len(members) <= len(disjuncts) or not all(
            is_constraint(c) and is_linear(c) for c in members
        ):
            return
        held = sorted({m for row in self._parser.linear_rows(members) for m in row.body if m})
        ranges = [coarse(choices.ranges.of({monomial: 1})) for monomial in held]
        if any(max(-low, high) > LARGEST_M for low, high in ranges):
            return
        copies = [{ONE: indicator} for indicator in indicators]
        for monomial, (low, high) in zip(held, ranges, strict=True):
            for own in copies:
                own[monomial] = choices.new("copy", min(low, 0), max(high, 0), integer=False)
                for sign, end in ((1, low), (-1, high)):
                    if end:
                        choices.require(
                            TRUE, combined((sign, own[monomial]), (-sign * end, own[ONE]))
                        )
            total = combined(*((1, own[monomial]) for own in copies)) | {monomial: -1}
            choices.require(TRUE, total, equality=True)
        self._copies.update(zip(map(id, disjuncts), copies, strict=True))

    def _complementarity(self, condition: Any, gate: Polynomial) -> None:
        """Of two inequalities, both hold and one is tight. Beside a range, an expression is only
        positive at the lower end, and only negative at the upper one."""
        choices, subject = self._choices, f"complementarity {condition.name}"
        given = condition._args  # Pyomo's only public view of them adds components to the model
        for relation in given:
            if isinstance(relation, nodes.EqualityExpression):
                left, right = (self._parser.terms(side, subject) for side in relation.args)
                choices.require(gate, combined((1, left), (-1, right)), equality=True)
                return
        sides = sorted((self._slacks(each, subject) for each in given), key=lambda s: len(s[1]))
        slacks = [slack for _, own in sides for slack in own]
        if len(slacks) != 2:
            raise PatternsError(f"The {subject} must have exactly two finite bounds.")
        free = sides[0][0]
        pairs = [slacks] if sides[0][1] else [[slacks[0], free], [slacks[1], combined((-1, free))]]
        if sides[0][1] and gate == TRUE:
            self.pairs.append((condition, slacks))
        for slack in slacks:
            choices.require(gate, slack)
        for first, second in pairs:
            choices.require_either(gate, combined((-1, first)), combined((-1, second)))

    def _slacks(self, relation: Any, subject: str) -> tuple[Terms, list[Terms]]:
        """The body of a relation or a plain expression, and what its finite ends keep >= 0."""
        if not isinstance(relation, nodes.RelationalExpression):
            return self._parser.terms(relation, subject), []
        parts = list(relation.args)
        parts = parts[is_missing(parts[0], -math.inf) :]
        parts = parts[: len(parts) - is_missing(parts[-1], math.inf)]
        terms = [self._parser.terms(part, subject) for part in parts]
        return terms[0], [combined((1, b), (-1, a)) for a, b in pairwise(terms)]


def add_product(choices: Choices, slacks: list[Terms]) -> None:
    """Add the row -a b >= 0 for the slacks of a complementarity."""
    product = choices.builder.product(*map(choices.value, slacks))
    body, merged = settled(combined((-1, choices.builder.terms(product))))
    choices.rows.append(Constraint(body, False, choices.name, merged, complementary=True))


def add_side_of_product(choices: Choices, number: int) -> None:
    """Give a search a binary to branch on, if a row is a complementarity written as a product.

    That is a b == 0 in continuous factors, or a b <= 0 with both of them nonnegative.
    """
    row = choices.rows[number]
    if len(row.body) != 1 or not is_bilinear(monomial := max(row.body)):
        return
    factors: list[Polynomial] = [{(v,): 1} for v in monomial]
    if any(map(choices.is_whole, factors)) or not (row.equality or row.body[monomial] < 0):
        return
    has_signs = all(choices.ranges.of(factor)[0] >= 0 for factor in factors)
    if has_signs:
        choices.rows[number] = replace(row, body={monomial: -1}, complementary=True)
    if has_signs or row.equality:
        first, second = (combined((-1, factor)) for factor in factors)
        choices.require_either(TRUE, first, second, equality=not has_signs)
