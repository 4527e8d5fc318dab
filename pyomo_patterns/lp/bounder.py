"""Bounds from warm-started linear programs, tightened by rounds of cuts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.polynomials import Polynomial, add_term
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.nodes import Node, NodeResult, is_fractional
from pyomo_patterns.lp.atoms import Atoms
from pyomo_patterns.lp.cuts.base import Cut, Separator, separators
from pyomo_patterns.lp.cuts.patterns import PatternCuts
from pyomo_patterns.lp.family import node_family
from pyomo_patterns.lp.kernels import rows as kernels
from pyomo_patterns.lp.padding import absorbed
from pyomo_patterns.lp.program import VIOLATED, Answer, NodeProgram, WarmStart, usual_sizes
from pyomo_patterns.lp.proof import Proof, prove
from pyomo_patterns.lp.squares import SumsOfSquares, with_squares
from pyomo_patterns.reductions.workspace import Workspace

_FIRST_ROWS = 500
"""With no more polyhedral rows than this, the root starts with all of them."""

_FIRST_SIZE = 128.0
"""Until there is a point, a variable is assumed to be no larger than about this."""

_IDLE_PULL = 1e-3
"""A constraint without a multiplier matters too, if less: the LP's point may violate it."""

_GOOD_ENOUGH = 0.02
"""The share of the gap that a proof may lose beside the solver's value."""

_DOUBTFUL = 0.3
"""A proof that loses this share of the gap calls for another method."""

_TRIAL_ITERATIONS = 50
"""Of the simplex method, for a trial of a child."""

_LEVEL = 1e-6
"""A value that has gained less than this share of the gap has not moved."""

_PACE = 0.15
"""In a search, rounds that would double its effort must close this share of the gap."""

_DEAR = 0.3
"""With this effort, fewer rounds than a window are enough to judge the pace."""

_TOWARDS_LP = (0.1, 0.01, 0.01, 0.01, 0.1, 0.01)
"""In each round, the share of the way from the incumbent to the LP's point at which to cut."""


@dataclass(frozen=True)
class Patience:
    """When to stop cutting."""

    rounds: int
    gain: float
    """The share of the gap that the last `window` rounds must have closed."""
    window: int
    level: int = 0
    """So many rounds may pass in which the value does not move at all, as on a degenerate face."""


ROOT = Patience(rounds=100, gain=0.003, window=3)
_ROUNDING = Patience(rounds=100, gain=0.003, window=3, level=15)
_SPATIAL = Patience(rounds=20, gain=0.1, window=2)
_FRACTIONAL = Patience(rounds=5, gain=0.1, window=1)


class Rounds:
    """The rounds of cuts so far, which say when to stop."""

    def __init__(self) -> None:
        self.values: list[float] = []
        """The LP's value before each."""
        self.efforts: list[float] = []

    def has_stalled(self, value: float, gap: float, patience: Patience) -> bool:
        values = self.values
        if len(values) < patience.window or value - values[-patience.window] >= patience.gain * gap:
            return False
        return len(values) >= patience.level or value - values[0] > _LEVEL * gap

    def lags(self, value: float, gap: float, total: float) -> bool:
        """Whether the latest rounds have gained too little for their share of the effort."""
        effort = 0.0
        for before, own in zip(self.values[::-1], self.efforts[::-1], strict=True):
            if (effort := effort + own) > _DEAR:
                return value - before < _PACE * gap * effort / total
        return False


class LinearBounder:
    """The LP relaxation of a workspace's problem, with the separators that meet its demand."""

    name = "linear nodes"

    def __init__(self, workspace: Workspace) -> None:
        self.problem = problem = workspace.boxed
        self._goal, self._ledger = workspace.goal, workspace.ledger
        self._recorder, demand, goal = workspace.recorder, workspace.demand, workspace.goal
        self._integers = np.flatnonzero(problem.integer)
        relaxed = with_squares(problem) if demand.admits(SumsOfSquares) else problem
        atoms = Atoms(*node_family(relaxed, workspace.limits))
        self._ledger.effort += prices.LP_BUILD_TERM.spent(len(atoms.errors))
        self.program = program = NodeProgram(atoms, self._ledger)
        self._kinds = separators()
        made = [kind(program, workspace) for kind in self._kinds if demand.admits(kind)]
        self.root_separators = [separator for separator in made if separator.applies]
        self.separators = [s for s in self.root_separators if not s.root_only]
        """Those that run at every node."""
        first = program.lazy if len(program.lazy) <= _FIRST_ROWS else program.lazy[:0]
        recipes = atoms.recipes(np.concatenate([program.permanent, first]))
        sizes = np.full(atoms.problem.size, _FIRST_SIZE)
        if goal.search.best.x is not None:
            sizes[: problem.size] = np.nan_to_num(goal.search.best.x[: problem.size])
        ages = np.zeros(len(recipes.data), np.int32)
        self.root_start = WarmStart(
            recipes, ages, ages + self._kinds.index(PatternCuts), None, usual_sizes(sizes)
        )
        """What the root's LP ended with. It holds on any part of the root's box."""
        self.root_error: float | None = None
        """The largest share of a fractional root's gap that was put down to nonlinear terms."""
        self._root_rounds: dict[Patience, Rounds] = {}
        """Of each stage that a suspended root has reached."""
        self._last_solved: Floats | None = None
        """The columns of the latest LP that was cut off."""

    def bound(self, node: Node) -> NodeResult:
        program, goal, target = self.program, self._goal, self._goal.target
        self._ledger.effort += prices.LP_NODE.spent()
        start = node.warm_start if isinstance(node.warm_start, WarmStart) else self.root_start
        program.load(node.lower, node.upper, start)
        cutoff, self._last_solved = target + goal.tolerance / 20, None
        answer = self._solve(node, cutoff)
        proof = prove(program, answer, self._wanted(node, answer.value))
        if answer.status == "solved" and answer.value >= cutoff and proof.bound < target:
            answer = program.solve()  # it stopped early, with multipliers that fall short
            proof = prove(program, answer, self._wanted(node, answer.value))
        if answer.status == "infeasible" and proof.bound < math.inf:
            answer = program.solve_loosely()
            proof = prove(program, answer, self._wanted(node, answer.value))

        result = NodeResult(proof.bound, estimate=answer.value)
        result.proof = self._recorder.duals(program, proof)
        if proof.bound >= target:
            return result
        result.suspended = answer.status in ("inaccurate", "time_limit")
        result.doubtful = not result.suspended
        if answer.status == "solved":
            self._describe(result, node, answer, proof)
        elif result.suspended and self._last_solved is not None:
            result.point = self._last_solved[1 : 1 + len(node.lower)].clip(node.lower, node.upper)
        if answer.status == "solved" or result.suspended:
            result.warm_start = program.hand_down(answer, is_root=not node.depth)
            if not node.depth:
                self.root_start = result.warm_start
        return result

    def _wanted(self, node: Node, value: float) -> float:
        """The bound with which a proof has lost nothing that matters; -inf if the node has it."""
        goal = self._goal
        if value >= goal.target:
            return goal.target
        wanted = value - _GOOD_ENOUGH * min(goal.value - value, max(1.0, abs(value)))
        return -math.inf if node.depth and node.bound >= wanted else wanted

    def _solve(self, node: Node, cutoff: float) -> Answer:
        if node.depth:
            return self.cut(self.program.solve(cutoff), self.separators, cutoff)
        program, stages = self.program, self._root_rounds
        answer = program.solve(cutoff)
        if not stages and answer.status == "solved":
            stages[ROOT] = Rounds()
            if (best := self._goal.search.best.x) is not None:
                answer = self._cut_near(program.atoms.columns_at(best), answer, cutoff)
        if _ROUNDING not in stages:
            answer = self.cut(answer, self.separators, cutoff, ROOT, stages.get(ROOT))
            if answer.status == "solved" and answer.columns is not None and answer.value < cutoff:
                if not program.at_artificial_bound(answer.columns):
                    program.rescale(answer.columns)
                answer, stages[_ROUNDING] = program.solve(cutoff), Rounds()
        answer = self.cut(answer, self.root_separators, cutoff, _ROUNDING, stages.get(_ROUNDING))
        if answer.status != "inaccurate":
            stages.clear()
        return answer

    def _cut_near(self, best: Floats, answer: Answer, cutoff: float) -> Answer:
        """Cut off points near the incumbent. Those cuts close a convex problem in a few rounds."""
        for share in _TOWARDS_LP:
            if answer.status != "solved" or answer.columns is None or answer.value >= cutoff:
                break
            if found := self._separate(self.separators, best + share * (answer.columns - best)):
                self.program.add(found)
                self._last_solved = answer.columns
                answer = self.program.solve(cutoff)
        return answer

    def _separate(
        self, separators: Sequence[Separator], columns: Floats
    ) -> list[tuple[Compressed, int]]:
        """One round: the cuts of each separator that has any, with its number."""
        found = []
        for separator in separators:
            mark = self._ledger.open()
            cuts = separator.separate(self.program, columns)
            self._ledger.close(separator.name, mark, cuts is not None)
            if cuts is not None:
                found.append((cuts, self._kinds.index(type(separator))))
        return found

    def cuts(self) -> list[Cut]:
        """The LP's rows beyond the problem's own, as polynomials that hold on the loaded box."""
        program, monomials = self.program, self.program.atoms.assembly.monomials
        weights = program.run(math.inf, _TRIAL_ITERATIONS).weights
        rows, found = program.rows, []
        for row in range(program.constraints, len(program.reasons)):
            own = slice(rows.indptr[row], rows.indptr[row + 1])
            places = np.append(0, rows.indices[own])
            cut = Compressed(np.array([0, len(places)]), places, np.append(0.0, rows.data[own]))
            values = absorbed(cut, np.append(0.0, rows.errors[own]), program.low, program.high)
            if places.any() and np.isfinite(values).all():
                body: Polynomial = {}
                for column, value in zip(places.tolist(), values.tolist(), strict=True):
                    add_term(body, monomials[column], value)
                is_active = weights is None or bool(weights[row])
                found.append(Cut(body, self._kinds[program.reasons[row]], is_active))
        return found

    def cut(
        self,
        answer: Answer,
        separators: Sequence[Separator],
        cutoff: float,
        patience: Patience | None = None,
        rounds: Rounds | None = None,
    ) -> Answer:
        """Cut off `answer` and solve again, for as long as that pays."""
        program, ledger, rounds = self.program, self._ledger, rounds or Rounds()
        values = rounds.values
        while answer.status == "solved" and answer.columns is not None and answer.value < cutoff:
            limit = patience or (
                _FRACTIONAL if is_fractional(answer.columns[1:], self._integers) else _SPATIAL
            )
            gap = min(cutoff - answer.value, max(1e-3 * program.cost_scale, abs(answer.value)))
            stalled = rounds.has_stalled(answer.value, gap, limit) or (
                ledger.turn_ends < math.inf and rounds.lags(answer.value, gap, ledger.effort)
            )
            if len(values) >= limit.rounds or (
                stalled and not program.at_artificial_bound(answer.columns)
            ):
                break
            began, self._last_solved = ledger.effort, answer.columns
            if not (found := self._separate(separators, answer.columns)):
                break
            has_moved = not values or answer.value - values[-1] > _LEVEL * gap
            if has_moved and (limit is ROOT or limit is _ROUNDING):
                # Cuts that aged on a level face would have to be found again and again.
                program.hand_down(answer, is_root=True)
            program.add(found)
            values.append(answer.value)
            answer = program.solve(cutoff)
            rounds.efforts.append(ledger.effort - began)
        return answer

    def _describe(self, result: NodeResult, node: Node, answer: Answer, proof: Proof) -> None:
        """Fill in what branching, heuristics and propagators need."""
        assert answer.columns is not None
        program, size = self.program, len(node.lower)
        point = np.maximum(answer.columns[1 : 1 + len(program.lower)], program.lower)
        np.minimum(point, program.upper, out=point)
        result.point = point[:size]
        result.unbounded = program.at_artificial_bound(answer.columns)
        if proof.slopes is not None:
            result.slopes = proof.slopes[1 : 1 + size]
        bound = max(proof.bound, node.bound) if node.depth else proof.bound
        gap = min(self._goal.value - bound, max(1.0, abs(answer.value)))
        if is_fractional(point, self._integers):
            result.doubtful = False
            if not (node.depth or result.unbounded) and gap > 0:
                error = float(self._errors(answer, point).sum()) / gap
                self.root_error = max(error, self.root_error or 0.0)
            return
        result.errors = self._errors(answer, point)[:size]
        noise = max(answer.value - bound, VIOLATED * program.cost_scale)
        result.doubtful = not (result.unbounded or noise < _DOUBTFUL * gap)

    def _errors(self, answer: Answer, point: Floats) -> Floats:
        """For each variable, its share in what the monomials' true values would violate."""
        program, atoms = self.program, self.program.atoms
        true = atoms.monomials_at(atoms.lines.completed(point) if atoms.functions else point)
        errors = program.table.violations(
            answer.columns, true, answer.weights, program.constraints, _IDLE_PULL
        )
        shares = np.zeros(len(point))
        kernels.share_violations(errors, program.lower, program.upper, *atoms.factors, shares)
        if atoms.functions:
            atoms.lines.to_arguments(shares, point, program.cost_scale)
        return shares

    def trial(self, child: Node) -> tuple[float, float]:
        """An estimate and a bound for a child of the node that was bounded last, on its rows."""
        program, goal = self.program, self._goal
        ranges = program.atoms.ranges(*program.whole_box(child.lower, child.upper))
        program.set_ranges(*ranges)
        answer = program.run(goal.target + goal.tolerance / 20, _TRIAL_ITERATIONS)
        bound = -math.inf
        if answer.value >= goal.target:
            bound = (proof := prove(program, answer, goal.target, ranges)).bound
            self._recorder.bounded(child, bound, self._recorder.duals(program, proof))
        program.highs.basis = child.warm_start.basis
        return answer.value, bound
