"""Node bounds from warm-started linear programs.

One assembly serves all nodes, and its rows are computed anew on each box. A cut is kept as
weights on those rows, so a child inherits its parent's cuts in a form that has tightened with
the box. The LP's duals, times the weights, are a dual of the conic program, and prove the bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats, Indices, power_of_two_above
from pyomo_patterns.backends.highs import Basis, LinearProgram, LinearRows
from pyomo_patterns.backends.program import Solution
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.relaxation.assembly import Assembly
from pyomo_patterns.relaxation.auto.basic import basic_family
from pyomo_patterns.relaxation.auto.candidates import moment_errors
from pyomo_patterns.relaxation.cuts import violated_cuts
from pyomo_patterns.relaxation.lifting import Lifting, Objective, lift
from pyomo_patterns.relaxation.proof import DualBound, dual_bound
from pyomo_patterns.search.branching import variable_errors
from pyomo_patterns.search.nodes import Node, Verdict

_PERMANENT_ROWS = 2_000
"""With more polyhedral rows than this, they enter the LP only when violated, like cuts."""

_VIOLATED = 1e-8
"""In a row scaled to about 1: ten times the tolerance that HiGHS is given."""

_KEPT_SLACK = 1e-5
"""A cut with less slack than this is handed down."""

_WEAK_CUT = 0.01
"""A cut below this share of the round's largest violation is not added."""


@dataclass(frozen=True)
class _Patience:
    rounds: int
    gain: float
    """Separation stops when two rounds close less than this share of the gap."""


_ROOT, _NODE, _EXTENT = _Patience(60, 0.003), _Patience(20, 0.1), _Patience(2, 0.1)


@dataclass(frozen=True, eq=False)
class _WarmStart:
    cuts: sparse.csr_array
    """Weights on the unscaled rows. Each is a polyhedral row or one square q' M q."""
    basis: Basis


class LinearBounder:
    def __init__(self, problem: Problem, goal: Goal, limits: Limits) -> None:
        self._problem, self._goal = problem, goal
        self._frame = Frame.fit(problem, problem.nonlinear_variables())
        local = self._frame.apply(problem)
        self.assembly = Assembly(local, basic_family(local, limits).patterns)
        self._objective = Objective.of(self.assembly, local.objective)
        self._root = lift(self.assembly, objective=self._objective)
        self._curved = np.zeros(problem.size, bool)
        self._curved[sorted(set(problem.nonlinear_variables()) - problem.binaries)] = True

        cones = self.assembly.cones
        permanent = np.arange(cones.linear)
        if cones.nonnegative > _PERMANENT_ROWS:
            permanent = np.union1d(permanent[: cones.zero], self.assembly.constraint_rows)
        self._permanent = _selection(permanent, len(self.assembly.order))
        self._lazy = np.setdiff1d(np.arange(cones.linear), permanent)
        self._program = LinearProgram(
            simplex_scale_strategy=0,  # it is scaled already
            simplex_dual_edge_weight_strategy=1,  # exact weights cost more than a warm solve
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )
        self._weights = self._permanent
        """The LP's rows, as weights on the lifting's."""

    def bound(self, node: Node, deadline: Deadline) -> Verdict:
        lifting = self._load(node)
        cutoff = lifting.to_cost(self._goal.target + self._goal.tolerance / 20)
        patience = _NODE if node.depth else _ROOT
        solution = self._cutting_planes(
            lifting, lifting.to_cost(node.bound), cutoff, patience, deadline
        )
        if solution.status == "unbounded":
            return Verdict(-math.inf, unbounded=True)
        if solution.dual is None:
            return Verdict(-math.inf, doubtful=True)
        proven, weights = self._prove(lifting, solution)
        if solution.status == "time_limit":
            return Verdict(proven.value, warm_start=self._warm_start(lifting, None))
        if solution.primal is None or proven.value >= self._goal.target:
            return Verdict(proven.value, doubtful=proven.value < self._goal.target)

        columns = solution.primal
        claimed = lifting.from_cost(float(lifting.program.cost @ columns))
        point = np.clip(self._frame.to_original(lifting.point(columns)), node.lower, node.upper)
        errors = variable_errors(lifting, moment_errors(lifting, columns, weights))
        gap = min(self._goal.value - proven.value, max(1.0, abs(claimed)))
        noise = max(claimed - proven.value, _VIOLATED * lifting.cost_scale)
        doubtful = solution.status == "failed" or not noise < 0.3 * gap
        box = self._tightened(lifting, proven, node)
        return Verdict(
            proven.value, point, errors, box, self._warm_start(lifting, columns), doubtful
        )

    def extent(self, node: Node, variables: Indices, deadline: Deadline) -> tuple[Floats, Floats]:
        """The node's box, cut down to the relaxation's extent along each of `variables`."""
        loaded = self._load(node)
        self._cutting_planes(loaded, -math.inf, math.inf, _ROOT, deadline)
        lower, upper = node.lower.copy(), node.upper.copy()
        attained = np.zeros((2, len(lower)), bool)
        for variable in variables[self.assembly.variable_columns[variables] >= 0].tolist():
            for side, sign in enumerate((1, -1)):
                if attained[side, variable] or deadline.passed:
                    continue
                lifting = loaded.with_objective({(variable,): sign})
                self._program.set_cost(lifting.program.cost)
                solution = self._cutting_planes(lifting, -math.inf, math.inf, _EXTENT, deadline)
                if solution.dual is not None:
                    value = self._prove(lifting, solution)[0].value * self._frame.radius[variable]
                    if side:
                        upper[variable] = min(upper[variable], -value)
                    else:
                        lower[variable] = max(lower[variable], value)
                if solution.primal is not None:
                    point = self._frame.to_original(lifting.point(solution.primal))
                    attained |= np.array([point <= node.lower, point >= node.upper])
        return self._integral(lower, upper)

    def _load(self, node: Node) -> Lifting:
        lifting = self._lifting(node)
        program, start = lifting.program, node.warm_start
        self._weights = self._permanent
        if isinstance(start, _WarmStart):
            cuts = start.cuts.copy()
            cuts.data /= lifting.row_scale[cuts.indices]
            self._weights = _stacked(self._permanent, _normalised(cuts))
        rows = self._rows(lifting, self._weights)
        rows.upper[: program.cones.zero] = 0.0
        self._program.load(program.cost, program.lower, program.upper, rows)
        if isinstance(start, _WarmStart):
            self._program.basis = start.basis
        return lifting

    def _lifting(self, node: Node) -> Lifting:
        """If only binaries and linear variables have moved, the root's rows are as tight."""
        box = self._frame.local_box(node.lower, node.upper)
        moved = (node.lower != self._problem.lower) | (node.upper != self._problem.upper)
        root = self._root
        if (moved & self._curved).any() or len(root.open_columns):
            return lift(self.assembly, box, self._objective)
        low, high = self.assembly.table.ranges(*box)
        lower, upper = (ends[: len(root.column_scale)] / root.column_scale for ends in (low, high))
        return replace(
            root, program=replace(root.program, lower=lower, upper=upper), low=low, high=high
        )

    @staticmethod
    def _rows(lifting: Lifting, weights: sparse.csr_array) -> LinearRows:
        count = weights.shape[0]
        return LinearRows(weights @ lifting.program.matrix, np.zeros(count), np.full(count, np.inf))

    def _cutting_planes(
        self, lifting: Lifting, known: float, cutoff: float, patience: _Patience, deadline: Deadline
    ) -> Solution:
        """Solve and separate. `known` is the cost that the parent's relaxation had."""
        program, values = lifting.program, [-math.inf, -math.inf]
        for left in reversed(range(patience.rounds)):
            solution = self._program.solve(deadline, cutoff)
            if solution.status != "solved" or solution.primal is None or not left:
                break
            value = float(program.cost @ solution.primal)
            if value >= cutoff:
                break
            slack = (program.matrix @ solution.primal)[self._lazy]
            worst = np.argsort(slack)[: min(int((slack < -_VIOLATED).sum()), len(program.cost))]
            least = patience.gain * min(cutoff - value, max(1e-3, abs(value)))
            # Degenerate LPs stand still for a round, so progress is judged over two.
            if value - values[-2] < least and value > known - least:
                break
            cuts, violations = violated_cuts(program, solution.primal, _VIOLATED)
            strong = np.flatnonzero(violations > _WEAK_CUT * violations.max(initial=0.0))
            rows = _selection(self._lazy[worst], program.matrix.shape[0])
            added = _stacked(rows, cuts.weights[strong])
            if not added.shape[0]:
                break
            self._program.add_rows(self._rows(lifting, added))
            self._weights = _stacked(self._weights, added)
            values.append(value)
        return solution

    def _prove(self, lifting: Lifting, solution: Solution) -> tuple[DualBound, Floats]:
        assert solution.dual is not None
        multipliers = np.nan_to_num(solution.dual, posinf=0.0, neginf=0.0)
        zero, rows = lifting.program.cones.zero, self._weights
        multipliers[zero:] = np.maximum(multipliers[zero:], 0.0)
        terms = rows.data * np.repeat(multipliers, np.diff(rows.indptr))
        weights, sizes, counts = (
            np.bincount(rows.indices, t, rows.shape[1]) for t in (terms, np.abs(terms), None)
        )
        # Each weight of a square is a rounded product, and here they are scaled and added.
        errors = (counts + 3) * EPSILON * sizes + UNDERFLOW * (1 + multipliers[zero:].sum())
        errors[: lifting.program.cones.linear] = 0.0  # any weight of the right sign will do
        weights = weights.astype(float)
        return dual_bound(lifting, weights, errors, solution.status != "infeasible"), weights

    def _tightened(self, lifting: Lifting, proven: DualBound, node: Node) -> tuple[Floats, Floats]:
        """How far each variable can go before its reduced cost uses up the gap."""
        columns = self.assembly.variable_columns
        slopes = np.where(columns >= 0, (proven.reduced_costs / lifting.column_scale)[columns], 0.0)
        with np.errstate(all="ignore"):
            room = (self._goal.value - proven.value) / np.abs(slopes) * self._frame.radius
            room += 1e-9 * (
                room
                + np.minimum(np.abs(node.lower), 1e300) * (slopes > 0)
                + np.minimum(np.abs(node.upper), 1e300) * (slopes < 0)
            )
            upper = np.where(slopes > 0, np.fmin(node.upper, node.lower + room), node.upper)
            lower = np.where(slopes < 0, np.fmax(node.lower, node.upper - room), node.lower)
        return self._integral(lower, upper)

    def _integral(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        integer = self._problem.integer
        return np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)

    def _warm_start(self, lifting: Lifting, columns: Floats | None) -> _WarmStart:
        """The cuts that bind at `columns`, or all, and the basis once the others are gone."""
        first = self._permanent.shape[0]
        binding = np.ones(self._weights.shape[0] - first, bool)
        if columns is not None:
            binding = (self._weights @ (lifting.program.matrix @ columns))[first:] < _KEPT_SLACK
        self._program.delete_rows(first + np.flatnonzero(~binding))
        cuts = self._weights[first + np.flatnonzero(binding)]
        cuts.data *= lifting.row_scale[cuts.indices]
        return _WarmStart(cuts, self._program.basis)


def _selection(rows: Indices, total: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (len(rows), total)
    )


def _stacked(top: sparse.csr_array, bottom: sparse.csr_array) -> sparse.csr_array:
    """As ``sparse.vstack``, which takes ten times as long on small matrices."""
    data, indices = np.append(top.data, bottom.data), np.append(top.indices, bottom.indices)
    indptr = np.append(top.indptr, top.nnz + bottom.indptr[1:])
    return sparse.csr_array((data, indices, indptr), (len(indptr) - 1, top.shape[1]))


def _normalised(cuts: sparse.csr_array) -> sparse.csr_array:
    """Scale each row in place, exactly, to a largest entry of about 1."""
    if cuts.nnz:
        largest = np.maximum.reduceat(np.abs(cuts.data), cuts.indptr[:-1])
        cuts.data /= np.repeat(power_of_two_above(largest), np.diff(cuts.indptr))
    return cuts
