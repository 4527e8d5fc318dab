"""The transformation ``polypat.relax``."""

import warnings
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC

from pyomo_patterns.backends import dispatch
from pyomo_patterns.errors import AccuracyWarning, PatternsError
from pyomo_patterns.modeling import accuracy, options
from pyomo_patterns.modeling.accuracy import Refined
from pyomo_patterns.modeling.bound import read_with_settings, warn_if_weak
from pyomo_patterns.modeling.reading.models import active_components, is_sos
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.kernel import block_of
from pyomo_patterns.modeling.relaxed.record import Record, as_written, record_of
from pyomo_patterns.modeling.transformation import Transformation
from pyomo_patterns.relaxation.linear.linearization import Linearization
from pyomo_patterns.relaxation.pipeline import relax
from pyomo_patterns.relaxation.relaxed import Cutoffs, Relaxed

_LARGEST_COST = 1e15
"""Solvers refuse larger entries, or take them for infinite."""


_CUTS = options.OneOf(("tight", "static", "none"))

OPTIONS = [
    *options.RELAXATION,
    options.Option("cuts", "tight", _CUTS, "How curved moment bodies become rows."),
    options.REVERSE,
]
"""Those that ``polypat.strengthen`` takes too."""

_PIECES = options.Option("pieces", None, options.COUNT, "So many equal pieces for a split range.")


@pyo.TransformationFactory.register(
    "polypat.relax", doc="Relax a nonlinear model to a linear one with monomial patterns."
)
class Relax(Transformation):
    """Replaces the nonlinear objective and constraints by linear rows on their moments.

    A second application starts again from the original components, with the targets of both.
    """

    CONFIG = options.declared(*OPTIONS, *options.GAPS, _PIECES)

    _EQUIVALENT = False
    """Whether the model has to keep all its feasible points, as far as its bounds allow."""

    def _transform(self, model: Any, config: ConfigDict) -> dict[str, Any]:
        started, earlier = perf_counter(), record_of(model)
        if earlier and config.targets is not None:
            config.targets = None if earlier.targets is None else earlier.targets + config.targets

        with PauseGC():
            reading, found = self._relaxation(model, config)
            if earlier:
                _refuse_earlier_moments(reading, earlier)
            linear = _written(reading, found)
            objective, deactivated = self._replace(reading, linear, config)
        notes = config.targets, config.conic_solver, perf_counter() - started
        Record(reading, linear, objective, deactivated, *notes, found.pieces).install(model)
        return {}

    def _undo(self, model: Any, changes: dict[str, Any]) -> None:
        if (record := record_of(model)) is None:
            raise PatternsError("There is nothing to reverse: the model is not relaxed.")
        record.remove(model)

    def _relaxation(self, model: Any, config: ConfigDict) -> tuple[Reading, Refined]:
        refines = not self._EQUIVALENT and accuracy.is_asked_for(config)
        if solve := config.cuts == "tight":
            dispatch.require(config.conic_solver)
        with as_written(model):
            reading, settings = read_with_settings(model, config, for_rows=True)
            if config.targets is None and _is_whole(model, reading):
                cutoffs: Cutoffs = "if_missing" if self._EQUIVALENT else "feasible"
                settings = replace(settings, cutoffs=cutoffs)
        if refines:
            return reading, accuracy.refined(reading, settings, config)
        warn_if_weak(relaxed := relax(reading.graph, settings, solve))
        linear = LinearBlock.create(relaxed, reading.variables, self._EQUIVALENT)
        rows = linear.rows(with_static_cuts=config.cuts != "none")
        _warn_if_weaker(relaxed, rows)
        return reading, Refined(linear, self._adapted(relaxed, rows))

    def _adapted(self, relaxed: Relaxed, rows: Linearization) -> Linearization:
        """The rows as they are to be written."""
        return rows

    def _replace(
        self, reading: Reading, linear: LinearBlock, config: ConfigDict
    ) -> tuple[Any | None, list[Any]]:
        """Finish the block. Return the objective that is to be active, and what to deactivate."""
        objective: Any = reading.objective
        if any(component is objective for component in reading.replaced):
            linear.block.objective = pyo.Objective(
                expr=linear_objective(linear), sense=objective.sense
            )
            objective = linear.block.objective
        dropped = reading.nonpolynomial if config.nonpolynomial == "drop" else []
        return objective, reading.replaced + dropped


def _is_whole(model: Any, reading: Reading) -> bool:
    """Whether the graph's feasible points are the model's, so that one may give a cutoff."""
    has_sets = any(map(is_sos, active_components(model)))
    return block_of(model) is None and not (reading.nonpolynomial or has_sets)


def _written(reading: Reading, found: Refined) -> LinearBlock:
    """The block, with the rest of its rows."""
    linear, rows, relaxed = found.linear, found.rows, found.linear.relaxed
    skip = () if relaxed.domain.problem.is_empty else staying_rows(reading)
    linear.add_rows(rows.polyhedral, skip, polyhedral=True)
    linear.add_rows(rows.cuts)
    linear.add_skeleton(rows.skeleton)
    linear.add_aggregated(rows.aggregated)
    columns = rows.joined().matrix.indices, np.flatnonzero(relaxed.lifting.program.cost)
    written = set(np.unique(np.concatenate(columns)).tolist()).union(found.columns)
    linear.add_domain(reading.variables, written)
    if relaxed.has_skeleton:
        linear.start_unused(written)
    return linear


def staying_rows(reading: Reading) -> set[int]:
    """The numbers of the graph's rows whose components stay on the model, and are not lifted."""
    replaced = set(map(id, reading.replaced))
    return {i for i, component in enumerate(reading.constraints) if id(component) not in replaced}


def _warn_if_weaker(relaxed: Relaxed, rows: Linearization) -> None:
    if rows.weaker_value is None:
        return
    bound, value = map(relaxed.domain.problem.in_user_sense, (relaxed.bound, rows.weaker_value))
    outcome = f"has the weaker optimum {value:.7g}" if np.isfinite(value) else "may fail to solve"
    warnings.warn(
        f"The proven bound is {bound:.7g}, but the linear program {outcome}: floating point "
        f"cannot carry the bound beside terms of up to {relaxed.lifting.cost_scale:.1g}. "
        "Tighten the variables' bounds, or rescale the model.",
        AccuracyWarning,
        stacklevel=2,
    )


def _refuse_earlier_moments(reading: Reading, earlier: Record) -> None:
    moments = set(map(id, (*earlier.linear.block.moment.values(), *earlier.linear.defined)))
    for variable in reading.variables:
        if id(variable) in moments:
            raise PatternsError(
                f"The model uses {variable.name}, which belongs to the relaxation that this one "
                "would replace. Write the polynomial itself in place of its moment."
            )


def linear_objective(linear: LinearBlock) -> Any:
    """The expression that stands for the user's objective."""
    lifting = linear.relaxed.lifting
    polynomial = lifting.objective.polynomial
    sign = -1 if lifting.assembly.problem.maximise else 1
    costs = lifting.objective.coefficients * lifting.column_scale / linear.units
    if max(np.abs(costs).max(), abs(float(lifting.objective.constant))) > _LARGEST_COST:
        warnings.warn(
            f"The relaxed objective has coefficients above {_LARGEST_COST:g}, which LP solvers "
            "handle badly or refuse. The proven bound is not affected. Rescale the objective.",
            AccuracyWarning,
            stacklevel=2,
        )
    expression = linear.expression({monomial: sign * c for monomial, c in polynomial.items()})
    # Some writers and solvers fail on a model without a variable.
    return expression if any(polynomial) else expression + linear.columns[0] - 1
