"""The linear program (22) in arrays, and the bound that any of its duals proves.

For duals y, the cost c'x is at least y'b + (c - A'y)'x, and each variable lies in its range.
That fails for a variable without useful bounds, an *open* one. So the rows that hold open
variables keep exact coefficients and get no dual here. Instead (c - A'y)'x is bounded over them
as a small problem of its own, which for optimal y loses nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import (
    EPSILON,
    SPARE,
    UNDERFLOW,
    Floats,
    Mask,
    power_of_two_above,
    round_down,
)
from pyomo_patterns.algebra.rows import float_coefficients
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.backends.program import Request, Solution
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.relaxation.lifting import Lifting, lift
from pyomo_patterns.relaxation.proof import prove


class OuterProgram:
    """Minimise the linear objective of `box`, which has no constraints, over the added rows."""

    def __init__(self, box: Problem, is_open: Mask) -> None:
        self.box, self.is_open = box, is_open
        self.constant = Fraction(box.objective.get(ONE, 0))
        terms = {monomial: c for monomial, c in box.objective.items() if monomial}
        self.cost = np.zeros(box.size)
        self.cost[[monomial[0] for monomial in terms]] = float_coefficients([terms], box.names)[0]
        self.cost_scale = float(power_of_two_above(np.abs(self.cost).max()))
        self.rows = LinearRows(sparse.csr_array((0, box.size)), np.zeros(0), np.zeros(0))
        self._exact: list[Constraint] = []
        self._open_part: Lifting | None = None
        self._lp: LinearProgram | None = None

    def add(self, rows: LinearRows, exact: Sequence[Constraint] = ()) -> None:
        """Add rows whose entries are rounded at most once, and whose sides are rounded outward.

        A row that holds an open variable counts in a proof only through its twin in `exact`.
        """
        self.rows = LinearRows(
            sparse.vstack([self.rows.matrix, rows.matrix], format="csr"),
            np.append(self.rows.lower, rows.lower),
            np.append(self.rows.upper, rows.upper),
        )
        if exact:
            self._exact += exact
            self._open_part = None
        if self._lp:
            self._lp.add_rows(rows)

    def remove(self, chosen: Mask) -> None:
        rows, kept = self.rows, np.flatnonzero(~chosen)
        self.rows = LinearRows(rows.matrix[kept], rows.lower[kept], rows.upper[kept])
        if self._lp:
            self._lp.delete_rows(np.flatnonzero(chosen))

    def used(self) -> Mask:
        """The variables that a row or the objective holds."""
        used = self.cost != 0
        used[self.rows.matrix.indices] = True
        return used

    def value(self, point: Floats) -> float:
        return float(self.constant) + float(self.cost @ point)

    def solve(self, deadline: Deadline) -> tuple[Solution, float]:
        """Solve with HiGHS, from the last basis. Return its answer and what that proves."""
        if self._lp is None:
            self._lp = LinearProgram()
            self._lp.load(self.cost / self.cost_scale, self.box.lower, self.box.upper, self.rows)
        solution = self._lp.solve(deadline)
        dual = solution.dual
        if solution.status != "infeasible":
            return solution, self.bound(None if dual is None else dual * self.cost_scale)
        ray = np.zeros(len(self.rows.lower)) if dual is None else dual
        sides = np.nan_to_num(
            np.where(ray > 0, self.rows.lower, self.rows.upper), posinf=0, neginf=0
        )
        margin = MARGIN * float(np.abs(ray * sides).sum())
        proven = self._least(ray, with_cost=False) > margin or self._violates_empty_row()
        return solution, math.inf if proven else -math.inf

    def bound(self, duals: Floats | None = None) -> float:
        """The bound from any duals, positive where a lower side binds; +inf if infeasible."""
        if self.box.is_empty:
            return math.inf
        return self._least(np.zeros(len(self.rows.lower)) if duals is None else duals, True)

    def _violates_empty_row(self) -> bool:
        rows = self.rows
        return bool(
            ((np.diff(rows.matrix.indptr) == 0) & ((rows.lower > 0) | (rows.upper < 0))).any()
        )

    def _least(self, duals: Floats, with_cost: bool) -> float:
        box, rows, is_open = self.box, self.rows, self.is_open
        sides = np.where(duals > 0, rows.lower, rows.upper)
        used = np.flatnonzero((duals != 0) & np.isfinite(duals) & np.isfinite(sides))
        matrix = rows.matrix[used]
        holds_open = sparse.csr_array(
            (is_open[matrix.indices] * 1.0, *_layout(matrix)), matrix.shape
        )
        weights = np.where(holds_open.sum(axis=1) > 0, 0.0, duals[used])
        absolute = sparse.csr_array((np.abs(matrix.data), *_layout(matrix)), matrix.shape)

        cost = self.cost * with_cost
        reach = np.where(is_open, 0.0, np.maximum(np.abs(box.lower), np.abs(box.upper)))
        delegated = self._delegated()
        with np.errstate(all="ignore"):
            residual = cost - matrix.T @ weights
            operations = np.bincount(matrix.indices, minlength=box.size) + 3
            noise = operations * EPSILON * (np.abs(cost) + absolute.T @ np.abs(weights))
            ends = np.where(residual > 0, box.lower, box.upper)
            terms = np.append(weights * sides[used], (residual * ends)[~is_open & ~delegated])
            loss = (noise @ reach + 2 * EPSILON * np.abs(terms).sum()) * SPARE
            if weights.any() or cost.any():
                loss += UNDERFLOW * (1 + reach.sum()) * (1 + np.abs(weights).sum())
        if not math.isfinite(loss):
            return -math.inf
        total = Fraction(math.fsum(terms.tolist())) - Fraction(loss) + self.constant * with_cost
        if delegated.any():
            rest = self._open_bound(
                {
                    (j,): box.objective.get((j,), 0) * with_cost if is_open[j] else residual.item(j)
                    for j in np.flatnonzero(delegated).tolist()
                }
            )
            if math.isinf(rest):
                return rest
            total += Fraction(rest)
        return round_down(total)

    def _delegated(self) -> Mask:
        """The open variables in use, and those that share a row with one: the small problem's."""
        delegated = np.zeros(self.box.size, bool)
        delegated[[m[0] for m in self.box.objective if m and self.is_open[m[0]]]] = True
        delegated[[m[0] for constraint in self._exact for m in constraint.body if m]] = True
        return delegated

    def _open_bound(self, objective: Polynomial) -> float:
        """A bound on the small problem, or -inf if its numbers overflow."""
        try:
            lifting = self._open_lifting(objective)
        except PatternsError:
            return -math.inf
        return prove(lifting, dispatch.solve(lifting.program, Request())).value

    def _open_lifting(self, objective: Polynomial) -> Lifting:
        if self._open_part is None:
            box = self.box
            every: Polynomial = dict.fromkeys(objective, 1)
            continuous = np.zeros(box.size, bool)
            problem = Problem(box.names, box.lower, box.upper, continuous, {}, tuple(self._exact))
            self._open_part = lift(Assembly(replace(problem, objective=every), ()))
        return self._open_part.with_objective({m: c for m, c in objective.items() if c})


def _layout(matrix: sparse.csr_array) -> tuple[Floats, Floats]:
    return matrix.indices, matrix.indptr
