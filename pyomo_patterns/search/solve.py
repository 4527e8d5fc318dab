"""The global optimum of a graph: presolve, search, and a last check on the model as written."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from pyomo_patterns.algebra.allowance import loosened, rational_in_integers
from pyomo_patterns.algebra.polynomials import variables
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.tolerances import ALLOWANCE, MARGIN
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.certificates.recording import ProofRecorder
from pyomo_patterns.core.kernels.intervals import COMPILED
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.garbage import rare_collection
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.points.local_search import NO_POINT, LocalSearch, Point
from pyomo_patterns.points.rays import is_unbounded
from pyomo_patterns.reductions.derivation.missing import describe_open_gap
from pyomo_patterns.reductions.derivation.typed_bounds import (
    with_rows_as_bounds,
    with_widened_arguments,
)
from pyomo_patterns.reductions.presolve.rewriting import Presolved, presolve
from pyomo_patterns.search.plan import Plan
from pyomo_patterns.search.progress import Progress, Snapshot
from pyomo_patterns.search.strategy import Search

__all__ = ["Ending", "Outcome", "Plan", "solve"]

Ending = Literal[
    "optimal",
    "infeasible",
    "unbounded",
    "cutoff",
    "target",
    "stopped",
    "time_limit",
    "node_limit",
    "memory_limit",
    "interrupted",
    "stalled",
    "failed",
]

_AIM = 0.98
"""The search aims at this share of the gaps, since undoing the presolve rounds the point."""

_FINEST_GAP = 1e-10
"""Rounding keeps proven bounds about this far away, so a search for less would never end."""

_RESERVE_BYTES = 32_000_000
"""Address space that a search sets aside, for reporting its result once the rest is used up."""

SLOW = (
    "The search is many times slower than it could be, since pyomo_patterns was installed "
    "without a C compiler. Install one, and then the package again."
)


@dataclass(frozen=True)
class Outcome:
    """Values are for minimising, except in `history`."""

    ending: Ending
    best: Point = NO_POINT
    bound: float = -math.inf
    nodes: int = 0
    history: tuple[Snapshot, ...] = ()
    message: str = ""
    """Why a gap stayed open, if a limit does not explain it."""
    parts: tuple[tuple[str, float, int, int], ...] = ()
    """For each part of the search: its name, seconds, calls and successes."""
    violation: float = 0.0
    """The largest share of its size by which the best point surely fails a row."""
    effort: float = 0.0


@leaving_threads_open()
@rare_collection()
def solve(graph: Problem, plan: Plan, log: Callable[[str], None] | None = None) -> Outcome:
    """A verdict that may rest on rounded data is replaced by that of a search on looser rows."""
    warn_if_slow()
    progress, ledger = Progress(log, graph.in_user_sense), Ledger(plan.deadline)
    with np.errstate(all="ignore"):
        typed = with_widened_arguments(with_rows_as_bounds(graph))
        outcome = _search(graph, typed, plan, progress, ledger)
        used = 0.0
        while (margin := _margin_to_confirm(outcome)) > 2 * used:
            if _has_only_integer_rows(typed):
                break
            start = plan.start if outcome.best.x is None else outcome.best.x
            rest = replace(plan, start=start, node_limit=plan.node_limit - outcome.nodes)
            again = _search(graph, loosened(typed, used := margin), rest, progress, ledger)
            outcome = replace(again, nodes=outcome.nodes + again.nodes)
    if outcome.best.value >= aimed(plan.gaps).ceiling:
        outcome = replace(outcome, best=NO_POINT)
    progress.record(outcome.nodes, 0, outcome.best.value, outcome.bound, last=True)
    progress.summarise(ledger.rows())
    return replace(
        outcome, history=tuple(progress.history), parts=ledger.rows(), effort=ledger.effort
    )


def _has_only_integer_rows(problem: Problem) -> bool:
    """Whether each row is rational in integers. No point may use a margin on such a row."""
    rational = rational_in_integers(problem)
    held = (list(variables(row.body)) for row in problem.constraints)
    return all(own and rational[own].all() for own in held)


def _margin_to_confirm(outcome: Outcome) -> float:
    """By what share of their sizes to loosen the rows for a second search; 0 if it needs none.

    A best point that cannot be moved onto its rows suggests that no point can. The search then
    closes every node as empty, and would call optimal whichever point it met first.
    """
    if outcome.ending not in ("optimal", "cutoff", "stalled") or outcome.best.x is None:
        return MARGIN * (outcome.ending in ("infeasible", "cutoff"))
    return max(MARGIN, 2 * outcome.violation) if outcome.violation > ALLOWANCE else 0.0


@cache
def warn_if_slow() -> None:
    """Say, once in a process, that the kernels are not compiled."""
    if not COMPILED:
        logging.getLogger("pyomo_patterns").warning(SLOW)


def aimed(gaps: Gaps) -> Gaps:
    relative, absolute = (max(_AIM * gap, _FINEST_GAP) for gap in (gaps.relative, gaps.absolute))
    return replace(gaps, relative=relative, absolute=absolute)


def _search(
    graph: Problem, searched: Problem, plan: Plan, progress: Progress, ledger: Ledger
) -> Outcome:
    search, reserve = None, []
    stop: Ending | None = None
    try:
        reserve.append(np.empty(_RESERVE_BYTES, np.uint8))
        mark = ledger.open()
        presolved = presolve(searched, plan.limits, plan.demand)
        plan.recorder.start(presolved.problem, [v.variable for v in presolved.objective_variables])
        if presolved.problem.is_empty:
            return Outcome("infeasible", bound=math.inf)
        start = None
        if plan.start is not None:
            padding = np.full(graph.size - len(plan.start), np.nan)
            start = np.append(plan.start, padding)
            missing, start = np.flatnonzero(np.isnan(start)), presolved.transfer(start)
            start[missing] = np.nan
        search = Search(
            presolved.problem, replace(plan, gaps=aimed(plan.gaps), start=start), progress, ledger
        )
        search.check_ray = lambda point, hint: is_unbounded(
            graph,
            presolved.restore(point),
            None if hint is None else presolved.restore(hint),
            plan.deadline,
        )
        if plan.watch or plan.effort_limit < math.inf:
            search.should_stop = _Observer(graph, presolved, search)
        ledger.close("presolve", mark)
        search.run()
    except KeyboardInterrupt:
        stop = "interrupted"
    except MemoryError:
        stop = "memory_limit"
    reserve.clear()
    if search is None:
        return Outcome(stop or "failed")
    best, violation = _restored(graph, presolved, search)
    bound = -math.inf if search.unbounded else min(search.bound, best.value)
    if isinstance(plan.recorder, ProofRecorder):
        fbbt = search.context.fbbt
        bound = min(bound, plan.recorder.bound, fbbt.rounded(fbbt.cutoff))
    value = best.value if best.value < search.goal.gaps.ceiling else math.inf
    is_closed = value - bound <= plan.gaps.tolerance(value)
    ending: Ending = "optimal" if is_closed else stop or _ending_of(search, plan, value, bound)
    message = _overflow(graph, presolved, search) or _explanation(search, ending)
    return Outcome(ending, best, bound, search.nodes, message=message, violation=violation)


class _Observer:
    """Shows a search to its plan's watch, in the graph's terms. A call says whether to stop."""

    def __init__(self, graph: Problem, presolved: Presolved, search: Search) -> None:
        self._graph, self._presolved, self._search = graph, presolved, search
        self._best, self._seen = NO_POINT, math.inf

    def __call__(self) -> bool:
        search, watch = self._search, self._search.plan.watch
        if watch and search.goal.incumbent < self._seen:
            best, _ = _restored(self._graph, self._presolved, search)
            self._seen = search.goal.incumbent
            self._best = best if best.value < search.goal.gaps.ceiling else self._best
        if watch and watch(self._best, search.bound, search.nodes):
            return True
        return search.ledger.effort > search.plan.effort_limit and search.nodes > 0


def _overflow(graph: Problem, presolved: Presolved, search: Search) -> str:
    """Name a variable that presolve took out, and whose value is no float."""
    found = search.goal.search.best.x
    if found is None or not presolved.objective_variables:
        return ""
    point = presolved.restore(found)
    names = [
        graph.names[c.variable]
        for c in presolved.objective_variables
        if np.isinf(point[c.variable])
    ]
    return f"At the best point, {names[0]} overflows floating point. Rescale it." if names else ""


def _restored(graph: Problem, presolved: Presolved, search: Search) -> tuple[Point, float]:
    """The incumbent, judged and if need be repaired on the graph, and its violation there."""
    found = search.goal.search.best.x
    if found is None:
        return NO_POINT, 0.0
    check = LocalSearch(graph)
    if not check.consider(presolved.restore(found)):
        check.descend(presolved.restore(found))
    if check.best.x is None or not graph.constraints:
        return check.best, 0.0
    at = check.judge.measure(check.best.x)
    violations = check.judge.violations(at.values) - at.errors
    return check.best, float(np.max(violations / at.sizes, where=violations > 0, initial=0.0))


def _ending_of(search: Search, plan: Plan, value: float, bound: float) -> Ending:
    if bound == math.inf:
        return "infeasible"
    if value == math.inf and bound > plan.gaps.cutoff:
        return "cutoff"
    if search.unbounded and value < math.inf:
        return "unbounded"
    if search.should_stop():
        return "stopped"
    if search.nodes >= plan.node_limit:
        return "node_limit"
    if plan.deadline.passed or search.lacked_time:
        return "time_limit"
    gave_up = search.trees and all(tree.gave_up for tree in search.trees)
    return "failed" if gave_up and not search.open_variables() else "stalled"


def _explanation(search: Search, ending: Ending) -> str:
    """Why the gap stayed open, if missing bounds, a pole, an overflow or rounding is the cause."""
    if ending in ("optimal", "infeasible", "unbounded", "cutoff", "stopped"):
        return ""
    if lacking := search.open_variables():
        return describe_open_gap(search.context.boxed, lacking)
    return "Rounding keeps the gap open." if ending == "stalled" else ""
