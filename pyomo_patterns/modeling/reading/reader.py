"""A Pyomo model as a Problem. Reading changes nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_patterns.algebra.monomials import ONE, Monomial, is_bilinear
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.choices import FIRST_HIDDEN, Choices
from pyomo_patterns.expressions.graph import finished
from pyomo_patterns.expressions.intervals import EVERYTHING
from pyomo_patterns.garbage import rare_collection
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.components import objective_of, read_box, rows_of
from pyomo_patterns.modeling.reading.disjunctions import (
    LogicReader,
    add_product,
    add_side_of_product,
)
from pyomo_patterns.modeling.reading.models import (
    active_components,
    check_components,
    check_model,
    is_linear,
    is_objective,
    is_sos,
    logic_components,
    members,
)
from pyomo_patterns.modeling.reading.ordered_sets import add_windows, read_members
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.refusals import Fault, NonPolynomialError, listed, refusal
from pyomo_patterns.modeling.reading.rereading import Rereader


@dataclass
class Reading:
    """A model's graph, and the components that it came from."""

    graph: Problem
    variables: list[Any]
    """The Var behind each of the graph's first variables. Hidden variables follow,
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
    has_choices: bool = False
    """Whether the graph has hidden integers or logic, or depends on the ranges that rows give.
    Its components can then only be read again all together."""
    booleans: list[tuple[Any, int]] = field(default_factory=list)
    """Each BooleanVar that was read, with the number of its binary."""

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
    for_search: bool = False,
) -> Reading:
    """Read the active components. Outside `targets`, only the linear ones are read.

    Without `sos`, SOS constraints are left out, which relaxes the model. `for_search` adds binaries
    and rows that only serve a search.
    """
    lift = nonpolynomial == "lift"
    check_model(model)
    if targets is None:
        check_components(model, lift)
    chosen = {id(c) for target in targets or () for c in members(target, model, lift)}
    parser = Parser(free_variables(model), limits, lift)

    def is_chosen(component: Any) -> bool:
        return (targets is None or id(component) in chosen) and (sos or not is_sos(component))

    return read_components(model, parser, is_chosen, nonpolynomial, for_search)


def free_variables(model: Any) -> list[Any]:
    return [v for v in model.component_data_objects(pyo.Var, active=True) if not v.fixed]


def read_again(model: Any, reading: Reading) -> Problem:
    """The graph that the components of a reading have now, on the box that they had then."""
    graph, known = reading.graph, set(map(id, (*reading.constraints, *reading.replaced)))
    parser, declared = Parser(reading.variables, reading.limits, True), len(reading.variables)
    parser.bounds = lambda v: (graph.lower[v], graph.upper[v]) if v < declared else EVERYTHING
    return read_components(model, parser, lambda c: id(c) in known, with_linear=False).graph


@rare_collection()
def read_components(
    model: Any,
    parser: Parser,
    is_chosen: Callable[[Any], bool],
    nonpolynomial: str = "lift",
    for_search: bool = False,
    with_linear: bool = True,
) -> Reading:
    """Read the active components that are chosen, and `with_linear` the linear ones too."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = listed([objective.name for objective in objectives])
        raise PatternsError(
            f"The model has several active objectives: {names}. Deactivate all but one."
        )
    plain = [
        c
        for c in active_components(model)
        if is_chosen(c) or (with_linear and not is_sos(c) and is_linear(c))
    ]
    if not parser.builder.former_rules:
        parser.limiting_rows = lambda: parser.linear_rows(plain)
    parts, choices, sets = _Parts(parser.choices), parser.choices, []
    for component in plain:
        if is_sos(component):
            sets.append((component, read_members(parser, component)))
        else:
            parts.read(parser, component, is_chosen(component))
    _check_faults(parts, parser, nonpolynomial)
    logic = list(filter(is_chosen, logic_components(model)))
    parts.read_logic(reader := LogicReader(parser, model, logic), logic)
    if for_search:
        parts.add_for_search(reader)
    has_choices = bool(logic or choices.hidden or choices.ranges.has_used_rows)
    for component, ordered in sets:
        with parts.choosing(component):
            add_windows(choices, ordered, component.level)

    variables = parser.variables
    problem = Problem(
        tuple(variable.name or "unnamed" for variable in variables),
        *read_box(variables),
        np.array([variable.is_integer() for variable in variables], bool),
        parts.goal,
        tuple(choices.rows),
        parts.objective is not None and not parts.objective.is_minimizing(),
    )
    problem, definitions = choices.extended(problem)
    shift = len(variables) - FIRST_HIDDEN
    return Reading(
        finished(problem, definitions),
        variables,
        parts.objective,
        parts.sources,
        parts.replaced,
        [component for component, _ in parts.refused],
        parts.objective is None and bool(objectives),
        parser.limits,
        has_choices,
        [(each, v if v < FIRST_HIDDEN else v + shift) for each, v in parser.booleans.values()],
    )


@dataclass
class _Parts:
    """What has been read so far."""

    choices: Choices
    objective: Any | None = None
    goal: Polynomial = field(default_factory=dict)
    sources: list[Any] = field(default_factory=list)
    replaced: list[Any] = field(default_factory=list)
    refused: list[tuple[Any, Fault]] = field(default_factory=list)

    def read(self, parser: Parser, component: Any, targeted: bool) -> None:
        try:
            with self.choosing(component):
                if is_objective(component):
                    self.goal, self.objective = objective_of(parser.terms, component), component
                else:
                    self.choices.rows += rows_of(parser.terms, component)
        except NonPolynomialError as error:
            self.refused.append((component, error.faults[0]))
        else:
            if targeted and (is_objective(component) or not parser.written_linear):
                self.replaced.append(component)

    def read_logic(self, reader: LogicReader, components: list[Any]) -> None:
        try:
            for component in components:
                with self.choosing(component):
                    reader.read(component)
        except NonPolynomialError as error:
            raise refusal(error.faults, "Transform the model first.") from None
        self.replaced += components

    def add_for_search(self, reader: LogicReader) -> None:
        """Give each complementarity a binary, and its product if presolve has a use for that."""
        for number, row in enumerate(list(self.choices.rows)):
            if len(row.body) == 1:
                with self.choosing(self.sources[number]):
                    add_side_of_product(self.choices, number)
        for condition, slacks in reader.pairs if any(map(is_bilinear, self.goal)) else ():
            with self.choosing(condition):
                add_product(self.choices, slacks)

    @contextmanager
    def choosing(self, component: Any) -> Iterator[None]:
        """Book the rows that are added meanwhile to the component."""
        self.choices.source = component
        yield
        self.sources += [component] * (len(self.choices.rows) - len(self.sources))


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
