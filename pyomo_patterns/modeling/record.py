"""What a transformation leaves on a model, so that it can be inspected, checked and undone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.block import LinearBlock
from pyomo_patterns.modeling.parser import Parser
from pyomo_patterns.modeling.reader import Reading, parse_constraint, parse_objective, read_box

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

    def install(self, model: Any) -> None:
        """Put the relaxation on the model, in place of any earlier one."""
        if earlier := record_of(model):
            earlier.remove(model)
        model.add_component(unique_component_name(model, _BLOCK_NAME), self.linear.block)
        for component in self.deactivated:
            component.deactivate()
        model.private_data(_SCOPE)["record"] = self

    def remove(self, model: Any) -> None:
        if self.linear.block.parent_block() is model:
            model.del_component(self.linear.block)
        for component in self.deactivated:
            component.activate()
        del model.private_data(_SCOPE)["record"]

    def change(self) -> str | None:
        """What has changed on the model so that the rows or the bound may no longer hold.

        Narrower bounds, newly fixed variables and new constraints do no harm.
        """
        reading = self.reading
        problem = reading.problem
        parser = Parser(reading.variables, self.limits)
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
                if component.parent_block() is None or not (
                    id(component) in replaced or _is_active(component)
                ):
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
        matters = problem.lower > problem.upper
        matters[list(set().union(*problem.support()))] = True
        widened = (lower < problem.lower) | (upper > problem.upper)
        for number in np.flatnonzero(matters & widened).tolist():
            return f"{variables[number].name} can now leave the bounds that it had"
        narrowed = self.linear.relaxed.domain.problem
        relied_on = (narrowed.lower != problem.lower) | (narrowed.upper != problem.upper)
        relied_on[sorted(narrowed.binaries.intersection(problem.nonlinear_variables()))] = True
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


def _is_active(component: Any) -> bool:
    while component is not None and component.active:
        component = component.parent_block()
    return component is None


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
    inactive = [component for component in record.deactivated if not component.active]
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
