"""A proven bound for a model, which stays untouched."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any, Literal, cast

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.backends import dispatch
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.producer import certify
from pyomo_patterns.certificates.recording import ProofRecorder
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import AccuracyWarning, PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.models import (
    active_components,
    check_model,
    is_kernel,
    is_sos,
    logic_components,
)
from pyomo_patterns.modeling.reading.reader import Reading, read_model
from pyomo_patterns.modeling.relaxed.record import as_written
from pyomo_patterns.output import printer
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.reductions.derivation.missing import lacking_bounds
from pyomo_patterns.relaxation.pipeline import after_root, conic_relaxation, relax
from pyomo_patterns.relaxation.relaxed import (
    Cutoffs,
    Relaxed,
    Settings,
    Status,
    weak_without_bounds,
)
from pyomo_patterns.relaxation.root import solve_root, suits_root
from pyomo_patterns.search.certifying import solve_and_record
from pyomo_patterns.search.plan import Plan

_CONFIG = options.branching_config()

_ROOT_OPTIONS = ("patterns", "effort", "conic_solver")
"""A search chooses these for itself, node by node."""

BoundStatus = Status | Literal["interrupted", "memory_limit"]


@dataclass(frozen=True, eq=False)
class Bound:
    """The result of `bound`."""

    value: float
    """No feasible point is better: a lower bound when minimising, an upper one when maximising.
    It is infinite, on the far side, for an infeasible model."""

    status: BoundStatus
    """``"optimal"`` if `value` is the relaxation's optimum or closes the given gap, or
    ``"infeasible"``. Otherwise why it is weaker: ``"time_limit"``, ``"inaccurate"``,
    ``"unbounded"``, ``"failed"``, ``"memory_limit"`` or ``"interrupted"``."""

    seconds: float
    """The wall time of the call."""

    _certify: Callable[[], Certificate] = field(repr=False)
    _relaxed: Relaxed | None = field(default=None, repr=False)

    incumbent: float | None = None
    """The objective at the best point that was found, if a gap was given and there is one."""

    @cached_property
    def certificate(self) -> Certificate:
        """The proof of `value`, which `verify` checks in exact arithmetic. Made on first use."""
        with PauseGC():
            return self._certify()


def bound(model: Any, **given: Any) -> Bound:
    """Prove a bound on the optimum of a Pyomo model.

    It takes the options of ``polypat.relax`` except `cuts` and `reverse`. It uses integrality
    only to round bounds and rows, and for x^k = x. A model without an objective minimises 0.

    With `rel_gap` or `abs_gap` it branches, on integers too, until the bound is within that gap
    of a feasible point or `time_limit` has passed. The certificate then covers the whole tree.
    """
    started, config = perf_counter(), options.configure(_CONFIG, given)
    if gaps := options.gaps_from(config):
        return _by_branching(model, config, gaps, started)
    with PauseGC():
        reading, settings = read_with_settings(model, config, solve=True)
        found = _without_branching(reading.graph, settings, _omitted(model, reading))
    return replace(found, seconds=perf_counter() - started)


def _without_branching(graph: Problem, settings: Settings, omitted: Sequence[str]) -> Bound:
    """The better of the root's bound, from the parts that the checker follows, and a conic one."""
    value, is_closed, relaxed = -math.inf, False, None
    if not suits_root(graph, settings):
        relaxed = conic_relaxation(graph, settings)
    else:
        recorder = ProofRecorder(graph)
        root = solve_root(graph, settings, recorder)
        value, is_closed = min(root.bound, recorder.bound), root.gap_closed
        if root.may_gain or value == -math.inf:
            informed = replace(settings, root_bound=root.bound, root_value=root.value)
            relaxed = after_root(graph, value, informed)
        if relaxed is None or relaxed.bound < value:
            is_late = settings.deadline.passed and not is_closed
            status: Status = "time_limit" if is_late else "optimal"
            lacking = lacking_bounds(root.box, root.box.nonlinear_variables())
            if lacking and not (is_closed or is_late):
                warnings.warn(weak_without_bounds(root.box, lacking), AccuracyWarning, stacklevel=3)
            proof = partial(recorder.certificate, value, omitted)
            status = "infeasible" if value == math.inf else status
            return Bound(graph.in_user_sense(value), status, 0.0, proof)
    assert relaxed.status
    _warn_if_weak(relaxed)
    proof = partial(certify, relaxed, omitted)
    return Bound(graph.in_user_sense(relaxed.bound), relaxed.status, 0.0, proof, relaxed)


def _by_branching(model: Any, config: ConfigDict, gaps: Gaps, started: float) -> Bound:
    for name in _ROOT_OPTIONS:
        if config[name] != _CONFIG[name]:
            raise PatternsError(
                f"The option {name} does not go with rel_gap or abs_gap: a search chooses its "
                "own relaxations. Leave out one or the other."
            )
    plan = Plan(gaps, Deadline.after(config.time_limit), limits=options.limits_from(config))
    check_model(model)
    with PauseGC(), as_written(model):
        reading = read_model(model, plan.limits, config.nonpolynomial, config.targets)
    _require_objective(reading)
    outcome, recorder = solve_and_record(reading.graph, plan, printer(config.tee))

    stalled, in_user_sense = outcome.ending == "stalled", reading.graph.in_user_sense
    if outcome.message:
        warnings.warn(outcome.message, AccuracyWarning, stacklevel=3)
    return Bound(
        in_user_sense(outcome.bound),
        cast("BoundStatus", "inaccurate" if stalled else outcome.ending),
        perf_counter() - started,
        partial(recorder.certificate, outcome.bound, _omitted(model, reading)),
        incumbent=None if outcome.best.x is None else in_user_sense(outcome.best.value),
    )


def _require_objective(reading: Reading) -> None:
    if reading.has_unread_objective:
        raise PatternsError(
            "There is no bound: the objective is not a polynomial, or not a target."
        )


def _omitted(model: Any, reading: Reading) -> tuple[str, ...]:
    """The names of the active constraints that the problem leaves out."""
    read = set(map(id, [*reading.constraints, *reading.replaced]))
    with as_written(model):
        active = model.component_data_objects(pyo.Constraint, active=True)
        return tuple(c.name for c in (*active, *logic_components(model)) if id(c) not in read)


def read_and_relax(
    model: Any, config: ConfigDict, solve: bool, equivalent: bool = False
) -> tuple[Reading, Relaxed]:
    """The steps that the transformations share. `equivalent` is for strengthening."""
    reading, settings = read_with_settings(model, config, solve, equivalent)
    relaxed = relax(reading.graph, settings, solve)
    _warn_if_weak(relaxed)
    return reading, relaxed


def _warn_if_weak(relaxed: Relaxed) -> None:
    if weakness := relaxed.weakness():
        warnings.warn(weakness, AccuracyWarning, stacklevel=4)


def read_with_settings(
    model: Any, config: ConfigDict, solve: bool, equivalent: bool = False
) -> tuple[Reading, Settings]:
    """The model as written, and what the options ask of its relaxation."""
    for_rows = "cuts" in config
    deadline = Deadline.after(config.time_limit)
    check_model(model)
    if solve:
        dispatch.require(config.conic_solver)
    with as_written(model):
        limits = options.limits_from(config)
        reading = read_model(model, limits, config.nonpolynomial, config.targets, sos=not for_rows)
        cutoffs = _cutoffs_for_rows(model, config, reading, equivalent) if for_rows else "any"
    if not for_rows:
        _require_objective(reading)
    return reading, replace(options.settings_from(config, reading, deadline), cutoffs=cutoffs)


def _cutoffs_for_rows(
    model: Any, config: ConfigDict, reading: Reading, equivalent: bool
) -> Cutoffs:
    """None unless the graph is the whole model: only then are its feasible points the model's."""
    parent = model.parent if is_kernel(model) else model.parent_block()
    is_part = config.targets is not None or parent is not None
    if is_part or reading.nonpolynomial or any(map(is_sos, active_components(model))):
        return "never"
    return "if_missing" if equivalent else "feasible"
