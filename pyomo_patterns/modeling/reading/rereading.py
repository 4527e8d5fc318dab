"""Expressions and components read again, in the variables of an existing graph."""

from collections.abc import Container, Sequence
from typing import Any

from pyomo_patterns.algebra.expansion import Terms, settled
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Problem
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.builder import FIRST_DEFINED
from pyomo_patterns.expressions.graph import moved, moved_row, renumbered
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.components import objective_of, rows_of
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.reformulation.substitution import Substitution


def has_former_rules(graph: Problem) -> bool:
    """Whether the graph may hold a minimum or a maximum as a pickle of release 1.1 does."""
    sums = (d.arguments[0] for d in graph.definitions if d.operation == POLYNOMIAL)
    distances = {(d.variable,) for d in graph.definitions if d.operation == "abs"}
    halved = any(abs(p[m]) == 0.5 for p in sums for m in distances.intersection(p))
    return halved and not any(d.is_extreme for d in graph.definitions)


class Rereader:
    """A variable or an inner part that the graph lacks gets a number beyond the graph's size."""

    def __init__(self, graph: Problem, variables: Sequence[Any], limits: Limits) -> None:
        self._count, self._size, self._limits = len(variables), graph.size, limits
        self._parser = Parser(variables, limits, lift=True, former_rules=has_former_rules(graph))
        place = {d.variable: FIRST_DEFINED + k for k, d in enumerate(graph.definitions)}
        self._parser.builder.adopt(moved(d, place) for d in graph.definitions)
        self._place = {provisional: variable for variable, provisional in place.items()}

    def objective(self, objective: Any) -> Polynomial:
        """The polynomial to minimise, as the graph would hold it."""
        return renumbered(objective_of(self._parser.terms, objective), self._numbers())

    def rows(self, constraint: Any) -> list[Constraint]:
        """The constraint's rows, as the graph would hold them."""
        rows = rows_of(self._parser.terms, constraint)
        place = self._numbers()
        return [moved_row(row, place) for row in rows]

    def polynomial(self, expression: Any, subject: str, kept: Container[int] = ()) -> Polynomial:
        """The expression in the graph's variables, with all sums but `kept` multiplied out."""
        terms: Terms = self._parser.terms(expression, subject)
        for stranger in self._parser.variables[self._count :]:
            raise PatternsError(
                f"The variable {stranger.name} in {subject} is not one of this model's. "
                "After create_using or clone, use the copy's own variables."
            )
        sums = {
            variable: definition
            for variable, definition in self._parser.builder.definitions.items()
            if definition.operation == POLYNOMIAL and self._place.get(variable) not in kept
        }
        terms = Substitution(sums, self._limits).apply(terms, subject)
        polynomial = renumbered(settled(terms)[0], self._place)
        if any(v >= self._size for monomial in polynomial for v in monomial):
            raise PatternsError(
                f"There is a quotient, a power or a function in {subject} that the model lacks."
            )
        return polynomial

    def _numbers(self) -> dict[int, int]:
        for stranger in range(self._count, len(self._parser.variables)):
            self._place[stranger] = self._size + stranger
        return self._place
