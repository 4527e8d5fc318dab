"""Whether two statements are about the same problem."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from pyomo_patterns.certificates.data import EXTREMES, POLYNOMIAL, Definition, Polynomial, Statement
from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.certificates.rows import Definitions
from pyomo_patterns.errors import CertificateError


def matched(claimed: Statement, actual: Statement, max_work: float) -> Statement | str:
    """`claimed` with the unknowns of `actual`, or else how the two differ.

    They are compared as written, and then with their polynomial definitions multiplied out.
    """
    exact = Arithmetic(max_work)
    ours = Definitions(claimed.definitions, exact)
    theirs = Definitions(actual.definitions, Arithmetic(max_work, actual.first_unknown))
    found = _matched(claimed, claimed, actual)
    if not isinstance(found, str) or all(
        d.operation != POLYNOMIAL for d in claimed.definitions + actual.definitions
    ):
        return found
    try:
        return _matched(claimed, _expanded(claimed, ours, exact), _expanded(actual, theirs, exact))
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

    kept = (
        d._replace(arguments=()) if d.operation == POLYNOMIAL else d for d in statement.definitions
    )
    return mapped(statement._replace(definitions=tuple(kept)), expand)


def _relevant(statement: Statement) -> list[int]:
    """The undefined variables that occur in a polynomial, or whose bounds leave them no value."""
    used = {v for polynomial in polynomials(statement) for m in polynomial for v in m}
    for v, (_, lower, upper, integer) in enumerate(statement.variables):
        if lower > upper or (integer and abs(lower) != math.inf and math.ceil(lower) > upper):
            used.add(v)
    used -= {definition.variable for definition in statement.definitions}
    return sorted(v for v in used if v < statement.first_unknown)


def _matched(stated: Statement, claimed: Statement, actual: Statement) -> Statement | str:
    """Variables are paired by name, or else by order. The rest may come in any order.

    `claimed` is `stated` as it is compared, which may be multiplied out.
    """
    with_errors, actual = actual, _without_unknowns(actual)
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
    unknowns = range(len(actual.variables) - actual.unknowns, len(actual.variables))
    kept.update(zip(unknowns, unknowns, strict=True))
    meanings: dict[Any, int] = {}
    true = {d.variable: d for d in with_errors.definitions}
    for definition in _in_order(actual):
        v = definition.variable
        kept[v] = meanings.setdefault(_meaning(definition, kept), v)
        if kept[v] != v and _meaning(true[v], kept) != _meaning(true[kept[v]], kept):
            return f"it takes {actual.variables[v].name} for another part, which is rounded alike"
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
    if not unknowns:
        return stated

    back = {moved[v]: v for v in sorted(moved, reverse=True)}
    back.update((w, len(stated.variables) + k) for k, w in enumerate(unknowns))
    place = {w: back[same] for w, same in kept.items() if same in back}
    rows = dict(zip(present, with_errors.constraints, strict=True))

    def widened(own: Polynomial, source: Polynomial) -> Polynomial:
        errors = {m: c for m, c in source.items() if m and m[-1] in unknowns}
        return {**own, **dict(_key(errors, place))}

    def definition_of(d: Definition) -> Definition:
        if d.variable not in moved:
            return d
        source = true[moved[d.variable]].arguments
        return d._replace(arguments=tuple(map(widened, d.arguments, source)))

    try:
        pairs = zip(stated.constraints, needed, strict=True)
        return stated._replace(
            variables=stated.variables + actual.variables[unknowns.start :],
            objective=widened(stated.objective, with_errors.objective),
            constraints=tuple(c._replace(body=widened(c.body, rows[k].body)) for c, k in pairs),
            definitions=tuple(map(definition_of, stated.definitions)),
            unknowns=len(unknowns),
        )
    except KeyError:
        return "it lacks a term that cancels only when constants are rounded"


def _without_unknowns(statement: Statement) -> Statement:
    """The statement with each rounded constant taken as exact."""
    first = statement.first_unknown
    return (
        mapped(statement, lambda p: {m: c for m, c in p.items() if not m or m[-1] < first})
        if statement.unknowns
        else statement
    )


def mapped(statement: Statement, change: Callable[[Polynomial], Polynomial]) -> Statement:
    """The statement with each of its polynomials changed."""
    return statement._replace(
        objective=change(statement.objective),
        constraints=tuple(c._replace(body=change(c.body)) for c in statement.constraints),
        definitions=tuple(
            d._replace(arguments=tuple(map(change, d.arguments))) for d in statement.definitions
        ),
    )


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
