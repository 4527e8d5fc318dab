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
from pyomo_patterns.certificates.builder import certify
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.recording import ProofRecorder
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import AccuracyWarning, PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.models import check_model, logic_components
from pyomo_patterns.modeling.reading.reader import Reading, read_model
from pyomo_patterns.modeling.relaxed.record import as_written
from pyomo_patterns.output import printer
from pyomo_patterns.patterns.custom import resolved
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.reductions.derivation.missing import lacking_bounds
from pyomo_patterns.relaxation.pipeline import after_root, conic_relaxation
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings, Status, weak_without_bounds
from pyomo_patterns.relaxation.root import solve_root, suits_root
from pyomo_patterns.search.certifying import solve_and_record
from pyomo_patterns.search.plan import Plan

_CONFIG = options.declared(*options.RELAXATION, *options.GAPS)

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
    gaps = options.gaps_from(config)
    for name in _ROOT_OPTIONS:
        if gaps and config[name] != _CONFIG[name]:
            raise PatternsError(
                f"The option {name} does not go with rel_gap or abs_gap: a search chooses its "
                "own relaxations. Leave out one or the other."
            )
    dispatch.require(config.conic_solver)
    check_model(model)
    with PauseGC(), as_written(model):
        reading, settings = read_with_settings(model, config, for_rows=False)
        omitted = _omitted(model, reading)
    if reading.has_unread_objective:
        raise PatternsError(
            "There is no bound: the objective is not a polynomial, or not a target."
        )
    if gaps:
        found = _by_branching(reading.graph, settings, omitted, gaps)
    else:
        with PauseGC():
            found = _without_branching(reading.graph, replace(settings, cutoffs="any"), omitted)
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
    warn_if_weak(relaxed)
    proof = partial(certify, relaxed, omitted)
    return Bound(graph.in_user_sense(relaxed.bound), relaxed.status, 0.0, proof, relaxed)


def _by_branching(graph: Problem, settings: Settings, omitted: Sequence[str], gaps: Gaps) -> Bound:
    plan = Plan(gaps, settings.deadline, limits=settings.limits)
    outcome, recorder = solve_and_record(graph, plan, settings.log)
    if outcome.message:
        warnings.warn(outcome.message, AccuracyWarning, stacklevel=3)
    return Bound(
        graph.in_user_sense(outcome.bound),
        cast("BoundStatus", "inaccurate" if outcome.ending == "stalled" else outcome.ending),
        0.0,
        partial(recorder.certificate, outcome.bound, omitted),
        incumbent=None if outcome.best.x is None else graph.in_user_sense(outcome.best.value),
    )


def _omitted(model: Any, reading: Reading) -> tuple[str, ...]:
    """The names of the active constraints that the problem leaves out."""
    read = set(map(id, [*reading.constraints, *reading.replaced]))
    active = model.component_data_objects(pyo.Constraint, active=True)
    return tuple(c.name for c in (*active, *logic_components(model)) if id(c) not in read)


def warn_if_weak(relaxed: Relaxed) -> None:
    if weakness := relaxed.weakness():
        warnings.warn(weakness, AccuracyWarning, stacklevel=4)


def read_with_settings(model: Any, config: ConfigDict, for_rows: bool) -> tuple[Reading, Settings]:
    """The model, and what the options ask of its relaxation. Beside rows, its own SOS stay."""
    deadline, limits = Deadline.after(config.time_limit), options.limits_from(config)
    reading = read_model(model, limits, config.nonpolynomial, config.targets, sos=not for_rows)
    patterns = [
        item if isinstance(item, str) else resolved(item, reading.monomials)
        for item in config.patterns
    ]
    log = printer(config.tee)
    return reading, Settings(
        patterns, config.effort, config.conic_solver, limits, deadline, log, with_all_rows=for_rows
    )
