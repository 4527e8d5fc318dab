"""HiGHS's branch and cut, for integer points and for a file's optimum. It proves nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.backends.highs import LinearRows, pass_model
from pyomo_patterns.backends.highs_threads import with_new_pool
from pyomo_patterns.backends.signals import deferred_interrupts
from pyomo_patterns.deadline import Deadline

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 1e-3,
    "mip_detect_symmetry": False,  # it would run in a second thread
    "mip_find_analytic_centre": False,  # so would this
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,  # strong branching serves the bound, not the points
    "mip_pool_soft_limit": 10,
    "mip_heuristic_run_rins": False,  # their work can be neither counted nor stopped
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_improving_solution_save": True,
}

_FOR_OPTIMUM = _OPTIONS | {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_pscost_minreliable": 2}

_NEARLY = 0.3
"""The share of a gap within which a point is as good as the optimum for refining a MILP."""

_LARGE = 1e6
"""The box in which an unbounded MILP is solved."""

_PRICES = (
    (prices.MILP_ROUND, prices.MILP_ROUND_ENTRY),
    (prices.MILP_NODE, prices.MILP_NODE_ENTRY),
    (prices.MILP_PIVOT, prices.MILP_PIVOT_ENTRY),
)

_ITERATIONS_A_NODE = 10

_LEAST_LOOKS = 40
_LEAST_NODES = 50
"""Every search gets these, since HiGHS seldom has a point before it ends its first dive."""


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise ``cost @ x + constant``."""

    cost: Floats
    constant: float
    lower: Floats
    upper: Floats
    rows: LinearRows
    integer: Mask

    def value(self, point: Floats) -> float:
        return float(self.cost @ point) + self.constant

    def boxed(self) -> "Milp":
        """With a large bound in place of each missing one."""
        lower = np.nan_to_num(self.lower, neginf=-_LARGE)
        return replace(self, lower=lower, upper=np.nan_to_num(self.upper, posinf=_LARGE))


@dataclass(frozen=True, eq=False)
class IntegerPoints:
    points: list[Floats]
    """Each was the best so far when it was found. The best of all comes first."""
    finished: bool
    """Whether the search ended before any limit."""
    effort: float
    bound: float = -math.inf
    """What HiGHS says that the optimum is at least."""


def _prices(entries: int) -> list[float]:
    """Of a look at the limits, a node and an iteration.

    HiGHS looks after each round of cuts, and then only after a batch of nodes.
    """
    return [fixed + each * entries for fixed, each in _PRICES]


def least_effort(entries: int) -> float:
    """The nominal seconds that a search on so many entries may take, however few it is given."""
    look, node, iteration = _prices(entries)
    return _LEAST_LOOKS * look + _LEAST_NODES * (node + _ITERATIONS_A_NODE * iteration)


def integer_points(
    cost: Floats,
    box: tuple[Floats, Floats],
    rows: LinearRows,
    integer: Mask,
    cutoff: float,
    effort: float,
    deadline: Deadline,
) -> IntegerPoints:
    """Minimise `cost` below `cutoff`, for about so many nominal seconds."""
    look, node, iteration = _prices(len(rows.matrix.data))
    nodes = (effort - _LEAST_LOOKS * look) / (node + _ITERATIONS_A_NODE * iteration)
    nodes = int(min(max(nodes, _LEAST_NODES), highspy.kHighsIInf))
    options = _OPTIONS | {"mip_max_nodes": nodes, "objective_bound": cutoff}
    milp = Milp(cost, 0.0, *box, rows, integer)
    found = _run(milp, options, deadline, lambda looks, _: looks > _LEAST_LOOKS + effort / look)
    points = [point for point in found.points if cost @ point < cutoff]  # HiGHS keeps worse ones
    return replace(found, points=points)


def minimise(milp: Milp, target: float, best: float, deadline: Deadline) -> IntegerPoints:
    """Search until the bound reaches `target`, or a point below that is nearly optimal.

    Nearly is relative to the bound's distance from `best`. A MILP that is unbounded gives points
    from a large box, and no bound.
    """

    def is_enough(_: int, state: Any) -> bool:
        value, bound = (v + milp.constant for v in (state.mip_primal_bound, state.mip_dual_bound))
        distance = min(best - bound, max(1.0, abs(bound)))
        is_nearly_optimal = value < target and value - bound <= _NEARLY * distance
        return is_nearly_optimal or target <= bound <= value < math.inf

    found = _run(milp, _FOR_OPTIMUM, deadline, is_enough)
    if found.points or found.finished or deadline.passed:
        return found
    found = _run(milp.boxed(), _FOR_OPTIMUM, deadline, is_enough)
    return replace(found, bound=-math.inf, finished=False)


def _run(
    milp: Milp, options: dict[str, Any], deadline: Deadline, stops: Callable[[int, Any], bool]
) -> IntegerPoints:
    """`stops` gets the number of looks at the limits so far, and the state of the search."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in (options | {"time_limit": deadline.remaining}).items():
        highs.setOptionValue(name, value)  # an older HiGHS lacks some, and does without
    entries, taken = len(milp.rows.matrix.data), 0
    if not pass_model(highs, milp.cost, milp.lower, milp.upper, milp.rows, milp.integer):
        return IntegerPoints([], False, _prices(entries)[0])

    with deferred_interrupts() as interrupts:

        def look_at_limits(event: Any) -> None:
            nonlocal taken
            taken += 1
            if stops(taken, event.data_out) or interrupts or deadline.passed:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(look_at_limits)
        try:
            with_new_pool(highs.run)
        except Exception:  # how the bindings pass on whatever HiGHS throws
            return IntegerPoints([], False, least_effort(entries))
        finally:
            highs.cbMipInterrupt.clear()
    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    points = [np.array(saved.col_value) for saved in reversed(highs.getSavedMipSolutions())]
    if not points and (answer := highs.getSolution()).value_valid:
        points = [np.array(answer.col_value)]
    bound = info.mip_dual_bound if milp.integer.any() else -math.inf
    if status == statuses.kInfeasible:
        bound = math.inf
    elif status == statuses.kOptimal and not milp.integer.any():
        bound = info.objective_function_value
    elif status not in (statuses.kOptimal, statuses.kInterrupt, statuses.kTimeLimit):
        bound = -math.inf
    if status in (statuses.kUnbounded, statuses.kUnboundedOrInfeasible):
        points = []
    counts = taken + 2, max(0, info.mip_node_count), max(0, info.simplex_iteration_count)
    spent = sum(
        fixed.spent(count) + each.spent(count * entries)
        for count, (fixed, each) in zip(counts, _PRICES, strict=True)
    )
    finished = status in (statuses.kOptimal, statuses.kInfeasible)
    return IntegerPoints(points, finished, spent, bound + milp.constant)
