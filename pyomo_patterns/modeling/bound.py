"""A proven bound for a model, which stays untouched."""

import warnings
from dataclasses import dataclass, field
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
from pyomo_patterns.modeling.reading.reader import Reading, check_model, read_model
from pyomo_patterns.modeling.relaxed.record import as_written
from pyomo_patterns.relaxation.pipeline import relax
from pyomo_patterns.relaxation.relaxed import Relaxed, Status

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
    """Prove a bound on the optimum of a polynomial Pyomo model.

    It takes the options of ``polypat.relax`` except `cuts` and `reverse`. Integer variables
    count as continuous, apart from rounded bounds and x^k = x for binaries. A model without an
    objective minimises 0.
    """
    started = perf_counter()
    with PauseGC():
        reading, relaxed = read_and_relax(model, options.configure(_CONFIG, given), solve=True)
    if reading.has_unread_objective:
        raise PatternsError(
            "There is no bound: the objective is not a polynomial, or not a target."
        )
    assert relaxed.status
    value = reading.problem.in_user_sense(relaxed.bound)
    omitted = _omitted(model, reading)
    return Bound(value, relaxed.status, perf_counter() - started, relaxed, omitted)


def _omitted(model: Any, reading: Reading) -> tuple[str, ...]:
    """The names of the active constraints that the problem leaves out."""
    read = set(map(id, reading.constraints))
    with as_written(model):
        active = model.component_data_objects(pyo.Constraint, active=True)
        return tuple(constraint.name for constraint in active if id(constraint) not in read)


def read_and_relax(model: Any, config: ConfigDict, solve: bool) -> tuple[Reading, Relaxed]:
    deadline = Deadline.after(config.time_limit)
    check_model(model)
    if solve:
        dispatch.require(config.conic_solver)
    with as_written(model):
        reading = read_model(
            model, options.limits_from(config), config.nonpolynomial, config.targets, sos=False
        )
    relaxed = relax(reading.problem, options.settings_from(config, reading, deadline), solve)
    if weakness := relaxed.weakness():
        warnings.warn(weakness, AccuracyWarning, stacklevel=3)
    return reading, relaxed
