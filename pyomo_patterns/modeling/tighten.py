"""The transformation ``polypat.tighten``."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC
from pyomo.gdp import Disjunct

from pyomo_patterns.algebra.tolerances import MARGIN, WIDE
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.models import is_kernel
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.modeling.relaxed.kernel import block_of
from pyomo_patterns.modeling.relaxed.record import as_written
from pyomo_patterns.modeling.transformation import Transformation
from pyomo_patterns.relaxation.tightening import tightened

_FARTHEST = WIDE**2
"""A bound that is further out than this would only spoil a solver's scaling."""


def _finite(option: str, value: Any) -> float:
    is_finite = options.is_number(value) and math.isfinite(value)
    options.require(is_finite, option, "a finite number", value)
    return float(value)


@pyo.TransformationFactory.register(
    "polypat.tighten", doc="Give the variables the bounds that propagation and OBBT prove."
)
class Tighten(Transformation):
    """Narrows the variables' bounds, and changes nothing else.

    The bounds hold at every feasible point, or with `cutoff` at all that are at least that good.
    """

    CONFIG = options.declared(
        options.TIME_LIMIT,
        options.Option("cutoff", None, _finite, "Keep only the points that are this good."),
        options.REVERSE,
        *options.LIMITS,
    )

    def _transform(self, model: Any, config: ConfigDict) -> dict[str, Any]:
        if _lies_in_disjunct(model):
            raise PatternsError("A Disjunct's rows need not hold. Tighten the model that has it.")
        with PauseGC():
            changes = _narrower_bounds(model, config)
        before = [(variable, _own_bounds(variable)) for variable, _, _ in changes]
        for variable, lower, upper in changes:
            if lower is not None:
                variable.lower = lower
            if upper is not None:
                variable.upper = upper
        return {"bounds": before}

    def _undo(self, model: Any, changes: dict[str, Any]) -> None:
        for variable, (lower, upper) in changes["bounds"]:
            variable.lower, variable.upper = lower, upper


def _lies_in_disjunct(block: Any) -> bool:
    return block is not None and (block.ctype is Disjunct or _lies_in_disjunct(block_of(block)))


def _narrower_bounds(model: Any, config: ConfigDict) -> list[tuple[Any, Any, Any]]:
    """Each variable that gains a bound, with None for the end that stays."""
    deadline, limits = Deadline.after(config.time_limit), options.limits_from(config)
    with as_written(model):
        reading = read_model(model, limits)
    graph, cutoff = reading.graph, math.inf
    if config.cutoff is not None:
        if reading.objective is None:
            raise PatternsError("A cutoff needs an objective, and the model has no active one.")
        cutoff = graph.in_user_sense(config.cutoff)
    if (box := tightened(graph, limits, deadline, cutoff)) is None:
        which = "" if config.cutoff is None else f" that is as good as the cutoff {config.cutoff:g}"
        raise PatternsError(
            f"It is proven that the model has no feasible point{which}. Its bounds are unchanged."
        )
    changes = []
    for v, variable in enumerate(reading.variables):
        lower = _if_higher(box.lower.item(v), graph.lower.item(v))
        upper = _if_higher(-box.upper.item(v), -graph.upper.item(v))
        if lower is not None or upper is not None:
            changes.append((variable, lower, None if upper is None else 0.0 - upper))
    return changes


def _if_higher(new: float, old: float) -> float | None:
    is_notable = new - old > MARGIN * abs(new) and new > -_FARTHEST
    return new + 0.0 if is_notable else None


def _own_bounds(variable: Any) -> tuple[Any, Any]:
    """The bounds as they were given, perhaps as Params, and without those of the domain."""
    if is_kernel(variable):
        return variable.lower, variable.upper
    domain, variable.domain = variable.domain, pyo.Reals
    bounds = variable.lower, variable.upper
    variable.domain = domain
    return bounds
