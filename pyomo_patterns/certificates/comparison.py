"""Whether two statements are about the same problem."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from pyomo_patterns.certificates.data import EXTREMES, POLYNOMIAL, Definition, Polynomial, Statement
from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.certificates.rows import Definitions
from pyomo_patterns.errors import CertificateError


def difference(claimed: Statement, actual: Statement, max_work: float) -> str | None:
    """How they differ, both as written and with their polynomial definitions multiplied out."""
    exact = Arithmetic(max_work)
    ours, theirs = (Definitions(s.definitions, exact) for s in (claimed, actual))
    found = _difference(claimed, actual)
    if not found or all(
        d.operation != POLYNOMIAL for d in claimed.definitions + actual.definitions
    ):
        return found
    try:
        return _difference(_expanded(claimed, ours, exact), _expanded(actual, theirs, exact))
    except CertificateError:
        return f"as they are written, {found}, and multiplying out takes more than max_work"


def polynomials(statement: Statement) -> Iterator[Polynomial]:
    yield statement.objective
    yield from (constraint.body for constraint in statement.constraints)
    yield from (argument for d in statement.definitions for argument in d.arguments)


def _expanded(statement: Statement, definitions: Definitions, exact: Arithmetic) -> Statement:
    """Only for comparing: a function's argument may now be any polynomial."""

    def expand(polynomial: Polynomial) -> Polynomial:
        terms, denominator, _, _ = definitions.multiplied_out(exact.polynomial(polynomial))
        return {monomial: Fraction(top, denominator) for monomial, top in terms.items()}

    return statement._replace(
        objective=expand(statement.objective),
        constraints=tuple(c._replace(body=expand(c.body)) for c in statement.constraints),
        definitions=tuple(
            d._replace(
                arguments=() if d.operation == POLYNOMIAL else tuple(map(expand, d.arguments))
            )
            for d in statement.definitions
        ),
    )


def _relevant(statement: Statement) -> list[int]:
    """The undefined variables that occur in a polynomial, or whose bounds leave them no value."""
    used = {v for polynomial in polynomials(statement) for m in polynomial for v in m}
    for v, (_, lower, upper, integer) in enumerate(statement.variables):
        if lower > upper or (integer and abs(lower) != math.inf and math.ceil(lower) > upper):
            used.add(v)
    return sorted(used - {definition.variable for definition in statement.definitions})


def _difference(claimed: Statement, actual: Statement) -> str | None:
    """Variables are paired by name, or else by order. The rest may come in any order."""
    for definition in claimed.definitions:
        name, *domain = claimed.variables[definition.variable]
        if domain != [-math.inf, math.inf, False]:
            return f"it restricts the value of {name}"
    ours, theirs = _relevant(claimed), _relevant(actual)
    if len(ours) != len(theirs):
        return f"it has {len(ours)} variables in use, and the model has {len(theirs)}"
    by_name = {actual.variables[v].name: v for v in theirs}
    if sorted(claimed.variables[v].name for v in ours) == sorted(by_name):
        theirs = [by_name[claimed.variables[v].name] for v in ours]
    for v, w in zip(ours, theirs, strict=True):
        if claimed.variables[v][1:] != actual.variables[w][1:]:
            return f"the bounds or the domain of {actual.variables[w].name} differ"

    # `moved` and `kept` give equal numbers to the variables that stand for the same thing.
    moved, kept = dict(zip(ours, theirs, strict=True)), {w: w for w in theirs}
    meanings: dict[Any, int] = {}
    for definition in _in_order(actual):
        v = definition.variable
        kept[v] = meanings.setdefault(_meaning(definition, kept), v)
    for definition in _in_order(claimed):
        if (meaning := _meaning(definition, moved)) not in meanings:
            name = claimed.variables[definition.variable].name
            return f"the definition of {name} is not in the model, or differs there"
        moved[definition.variable] = meanings[meaning]

    if claimed.maximise != actual.maximise:
        return "the sense of the objective differs"
    if _key(claimed.objective, moved) != _key(actual.objective, kept):
        return "the objective differs"
    needed = [(c.equality, _key(c.body, moved)) for c in claimed.constraints]
    present = [(c.equality, _key(c.body, kept)) for c in actual.constraints]
    for constraints, keys, others, fault in (
        (claimed.constraints, needed, set(present), "is not in the model, or differs there"),
        (actual.constraints, present, set(needed), "is in the model only"),
    ):
        for constraint, own in zip(constraints, keys, strict=True):
            if own not in others:
                return f"constraint {constraint.name} {fault}"
    return None


def _in_order(statement: Statement) -> list[Definition]:
    """The definitions that have not been multiplied out, each after those that it uses."""
    return sorted((d for d in statement.definitions if d.arguments), key=lambda d: d.variable)


def _meaning(definition: Definition, place: dict[int, int]) -> tuple[Any, ...]:
    arguments = (_key(argument, place) for argument in definition.arguments)
    if definition.operation in EXTREMES:
        return definition.operation, frozenset(arguments)
    return definition.operation, definition.parameter, *arguments


def _key(polynomial: Polynomial, place: dict[int, int]) -> frozenset[Any]:
    """The terms with each variable at its place, which two of them may share."""
    terms: dict[tuple[int, ...], Any] = {}
    for monomial, c in polynomial.items():
        image = tuple(sorted([place[v] for v in monomial]))
        terms[image] = Fraction(terms[image]) + Fraction(c) if image in terms else c
    return frozenset(term for term in terms.items() if term[1])
