"""A Pyomo model as a Problem. Reading changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.graph import finished
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.components import objective_of, rows_of
from pyomo_patterns.modeling.reading.components import read_box as read_box
from pyomo_patterns.modeling.reading.models import (
    active_components,
    check_components,
    is_objective,
    is_sos,
    members,
)
from pyomo_patterns.modeling.reading.models import check_model as check_model
from pyomo_patterns.modeling.reading.ordered_sets import read_members, with_ordered_sets
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.refusals import Fault, NonPolynomialError, listed, refusal
from pyomo_patterns.modeling.reading.rereading import Rereader


@dataclass
class Reading:
    """A model's graph, and the components that it came from."""

    graph: Problem
    variables: list[Any]
    """The Var behind each of the graph's first variables. The binaries of SOS constraints follow,
    and then the defined variables."""
    objective: Any | None
    """The component behind ``graph.objective``."""
    constraints: list[Any]
    """The component behind each of ``graph.constraints``."""
    replaced: list[Any]
    """The components for which a relaxation has its own: the nonlinear ones, and the objective."""
    nonpolynomial: list[Any]
    has_unread_objective: bool
    limits: Limits = field(default_factory=Limits)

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


def read_model(
    model: Any,
    limits: Limits,
    nonpolynomial: str = "lift",
    targets: Sequence[Any] | None = None,
    sos: bool = True,
    former_rules: bool = False,
    audited: bool = False,
) -> Reading:
    """Read the active components. Outside `targets`, only the linear ones are read.

    Without `sos`, SOS constraints are left out, which relaxes the model. `former_rules` and
    `audited` are as in `Parser`.
    """
    _check(model, targets)
    declared = model.component_data_objects(pyo.Var, active=True)
    components = list(active_components(model))
    has_sets = any(map(is_sos, components))
    free = (v for v in declared if not v.fixed)
    parser = Parser(free, limits, nonpolynomial == "lift", has_sets, former_rules, audited)
    chosen = {id(c) for target in targets or () for c in members(target, model)}
    parts = _Parts()
    for component in components:
        targeted = targets is None or id(component) in chosen
        if is_sos(component):
            if targeted and sos:
                parts.sets.append((component, read_members(parser, component)))
        elif targeted or _is_linear(component):
            parts.read(parser, component, targeted)
    _check_faults(parts, parser, nonpolynomial)

    variables = parser.variables
    problem = Problem(
        tuple(variable.name or "unnamed" for variable in variables),
        *read_box(variables),
        np.array([variable.is_integer() for variable in variables], bool),
        parts.goal,
        tuple(parts.rows),
        parts.objective is not None and not parts.objective.is_minimizing(),
    )
    problem, sets = with_ordered_sets(problem, parts.sets)
    return Reading(
        finished(problem, parser.builder.definitions.values()),
        variables,
        parts.objective,
        parts.sources + sets,
        parts.replaced,
        [component for component, _ in parts.refused],
        parts.objective is None and bool(_objectives(model)),
        limits,
    )


@dataclass
class _Parts:
    """What has been read so far."""

    objective: Any | None = None
    goal: Polynomial = field(default_factory=dict)
    rows: list[Constraint] = field(default_factory=list)
    sources: list[Any] = field(default_factory=list)
    sets: list[tuple[Any, list[Polynomial]]] = field(default_factory=list)
    replaced: list[Any] = field(default_factory=list)
    refused: list[tuple[Any, Fault]] = field(default_factory=list)

    def read(self, parser: Parser, component: Any, targeted: bool) -> None:
        try:
            if is_objective(component):
                self.goal, self.objective = objective_of(parser.terms, component), component
            else:
                rows = rows_of(parser.terms, component)
                self.rows += rows
                self.sources += [component] * len(rows)
        except NonPolynomialError as error:
            self.refused.append((component, error.faults[0]))
        else:
            if targeted and (is_objective(component) or not parser.written_linear):
                self.replaced.append(component)


def _objectives(model: Any) -> list[Any]:
    return list(model.component_data_objects(pyo.Objective, active=True))


def _check(model: Any, targets: Sequence[Any] | None) -> None:
    check_model(model)
    if targets is None:
        check_components(model)
    if len(objectives := _objectives(model)) > 1:
        names = listed([objective.name for objective in objectives])
        raise PatternsError(
            f"The model has several active objectives: {names}. Deactivate all but one."
        )


def _check_faults(parts: _Parts, parser: Parser, nonpolynomial: str) -> None:
    """Refuse the components that were not read, unless the option says what to do with them."""
    refused = [
        (component, fault)
        for component, fault in parts.refused
        if nonpolynomial != "keep" and (nonpolynomial != "drop" or is_objective(component))
    ]
    if not refused:
        return
    in_objective = any(is_objective(component) for component, _ in refused)
    remedy = "nonpolynomial='keep'" + ("" if in_objective else " or 'drop'")
    if not parser.lift and all(_can_be_lifted(parser, c) for c, _ in refused):
        remedy = f"Leave out the option nonpolynomial to lift it all, or pass {remedy}."
    else:
        remedy = f"To relax the other polynomial components, pass {remedy}."
    raise refusal([fault for _, fault in refused], remedy)


def _can_be_lifted(parser: Parser, component: Any) -> bool:
    parser.lift = True
    try:
        (objective_of if is_objective(component) else rows_of)(parser.terms, component)
    except PatternsError:
        return False
    return True


def _is_linear(component: Any) -> bool:
    try:
        body = component.expr if is_objective(component) else component.body
        return as_numeric(body).polynomial_degree() in (0, 1)
    except (ArithmeticError, ValueError, TypeError, NotImplementedError):
        return False


def parse_objective(parser: Parser, objective: Any) -> Polynomial:
    """The expanded polynomial to minimise."""
    return objective_of(parser.expanded, objective)


def parse_constraint(parser: Parser, constraint: Any) -> list[Constraint]:
    """The expanded rows of a polynomial constraint."""
    return rows_of(parser.expanded, constraint)
