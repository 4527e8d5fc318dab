"""What counts as a model, and which components its targets stand for.

Models of ``pyomo.environ`` and blocks of ``pyomo.kernel`` are read alike.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponentData
from pyomo.core.expr.numvalue import as_numeric
from pyomo.core.kernel.base import ICategorizedObject, ICategorizedObjectContainer
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.reading.refusals import listed

_READ = (pyo.Objective, pyo.Constraint, pyo.SOSConstraint)
_LOGIC = (Disjunct, Disjunction, pyo.LogicalConstraint, Complementarity)
_READ_IN_KERNEL = (IObjective, IConstraint, ISOS)

_ALL_DEPTHS = {"active": True, "descend_into": (pyo.Block, Disjunct)}

_TRANSFORMATIONS = {
    "network.expand_arcs": {"Arc"},
    "mpec.simple_nonlinear": {"Complementarity"},
    "core.logical_to_linear": {"LogicalConstraint"},
    "gdp.bigm": {"Disjunct", "Disjunction"},
}
"""Pyomo's transformations, in an order that works, each with the types that it removes."""


def is_kernel(model: Any) -> bool:
    return isinstance(model, ICategorizedObject)


def is_objective(component: Any) -> bool:
    return component.ctype in (pyo.Objective, IObjective)


def is_sos(component: Any) -> bool:
    return component.ctype in (pyo.SOSConstraint, ISOS)


def is_constraint(component: Any) -> bool:
    return component.ctype in (pyo.Constraint, IConstraint)


def is_linear(component: Any) -> bool:
    """Whether an objective or a constraint is so as it is written."""
    try:
        body = component.expr if is_objective(component) else component.body
        return as_numeric(body).polynomial_degree() in (0, 1)
    except (ArithmeticError, AttributeError, ValueError, TypeError, NotImplementedError):
        return False  # an Expr_if whose condition is an `and` has no degree at all


def disjunct_around(component: Any, model: Any) -> Any | None:
    """The nearest Disjunct within the model that holds the component."""
    block = component.parent_block()
    while block is not model and block.ctype is not Disjunct:
        block = block.parent_block()
    return None if block is model else block


def variables_in_disjuncts(components: Iterable[Any]) -> list[Any]:
    """Those that the disjuncts among the components declare, with their binary indicators."""
    disjuncts = (component for component in components if component.ctype is Disjunct)
    return [variable for each in disjuncts for variable in each.component_data_objects(pyo.Var)]


def set_active(component: Any, active: bool) -> None:
    """Activate or deactivate it. A Disjunct's own methods would unfix or fix its indicator."""
    owner = ActiveComponentData if component.ctype is Disjunct else type(component)
    (owner.activate if active else owner.deactivate)(component)


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise PatternsError(f"Expected a Pyomo model or block, not {type(model).__name__}.")
    if not (is_kernel(model) or model.is_constructed()):
        raise PatternsError("The model is abstract. Call create_instance() and pass the instance.")


def active_components(block: Any) -> Iterator[Any]:
    """The objectives, then the constraints, then the SOS constraints."""
    for ctype in _READ:
        yield from block.component_data_objects(ctype, active=True)


def logic_components(block: Any) -> list[Any]:
    """The disjuncts, disjunctions, logical constraints and complementarities at any depth, and
    the objectives and constraints in those disjuncts."""
    if is_kernel(block):
        return []
    found = [
        each for ctype in _LOGIC for each in block.component_data_objects(ctype, **_ALL_DEPTHS)
    ]
    inner = (active_components(each) for each in found if each.ctype is Disjunct)
    return [*found, *chain.from_iterable(inner)]


def check_components(block: Any, logic: bool) -> None:
    """Refuse the active components of a type that is not read. `logic` says whether it is."""
    if is_kernel(block):
        return
    ctypes = sorted(block.collect_ctypes(**_ALL_DEPTHS), key=lambda ctype: ctype.__name__)
    read = (*_READ, *_LOGIC * logic, pyo.Block, pyo.Suffix)
    unread = [
        (ctype, component)
        for ctype in ctypes
        if ctype not in read and hasattr(ctype, "deactivate")
        for component in block.component_data_objects(ctype, **_ALL_DEPTHS)
    ]
    if unread:
        names = listed([f"{ctype.__name__} {component.name}" for ctype, component in unread])
        kinds = {ctype.__name__ for ctype, _ in unread}
        steps = " and ".join(step for step, own in _TRANSFORMATIONS.items() if kinds & own)
        example = f", for example with {steps}" if steps else ""
        raise PatternsError(f"The {names} cannot be relaxed. Transform the model first{example}.")


def members(target: Any, model: Any, logic: bool) -> Iterator[Any]:
    """The components that a target stands for."""
    if not (is_kernel(target) or hasattr(type(target), "parent_block")):
        raise PatternsError(f"The target {target!r} is not a Pyomo component.")
    ancestor = target
    while ancestor is not model:
        if ancestor is None:
            raise PatternsError(f"The target {target.name} is not a part of the model.")
        if ancestor.ctype is Disjunct:
            raise PatternsError(f"The target {target.name} is or lies in a Disjunct.")
        ancestor = ancestor.parent if is_kernel(ancestor) else ancestor.parent_block()
    for data in _entries(target):
        if data.ctype in (*_READ, *_READ_IN_KERNEL):
            yield data
        elif isinstance(data, BlockData | IBlock):
            check_components(data, logic)
            yield from active_components(data)
            yield from logic_components(data)
        else:
            raise PatternsError(f"The target {target.name} is no block, constraint or objective.")


def _entries(target: Any) -> Any:
    if not is_kernel(target):
        return target.values() if target.is_indexed() else (target,)
    is_list = isinstance(target, ICategorizedObjectContainer) and not isinstance(target, IBlock)
    return target.components() if is_list else (target,)
