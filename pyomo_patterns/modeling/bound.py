"""A proven bound for a model, which stays untouched."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC

from pyomo_patterns.backends import dispatch
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.producer import certify
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import AccuracyWarning, PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.models import active_components, is_kernel, is_sos
from pyomo_patterns.modeling.reading.reader import Reading, check_model, read_model
from pyomo_patterns.modeling.relaxed.record import as_written
from pyomo_patterns.relaxation.pipeline import relax
from pyomo_patterns.relaxation.relaxed import Cutoffs, Relaxed, Status

_CONFIG = options.bound_config()


@dataclass(frozen=True, eq=False)
class Bound:
    """The result of `bound`."""

    value: float
    """No feasible point is better: a lower bound when minimising, an upper one when maximising.
    It is infinite, on the far side, for an infeasible model."""

    status: Status
    """``"optimal"`` if `value` is the relaxation's optimum, or ``"infeasible"``. Otherwise why it
    is weaker: ``"time_limit"``, ``"inaccurate"``, ``"unbounded"`` or ``"failed"``."""

    seconds: float
    """The wall time of the call."""

    _relaxed: Relaxed = field(repr=False)
    _omitted: tuple[str, ...] = field(default=(), repr=False)

    @cached_property
    def certificate(self) -> Certificate:
        """The proof of `value`, which `verify` checks in exact arithmetic. Made on first use."""
        with PauseGC():
            return certify(self._relaxed, self._omitted)


def bound(model: Any, **given: Any) -> Bound:
    """Prove a bound on the optimum of a Pyomo model.

    It takes the options of ``polypat.relax`` except `cuts` and `reverse`. Integer variables
    count as continuous, apart from rounded bounds and x^k = x for binaries. A model without an
    objective minimises 0.
    """
    started = perf_counter()
    with PauseGC():
        reading, relaxed = read_and_relax(model, options.configure(_CONFIG, given), solve=True)
    assert relaxed.status
    value = reading.graph.in_user_sense(relaxed.bound)
    omitted = _omitted(model, reading)
    return Bound(value, relaxed.status, perf_counter() - started, relaxed, omitted)


def _omitted(model: Any, reading: Reading) -> tuple[str, ...]:
    """The names of the active constraints that the problem leaves out."""
    read = set(map(id, reading.constraints))
    with as_written(model):
        active = model.component_data_objects(pyo.Constraint, active=True)
        return tuple(constraint.name for constraint in active if id(constraint) not in read)


def read_and_relax(
    model: Any, config: ConfigDict, solve: bool, equivalent: bool = False
) -> tuple[Reading, Relaxed]:
    """The steps that `bound` and the transformations share. `equivalent` is for strengthening."""
    for_rows = "cuts" in config
    deadline = Deadline.after(config.time_limit)
    check_model(model)
    if solve:
        dispatch.require(config.conic_solver)
    with as_written(model):
        limits = options.limits_from(config)
        reading = read_model(model, limits, config.nonpolynomial, config.targets, sos=not for_rows)
        cutoffs = _cutoffs_for_rows(model, config, reading, equivalent) if for_rows else "any"
    if reading.has_unread_objective and not for_rows:
        raise PatternsError(
            "There is no bound: the objective is not a polynomial, or not a target."
        )
    settings = replace(options.settings_from(config, reading, deadline), cutoffs=cutoffs)
    relaxed = relax(reading.graph, settings, solve)
    if weakness := relaxed.weakness():
        warnings.warn(weakness, AccuracyWarning, stacklevel=3)
    return reading, relaxed


def _cutoffs_for_rows(
    model: Any, config: ConfigDict, reading: Reading, equivalent: bool
) -> Cutoffs:
    """None unless the graph is the whole model: only then are its feasible points the model's."""
    parent = model.parent if is_kernel(model) else model.parent_block()
    is_part = config.targets is not None or parent is not None
    if is_part or reading.nonpolynomial or any(map(is_sos, active_components(model))):
        return "never"
    return "if_missing" if equivalent else "feasible"
