"""One LP that serves all nodes: rows computed anew for each box, solved in HiGHS, then proven.

HiGHS only suggests multipliers. The proof takes the rows as they were before scaling, with their
errors and the columns' true ranges, so nothing that is done to help the solver can harm it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Indices, Mask
from pyomo_patterns.backends.highs import Basis, Compressed, LinearProgram, LinearRows
from pyomo_patterns.backends.program import Status
from pyomo_patterns.core.arrays import joined, picked
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.lp.atoms import Atoms
from pyomo_patterns.lp.kernels import rows as kernels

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

_LEAST_ITERATIONS = 200
"""A solve gets these even when the turn is over."""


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


@dataclass(frozen=True, eq=False)
class WarmStart:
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
        self.lazy = np.setdiff1d(
            np.arange(assembly.cones.linear), [atoms.objective, *self.permanent]
        )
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
        negated = self.combine(atoms.recipes(np.array([atoms.objective])))
        self.objective = Cost(*np.zeros((2, atoms.columns)))
        self.objective.values[negated.indices] = -negated.data
        self.objective.errors[negated.indices] = negated.errors
        self.cost = self.objective
        self.rows: IntervalRows
        self.column_scale = np.ones(atoms.columns)
        self.has_artificial_bounds = False
        """Whether HiGHS has bounds that the box has not, since the LP was unbounded."""
        self._handed_down: WarmStart | None = None
        self._usual_iterations = 0.0

    def combine(self, recipes: Compressed) -> IntervalRows:
        atoms = self.atoms
        return IntervalRows(*kernels.combine(*recipes, *atoms.matrix, atoms.errors, atoms.columns))

    def whole_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A node's box, followed by the bounds of the variables that only the LP has."""
        own_lower, own_upper = (ends[len(lower) :] for ends in self._own_box)
        return np.concatenate([lower, own_lower]), np.concatenate([upper, own_upper])

    def load(self, lower: Floats, upper: Floats, warm: WarmStart) -> None:
        """Set the LP up for a box. If only its bounds differ from the last, it changes in place."""
        self.lower, self.upper = self.whole_box(lower, upper)
        self.atoms.fit(self.lower, self.upper)
        self.low, self.high = self.atoms.ranges(self.lower, self.upper)
        rows = self.combine(warm.recipes)
        in_place = warm is self._handed_down and np.array_equal(rows.data, self.rows.data)
        self.recipes, self.usual, self.rows = warm.recipes, warm.usual, rows
        self.ages, self.reasons = warm.ages, warm.reasons
        self._handed_down, self.has_artificial_bounds = None, False
        self.ledger.effort += prices.LP_LOAD_TERM.spent(len(self.atoms.errors))
        if in_place and self.cost is self.objective:
            self.set_ranges(self.low, self.high)
        else:
            self.cost = self.objective
            self._reload(warm.basis)

    def _reload(self, basis: Basis | None) -> None:
        self.column_scale = np.empty(self.atoms.columns)
        box = self.lower, self.upper, self.usual
        kernels.column_scales(*box, *self.atoms.factors, self.column_scale)
        rows, self.row_scale = self._scaled(self.rows)
        rows.upper[: self.equalities] = rows.lower[: self.equalities]
        self.highs.load(self._scaled_cost(), *self._bounds(self.low, self.high), rows)
        if basis is not None:
            self.highs.basis = basis

    def _scaled(self, rows: IntervalRows) -> tuple[LinearRows, Floats]:
        entries, sides, scale = kernels.scaled(*rows[:3], self.column_scale)
        matrix = Compressed(rows.indptr, rows.indices, entries)
        return LinearRows(matrix, sides, np.full(len(sides), math.inf)), scale

    def _scaled_cost(self) -> Floats:
        cost = self.cost.values * self.column_scale
        cost[0] = 0.0
        self.cost_scale = math.ldexp(1.0, math.frexp(np.abs(cost).max())[1])
        return cost / self.cost_scale

    def _bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        low, high = low / self.column_scale, high / self.column_scale
        return (
            (low.clip(-_ARTIFICIAL_BOUND), high.clip(None, _ARTIFICIAL_BOUND))
            if self.has_artificial_bounds
            else (low, high)
        )

    def set_ranges(self, low: Floats, high: Floats) -> None:
        """Give HiGHS other ranges for the columns, and keep the rows."""
        self.highs.set_bounds(*self._bounds(low, high))

    def narrow(self, lower: Floats, upper: Floats) -> None:
        """Go on with the same rows on a part of the box."""
        self.lower, self.upper = self.whole_box(lower, upper)
        self.low, self.high = self.atoms.ranges(self.lower, self.upper)
        self.set_ranges(self.low, self.high)

    def set_cost(self, cost: Cost) -> None:
        self.cost = cost
        self.highs.set_cost(self._scaled_cost())

    def add(self, recipes: Compressed, reasons: Indices) -> None:
        self.reasons = np.concatenate([self.reasons, reasons])
        rows = self.combine(recipes)
        scaled, scale = self._scaled(rows)
        self.highs.add_rows(scaled)
        self.recipes = joined(self.recipes, recipes)
        errors = np.concatenate([self.rows.errors, rows.errors])
        self.rows = IntervalRows(*joined(Compressed(*self.rows[:3]), Compressed(*rows[:3])), errors)
        self.row_scale = np.concatenate([self.row_scale, scale])
        self.ages = np.concatenate([self.ages, np.zeros(len(scale), np.int32)])
        self._handed_down = None

    def solve(self, cutoff: float = math.inf) -> Answer:
        """Solve until the value reaches `cutoff`; "inaccurate" means that the turn has ended."""
        allowed = (self.ledger.turn_ends - self.ledger.effort) / self._iteration_effort()
        answer = self.run(cutoff, max(allowed, _LEAST_ITERATIONS))
        if answer.status in ("unbounded", "failed") and not self.has_artificial_bounds:
            self.has_artificial_bounds = True
            self._reload(None)
            answer = self.run(cutoff, max(allowed, _LEAST_ITERATIONS))
        return answer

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
        return prices.PIVOT + prices.PIVOT_ENTRY * len(self.rows.data)

    def run(self, cutoff: float, iterations: float) -> Answer:
        """One call of HiGHS."""
        ledger, constant = self.ledger, self.cost.values.item(0)
        mark = ledger.open()
        limit = (cutoff - constant) / self.cost_scale
        is_long = self._usual_iterations > _LONG + _LONG_PER_ROW * len(self.row_scale)
        self.highs.set_options(simplex_dual_edge_weight_strategy=_STEEPEST if is_long else _DEVEX)
        solution = self.highs.solve(ledger.deadline, limit, iterations)
        self._usual_iterations = (self._usual_iterations + self.highs.iterations) / 2
        entries, lines = len(self.rows.data), len(self.row_scale) + self.atoms.columns
        ledger.effort += prices.LP_SOLVE.spent() + prices.LP_LINE.spent(lines)
        ledger.effort += prices.LP_ENTRY.spent(entries) + prices.PIVOT.spent(self.highs.iterations)
        ledger.effort += prices.PIVOT_ENTRY.spent(self.highs.iterations * entries)
        ledger.close("HiGHS", mark, solution.status in ("solved", "infeasible"))

        weights = solution.dual
        if weights is not None:
            weights = weights * self.row_scale * self.cost_scale
            np.maximum(weights[self.equalities :], 0.0, out=weights[self.equalities :])
        if solution.primal is None:
            value = math.inf if solution.status == "infeasible" else -math.inf
            return Answer(solution.status, value, None, weights)
        columns = solution.primal * self.column_scale
        return Answer(solution.status, float(self.cost.values @ columns), columns, weights)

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
        usual = self.usual
        if answer.status == "solved" and answer.weights is not None and answer.columns is not None:
            self.ages = (self.ages + 1) * (answer.weights == 0)
            old = self.ages > (_ROOT_AGE if is_root else _MOST_AGE)
            old[: len(self.permanent)] = False
            if np.count_nonzero(old) > _FEWEST_DELETED * len(old):
                self._delete(old)
            if not self.has_artificial_bounds:
                usual = usual_sizes(answer.columns[1 : 1 + len(usual)])
        self._handed_down = WarmStart(
            self.recipes, self.ages, self.reasons, self.highs.basis, usual
        )
        return self._handed_down

    def _delete(self, old: Mask) -> None:
        """Delete those of the rows whose slacks are basic, which keeps the basis valid."""
        basic = self.highs.basic_variables()
        slack = np.zeros(len(old), bool)
        slack[-1 - basic[basic < 0]] = True
        self.highs.delete_rows(np.flatnonzero(old & slack))
        kept = np.flatnonzero(~(old & slack))
        self.recipes = picked(self.recipes, kept)
        self.rows = self.combine(self.recipes)
        self.row_scale, self.ages = self.row_scale[kept], self.ages[kept]
        self.reasons = self.reasons[kept]


def usual_sizes(point: Floats) -> Floats:
    return _HEADROOM * np.maximum(np.abs(point), 1.0)
