"""One LP that serves all nodes: rows computed anew for each box, solved in HiGHS, then proven.

HiGHS only suggests multipliers. The proof takes the rows as they were before scaling, with their
errors and the columns' true ranges, so nothing that is done to help the solver can harm it.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.highs import Basis, Compressed, LinearProgram, LinearRows
from pyomo_patterns.backends.program import Status
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.lp.atoms import Atoms
from pyomo_patterns.lp.kernels.rows import Table

TOLERANCE = 1e-9
"""What HiGHS is given, for rows, columns and a cost that are scaled to about 1."""

_LOOSE_TOLERANCE = 1e-7

VIOLATED = 10 * TOLERANCE
"""A scaled cut must fail by this much, or HiGHS would take it for satisfied."""

_HEADROOM = 8.0
"""A variable is scaled by its range, but by at most this multiple of a value that it had."""

_ARTIFICIAL_BOUND = 1e6
"""An LP that is unbounded is solved again with its scaled columns within this."""

_MOST_AGE = 6
"""A cut goes once it had no multiplier at so many nodes in a row."""

_ROOT_AGE = 2
"""The same at the root, in rounds."""

_FEWEST_DELETED = 0.1
"""The share of all rows that must be that old, since a deletion costs a new factorisation."""

_DEVEX = 1
_STEEPEST = 2
"""HiGHS's numbers for its two ways to weigh the rows."""

_LONG = 60
"""Exact weights repay their set-up only in solves of more iterations than this."""

_LONG_PER_ROW = 0.06
"""What each row adds to that number."""

_MANY_ROWS = 500
"""With more, the cost is perturbed against stalling. With fewer, only in long solves."""

_LEAST_ITERATIONS = 200
"""A solve gets these even when the turn is over. A longer one gets a multiple of them."""

_STRETCH = 1200
"""So many iterations on a dense basis cost about as much as the interior-point method."""

_DENSE = 130
"""A basis is dense if a row of its inverse has so many entries."""

_SAMPLING = 1000
"""The density of an LP with many rows is looked at again after so many iterations."""

_MANY_CUTS = 300
"""If the last LP needed the interior-point method, then so does one with so many new rows."""


class IntervalRows(NamedTuple):
    """Rows that are nonnegative at each feasible point, to within `errors` in each entry."""

    indptr: Indices
    indices: Indices
    data: Floats
    errors: Floats


class Cost(NamedTuple):
    values: Floats
    errors: Floats


class Answer(NamedTuple):
    """What HiGHS says, unscaled. For an infeasible LP, `weights` is a ray."""

    status: Status
    value: float = -math.inf
    columns: Floats | None = None
    weights: Floats | None = None


class WarmStart(NamedTuple):
    """The rows and the basis that a node hands down."""

    recipes: Compressed
    ages: Indices
    reasons: Indices
    """For each cut, the number of its separator."""
    basis: Basis | None
    usual: Floats
    """For each variable, the largest size by which to scale it."""


class NodeProgram:
    """The LP on the box that was loaded last. Its equalities come first, then the constraints."""

    def __init__(self, atoms: Atoms, ledger: Ledger) -> None:
        self.atoms, self.ledger = atoms, ledger
        assembly = atoms.assembly
        self.equalities = assembly.cones.zero
        inequalities = assembly.constraint_rows[:-1]
        inequalities = inequalities[inequalities >= self.equalities]
        self.constraints = self.equalities + len(inequalities)
        lines = np.arange(atoms.first_line, atoms.first_column)
        self.permanent = np.concatenate([np.arange(self.equalities), inequalities, lines])
        """The atoms that are always rows."""
        is_lazy = np.arange(atoms.first_column) < assembly.cones.linear
        is_lazy[self.permanent] = is_lazy[atoms.objective] = False
        self.lazy = np.flatnonzero(is_lazy)
        """The patterns' linear atoms, which need be rows only once they are violated."""
        self.highs = LinearProgram(
            simplex_scale_strategy=0,  # it is scaled already
            primal_feasibility_tolerance=TOLERANCE,
            dual_feasibility_tolerance=TOLERANCE,
            small_matrix_value=1e-12,
        )
        problem = atoms.problem
        self._own_box = problem.lower, problem.upper
        atoms.fit(*self._own_box)
        self.column_scale = np.ones(atoms.columns)
        self.table = Table(atoms, self.equalities, self.column_scale)
        self.table.append(atoms.recipes(np.array([atoms.objective])), 0)
        self._rows: IntervalRows | None = None
        self._recipes: tuple[Compressed, Indices] | None = None
        self.objective = Cost(*np.zeros((2, atoms.columns)))
        self.objective.values[self.rows.indices] = -self.rows.data
        self.objective.errors[self.rows.indices] = self.rows.errors
        self.cost = self.objective
        self.has_artificial_bounds = False
        """Whether HiGHS has bounds that the box has not, since the LP was unbounded."""
        self._handed_down: WarmStart | None = None
        self._usual_iterations = 0.0
        self._added = self._unfinished = 0
        """The rows added since the last solve, and the iterations since one came to an end."""
        self._interior_failures, self._was_interior = 0, False
        self._density, self._unsampled = 0.0, 0
        """The entries in a row of the basis's inverse, and the iterations since that was seen."""

    @property
    def rows(self) -> IntervalRows:
        if self._rows is None:
            self._rows = IntervalRows(*self.table.rows())
        return self._rows

    @property
    def recipes(self) -> Compressed:
        return self._listed()[0]

    @property
    def reasons(self) -> Indices:
        """For each cut, the number of its separator."""
        return self._listed()[1]

    def _listed(self) -> tuple[Compressed, Indices]:
        """The recipes and their reasons, in arrays that nodes share until a row comes or goes."""
        if self._recipes is None:
            self._recipes = Compressed(*self.table.recipes()), self.table.reasons()
        return self._recipes

    @property
    def row_scale(self) -> Floats:
        return self.table.row_scales()

    @property
    def cost_scale(self) -> float:
        return float(self.table.cost_scale)

    def whole_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A node's box, followed by the bounds of the variables that only the LP has."""
        whole_lower, whole_upper = self._own_box[0].copy(), self._own_box[1].copy()
        whole_lower[: len(lower)], whole_upper[: len(lower)] = lower, upper
        return whole_lower, whole_upper

    def load(self, lower: Floats, upper: Floats, warm: WarmStart) -> None:
        """Set the LP up for a box. If only its bounds differ from the last, it changes in place."""
        self.lower, self.upper = self.whole_box(lower, upper)
        self.low, self.high = self.atoms.fit(self.lower, self.upper)
        self.table.assign(warm.recipes, warm.ages, warm.reasons)
        in_place = warm is self._handed_down and self.cost is self.objective
        self.usual, self._rows, self._recipes = warm.usual, None, (warm.recipes, warm.reasons)
        self._handed_down, self.has_artificial_bounds = None, False
        self.ledger.effort += prices.LP_LOAD_TERM.spent(len(self.atoms.errors))
        if in_place and not self.table.scale_rows(0):
            self.set_ranges(self.low, self.high)
        else:
            self.cost = self.objective
            self._reload(warm.basis)

    def _reload(self, basis: Basis | None) -> None:
        table = self.table
        table.scale_columns(self.lower, self.upper, self.usual)
        table.scale_rows(0)
        _, low, high = self._scaled_ranges(self.low, self.high)
        self.highs.load(table.scale_cost(*self.cost), low, high, self._scaled_rows(0))
        if basis is not None:
            self.highs.basis = basis

    def _scaled_rows(self, first: int) -> LinearRows:
        indptr, indices, entries, lower, upper = self.table.scaled_rows(first)
        return LinearRows(Compressed(indptr, indices, entries), lower, upper)

    def _scaled_ranges(self, low: Floats, high: Floats) -> tuple[Indices, Floats, Floats]:
        limit = _ARTIFICIAL_BOUND if self.has_artificial_bounds else math.inf
        return self.table.scale_ranges(low, high, limit)

    def set_ranges(self, low: Floats, high: Floats) -> None:
        """Give HiGHS other ranges for the columns, and keep the rows."""
        moved, low, high = self._scaled_ranges(low, high)
        self.highs.set_bounds(low, high, moved)

    def narrow(self, lower: Floats, upper: Floats) -> None:
        """Go on with the same rows on a part of the box."""
        self.lower, self.upper = self.whole_box(lower, upper)
        self.low, self.high = self.atoms.ranges(self.lower, self.upper)
        self.set_ranges(self.low, self.high)

    def set_cost(self, cost: Cost) -> None:
        self.cost = cost
        self.highs.set_cost(self.table.scale_cost(*cost))

    def add(self, found: Iterable[tuple[Compressed, int]]) -> None:
        """Add recipes, each batch with the number of its separator."""
        first = self.table.count
        for recipes, reason in found:
            self.table.append(recipes, reason)
        self._added += self.table.count - first
        self.table.scale_rows(first)
        self.highs.add_rows(self._scaled_rows(first))
        self._rows = self._recipes = self._handed_down = None

    def solve(self, cutoff: float = math.inf) -> Answer:
        """Solve until the value reaches `cutoff`; "inaccurate" means that the turn has ended."""
        allowed = min((self.ledger.turn_ends - self.ledger.effort) / self._iteration_effort(), 1e9)
        allowed = max(allowed // _LEAST_ITERATIONS, 1) * _LEAST_ITERATIONS
        answer = self._solve(cutoff, allowed)
        if answer.status in ("unbounded", "failed") and not self.has_artificial_bounds:
            self.has_artificial_bounds = True
            self._reload(None)
            answer = self._solve(cutoff, allowed)
        return answer

    def _solve(self, cutoff: float, iterations: float) -> Answer:
        """The simplex method, and the interior-point method where that is slow or it cycles."""
        is_slow, self._was_interior = self._was_interior and self._added > _MANY_CUTS, False
        while True:
            if is_slow:
                self._cross_over()
                iterations = max(iterations, _LEAST_ITERATIONS)
            stretch = _STRETCH * 4**self._interior_failures
            answer = self.run(cutoff, min(iterations, stretch))
            iterations = max(iterations - stretch, 0)
            is_open = answer.status == "inaccurate"
            self._unfinished = (self._unfinished + self.highs.iterations) * is_open
            is_slow = self._unfinished >= stretch and (
                self._unfinished > self.table.count or self.highs.inverse_density() > _DENSE
            )
            if not (is_slow or (is_open and iterations > 0)) or self._was_interior:
                return answer

    def _cross_over(self) -> None:
        ledger, mark = self.ledger, self.ledger.open()
        self._was_interior = self.highs.cross_over(ledger.deadline)
        self._interior_failures += not self._was_interior
        self._unfinished = self._added = 0
        ledger.effort += prices.INTERIOR_ENTRY.spent(self.highs.iterations * self.table.entries)
        ledger.close("HiGHS", mark, self._was_interior)

    def solve_loosely(self) -> Answer:
        """Solve from scratch with a wider tolerance, for an LP that is only barely infeasible."""
        self.highs.set_options(primal_feasibility_tolerance=_LOOSE_TOLERANCE)
        self._reload(None)
        answer = self.solve()
        self.highs.set_options(primal_feasibility_tolerance=TOLERANCE)
        return answer

    @property
    def usual_effort(self) -> float:
        """Of the iterations of a recent solve."""
        return self._usual_iterations * self._iteration_effort()

    def _iteration_effort(self) -> float:
        entries = prices.PIVOT_ENTRY * int(self.table.entries)
        return prices.PIVOT + entries + prices.PIVOT_FILL * self._density

    def run(self, cutoff: float, iterations: float) -> Answer:
        """One call of HiGHS."""
        ledger, table, highs = self.ledger, self.table, self.highs
        mark, rows, entries = ledger.open(), table.count, table.entries
        limit = (cutoff - self.cost.values.item(0)) / table.cost_scale
        is_long = max(self._usual_iterations, self._added) > _LONG + _LONG_PER_ROW * rows
        self._added = 0
        highs.set_options(
            simplex_dual_edge_weight_strategy=_STEEPEST if is_long else _DEVEX,
            dual_simplex_cost_perturbation_multiplier=float(is_long or rows > _MANY_ROWS),
        )
        solution = highs.solve(ledger.deadline, limit, iterations)
        status, columns, weights = solution.status, solution.primal, solution.dual
        self._usual_iterations = (self._usual_iterations + highs.iterations) / 2
        self._unsampled += highs.iterations * (rows > _MANY_ROWS)
        if self._unsampled > _SAMPLING and status in ("solved", "inaccurate"):
            self._density, self._unsampled = highs.inverse_density(), 0
        ledger.effort += (
            prices.LP_SOLVE.spent()
            + prices.LP_LINE.spent(rows + self.atoms.columns)
            + prices.LP_ENTRY.spent(entries)
            + prices.PIVOT.spent(highs.iterations)
            + prices.PIVOT_ENTRY.spent(highs.iterations * entries)
            + prices.PIVOT_FILL.spent(highs.iterations * self._density)
        )
        ledger.close("HiGHS", mark, status in ("solved", "infeasible"))
        if weights is not None and len(weights) == rows:
            table.unscale_weights(weights)
        else:
            weights = None
        if columns is None:
            return Answer(status, math.inf if status == "infeasible" else -math.inf, None, weights)
        return Answer(status, table.unscale_columns(columns), columns, weights)

    def at_artificial_bound(self, columns: Floats) -> bool:
        """Whether a solution is held back by bounds that the box has not."""
        return self.has_artificial_bounds and bool(
            (np.abs(columns) >= 0.99 * _ARTIFICIAL_BOUND * self.column_scale).any()
        )

    def rescale(self, columns: Floats) -> None:
        """Scale the LP for values like `columns`."""
        self.usual = usual_sizes(columns[1 : 1 + len(self.lower)])
        self._reload(self.highs.basis)

    def hand_down(self, answer: Answer, is_root: bool = False) -> WarmStart:
        """Drop the cuts that have long been idle, and return the start for the node's children."""
        usual, table = self.usual, self.table
        if answer.status == "solved" and answer.weights is not None and answer.columns is not None:
            most = _ROOT_AGE if is_root else _MOST_AGE
            old = table.grow_older(answer.weights, len(self.permanent), most)
            if old > _FEWEST_DELETED * table.count:
                self.highs.delete_rows(table.delete(self.highs.basic_variables(), most))
                self._rows = self._recipes = None
            if not self.has_artificial_bounds:
                usual = usual_sizes(answer.columns[1 : 1 + len(usual)])
        recipes, reasons = self._listed()
        self._handed_down = WarmStart(recipes, table.ages(), reasons, self.highs.basis, usual)
        return self._handed_down


def usual_sizes(point: Floats) -> Floats:
    return _HEADROOM * np.maximum(np.abs(point), 1.0)
