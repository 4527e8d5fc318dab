"""Finishes the graph: drops idle definitions, adds roots and ramps, and numbers and names all."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.problem import EXTREMES, POLYNOMIAL, Constraint, Definition, Problem
from pyomo_patterns.expressions.extremes import missing_ramps
from pyomo_patterns.expressions.names import with_defined
from pyomo_patterns.expressions.roots import missing_roots

_Entry = TypeVar("_Entry")

_TOTAL = {
    POLYNOMIAL,
    *EXTREMES,
    "abs",
    "exp",
    "sin",
    "cos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
}
"""The operations that have a value everywhere."""


def finished(problem: Problem, definitions: Iterable[Definition]) -> Problem:
    """The graph of a problem whose polynomials hold a `Builder`'s defined variables."""
    needed = _needed(problem, list(definitions))
    if not needed:
        return problem
    needed += missing_roots(problem.polynomials(), needed)
    needed += missing_ramps(problem, needed)
    place = {d.variable: problem.size + k for k, d in enumerate(needed)}
    final = [moved(definition, place) for definition in needed]
    return with_definitions(with_rows_renumbered(problem, place), final)


def with_definitions(problem: Problem, added: Sequence[Definition]) -> Problem:
    """The problem with a named variable after its own for each of these, and without their rows."""
    return replace(
        problem,
        names=with_defined(problem.names, added),
        lower=np.append(problem.lower, np.full(len(added), -np.inf)),
        upper=np.append(problem.upper, np.full(len(added), np.inf)),
        integer=np.append(problem.integer, np.zeros(len(added), bool)),
        definitions=(*problem.definitions, *added),
    )


def with_rows_renumbered(problem: Problem, place: Mapping[int, int]) -> Problem:
    """The problem with other numbers for the variables in `place`, in its objective and rows."""
    rows = tuple(moved_row(row, place) for row in problem.constraints)
    return replace(problem, objective=renumbered(problem.objective, place), constraints=rows)


def moved_row(row: Constraint, place: Mapping[int, int]) -> Constraint:
    """The row with other numbers for the variables in `place`; itself if it holds none of them."""
    if place.keys().isdisjoint(chain(*row.body, *row.merged, *(row.gate or ()))):
        return row
    body, merged = renumbered(row.body, place), renumbered(row.merged, place)
    return replace(row, body=body, merged=merged, gate=row.gate and renumbered(row.gate, place))


def moved(definition: Definition, place: Mapping[int, int]) -> Definition:
    """The definition with other numbers for the variables in `place`."""
    variable, arguments, merged = definition.variable, definition.arguments, definition.merged
    if merged or not place.keys().isdisjoint(definition.inputs):
        arguments = tuple([renumbered(argument, place) for argument in arguments])
        merged = merged and renumbered(merged, place)
    return Definition(
        place.get(variable, variable), definition.operation, arguments, definition.parameter, merged
    )


def renumbered(
    terms: Mapping[Monomial, _Entry], place: Mapping[int, int]
) -> dict[Monomial, _Entry]:
    """The terms with other numbers for the variables in `place`."""
    return {tuple(sorted(map(place.get, m, m))): entry for m, entry in terms.items()}


def _needed(problem: Problem, definitions: list[Definition]) -> list[Definition]:
    """The definitions that are used, or that restrict the domain, as the one in 0*log(x) does."""
    if not definitions:
        return []
    used = {v for polynomial in problem.polynomials() for m in polynomial for v in m}
    positive = {d.operand for d in definitions if d.operation == "xlogx"}
    needed = []
    for definition in reversed(definitions):
        implied = definition.operation == "log" and definition.operand in positive
        if definition.variable in used or not (implied or definition.operation in _TOTAL):
            needed.append(definition)
            used |= definition.inputs
    return needed[::-1]
