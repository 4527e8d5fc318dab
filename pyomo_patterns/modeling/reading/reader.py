"""A Pyomo model as a Problem. Reading changes nothing."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import as_numeric
from pyomo.gdp import Disjunct, Disjunction

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats, round_down, round_up
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.graph import finished
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.components import objective_of, rows_of
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.refusals import Fault, NonPolynomialError, refusal
from pyomo_patterns.modeling.reading.rereading import Rereader
from pyomo_patterns.reformulation.substitution import substituted

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix, pyo.SOSConstraint)
"""Of the types that can be active. An SOS constraint stays on the model, outside the bound."""


@dataclass
class Reading:
    """A model's graph, and the components that it came from."""

    graph: Problem
    variables: list[Any]
    """The Var behind each of the graph's first variables. The others have none."""
    objective: Any | None
    """The component behind ``graph.objective``."""
    constraints: list[Any]
    """The component behind each of ``graph.constraints``."""
    replaced: list[Any]
    """The components for which a relaxation has its own: the nonlinear ones, and the objective."""
    nonpolynomial: list[Any]
    has_unread_objective: bool
    limits: Limits = field(default_factory=Limits)

    @cached_property
    def problem(self) -> Problem:
        """A polynomial model multiplied out, in its own variables alone."""
        graph, count = self.graph, len(self.variables)
        for definition in graph.definitions:
            if definition.operation != POLYNOMIAL:
                raise refusal([Fault("the model", graph.names[definition.variable], True)])
        whole = substituted(graph, range(count, graph.size), self.limits)
        own = (whole.names[:count], whole.lower[:count], whole.upper[:count], whole.integer[:count])
        return Problem(*own, whole.objective, whole.constraints, whole.maximise)

    def monomials(self, expression: Any) -> list[Monomial]:
        """A pattern's generator as a monomial; an indexed variable as one for each entry."""
        if isinstance(expression, tuple) and all(
            isinstance(v, int) and 0 <= v < self.graph.size for v in expression
        ):
            return [tuple(sorted(expression))]
        if hasattr(type(expression), "is_indexed") and expression.is_indexed():
            return [
                m
                for entry in expression.values()
                if not entry.is_fixed()
                for m in self.monomials(entry)
            ]
        polynomial = self.polynomial(expression, "a pattern's generator")
        if len(polynomial) > 1:
            raise PatternsError(f"The generator {expression} of a pattern is not a monomial.")
        return list(polynomial) or [ONE]  # a factor is fixed at 0

    def polynomial(
        self, expression: Any, subject: str, problem: Problem | None = None
    ) -> Polynomial:
        """Another expression, such as x/y, in the graph's variables.

        Sums are multiplied out, except those that `problem`, a reformulation, has kept.
        """
        kept = set() if problem is None else set(range(problem.size)) - problem.substituted
        return self.rereader().polynomial(expression, subject, kept)

    def rereader(self) -> Rereader:
        return Rereader(self.graph, self.variables, self.limits)


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise PatternsError(f"Expected a Pyomo model or block, not {type(model).__name__}.")
    if not model.is_constructed():
        raise PatternsError("The model is abstract. Call create_instance() and pass the instance.")


def read_model(
    model: Any,
    limits: Limits,
    nonpolynomial: str = "lift",
    targets: Sequence[Any] | None = None,
) -> Reading:
    """Read the active components. Outside `targets`, only the linear ones are read."""
    check_model(model)
    chosen = {id(c) for target in targets or () for c in _members(target, model)}
    if targets is None:
        _check_components(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise PatternsError(
            f"The model has several active objectives: {names}. Deactivate all but one."
        )

    declared = model.component_data_objects(pyo.Var, active=True)
    unfixed = (variable for variable in declared if not variable.fixed)
    parser = Parser(unfixed, limits, lift=nonpolynomial == "lift")
    objective, goal = None, {}
    constraints: list[Constraint] = []
    sources, replaced, skipped, faults = [], [], [], []
    for component in (*objectives, *model.component_data_objects(pyo.Constraint, active=True)):
        targeted = targets is None or id(component) in chosen
        is_objective = component.ctype is pyo.Objective
        if not targeted and not _is_linear(component):
            continue
        try:
            if is_objective:
                goal, objective = objective_of(parser.terms, component), component
            else:
                own = rows_of(parser.terms, component)
                constraints += own
                sources += [component] * len(own)
        except NonPolynomialError as error:
            if nonpolynomial in ("lift", "error") or (is_objective and nonpolynomial == "drop"):
                faults += error.faults
            skipped.append(component)
        else:
            if targeted and (is_objective or not parser.written_linear):
                replaced.append(component)
    if faults:
        raise refusal(faults, _remedy(faults, bool(objectives) and objective is None))

    variables = parser.variables
    problem = Problem(
        tuple(variable.name or "unnamed" for variable in variables),
        *read_box(variables),
        np.array([variable.is_integer() for variable in variables], bool),
        goal,
        tuple(constraints),
        objective is not None and not objective.is_minimizing(),
    )
    graph = finished(problem, parser.builder.definitions.values())
    unread = bool(objectives) and objective is None
    return Reading(graph, variables, objective, sources, replaced, skipped, unread, limits)


def _remedy(faults: list[Fault], in_objective: bool) -> str:
    if all(fault.liftable for fault in faults):
        return "Pass nonpolynomial='lift', the default, or 'keep' to relax only the rest."
    return "To relax the rest, pass nonpolynomial='keep'" + ("." if in_objective else " or 'drop'.")


def _is_linear(component: Any) -> bool:
    try:
        body = component.expr if component.ctype is pyo.Objective else component.body
        return as_numeric(body).polynomial_degree() in (0, 1)
    except (ArithmeticError, ValueError, TypeError):
        return False


def parse_objective(parser: Parser, objective: Any) -> Polynomial:
    """The expanded polynomial to minimise."""
    return objective_of(parser.expanded, objective)


def parse_constraint(parser: Parser, constraint: Any) -> list[Constraint]:
    """The expanded rows of a polynomial constraint."""
    return rows_of(parser.expanded, constraint)


def read_box(variables: Sequence[Any]) -> tuple[Floats, Floats]:
    """The bounds, from each variable's domain too, rounded outward."""
    box = np.empty((2, len(variables)))
    for number, variable in enumerate(variables):
        try:
            lower, upper = variable.bounds
        except (ArithmeticError, ValueError, TypeError) as error:
            raise PatternsError(f"The bounds of {variable.name} cannot be read: {error}") from error
        if any(end != end for end in (lower, upper)):
            raise PatternsError(f"A bound of {variable.name} is NaN.")
        box[0, number] = -math.inf if lower is None else round_down(_native(lower))
        box[1, number] = math.inf if upper is None else round_up(_native(upper))
    return box[0], box[1]


def _native(number: Any) -> Any:
    """NumPy's integers are rounded when compared with a float; Python's are not."""
    return number.item() if isinstance(number, np.generic) else number


def _check_components(block: Any) -> None:
    for ctype in sorted(block.collect_ctypes(active=True), key=lambda t: t.__name__):
        if ctype in _UNDERSTOOD or not hasattr(ctype, "deactivate"):
            continue
        for component in block.component_data_objects(ctype, active=True):
            remedy = "Transform the model first"
            if ctype in (Disjunct, Disjunction):
                remedy += ", for example with gdp.bigm"
            raise PatternsError(
                f"The {ctype.__name__} {component.name} cannot be relaxed. {remedy}."
            )


def _members(target: Any, model: Any) -> Iterator[Any]:
    """The constraints and objectives that a target stands for."""
    if not hasattr(type(target), "parent_block"):
        raise PatternsError(f"The target {target!r} is not a Pyomo component.")
    ancestor = target
    while ancestor is not model:
        if ancestor is None:
            raise PatternsError(f"The target {target.name} is not a part of the model.")
        if ancestor.ctype is Disjunct:
            raise PatternsError(f"The target {target.name} is or lies in a Disjunct.")
        ancestor = ancestor.parent_block()
    for data in target.values() if target.is_indexed() else (target,):
        if data.ctype in (pyo.Constraint, pyo.Objective):
            yield data
        elif isinstance(data, BlockData):
            _check_components(data)
            yield from data.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
        else:
            raise PatternsError(f"The target {target.name} is no block, constraint or objective.")
