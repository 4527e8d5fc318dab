"""The relaxation's block on a ``pyomo.kernel`` model, whose components are of other types."""

from dataclasses import dataclass
from typing import Any, Self

import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.core.expr import replace_expressions

from pyomo_patterns.modeling.reading.models import is_kernel
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.labels import free_name


class KernelBlock(LinearBlock):
    """A `LinearBlock` whose `block` is a ``pyomo.kernel`` block."""

    @classmethod
    def copy_of(cls, linear: LinearBlock) -> Self:
        """The same variables, rows and objective, under the same names."""
        source, block = linear.block, pmo.block()
        twins: dict[int, Any] = {}
        for component in source.component_objects(pyo.Var):
            own = {key: _twin(variable) for key, variable in component.items()}
            twins |= {id(component[key]): variable for key, variable in own.items()}
            setattr(block, component.local_name, pmo.variable_dict(own))
        for component in source.component_objects(pyo.Constraint):
            rows = {key: pmo.constraint(relation_in(c, twins)) for key, c in component.items()}
            setattr(block, component.local_name, pmo.constraint_dict(rows))
        for objective in source.component_objects(pyo.Objective):
            block.objective = pmo.objective(expression_in(objective.expr, twins), objective.sense)
        columns, defined = (
            [twins.get(id(v), v) for v in vs] for vs in (linear.columns, linear.defined)
        )
        return cls(block, linear.relaxed, columns, linear.units, defined)

    def _component(self, name: str) -> Any:
        if name not in self._components:
            self._components[name] = pmo.constraint_dict()
            setattr(self.block, free_name(self.block, name), self._components[name])
        return _Rows(self._components[name])


@dataclass(frozen=True)
class _Rows:
    """Gives a ``constraint_dict`` the method of an indexed Constraint."""

    container: Any

    def add(self, index: Any, relation: Any) -> Any:
        self.container[index] = constraint = pmo.constraint(relation)
        return constraint


def _twin(variable: Any) -> Any:
    kind = pmo.IntegerSet if variable.is_integer() else pmo.RealSet
    return pmo.variable(domain_type=kind, lb=variable.lb, ub=variable.ub, value=variable.value)


def expression_in(expression: Any, twins: dict[int, Any]) -> Any:
    """The expression with each variable replaced that has a twin under its id."""
    return replace_expressions(expression, twins, remove_named_expressions=True)


def relation_in(constraint: Any, twins: dict[int, Any]) -> tuple[Any, ...]:
    """Likewise for a constraint, as a tuple that both kinds of constraint take."""
    body = expression_in(constraint.body, twins)
    return (body, constraint.ub) if constraint.equality else (constraint.lb, body, constraint.ub)


def block_of(component: Any) -> Any:
    """The block that holds a component, or in ``pyomo.kernel`` its container."""
    return component.parent if is_kernel(component) else component.parent_block()


def container_of(entry: Any) -> Any:
    """The indexed component that holds an entry."""
    return entry.parent if is_kernel(entry) else entry.parent_component()


def discard(entry: Any) -> None:
    """Delete an entry from its indexed component."""
    del container_of(entry)[entry.storage_key if is_kernel(entry) else entry.index()]
