"""The linear relaxations to which tangents and pieces are added."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reductions.derivation.domain import not_too_narrow
from pyomo_patterns.reductions.derivation.missing import (
    lacking_bounds,
    needing_bounds,
    no_finite_bound,
)
from pyomo_patterns.relaxation.cutoffs import cutoff_above
from pyomo_patterns.relaxation.formulation import Formulation
from pyomo_patterns.relaxation.pieces.terms import with_term_columns
from pyomo_patterns.relaxation.pipeline import relax_from, root_of
from pyomo_patterns.relaxation.relaxed import OBJECTIVE_ROW, Relaxed, Settings
from pyomo_patterns.relaxation.root import Root
from pyomo_patterns.relaxation.tightening import tightened


def for_equal_pieces(graph: Problem, settings: Settings, solve: bool) -> Relaxed:
    """A relaxation that holds at all feasible points."""
    settings = replace(settings, cutoffs="never")
    root = root_of(graph, settings, solve)
    try:
        return _relaxed(root and replace(root, may_gain=False), graph, settings, solve)
    except PatternsError:
        box = Formulation(graph, settings).domain.problem
        if lacking := lacking_bounds(box, needing_bounds(box)):
            remark = "Equal pieces take no cutoff, and rel_gap may do without these bounds."
            raise no_finite_bound(box, lacking, remark) from None
        raise


def for_gap(graph: Problem, settings: Settings, solve: bool, goal: Goal) -> Iterator[Relaxed]:
    """Ever stronger ones. Only the last takes a cutoff, unless the conic steps need one."""
    refusal = None
    try:
        yield from _on_box(graph, settings, solve, goal)
    except PatternsError as error:
        refusal = error
    cutoff, box = cutoff_above(goal.value), None
    if cutoff < math.inf and not settings.deadline.passed:
        box = tightened(graph, settings.limits, settings.deadline, cutoff)
    for relaxed in _on_box(not_too_narrow(box, graph), settings, solve, goal) if box else ():
        least = min(c for c in (cutoff, relaxed.domain.cutoff) if c is not None)
        domain = replace(relaxed.domain, source=graph, cutoff=least)
        if relaxed.bound <= cutoff:
            refusal = None
            yield replace(relaxed, domain=domain, relies_on_integers=True)
    if refusal:
        raise refusal


def _on_box(graph: Problem, settings: Settings, solve: bool, goal: Goal) -> Iterator[Relaxed]:
    """The conic relaxation if that closes the gap, and then the root's LP."""
    root = root_of(graph, settings, solve)
    if root and root.rows and root.may_gain and -math.inf < root.rows.bound < goal.target:
        conic = _relaxed(root, graph, replace(settings, cutoffs="never"), solve)
        if conic.bound >= goal.target and not conic.added_rows(OBJECTIVE_ROW):
            yield conic
    yield _relaxed(root and replace(root, may_gain=False, value=math.inf), graph, settings, solve)


def _relaxed(root: Root | None, graph: Problem, settings: Settings, solve: bool) -> Relaxed:
    relaxed = relax_from(root, graph, settings, solve)
    with np.errstate(over="ignore", invalid="ignore"):
        return relaxed if relaxed.domain.problem.is_empty else with_term_columns(relaxed)
