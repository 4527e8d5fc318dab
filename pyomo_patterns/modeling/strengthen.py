"""The transformation ``polypat.strengthen``."""

from collections.abc import Iterator, Sequence
from math import isfinite, prod
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import ConfigDict

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.monomials import Monomial, exponents, reduce_binaries, show
from pyomo_patterns.algebra.polynomials import Polynomial, degree
from pyomo_patterns.algebra.problem import EXTREMES, POLYNOMIAL, QUOTIENT, Definition, Problem
from pyomo_patterns.algebra.rounding import Floats, power_of_two_above
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.models import is_objective
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.relax import OPTIONS, Relax
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.labels import Labeller
from pyomo_patterns.relaxation.linear.linearization import Linearization
from pyomo_patterns.relaxation.relaxed import Relaxed

_MARGIN = 1e-7
"""By which a row with entries of about 1 is loosened. Rows touch the ties' graph at the optimum,
and without room SCIP's presolve can cut it off."""

_FAR = 4
"""With a centre this many radii from 0, no solver meets the shifted moments' ties exactly."""

_PLAIN_TIE = 2.0**10
"""A tie with larger terms is scaled down to this, since solvers judge it absolutely."""

_LARGE_TERMS = 100
"""With terms this many times the bound, the usual tolerance of 1e-6 reaches the usual gap."""


@pyo.TransformationFactory.register(
    "polypat.strengthen", doc="Add pattern rows to a nonlinear model, and keep it equivalent."
)
class Strengthen(Relax):
    """The relaxation, made exact again for a solver that handles nonconvex equations.

    Each monomial of the objective and the constraints is tied to its moments, each defined variable
    to its expression, and the original constraints stay. The other moments need no tie: the
    monomials' true values satisfy their rows, and nothing else depends on them.
    """

    CONFIG = options.declared(*OPTIONS)

    _EQUIVALENT = True

    def _adapted(self, relaxed: Relaxed, rows: Linearization) -> Linearization:
        """The rows with room for a solver's tolerances, which shifted moments magnify.

        The skeleton goes: a solver derives its own from the ties, and this one slows it down.
        """
        offsets, monomials = _offsets(relaxed.frame).tolist(), relaxed.lifting.assembly.monomials
        gains = np.array([sum(offsets[v] for v in monomial) for monomial in monomials])
        polyhedral, cuts = (
            part.loosened(_MARGIN * np.maximum(1.0, abs(part.matrix) @ gains))
            for part in (rows.polyhedral, rows.cuts)
        )
        return Linearization(polyhedral, cuts, cuts.none(), rows.aggregated.loosened(_MARGIN))

    def _replace(
        self, reading: Reading, linear: LinearBlock, config: ConfigDict
    ) -> tuple[Any | None, list[Any]]:
        if config.nonpolynomial == "drop" and reading.nonpolynomial:
            raise PatternsError("Dropping a component changes the model. Use nonpolynomial='keep'.")
        objective, replaced = super()._replace(reading, linear, config)
        linear.block.tie = ties = pyo.Constraint(pyo.Any)
        labeller, variables = Labeller(), [*reading.variables, *linear.defined]
        relaxed = linear.relaxed
        is_far = _offsets(relaxed.frame).max(initial=0.0) > _FAR
        for label, relation in (
            *_definition_ties(reading.graph.definitions, variables),
            *(_unshifted_ties if is_far else _moment_ties)(linear, variables),
        ):
            ties[labeller(label)] = relation
        is_loose = is_far or _has_large_terms(relaxed)
        if (is_loose and degree(relaxed.lifting.objective.polynomial) > 1) or (
            reading.has_choices and objective is not reading.objective  # nothing ties a jump's side
        ):
            original: Any = reading.objective
            excess = linear.block.objective.expr - original.expr
            ties[labeller("objective")] = excess >= 0 if original.is_minimizing() else excess <= 0
        return objective, list(filter(is_objective, replaced))


def _offsets(frame: Frame) -> Floats:
    """Each centre's distance from 0 in radii, by which a shift magnifies a relative error."""
    return np.abs(frame.centre) / np.where(frame.radius > 0, frame.radius, np.inf)


def _products(problem: Problem, first_cut: int | None) -> list[Monomial]:
    """The nonlinear monomials of the objective and the user's rows."""
    rows = problem.constraints[:first_cut]
    bodies = problem.objective, *(row.body for row in rows if row.defines is None)
    binaries = problem.binaries
    monomials = dict.fromkeys(reduce_binaries(m, binaries) for body in bodies for m in body)
    return [monomial for monomial in monomials if len(monomial) > 1]


def _moment_ties(linear: LinearBlock, variables: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """The label and the equation of each moment that stands for one of the `_products`."""
    lifting, frame = linear.relaxed.lifting, linear.relaxed.frame
    for monomial in _products(lifting.assembly.problem, linear.relaxed.first_cut):
        column = lifting.assembly.index[monomial]
        factor = linear.units.item(column) / lifting.column_scale.item(column)
        factor /= prod(frame.radius.item(v) for v in monomial)
        powers = ((variables[v] - frame.centre.item(v)) ** k for v, k in exponents(monomial))
        moment = linear.columns[column]
        yield moment.index(), moment == factor * prod(powers)


def _unshifted_ties(linear: LinearBlock, variables: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """The same for the monomials as the user wrote them, each equal to a sum of moments."""
    relaxed = linear.relaxed
    problem, index = relaxed.domain.problem, relaxed.lifting.assembly.index
    for monomial in _products(problem, relaxed.first_cut):
        local = relaxed.frame.polynomial({monomial: 1}, ())
        # A moment is missing only where it cancels. The objective's own tie makes up for that.
        if degree(local) > 1 and all(term in index for term in local):
            moments, product = linear.expression(local), _expression({monomial: 1}, variables)
            size = max(abs(moments.constant), *map(abs, moments.linear_coefs))
            unit = float(power_of_two_above(np.maximum(1.0, size / _PLAIN_TIE)))
            yield show(monomial, problem.names), moments / unit == product / unit


def _has_large_terms(relaxed: Relaxed) -> bool:
    """Whether a solver's tolerance on the ties could show in the objective."""
    size = max(1.0, abs(relaxed.bound)) if isfinite(relaxed.bound) else 1.0
    return relaxed.lifting.cost_scale > _LARGE_TERMS * size


def _definition_ties(
    definitions: Sequence[Definition], variables: Sequence[Any]
) -> Iterator[tuple[str, Any]]:
    """For each defined variable, its label and its equation. Sums without one are spelt out."""
    parts = list(variables)
    for definition in definitions:
        value = _value(definition, [_expression(p, parts) for p in definition.arguments])
        if (variable := parts[definition.variable]) is None:
            parts[definition.variable] = value
        else:
            yield variable.index(), variable == value


def _expression(polynomial: Polynomial, parts: Sequence[Any]) -> Any:
    return sum(
        float(coefficient) * prod(parts[v] ** k for v, k in exponents(monomial))
        for monomial, coefficient in polynomial.items()
    )


def _value(definition: Definition, arguments: Sequence[Any]) -> Any:
    first = arguments[0]
    if definition.operation == POLYNOMIAL:
        return first
    if definition.operation == QUOTIENT:
        return first / arguments[1]
    if definition.parameter is not None:
        return first ** float(definition.parameter)
    if definition.operation == "ramp":
        return (first + abs(first)) / 2
    if definition.is_extreme:  # Pyomo's writers take no MaxExpression
        distance = EXTREMES[definition.operation] * abs(first - arguments[1])
        return (first + arguments[1] + distance) / 2
    if definition.operation == "abs":
        return abs(first)
    if definition.operation == "xlogx":
        return first * pyo.log(first)
    return getattr(pyo, definition.operation)(first)
