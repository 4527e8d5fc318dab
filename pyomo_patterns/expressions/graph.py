"""Finishes the graph: drops idle definitions, adds roots and ramps, and numbers and names all."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import variables
from pyomo_patterns.algebra.problem import EXTREMES, POLYNOMIAL, Definition, Problem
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
    final = tuple(moved(definition, place) for definition in needed)
    return replace(
        with_rows_renumbered(problem, place),
        names=with_defined(problem.names, final),
        lower=np.append(problem.lower, np.full(len(final), -np.inf)),
        upper=np.append(problem.upper, np.full(len(final), np.inf)),
        integer=np.append(problem.integer, np.zeros(len(final), bool)),
        definitions=final,
    )


def with_rows_renumbered(problem: Problem, place: Mapping[int, int]) -> Problem:
    """The problem with other numbers for the variables in `place`, in its objective and rows."""
    rows = (
        replace(
            row,
            body=renumbered(row.body, place),
            merged=renumbered(row.merged, place),
            gate=row.gate and renumbered(row.gate, place),
        )
        for row in problem.constraints
    )
    return replace(problem, objective=renumbered(problem.objective, place), constraints=tuple(rows))


def moved(definition: Definition, place: Mapping[int, int]) -> Definition:
    """The definition with other numbers for the variables in `place`."""
    variable, merged = definition.variable, definition.merged
    return Definition(
        place.get(variable, variable),
        definition.operation,
        tuple([renumbered(argument, place) for argument in definition.arguments]),
        definition.parameter,
        renumbered(merged, place) if merged else merged,
    )


def renumbered(
    terms: Mapping[Monomial, _Entry], place: Mapping[int, int]
) -> dict[Monomial, _Entry]:
    """The terms with other numbers for the variables in `place`."""
    return {tuple(sorted([place.get(v, v) for v in m])): entry for m, entry in terms.items()}


def _needed(problem: Problem, definitions: list[Definition]) -> list[Definition]:
    """The definitions that are used, or that restrict the domain, as the one in 0*log(x) does."""
    if not definitions:
        return []
    used = set().union(*map(variables, problem.polynomials()))
    positive = {d.operand for d in definitions if d.operation == "xlogx"}
    needed = []
    for definition in reversed(definitions):
        implied = definition.operation == "log" and definition.operand in positive
        if definition.variable in used or not (implied or definition.operation in _TOTAL):
            needed.append(definition)
            used.update(*map(variables, definition.arguments))
    return needed[::-1]
