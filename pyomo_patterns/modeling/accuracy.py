"""The options `pieces`, `rel_gap` and `abs_gap` of ``polypat.relax``."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.config import ConfigDict

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import AccuracyWarning, PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.pieces import Pieces, add_pieces
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.reductions.derivation.missing import (
    describe_missing,
    lacking_bounds,
    needing_bounds,
)
from pyomo_patterns.relaxation.linear.linearization import Linearization, without_objective_row
from pyomo_patterns.relaxation.linear.skeleton import skeleton_rows
from pyomo_patterns.relaxation.pieces import starts
from pyomo_patterns.relaxation.pieces.covering import Covering
from pyomo_patterns.relaxation.pieces.layout import Layout
from pyomo_patterns.relaxation.pieces.refinement import Ending, Refinement
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings
from pyomo_patterns.search.plan import Plan
from pyomo_patterns.search.solve import solve

_NODES = 200
"""Of the search for a feasible point."""

_SEARCH_SHARE = 0.2
"""The share of the time limit that this search may take."""

_EFFORT = 8.0
"""Nominal seconds for MILPs that hold at all feasible points, before a cutoff is taken."""

_STEEP = 1e5
"""With terms this many times the best value, a solver's tolerances swamp the gap."""

_FIRST_SHARE = 0.5
"""The share of the time that is left which they may take."""


class Refined(NamedTuple):
    """A block with its pieces and tangents, and the rows that are still to be written."""

    linear: LinearBlock
    rows: Linearization
    pieces: Pieces | None = None
    columns: Sequence[int] = ()
    """Those that the pieces and tangents hold."""


def is_asked_for(config: ConfigDict) -> bool:
    has_gap, has_pieces = options.gaps_from(config) is not None, config.pieces is not None
    if has_gap and has_pieces:
        raise PatternsError(
            "The option pieces does not go with rel_gap or abs_gap, which choose their own pieces. "
            "Leave out one or the other."
        )
    return has_gap or has_pieces


@leaving_threads_open()
def refined(reading: Reading, settings: Settings, config: ConfigDict) -> Refined:
    if (gaps := options.gaps_from(config)) is not None:
        return _within_gap(reading, settings, config, gaps)
    relaxed = starts.for_equal_pieces(reading.graph, settings, config.cuts == "tight")
    linear, rows = _linearized(relaxed, reading.variables, config)
    if relaxed.bound == math.inf or relaxed.domain.problem.is_empty:
        return Refined(linear, rows)
    if missing := _missing_bounds(relaxed.domain.problem):
        message = f"The relaxation is valid, but only finite ranges have pieces. {missing}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    covering = Covering(relaxed)
    covering.divide(config.pieces)
    return _extended(linear, without_objective_row(relaxed, rows), Layout(covering))


def _within_gap(reading: Reading, settings: Settings, config: ConfigDict, gaps: Gaps) -> Refined:
    graph, deadline = reading.graph, settings.deadline
    if reading.objective is None or settings.cutoffs == "never":
        raise PatternsError(
            "A gap needs the whole model with its objective: no targets, no SOS constraints, and "
            "nothing kept or dropped. The option pieces works without."
        )
    goal, best = _goal(graph, settings, gaps), None
    for relaxed in starts.for_gap(graph, settings, config.cuts == "tight", goal):
        linear, rows = _linearized(relaxed, reading.variables, config)
        if relaxed.bound == math.inf or relaxed.domain.problem.is_empty:
            return Refined(linear, rows)
        if relaxed.domain.cutoff is not None and settings.log:
            settings.log(f"cutoff: {graph.in_user_sense(relaxed.domain.cutoff):.10g}")
        lean = without_objective_row(relaxed, rows)
        ending: Ending = "paused"
        with np.errstate(all="ignore"):
            refinement = Refinement(relaxed, lean, linear.units, goal, settings)
            share = Deadline.after(_FIRST_SHARE * deadline.remaining)
            if relaxed.domain.cutoff is not None or goal.value == math.inf:
                ending = refinement.run()
            elif relaxed.lifting.cost_scale < _STEEP * max(1.0, abs(goal.value)):
                ending = refinement.run(_EFFORT, share)
        if best is None or refinement.bound > best[0].bound or ending == "closed":
            best = refinement, ending, linear, rows, lean
        if ending in ("closed", "infeasible", "time_limit"):
            break
    assert best
    refinement, ending, linear, rows, lean = best
    if ending == "paused":
        with np.errstate(all="ignore"):
            ending = refinement.run()
    bound, carried = refinement.bound, rows.weaker_value
    carried = linear.relaxed.bound if carried is None else carried
    if ending != "closed" and bound < carried:  # the objective's row then adds to it
        lean, bound, ending = rows, carried, "closed" if carried >= goal.target else ending
    found = _extended(linear, lean, refinement.layout)
    assert found.pieces
    pieces = replace(found.pieces, ending=ending, milp_bound=bound, incumbent=goal.value)
    if ending == "stalled":
        _warn_of_gap(linear.relaxed.domain.problem, pieces)
    return found._replace(pieces=pieces)


def _goal(graph: Problem, settings: Settings, gaps: Gaps) -> Goal:
    """With the best point of a short global search. Its bound is not used."""
    goal = Goal(LocalSearch(graph), gaps)
    if (deadline := Deadline.after(_SEARCH_SHARE * settings.deadline.remaining)).passed:
        return goal
    finer = Gaps(gaps.relative / 10, gaps.absolute / 10)
    outcome = solve(graph, Plan(finer, deadline, _NODES, limits=settings.limits))
    if outcome.ending == "interrupted":
        raise KeyboardInterrupt
    goal.search.best = outcome.best
    return goal


def _linearized(
    relaxed: Relaxed, variables: Sequence[Any], config: ConfigDict
) -> tuple[LinearBlock, Linearization]:
    linear = LinearBlock.create(relaxed, variables)
    rows = linear.rows(with_static_cuts=config.cuts != "none")
    if relaxed.has_skeleton or relaxed.domain.problem.is_empty:
        return linear, rows
    return linear, replace(rows, skeleton=skeleton_rows(relaxed))


def _extended(linear: LinearBlock, rows: Linearization, layout: Layout) -> Refined:
    if not layout.covering.terms.integers.keys().isdisjoint(layout.breaks):
        linear.relaxed = replace(linear.relaxed, relies_on_integers=True)
    held = np.union1d(layout.pieces.matrix.indices, layout.tangents.matrix.indices)
    return Refined(linear, rows, add_pieces(linear, layout), held.tolist())


def _missing_bounds(problem: Problem) -> str:
    lacking = lacking_bounds(problem, needing_bounds(problem))
    return describe_missing(problem, lacking) if lacking else ""


def _warn_of_gap(problem: Problem, pieces: Pieces) -> None:
    bound, value = map(problem.in_user_sense, (pieces.milp_bound, pieces.incumbent))
    point = f"the best point has {value:.7g}" if math.isfinite(value) else "no point was found"
    remedy = "Further pieces are lost in a solver's tolerances. Ask for a wider gap, or rescale."
    warnings.warn(
        f"The relaxation is valid, but the gap is not reached: the MILP has {bound:.7g}, and "
        f"{point}. {_missing_bounds(problem) or remedy}",
        AccuracyWarning,
        stacklevel=2,
    )
