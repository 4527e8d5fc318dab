"""Rounds of tangents that tighten a solved relaxation of a model with functions.

The first round also takes those at a local optimum. They make the bound on a convex model exact.
"""

import math
from dataclasses import replace

from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.program import Request
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.reformulation.tangents import Tangents
from pyomo_patterns.relaxation.auto.selection import BUDGETS, GAP
from pyomo_patterns.relaxation.cutoffs import local_search_on
from pyomo_patterns.relaxation.lifting import lift
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings

_ROUNDS = 4
"""After the first, a round helps only at a kink, or where the model is not convex."""

_VIOLATED = 1e-5
"""A tangent that the relaxation's point misses by a smaller share of its terms gains nothing."""


def with_tangents(relaxed: Relaxed, graph: Problem, settings: Settings) -> Relaxed:
    """The same patterns with more rows, for as long as those raise the bound."""
    if relaxed.columns is None or not any(d.is_function for d in graph.definitions):
        return relaxed
    best, left = relaxed, BUDGETS[settings.effort].seconds
    search = local_search_on(graph, relaxed.domain.problem)
    for done in range(_ROUNDS):
        left -= dispatch.estimated_seconds(best.lifting.program)
        point = best.point
        if point is None or not math.isfinite(best.bound) or left < 0 or settings.deadline.passed:
            break
        tangents, true = (
            Tangents(best.domain.problem, settings.limits),
            search.judge.complete(point),
        )
        rows = [row for row in tangents.at(true.tolist()) if _cuts_off(row, point, true)]
        if not rows:
            break
        if not done and (optimum := search.relaxed(point, settings.deadline)) is not None:
            rows += tangents.at(optimum.tolist())
        tighter = _solved(best, tangents.with_rows(rows), settings)
        if not tighter.bound - best.bound > GAP * max(1.0, abs(best.bound)):
            break
        best = tighter
    if best is relaxed:
        return relaxed
    note = f"added tangents: {graph.in_user_sense(best.bound):.10g}"
    if settings.log:
        settings.log(f"auto: {note}")
    return replace(best, notes=(*relaxed.notes[:-1], note, *relaxed.notes[-1:]))


def _cuts_off(row: Constraint, point: Floats, true: Floats) -> bool:
    """Whether the row fails once its function's variable has the relaxation's value."""
    values = ((point if m == (row.defines,) else true)[m[0]] if m else 1.0 for m in row.body)
    terms = [float(c) * value for c, value in zip(row.body.values(), values, strict=True)]
    return bool(sum(terms) < -_VIOLATED * sum(map(abs, terms)))


def _solved(relaxed: Relaxed, problem: Problem, settings: Settings) -> Relaxed:
    assembly = Assembly(relaxed.frame.apply(problem), relaxed.lifting.assembly.patterns)
    domain = replace(relaxed.domain, problem=problem)
    built = replace(relaxed, domain=domain, lifting=lift(assembly), gap_closed=False)
    return built.solved(Request(settings.deadline), settings.conic_solver)
