"""Checking a certificate, and that it is about a given model."""

import math
import numbers
from fractions import Fraction
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.checker import check
from pyomo_patterns.certificates.data import Polynomial, Statement
from pyomo_patterns.certificates.exact import MAX_WORK
from pyomo_patterns.certificates.producer import state
from pyomo_patterns.errors import CertificateError, PatternsError
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import check_model, read_model
from pyomo_patterns.modeling.relaxed.record import as_written


def verify(
    certificate: Certificate, model: Any = None, *, assume: bool = False, max_work: float = MAX_WORK
) -> Fraction | float:
    """The certificate's bound, once it is checked in exact arithmetic, or a CertificateError.

    The bound is in the model's own sense. It is a Fraction, or the float infinity that
    ``Bound.value`` has for infeasibility or for no bound. Given a `model`, the certificate must
    also be about that model. One that lists assumptions is refused unless `assume` is set.
    `max_work` is the number of operations allowed beyond what the certificate's size explains.
    """
    if not isinstance(certificate, Certificate):
        raise CertificateError(
            f"Expected a Certificate, not {type(certificate).__name__}. "
            "Take one from bound(model).certificate or Certificate.load(path)."
        )
    if not (isinstance(max_work, numbers.Real) and max_work > 0):
        raise PatternsError(f"max_work must be a positive number, not {max_work!r}.")
    if certificate.assumptions and not assume:
        raise CertificateError(
            f"The certificate assumes, without proof, that {', '.join(certificate.assumptions)}. "
            "Pass assume=True to check the rest."
        )
    statement = certificate._statement
    with PauseGC():
        if model is not None and (difference := _difference(statement, _read(model, statement))):
            raise CertificateError(f"The certificate is about another model: {difference}.")
        check(statement, certificate._argument, max_work)
    return certificate.bound


def _read(model: Any, claimed: Statement) -> Statement:
    """The model's problem, without the constraints that the certificate leaves out."""
    degree = max((len(m) for p in _polynomials(claimed) for m in p), default=0)
    terms = max(map(len, _polynomials(claimed)))
    limits = Limits(max(Limits.max_degree, degree), max(Limits.max_terms, terms))
    omitted = set(claimed.omitted)
    try:
        check_model(model)
        with as_written(model):
            targets = [
                *model.component_data_objects(pyo.Objective, active=True),
                *(
                    constraint
                    for constraint in model.component_data_objects(pyo.Constraint, active=True)
                    if not omitted or constraint.name not in omitted
                ),
            ]
            return state(read_model(model, limits, "error", targets).problem, math.inf)
    except PatternsError as error:
        raise CertificateError(f"The certificate is not about this model. {error}") from error


def _polynomials(statement: Statement) -> list[Polynomial]:
    return [statement.objective, *(constraint.body for constraint in statement.constraints)]


def _relevant(statement: Statement) -> list[int]:
    """The variables that occur in a polynomial, or whose bounds leave them no value."""
    used = {v for polynomial in _polynomials(statement) for m in polynomial for v in m}
    for v, (_, lower, upper, integer) in enumerate(statement.variables):
        if lower > upper or (integer and abs(lower) != math.inf and math.ceil(lower) > upper):
            used.add(v)
    return sorted(used)


def _difference(claimed: Statement, actual: Statement) -> str | None:
    """Variables are paired by name, or else by order. Constraints may come in any order."""
    ours, theirs = _relevant(claimed), _relevant(actual)
    if len(ours) != len(theirs):
        return f"it has {len(ours)} variables in use, and the model has {len(theirs)}"
    by_name = {actual.variables[v].name: v for v in theirs}
    if sorted(claimed.variables[v].name for v in ours) == sorted(by_name):
        theirs = [by_name[claimed.variables[v].name] for v in ours]
    for v, w in zip(ours, theirs, strict=True):
        if claimed.variables[v][1:] != actual.variables[w][1:]:
            return f"the bounds or the domain of {actual.variables[w].name} differ"

    def key(polynomial: Polynomial, place: dict[int, int]) -> frozenset[Any]:
        return frozenset((tuple(sorted(place[v] for v in m)), c) for m, c in polynomial.items())

    moved, kept = dict(zip(ours, theirs, strict=True)), {w: w for w in theirs}
    if claimed.maximise != actual.maximise:
        return "the sense of the objective differs"
    if key(claimed.objective, moved) != key(actual.objective, kept):
        return "the objective differs"
    needed = [(c.equality, key(c.body, moved)) for c in claimed.constraints]
    present = [(c.equality, key(c.body, kept)) for c in actual.constraints]
    for constraints, keys, others, fault in (
        (claimed.constraints, needed, set(present), "is not in the model, or differs there"),
        (actual.constraints, present, set(needed), "is in the model only"),
    ):
        for constraint, own in zip(constraints, keys, strict=True):
            if own not in others:
                return f"constraint {constraint.name} {fault}"
    return None
