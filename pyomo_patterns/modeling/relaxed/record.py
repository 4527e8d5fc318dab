"""What a transformation leaves on a model, so that it can be inspected, checked and undone."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.pickling import records
from pyomo_patterns.modeling.reading.models import (
    is_kernel,
    is_objective,
    set_active,
    variables_in_disjuncts,
)
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.relaxed import staleness
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.kernel import KernelBlock, block_of
from pyomo_patterns.modeling.relaxed.labels import free_name
from pyomo_patterns.modeling.relaxed.pieces import Pieces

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
    conic_solver: str
    seconds: float
    pieces: Pieces | None = None
    model: Any = field(default=None, init=False, repr=False)
    """Components refer to their model weakly, so a handle on a nameless copy must keep it."""
    integers: tuple[int, ...] = field(default=(), init=False)
    """The numbers of the variables that have to stay integers."""
    expression: Any = field(default=None, init=False, repr=False)
    """What `objective` held at first, if the rows rely on a cutoff."""

    def __getstate__(self) -> dict[str, Any]:
        return records.state_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(records.fields_from(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Record":
        """Copy field by field, so that a clone shares the conic program and builds none."""
        twin = memo[id(self)] = object.__new__(Record)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    @property
    def cutoff(self) -> float | None:
        """If set, the rows hold only for points whose minimised objective is at most this."""
        return self.linear.relaxed.domain.cutoff

    @property
    def variables(self) -> list[Any]:
        """The Var behind each of the graph's variables; None for a sum that was multiplied out."""
        return [*self.reading.variables, *self.linear.defined]

    def install(self, model: Any) -> None:
        """Put the relaxation on the model, in place of any earlier one."""
        if earlier := record_of(model):
            earlier.remove(model)
        if is_kernel(model):
            is_own = self.objective is self.linear.block.component("objective")
            self.linear = KernelBlock.copy_of(self.linear)
            self.objective = (
                getattr(self.linear.block, "objective", None) if is_own else self.objective
            )
        if self.reading.has_choices and (inner := variables_in_disjuncts(self.deactivated)):
            self.linear.block.in_disjuncts = pyo.Reference(inner)  # or the MPS writer misses them
        setattr(model, free_name(model, _BLOCK_NAME), self.linear.block)
        for component in self.deactivated:
            set_active(component, False)
        relaxed, count = self.linear.relaxed, len(self.reading.variables)
        patterns, all_in_use = relaxed.lifting.assembly.patterns, relaxed.relies_on_integers
        self.integers = staleness.needed_integers(relaxed.domain, patterns, count, all_in_use)
        if self.cutoff is not None and self.objective is not None:
            self.expression = self.objective.expr
        self.model = model
        _private_data(model)[_key(model)] = self

    def remove(self, model: Any) -> None:
        for component in self.originals(model):
            set_active(component, True)
        if block_of(self.linear.block) is model:
            delattr(model, self.linear.block.local_name)
        del _private_data(model)[_key(model)]

    def originals(self, model: Any) -> list[Any]:
        """The deactivated components, less those that the user has since withdrawn."""
        objectives = model.component_data_objects(pyo.Objective, active=True)
        superseded = self.objective is not None and not self.objective.active
        superseded = superseded and next(objectives, None) is not None
        return [
            component
            for component in self.deactivated
            if not (staleness.is_withdrawn(component) or (superseded and is_objective(component)))
        ]

    def hides_nonlinear_parts(self) -> bool:
        """Whether a solver now sees less than the model. A strengthened one is still whole."""
        block, graph = self.linear.block, self.reading.graph
        nonlinear = graph.definitions or graph.nonlinear_variables() or self.reading.nonpolynomial
        hidden = any(not component.active for component in self.originals(self.model))
        return bool(nonlinear) and hidden and not hasattr(block, "tie")

    def change(self) -> str | None:
        """What has changed on the model so that the rows or the bound may no longer hold."""
        try:
            return next(self._changes(), None)
        except PatternsError as error:
            return f"the model has changed and cannot be read: {error}"

    def change_of_bound(self) -> str | None:
        """The same, or a change that only the bound does not survive."""
        maximise = self.reading.graph.maximise
        is_flipped = self.objective is not None and self.objective.is_minimizing() == maximise
        return self.change() or ("the objective's sense has changed" if is_flipped else None)

    def _changes(self) -> Iterator[str]:
        yield from staleness.box_changes(self.reading, self.linear.relaxed, self.integers)
        if self.reading.has_choices:
            with as_written(self.model):
                is_same = staleness.reads_alike(self.reading, self.model)
            yield from () if is_same else ["the objective or a constraint has changed"]
        else:
            yield from staleness.component_changes(self.reading, self.model, self.deactivated)
        if self.cutoff is not None and not self._has_first_objective():
            yield "the rows rely on a cutoff on the objective, and the objective has changed"

    def _has_first_objective(self) -> bool:
        active = list(self.model.component_data_objects(pyo.Objective, active=True))
        return (
            len(active) == 1
            and active[0].expr is self.expression
            and active[0].is_minimizing() != self.reading.graph.maximise
        )

    def check_current(self, with_bound: bool = False) -> None:
        if change := self.change_of_bound() if with_bound else self.change():
            raise PatternsError(
                f"The relaxation is stale: {change}, through a Param, a bound, a fixed value or "
                "an edit. Apply polypat.relax again."
            )


def _private_data(model: Any) -> dict[str, Any]:
    """The place for our data. A block of ``pyomo.kernel`` has only its attributes."""
    return vars(model) if is_kernel(model) else model.private_data(_SCOPE)


def _key(model: Any) -> str:
    return f"_{_SCOPE}_record" if is_kernel(model) else "record"


def record_of(model: Any) -> Record | None:
    record: Record | None = _private_data(model).get(_key(model))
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
        set_active(component, True)
    try:
        yield
    finally:
        for component in inactive:
            set_active(component, False)
        if was_active:
            block.activate()
