"""What a transformation leaves on a model, so that it can be inspected, checked and undone."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.pickling import records
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.reader import (
    Reading,
    parse_constraint,
    parse_objective,
    read_box,
)
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.labels import free_name

_SCOPE = "pyomo_patterns"
_BLOCK_NAME = "polypat"


@dataclass(eq=False)
class Record:
    """Lives in the model's private data, and so follows it through `clone` and `pickle`."""

    reading: Reading
    linear: LinearBlock
    objective: Any | None
    """The active objective that the relaxation stands behind."""
    deactivated: list[Any]
    targets: tuple[Any, ...] | None
    limits: Limits
    conic_solver: str
    seconds: float
    model: Any = field(default=None, init=False, repr=False)
    """Components refer to their model weakly, so a handle on a nameless copy must keep it."""

    def __getstate__(self) -> dict[str, Any]:
        return records.state_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(records.fields_from(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Record":
        """Copy field by field, so that a clone shares the conic program and builds none."""
        twin = memo[id(self)] = object.__new__(Record)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def install(self, model: Any) -> None:
        """Put the relaxation on the model, in place of any earlier one."""
        if earlier := record_of(model):
            earlier.remove(model)
        model.add_component(free_name(model, _BLOCK_NAME), self.linear.block)
        for component in self.deactivated:
            component.deactivate()
        self.model = model
        model.private_data(_SCOPE)["record"] = self

    def remove(self, model: Any) -> None:
        for component in self.originals(model):
            component.activate()
        if self.linear.block.parent_block() is model:
            model.del_component(self.linear.block)
        del model.private_data(_SCOPE)["record"]

    def originals(self, model: Any) -> list[Any]:
        """The deactivated components, less those that the user has since withdrawn."""
        objectives = model.component_data_objects(pyo.Objective, active=True)
        superseded = self.objective is not None and not self.objective.active
        superseded = superseded and next(objectives, None) is not None
        return [
            component
            for component in self.deactivated
            if not (_is_withdrawn(component) or (superseded and component.ctype is pyo.Objective))
        ]

    def hides_nonlinear_parts(self) -> bool:
        """Whether a solver now sees less than the model. A strengthened one is still whole."""
        block, graph = self.linear.block, self.reading.graph
        nonlinear = graph.definitions or graph.nonlinear_variables() or self.reading.nonpolynomial
        hidden = any(not component.active for component in self.originals(self.model))
        return bool(nonlinear) and hidden and block.component("tie") is None

    def change(self) -> str | None:
        """What has changed on the model so that the rows or the bound may no longer hold.

        Narrower bounds, newly fixed variables and new constraints do no harm.
        """
        reading = self.reading
        problem = reading.problem
        parser, model = Parser(reading.variables, self.limits), self.model
        try:
            if change := self._box_change():
                return change
            objective = reading.objective
            if objective is not None and parse_objective(parser, objective) != problem.objective:
                return f"objective {objective.name} has changed"
            replaced = {id(component) for component in self.deactivated}
            position = 0
            while position < len(problem.constraints):
                component = reading.constraints[position]
                stands = component.active or id(component) in replaced
                if _is_withdrawn(component) or not (stands and _is_reached(component, model)):
                    return f"constraint {problem.constraints[position].name} is no longer active"
                now = parse_constraint(parser, component)
                count = sum(c is component for c in reading.constraints[position : position + 2])
                then = problem.constraints[position : position + count]
                if [(c.body, c.equality) for c in now] != [(c.body, c.equality) for c in then]:
                    return f"constraint {component.name} has changed"
                position += count
        except PatternsError as error:
            return f"the model has changed and cannot be read: {error}"
        return None

    def _box_change(self) -> str | None:
        variables, problem = self.reading.variables, self.reading.problem
        lower, upper = read_box(variables)
        for number, variable in enumerate(variables):
            if variable.fixed and variable.value is not None:
                lower[number] = upper[number] = variable.value
        patterns = self.linear.relaxed.lifting.assembly.patterns
        nonlinear = {v for pattern in patterns for monomial in pattern.generators for v in monomial}
        nonlinear.update(problem.nonlinear_variables())
        matters = np.ceil(problem.lower) > np.floor(problem.upper)
        matters = np.where(problem.integer, matters, problem.lower > problem.upper)
        matters[list(nonlinear.union(*problem.support()))] = True
        widened = (lower < problem.lower) | (upper > problem.upper)
        for number in np.flatnonzero(matters & widened).tolist():
            return f"{variables[number].name} can now leave the bounds that it had"
        narrowed = self.linear.relaxed.domain.problem
        relied_on = (narrowed.lower != problem.lower) | (narrowed.upper != problem.upper)
        relied_on[sorted(narrowed.binaries.intersection(nonlinear))] = True
        for number in np.flatnonzero(relied_on & problem.integer).tolist():
            if not variables[number].is_integer():
                return f"{variables[number].name} is no longer an integer"
        return None

    def check_current(self) -> None:
        if change := self.change():
            raise PatternsError(
                f"The relaxation is stale: {change}, through a Param, a bound, a fixed value or "
                "an edit. Apply polypat.relax again."
            )


def _is_withdrawn(component: Any) -> bool:
    """Whether it was deleted, or the indexed component that holds it was deactivated."""
    owner = component.parent_component()
    return owner is None or owner.parent_block() is None or not (owner is component or owner.active)


def _is_reached(component: Any, model: Any) -> bool:
    """Whether active blocks lead from the model down to the component."""
    block = component.parent_block()
    while block is not None and block is not model and block.active:
        block = block.parent_block()
    return block is model


def record_of(model: Any) -> Record | None:
    record: Record | None = model.private_data(_SCOPE).get("record")
    return record


@contextmanager
def as_written(model: Any) -> Iterator[None]:
    """Show the model, for a while, as it was before any relaxation."""
    record = record_of(model)
    if record is None:
        yield
        return
    block = record.linear.block
    inactive = [component for component in record.originals(model) if not component.active]
    was_active = block.active
    block.deactivate()
    for component in inactive:
        component.activate()
    try:
        yield
    finally:
        for component in inactive:
            component.deactivate()
        if was_active:
            block.activate()
