"""Checking a certificate, and that it is about a given model."""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_patterns.algebra.inexact import Inexact, ends_of
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import round_down, round_up
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.checker import check
from pyomo_patterns.certificates.comparison import mapped, matched, polynomials
from pyomo_patterns.certificates.data import Polynomial, Statement, Variable
from pyomo_patterns.certificates.exact import MAX_WORK
from pyomo_patterns.certificates.origins import state
from pyomo_patterns.errors import CertificateError, PatternsError
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.components import read_box
from pyomo_patterns.modeling.reading.models import (
    check_model,
    is_objective,
    is_sos,
    logic_components,
)
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.reader import free_variables, read_components
from pyomo_patterns.modeling.reading.subsystems import read_subsystem
from pyomo_patterns.modeling.relaxed.record import as_written
from pyomo_patterns.relaxation.counterexamples import refuting_bound


def verify(
    certificate: Certificate,
    model: Any = None,
    *,
    assume: bool = False,
    max_work: float = MAX_WORK,
    progress: Callable[[float], object] | None = None,
) -> Fraction | float:
    """The certificate's bound, once it is checked in exact arithmetic, or a CertificateError.

    The bound is in the model's own sense. It is a Fraction, or the float infinity that
    ``Bound.value`` has for infeasibility or for no bound. Given a `model`, the certificate must
    also be about that model. One that lists assumptions is refused unless `assume` is set.
    `max_work` is the number of operations allowed beyond what the certificate's size explains.
    `progress` is called with the share of the certificate's nodes that has been checked.
    """
    if not isinstance(certificate, Certificate):
        raise CertificateError(
            f"Expected a Certificate, not {type(certificate).__name__}. "
            "Take one from bound(model).certificate or Certificate.load(path)."
        )
    is_positive = options.is_number(max_work) and max_work > 0
    options.require(is_positive, "max_work", "a positive number", max_work)
    options.function("progress", progress)
    if certificate.assumptions and not assume:
        raise CertificateError(
            f"The certificate assumes, without proof, that {', '.join(certificate.assumptions)}. "
            "Pass assume=True to check the rest."
        )
    statement = certificate._statement
    with PauseGC():
        if model is not None:
            statement = _compared(statement, model, max_work)
        try:
            check(statement, certificate._argument, max_work, progress)
        except CertificateError as error:
            if not statement.unknowns:
                raise
            raise CertificateError(
                f"{error} It was checked for the true values of the model's rounded constants."
            ) from None
    return certificate.bound


def _compared(claimed: Statement, model: Any, max_work: float) -> Statement:
    """The statement with the errors of the model's constants, if it is about that model."""

    def against(graph: Problem) -> Statement | str:
        return matched(claimed, _with_unknowns(state(graph, math.inf)), max_work)

    found = against(graph := _read(model, claimed))
    if isinstance(found, str):
        with suppress(CertificateError):
            again = against(_read(model, claimed, former_rules=True))
            found = found if isinstance(again, str) else again
    if isinstance(found, str) and graph.in_user_sense(math.inf) == claimed.bound:
        with suppress(PatternsError):
            if not isinstance(again := against(_read_conflict(model, claimed)), str):
                found, graph = again, _read_conflict(model, claimed, audited=False)
    if isinstance(found, str):
        raise CertificateError(f"The certificate is about another model: {found}.")
    _refuse_if_refuted(claimed, _read(model, claimed, audited=False) if found.unknowns else graph)
    return found


def _with_unknowns(statement: Statement) -> Statement:
    """Each `Inexact` coefficient as its value, plus its error's bound times an unknown."""
    unknowns: dict[Inexact, int] = {}

    def spelt_out(polynomial: Polynomial) -> Polynomial:
        terms = dict(polynomial)
        for monomial, c in polynomial.items():
            if isinstance(c, Inexact):
                v = unknowns.setdefault(
                    c if c > 0 else -c, len(statement.variables) + len(unknowns)
                )
                radius = round_up(ends_of(c)[1] - Fraction(c))
                terms[monomial], terms[*monomial, v] = Fraction(c), radius if c > 0 else -radius
        return terms

    changed = mapped(statement, spelt_out)
    added = (Variable("the error of a constant", -1, 1, False),) * len(unknowns)
    return changed._replace(variables=statement.variables + added, unknowns=len(added))


def _refuse_if_refuted(claimed: Statement, graph: Problem) -> None:
    """Raise if a point of the model as typed beats the bound, which may be true in binary."""
    bound = graph.in_user_sense(round_up(claimed.bound))
    if not claimed.assumptions and (end := refuting_bound(graph, bound)):
        raise CertificateError(
            "The certificate does not hold for the model as typed: it rests on the rounding of a "
            f"bound, and a point with {graph.names[end.variable]} = {end.value!r} beats it."
        )


def _read(
    model: Any, claimed: Statement, former_rules: bool = False, audited: bool = True
) -> Problem:
    """The model's problem, without the constraints that the certificate leaves out."""
    omitted, stated = set(claimed.omitted), {constraint.name for constraint in claimed.constraints}

    def is_read(component: Any) -> bool:
        if is_sos(component):
            return component.name in stated
        return is_objective(component) or not omitted or component.name not in omitted

    try:
        check_model(model)
        with as_written(model):
            unread = set(map(id, logic_components(model) if former_rules else ()))
            parser = Parser(free_variables(model), _limits(claimed), True, former_rules, audited)
            return read_components(
                model, parser, lambda c: id(c) not in unread and is_read(c)
            ).graph
    except PatternsError as error:
        raise CertificateError(f"The certificate is not about this model. {error}") from error


def _read_conflict(model: Any, claimed: Statement, audited: bool = True) -> Problem:
    """The same on a box that holds both the model's and the certificate's, for no objective.

    That relaxes the model, so the model is infeasible if this is.
    """
    stated, omitted = {v.name: v for v in claimed.variables}, set(claimed.omitted)

    def bounds(variable: Any) -> tuple[float, float]:
        lower, upper = (end.item() for end in read_box([variable]))
        own = stated.get(variable.name) or Variable("", lower, upper, False)
        return min(lower, round_down(own.lower)), max(upper, round_up(own.upper))

    with as_written(model):
        free = {variable.name: variable for variable in free_variables(model)}
        parser = Parser(
            [free[n] for n in stated if n in free], _limits(claimed), True, False, audited
        )
        return read_subsystem(model, parser, lambda c: c.name not in omitted, bounds).graph


def _limits(claimed: Statement) -> Limits:
    degree = max((len(m) for p in polynomials(claimed) for m in p), default=0)
    terms = max(map(len, polynomials(claimed)))
    return Limits(max(Limits.max_degree, degree), max(Limits.max_terms, terms))
