"""HiGHS's branch and cut, as a source of integer points. Nothing that it says is a proof."""

from dataclasses import dataclass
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
class IntegerPoints:
    points: list[Floats]
    """Each was the best so far when it was found. The best of all comes first."""
    finished: bool
    """Whether the search ended before any limit."""
    effort: float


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
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)  # an older HiGHS lacks some, and does without
    look, node, iteration = _prices(len(rows.matrix.data))
    nodes = (effort - _LEAST_LOOKS * look) / (node + _ITERATIONS_A_NODE * iteration)
    highs.setOptionValue("mip_max_nodes", int(min(max(nodes, _LEAST_NODES), highspy.kHighsIInf)))
    highs.setOptionValue("objective_bound", cutoff)
    highs.setOptionValue("time_limit", deadline.remaining)
    if not pass_model(highs, cost, *box, rows, integer):
        return IntegerPoints([], False, look)

    taken = 0
    with deferred_interrupts() as interrupts:

        def look_at_limits(event: Any) -> None:
            nonlocal taken
            taken += 1
            if taken > _LEAST_LOOKS + effort / look or interrupts or deadline.passed:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(look_at_limits)
        try:
            with_new_pool(highs.run)
        except Exception:  # how the bindings pass on whatever HiGHS throws
            return IntegerPoints([], False, effort)
        finally:
            highs.cbMipInterrupt.clear()
    points = [np.array(saved.col_value) for saved in reversed(highs.getSavedMipSolutions())]
    if not points and (answer := highs.getSolution()).value_valid:
        points = [np.array(answer.col_value)]
    points = [point for point in points if cost @ point < cutoff]  # HiGHS keeps worse ones too
    ends = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible
    info = highs.getInfo()
    counts = taken + 2, max(0, info.mip_node_count), max(0, info.simplex_iteration_count)
    spent = sum(
        fixed.spent(count) + each.spent(count * len(rows.matrix.data))
        for count, (fixed, each) in zip(counts, _PRICES, strict=True)
    )
    return IntegerPoints(points, highs.getModelStatus() in ends, spent)
