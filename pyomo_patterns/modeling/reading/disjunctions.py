"""The rows of disjuncts, disjunctions, logical constraints and complementarity conditions.

A constraint holds wherever the indicator of the nearest Disjunct around it is 1. A nested
Disjunction has its sum of indicators equal to that one, as in Pyomo's own transformations.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_patterns.algebra.expansion import Terms, unsettled
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.branches import Branch
from pyomo_patterns.expressions.choices import TRUE, Choices, combined
from pyomo_patterns.modeling.reading.components import is_missing, rows_of
from pyomo_patterns.modeling.reading.logic import as_truth
from pyomo_patterns.modeling.reading.models import disjunct_around
from pyomo_patterns.modeling.reading.parser import Parser


class LogicReader:
    """Adds the rows of such components to the parser's choices. `components` are all of them."""

    def __init__(self, parser: Parser, model: Any, components: Sequence[Any]) -> None:
        self._parser, self._choices, self._model = parser, parser.choices, model
        self._branches: dict[int, Branch] = {}
        self._members: dict[int, list[Any]] = {}
        for component in components:
            self._members.setdefault(id(disjunct_around(component, model)), []).append(component)

    def read(self, component: Any) -> None:
        choices = self._choices
        choices.branch = self._branch(disjunct_around(component, self._model))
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
                choices.require(gate, unsettled(row.body, row.merged), row.equality)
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


def add_side_of_product(choices: Choices, row: Constraint) -> None:
    """Give a search a binary to branch on, if the row is a complementarity written as a product.

    That is a b == 0 in continuous factors, or an inequality in a b with a >= 0.
    """
    if len(row.body) != 1 or len(monomial := max(row.body)) != 2 or monomial[0] == monomial[1]:
        return
    if any(choices.is_whole({(v,): 1}) for v in monomial):
        return
    for a, b in (monomial, monomial[::-1]):
        if row.equality or choices.ranges.of({(a,): 1})[0] == 0:
            sign = 1 if row.body[monomial] > 0 else -1
            choices.require_either(TRUE, {(a,): -1}, {(b,): sign}, row.equality)
            return
