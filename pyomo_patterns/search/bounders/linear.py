"""Bounds from warm-started linear programs, tightened by rounds of cuts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.search.cuts.chords import Chords
from pyomo_patterns.search.cuts.cones import Cones
from pyomo_patterns.search.cuts.cycles import Cycles
from pyomo_patterns.search.cuts.patterns import PatternCuts
from pyomo_patterns.search.cuts.rounding import RoundingCuts
from pyomo_patterns.search.cuts.signomials import Signomials
from pyomo_patterns.search.cuts.tangents import Tangents
from pyomo_patterns.search.cuts.triangles import Triangles
from pyomo_patterns.search.kernels import rows as kernels
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.lp.atoms import Atoms
from pyomo_patterns.search.lp.convex import with_squares
from pyomo_patterns.search.lp.duals import Sources
from pyomo_patterns.search.lp.family import node_family
from pyomo_patterns.search.lp.program import (
    VIOLATED,
    Answer,
    NodeProgram,
    Separator,
    WarmStart,
    joined,
    usual_sizes,
)
from pyomo_patterns.search.lp.proof import Proof, prove
from pyomo_patterns.search.nodes import Node, NodeResult, fractional
from pyomo_patterns.search.recording import Recorder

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

_TOWARDS_LP = (0.1, 0.01, 0.01, 0.01, 0.1, 0.01)
"""In each round, the share of the way from the incumbent to the LP's point at which to cut."""

_PER_NODE, _PER_TERM = 2e-4, 6e-6
"""Nominal seconds for all that a node does besides its solves; and for building the LP."""


@dataclass(frozen=True)
class Patience:
    """When to stop cutting."""

    rounds: int
    gain: float
    """The share of the gap that the last `window` rounds must have closed."""
    window: int


ROOT = Patience(rounds=100, gain=0.003, window=3)
_SPATIAL = Patience(rounds=20, gain=0.1, window=2)
_FRACTIONAL = Patience(rounds=5, gain=0.1, window=1)


class LinearBounder:
    name = "linear nodes"

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        limits: Limits,
        ledger: Ledger,
        recorder: Recorder | None = None,
    ) -> None:
        """With a `recorder`, it keeps to the rows that the checker can follow."""
        self.problem, self._goal, self._ledger, self._recorder = problem, goal, ledger, recorder
        self._integers = np.flatnonzero(problem.integer)
        atoms = Atoms(*node_family(problem if recorder else with_squares(problem), limits))
        ledger.effort += _PER_TERM * len(atoms.errors)
        self.program = NodeProgram(atoms, ledger)
        self.sources = Sources(self.program)
        patterns = PatternCuts(self.program)
        self.separators: list[Separator] = [patterns] if patterns.has_cuts else []
        if atoms.functions:
            self.separators.append(Tangents())
        self.root_separators: list[Separator] = []
        """These join in at the root, once the others have little left to gain."""
        if not recorder:
            special = [kind(atoms) for kind in (Triangles, Cycles, Chords, Cones, Signomials)]
            self.separators += [s for s in special if s.applies]
            if len(self._integers):
                self.root_separators.append(RoundingCuts(atoms))

        first = patterns.linear if len(patterns.linear) <= _FIRST_ROWS else patterns.linear[:0]
        recipes = atoms.recipes(np.concatenate([self.program.permanent, first]))
        sizes = np.full(atoms.problem.size, _FIRST_SIZE)
        if goal.search.best.x is not None:
            sizes[: problem.size] = np.nan_to_num(goal.search.best.x[: problem.size])
        ages = np.zeros(len(recipes.data), np.int32)
        self.root_start = WarmStart(recipes, ages, None, usual_sizes(sizes))
        """What the root's LP ended with. It holds on any part of the root's box."""

    def bound(self, node: Node) -> NodeResult:
        program, goal = self.program, self._goal
        self._ledger.effort += _PER_NODE
        start = node.warm_start if isinstance(node.warm_start, WarmStart) else self.root_start
        program.load(node.lower, node.upper, start)
        cutoff = goal.target + goal.tolerance / 20
        answer = self._solve(node, cutoff)
        proof = prove(program, answer, self._wanted(answer.value))
        if answer.status == "solved" and answer.value >= cutoff and proof.bound < goal.target:
            answer = program.solve()  # it stopped early, with multipliers that fall short
            proof = prove(program, answer, self._wanted(answer.value))
        if answer.status == "infeasible" and proof.bound < math.inf:
            answer = program.solve_loosely()
            proof = prove(program, answer, self._wanted(answer.value))

        result = NodeResult(proof.bound, estimate=answer.value)
        if self._recorder:
            result.proof = self.sources.duals(proof)
        if proof.bound >= goal.target:
            return result
        result.suspended = answer.status in ("inaccurate", "time_limit")
        result.doubtful = not result.suspended
        if answer.status == "solved":
            self._describe(result, node, answer, proof)
        if answer.status == "solved" or result.suspended:
            result.warm_start = program.hand_down(answer, is_root=not node.depth)
            if not node.depth:
                self.root_start = result.warm_start
        return result

    def _wanted(self, value: float) -> float:
        """The bound with which a proof has lost nothing that matters."""
        goal = self._goal
        if value >= goal.target:
            return goal.target
        return value - _GOOD_ENOUGH * min(goal.value - value, max(1.0, abs(value)))

    def _solve(self, node: Node, cutoff: float) -> Answer:
        if node.depth:
            return self.cut(self.program.solve(cutoff), self.separators, cutoff)
        answer = self.program.solve(cutoff)
        if (best := self._goal.search.best.x) is not None:
            answer = self._cut_near(self.program.atoms.columns_at(best), answer, cutoff)
        answer = self.cut(answer, self.separators, cutoff, ROOT)
        if answer.status == "solved" and answer.columns is not None and answer.value < cutoff:
            if not self.program.at_fence(answer.columns):
                self.program.rescale(answer.columns)
            separators = [*self.separators, *self.root_separators]
            answer = self.cut(self.program.solve(cutoff), separators, cutoff, ROOT)
        return answer

    def _cut_near(self, best: Floats, answer: Answer, cutoff: float) -> Answer:
        """Cut off points near the incumbent. Those cuts close a convex problem in a few rounds."""
        for share in _TOWARDS_LP:
            if answer.status != "solved" or answer.columns is None or answer.value >= cutoff:
                break
            if found := self._separate(self.separators, best + share * (answer.columns - best)):
                self.program.add(reduce(joined, found))
                answer = self.program.solve(cutoff)
        return answer

    def _separate(self, separators: Sequence[Separator], columns: Floats) -> list[Compressed]:
        found = []
        for separator in separators:
            mark = self._ledger.open()
            cuts = separator.separate(self.program, columns)
            self._ledger.close(separator.name, mark, cuts is not None)
            found += [cuts] if cuts is not None else []
        return found

    def cut(
        self,
        answer: Answer,
        separators: Sequence[Separator],
        cutoff: float,
        patience: Patience | None = None,
    ) -> Answer:
        """Cut off `answer` and solve again, for as long as that pays."""
        program = self.program
        values: list[float] = []
        while answer.status == "solved" and answer.columns is not None and answer.value < cutoff:
            is_fractional = len(fractional(answer.columns[1:], self._integers)) > 0
            limit = patience or (_FRACTIONAL if is_fractional else _SPATIAL)
            gap = min(cutoff - answer.value, max(1e-3 * program.cost_scale, abs(answer.value)))
            stalled = len(values) >= limit.window and (
                answer.value - values[-limit.window] < limit.gain * gap
            )
            if len(values) >= limit.rounds or (stalled and not program.at_fence(answer.columns)):
                break
            if not (found := self._separate(separators, answer.columns)):
                break
            if limit is ROOT:
                program.hand_down(answer, is_root=True)
            program.add(reduce(joined, found))
            values.append(answer.value)
            answer = program.solve(cutoff)
        return answer

    def _describe(self, result: NodeResult, node: Node, answer: Answer, proof: Proof) -> None:
        """Fill in what branching, heuristics and propagators need."""
        assert answer.columns is not None
        program, size = self.program, len(node.lower)
        point = answer.columns[1 : 1 + len(program.lower)].clip(program.lower, program.upper)
        result.point = point[:size]
        result.unbounded = program.at_fence(answer.columns)
        if proof.slopes is not None:
            result.slopes = proof.slopes[1 : 1 + size]
        is_fractional = len(fractional(point, self._integers)) > 0
        if not is_fractional:
            result.errors = self._errors(answer, point)[:size]
        gap = min(self._goal.value - proof.bound, max(1.0, abs(answer.value)))
        noise = max(answer.value - proof.bound, VIOLATED * program.cost_scale)
        result.doubtful = not (result.unbounded or is_fractional or noise < _DOUBTFUL * gap)

    def _errors(self, answer: Answer, point: Floats) -> Floats:
        """For each variable, its share in what the monomials' true values would violate."""
        program, atoms = self.program, self.program.atoms
        assert answer.weights is not None and answer.columns is not None
        completed = atoms.completed(point) if atoms.functions else point
        undefined = ~np.isfinite(completed)
        true = np.empty(atoms.columns)
        kernels.monomial_values(np.where(undefined, point, completed), *atoms.factors, true)
        count = program.constraints
        pull = np.abs(answer.weights[:count])
        pull += _IDLE_PULL * program.cost_scale * program.row_scale[:count]
        blame = np.maximum(program.cost.values * (true - answer.columns), 0.0)
        kernels.violations(answer.columns, true, *program.rows[:3], pull, program.equalities, blame)
        shares = np.zeros(len(point))
        kernels.share_blame(blame, program.lower, program.upper, *atoms.factors, shares)
        shares[undefined] += program.cost_scale
        for y, x, _ in reversed(atoms.functions):
            shares[x], shares[y] = shares[x] + shares[y], 0.0
        return np.nan_to_num(shares)

    def trial(self, child: Node) -> tuple[float, float]:
        """An estimate and a bound for a child of the node that was bounded last, on its rows."""
        program, goal = self.program, self._goal
        ranges = program.atoms.ranges(*program.whole_box(child.lower, child.upper))
        program.set_ranges(*ranges)
        answer = program.run(goal.target + goal.tolerance / 20, _TRIAL_ITERATIONS)
        bound = -math.inf
        if answer.value >= goal.target:
            bound = (proof := prove(program, answer, goal.target, ranges)).bound
            if self._recorder:
                self._recorder.bounded(child, bound, self.sources.duals(proof))
        program.highs.basis = child.warm_start.basis
        return answer.value, bound
