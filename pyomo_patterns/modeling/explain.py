"""Why a model is infeasible: a few of its constraints and bounds that conflict."""

import math
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.recording import ProofRecorder
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.functions import Pair
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading import models
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.reading.subsystems import read_subsystem
from pyomo_patterns.modeling.relaxed.record import as_written
from pyomo_patterns.modeling.solver import read_for_search
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.reductions.presolve.rewriting import with_rounded_bounds
from pyomo_patterns.search.conflicts import cited_rows, filtered
from pyomo_patterns.search.solve import Outcome, Plan, solve

_CONFIG = options.declared(options.TIME_LIMIT, *options.LIMITS)

_SIDES = ("lower", "upper")

_LEAST_EFFORT = 0.1
"""A test of a subsystem gets this at first, plus the effort of the whole model's proof."""

_CITING = 8.0
"""The first certificate, which only selects the members to start from, gets so many times that."""

_PROOF_EFFORT = 60.0
"""The most for a conflict's certificate."""

_WIDTH = 200
"""A longer relation is cut short in print."""


@dataclass(frozen=True, eq=False, repr=False)
class Conflict:
    """The result of `explain`. No point satisfies all of `constraints` and `bounds`."""

    constraints: list[Any]
    """The model's components. The objective is one if its domain is part of the cause."""

    bounds: list[tuple[Any, str]]
    """Pairs of a variable and ``"lower"`` or ``"upper"``."""

    is_minimal: bool
    """Whether a point was found for each set that lacks one member."""

    _text: str
    _certify: Callable[[], Certificate | None] = field(repr=False)

    @cached_property
    def certificate(self) -> Certificate | None:
        """The proof of the conflict, for `verify`. It is made on first use, within a time limit
        of the same length, and is None if the steps that the checker follows do not suffice."""
        return self._certify()

    def __repr__(self) -> str:
        return self._text


def explain(model: Any, **given: Any) -> Conflict:
    """Find a small set of constraints and variable bounds of a model that no point satisfies.

    It takes `time_limit` and the limits on size. Integrality and the domains of functions always
    stay. Raises `PatternsError` if the model is feasible, or cannot be shown not to be.
    """
    config = options.configure(_CONFIG, given)
    deadline = Deadline.after(config.time_limit)
    plan = Plan(Gaps(0.0, 1.0), deadline, limits=options.limits_from(config))
    models.check_model(model)
    with as_written(model):
        system = _System(model, plan)
        members, effort = system.first_conflict()
        is_minimal = False
        try:
            members = system.cited(members, _CITING * effort)
            members, is_minimal = filtered(members, system.test, effort, deadline)
        except KeyboardInterrupt:
            members = system.smallest
        graph = system.read(members, for_search=False).graph
        kept = set(members)
        omitted = [c.name for k, c in enumerate(system.components) if k not in kept]
    constraints, bounds = system.named(members)
    text = "\n".join(_lines(constraints, bounds, is_minimal))
    plan = replace(plan, effort_limit=_PROOF_EFFORT)
    proof = partial(_certificate, graph, plan, omitted, config.time_limit)
    return Conflict(constraints, bounds, is_minimal, text, proof)


def _certificate(
    graph: Problem, plan: Plan, omitted: list[str], seconds: float | None
) -> Certificate | None:
    recorder = ProofRecorder(graph)
    outcome = _solved(graph, replace(plan, deadline=Deadline.after(seconds), recorder=recorder))
    return recorder.certificate(math.inf, omitted) if outcome.ending == "infeasible" else None


def _solved(graph: Problem, plan: Plan) -> Outcome:
    if (outcome := solve(graph, plan)).ending == "interrupted":
        raise KeyboardInterrupt
    return outcome


def _beyond(graph: Problem, variable: int, side: int, bound: float) -> Problem:
    """The part past a bound. Within it, the graph is known to have no point."""
    box, sign = np.array([graph.lower, graph.upper]), 2 * side - 1
    if graph.integer[variable]:
        bound = sign * (np.floor(sign * bound) + 1)
    box[1 - side, variable] = sign * max(sign * bound, sign * box[1 - side, variable])
    return replace(graph, lower=box[0], upper=box[1])


class _System:
    """Numbers the members that a conflict can have: the components, then each variable's bounds."""

    def __init__(self, model: Any, plan: Plan) -> None:
        self._model, self._plan = model, plan
        whole = read_for_search(model, plan.limits)
        logic = (c for c in models.logic_components(model) if c.ctype is not Disjunct)
        self.components = [*models.active_components(model), *logic]
        self._variables, count = whole.variables, len(whole.variables)
        self._numbers = {id(variable): j for j, variable in enumerate(whole.variables)}
        self._box = np.array([whole.graph.lower[:count], whole.graph.upper[:count]]).T
        self._domains = np.array(
            [(0.0, 1.0) if v.is_binary() else (-math.inf, math.inf) for v in whole.variables]
        ).reshape(count, 2)
        rounded = with_rounded_bounds(whole.graph)
        self._empty = np.flatnonzero((rounded.lower > rounded.upper)[:count])[:1].tolist()
        self._start = np.array([variable.value for variable in whole.variables], float)
        self._has_objective = whole.objective is not None
        self._has_definitions = bool(whole.graph.definitions)
        self.smallest: list[int] = []
        """The latest conflict."""

    def named(self, members: list[int]) -> tuple[list[Any], list[tuple[Any, str]]]:
        """The components and the bounds."""
        first = len(self.components)
        ends = (divmod(k - first, 2) for k in sorted(members) if k >= first)
        bounds = [(self._variables[j], _SIDES[side]) for j, side in ends]
        return [self.components[k] for k in members if k < first], bounds

    def read(self, members: list[int], for_search: bool = True) -> Reading:
        first, box = len(self.components), self._domains.copy()
        chosen = {id(self.components[k]) for k in members if k < first}
        ends = [k - first for k in members if k >= first]
        box.flat[ends] = self._box.flat[ends]

        def bounds(variable: Any) -> Pair:
            lower, upper = box[self._numbers[id(variable)]].tolist()
            return lower, upper

        parser = Parser([self._variables[j] for j in self._empty], self._plan.limits, lift=True)
        return read_subsystem(self._model, parser, lambda c: id(c) in chosen, bounds, for_search)

    def first_conflict(self) -> tuple[list[int], float]:
        """All members that have a bearing, and the effort to allow for a test of some of them."""
        first = len(self.components)
        ends = np.flatnonzero(self._box != self._domains)
        bounds = (first + ends[np.argsort(-(ends % 2), kind="stable")]).tolist()  # upper ones first
        rows = [] if self._empty else list(range(self._has_objective, first))
        outcome = self._search(rows + bounds, math.inf)
        if outcome.best.x is not None and self._has_objective and self._has_definitions:
            outcome = self._search([0, *rows, *bounds], math.inf)
        if outcome.best.x is not None:
            raise PatternsError("The model is feasible, so there is no conflict to explain.")
        if outcome.ending != "infeasible":
            why = " within the time limit" if outcome.ending == "time_limit" else ""
            raise PatternsError(
                f"The model was not shown to be infeasible{why}, and no point was found either. "
                f"{outcome.message}".rstrip()
            )
        return self.smallest, _LEAST_EFFORT + outcome.effort

    def cited(self, members: list[int], effort: float) -> list[int]:
        """The conflict without the components that its proof does not use, if it stays one."""
        reading = self.read(members, for_search=False)
        plan = replace(self._plan, effort_limit=effort)
        if proof := _certificate(reading.graph, plan, [], plan.deadline.remaining):
            used = {id(reading.constraints[row]) for row in cited_rows(proof)}
            first = len(self.components)
            self.test([k for k in members if k >= first or id(self.components[k]) in used], effort)
        return self.smallest

    def test(
        self, members: list[int], effort: float
    ) -> list[int] | Literal["feasible", "undecided"]:
        try:
            outcome = self._search(members, effort)
        except PatternsError:  # an expression that can only be read within the bounds
            return "undecided"
        if outcome.ending == "infeasible":
            return self.smallest
        return "undecided" if outcome.best.x is None else "feasible"

    def _search(self, members: list[int], effort: float) -> Outcome:
        """Starts from the latest point, which tends to fail only a few of the members."""
        reading, first = self.read(members), len(self.components)
        held = [self._numbers[id(variable)] for variable in reading.variables]
        start = np.where(np.isfinite(self._start), self._start, np.nan)[held]
        graph, dropped = reading.graph, set(self.smallest).difference(members)
        if len(dropped) == 1 and (end := dropped.pop() - first) >= 0:
            graph = _beyond(graph, held.index(end // 2), end % 2, self._box.flat[end])
        outcome = _solved(graph, replace(self._plan, start=start, effort_limit=effort))
        if outcome.best.x is not None:
            self._start[held] = outcome.best.x[: len(held)]
        elif outcome.ending == "infeasible":
            known = set(held)
            self.smallest = [k for k in members if k < first or (k - first) // 2 in known]
        return outcome


def _lines(constraints: list[Any], bounds: list[tuple[Any, str]], minimal: bool) -> Iterator[str]:
    yield "No point satisfies all of these:"
    for component in constraints:
        yield f"  {component.name}: {textwrap.shorten(_relation(component), _WIDTH)}"
    for variable, side in bounds:
        relation = f">= {variable.lb}" if side == "lower" else f"<= {variable.ub}"
        yield f"  bound: {variable.name} {relation}"
    held = ComponentSet(variable for variable, _ in bounds)
    for component in constraints:
        if models.is_constraint(component) or models.is_objective(component):
            held.update(identify_variables(component.expr))
    if fixed := [f"{v.name} = {v.value}" for v in held if v.fixed]:
        yield f"Fixed: {textwrap.shorten(', '.join(fixed), _WIDTH)}"
    if whole := [v.name for v in held if v.is_integer() and not v.fixed]:
        yield f"Integer or binary: {textwrap.shorten(', '.join(whole), _WIDTH)}"
    yield "Without any one of them, there is a point." if minimal else "Some may not be needed."


def _relation(component: Any) -> str:
    if models.is_objective(component):
        return f"{component.expr} has a value"
    if models.is_sos(component):
        return f"an ordered set of type {component.level}"
    if component.ctype is Disjunction:
        return " or ".join(disjunct.name for disjunct in component.disjuncts)
    if component.ctype is Complementarity:
        return " complements ".join(map(str, component._args))
    return str(component.expr)
