"""The root's loop as `auto` runs it: first for all feasible points, and then under a cutoff.

The first phase gives the box and the cuts of the relaxed file. The second gives only a number: for
any U, the smaller of U and a bound over the points with objective at most U bounds all points.
Neither phase branches.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.allowance import loosened
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import NodeResult
from pyomo_patterns.core.parts import Demand, Keeps
from pyomo_patterns.core.recorder import NO_RECORDER, Recorder
from pyomo_patterns.lp.root import RootLoop
from pyomo_patterns.patterns.catalogue import AUTO
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.reductions.derivation.missing import lacking_bounds
from pyomo_patterns.reductions.derivation.typed_bounds import with_widened_arguments
from pyomo_patterns.reductions.dual_fixing import DualFixing
from pyomo_patterns.reductions.presolve.rewriting import presolve
from pyomo_patterns.reductions.reduced_costs import ReducedCosts
from pyomo_patterns.reformulation.rows import rows_of
from pyomo_patterns.relaxation.auto.selection import GAP, goal_of
from pyomo_patterns.relaxation.relaxed import Settings
from pyomo_patterns.relaxation.root_rows import RootRows, rows_of_loop

_EFFORT = {"low": 0.05, "medium": 0.25, "high": 4.0}
"""Nominal seconds for the first LP with its cuts, and about as much for each of the two phases."""

_LAYOUT_SHARE = 8.0
"""The multiple of that effort which laying out the LP may take."""

_DENSE = 2
"""A problem is dense with so many terms of degree 3 or more for each variable and row."""

_MANY_HIGH_TERMS = 100
"""With fewer such terms, the LP is quick however dense it is."""

_INTEGER_GAP = 1e-4
"""The relative gap that counts as closed with integers, where no root gains the late digits."""

_FEW_FUNCTIONS = 6
"""With more functions that have no polynomial row, the conic steps are left to a high effort."""

_PASSES = 4
"""Of OBBT and cuts, in each phase."""

_LEAST_CLOSED = 0.05
"""Another pass follows while the last one closed this share of the gap."""

_GUESS = 0.2
"""The first guessed cutoff lies this share of the gap above the bound."""

_BOLDEST_GUESS = 0.7
"""No guess goes further than this share of the way to the best point."""

_GUESSES = 8
"""The most cutoffs that are guessed."""

_MOST_VARIABLES = 1_500
"""With more, deriving a box and building the conic programs takes many times their budget."""


def suits_root(graph: Problem, settings: Settings) -> bool:
    """Whether the root's loop runs. On a box alone, or if dense, conic steps do better."""
    if list(settings.patterns) != [AUTO] or graph.is_empty or settings.deadline.passed:
        return False
    bodies = *graph.polynomials(), *(d.arguments[0] for d in graph.definitions)
    terms = sum(len(monomial) > 1 for body in bodies for monomial in body) + len(graph.definitions)
    if not 0 < prices.LP_LAYOUT_TERM * terms <= _LAYOUT_SHARE * _EFFORT[settings.effort]:
        return False
    is_plain = not (graph.constraints or graph.definitions or graph.integer.any())
    high = sum(len(monomial) > 2 for monomial in graph.support())
    is_dense = high > max(_DENSE * (graph.size + len(graph.constraints)), _MANY_HIGH_TERMS)
    return not (is_plain or is_dense) or bool(lacking_bounds(graph, graph.nonlinear_variables()))


def _suits_cones(problem: Problem) -> bool:
    """Whether conic steps are likely to beat the LP.

    They lack its cuts for integers that occur only linearly, and follow many functions only with
    long, ill-conditioned chains.
    """
    curved = problem.tied_variables().union(problem.nonlinear_variables())
    integers = np.flatnonzero(problem.integer & (problem.lower < problem.upper)).tolist()
    functions = [
        d for d in problem.definitions if d.is_function and not any(rows_of(d, problem.names))
    ]
    is_small = problem.size <= _MOST_VARIABLES and len(functions) <= _FEW_FUNCTIONS
    return is_small and curved.issuperset(integers)


@dataclass(frozen=True, eq=False)
class Root:
    """What the root's loop has proven. Values are for minimising."""

    bound: float
    value: float
    """Of the best point that was found."""
    target: float
    """A bound of at least this closes the gap to the best point that was found."""
    may_gain: bool
    """Whether conic steps are worth a try: a gap remains, and is of a kind that they close."""
    box: Problem
    """The presolved problem on the last box."""
    rows: RootRows | None = None
    """What holds for all feasible points. There is none beside a certificate, or without points."""
    notes: tuple[str, ...] = ()

    @property
    def gap_closed(self) -> bool:
        return self.bound >= self.target

    @property
    def is_small(self) -> bool:
        return self.box.size <= _MOST_VARIABLES


@leaving_threads_open()
def solve_root(graph: Problem, settings: Settings, recorder: Recorder = NO_RECORDER) -> Root:
    """Run both phases. The graph is infeasible only if it stays so with the margin."""
    typed = with_widened_arguments(graph)
    with np.errstate(all="ignore"):
        root = _Phases(typed, settings, recorder).run()
        if root.bound == math.inf:
            root = _Phases(loosened(typed, MARGIN), settings, recorder).run()
    return root


class _Phases:
    def __init__(self, graph: Problem, settings: Settings, recorder: Recorder) -> None:
        self._graph, self._settings, self._effort = graph, settings, _EFFORT[settings.effort]
        demand = Demand(Keeps.ALL, certificate=recorder.certifies, branches=False)
        presolved = presolve(graph, settings.limits, demand)
        problem = presolved.problem
        recorder.start(problem, [v.variable for v in presolved.objective_variables])
        gap = _INTEGER_GAP if problem.integer.any() else GAP
        self._goal = goal_of(LocalSearch(problem), gap)
        self._ledger = Ledger(settings.deadline)
        self._loop = RootLoop(problem, self._goal, settings.limits, self._ledger, demand, recorder)
        self._bound = -math.inf
        self._latest = NodeResult(-math.inf)
        self._ceiling = math.inf
        """The value of a point that every convex relaxation keeps."""
        self._notes: list[str] = []

    def run(self) -> Root:
        loop, goal = self._loop, self._goal
        if loop.problem.is_empty:
            return Root(math.inf, math.inf, math.inf, False, loop.problem)
        loop.reduce_rows()
        loop.tighten_without_lp()
        # A certificate takes even the bound from the ranges through the LP.
        has_lp = loop.demand.certificate or not self._ledger.deadline.passed
        if has_lp:
            self._for_all_points()
        self._take(loop.root.bound)
        if self._bound == math.inf:
            return Root(math.inf, math.inf, math.inf, False, loop.problem)
        rows = None
        if not loop.demand.certificate:
            rows = rows_of_loop(self._graph, loop, self._latest, self._bound, has_lp)
        self._note("the root's cuts")
        best = self._under_cutoffs() if any(loop.problem.objective) else goal.value
        ceiling = min(best, self._ceiling)
        may_gain = self._bound < ceiling - goal.gaps.tolerance(ceiling)
        may_gain = may_gain and (self._settings.effort == "high" or _suits_cones(loop.problem))
        target = best - goal.gaps.tolerance(best)
        return Root(self._bound, best, target, may_gain, loop.boxed, rows, tuple(self._notes))

    def _for_all_points(self) -> None:
        self._solve()
        if self._bound < math.inf and any(self._loop.problem.objective):
            self._find_anchor()
            if self._is_open() and self._goal.search.best.x is not None:
                self._solve()
        self._tighten()

    def _find_anchor(self) -> None:
        """A local optimum with the integers continuous. Cuts near it close a convex problem."""
        loop, search = self._loop, self._goal.search
        if not loop.problem.integer.any():
            return self._descend(search)
        relaxed = LocalSearch(loop.problem, np.zeros(loop.problem.size, bool))
        self._descend(relaxed)
        search.best = Point(math.inf, relaxed.best.x)
        if loop.problem.binaries.isdisjoint(loop.problem.nonlinear_variables()):
            self._ceiling = relaxed.best.value
        return None

    def _descend(self, search: LocalSearch) -> None:
        """A local solve from the LP's point."""
        root, latest = self._loop.root, self._latest
        start = root.middle if latest.point is None or latest.unbounded else latest.point
        before, search.allowed = search.effort, self._effort
        search.descend(start, self._ledger.deadline, (root.lower, root.upper))
        self._ledger.effort += (search.effort - before) / 2

    def _under_cutoffs(self) -> float:
        """Raise the bound, with every part that keeps an optimum. Returns the best value found."""
        loop, search, before = self._loop, self._goal.search, self._bound
        if loop.problem.integer.any() and self._is_open():
            anchor, search.best = search.best, Point(math.inf, None)
            self._descend(search)
            if search.best.x is None:
                search.best = anchor
        loop.demand = replace(loop.demand, keeps=Keeps.AN_OPTIMUM)
        if search.best.value < math.inf:
            self._tighten(improve=True)
        best = search.best.value
        if self._is_open() and self._bound > -math.inf:
            self._guess_cutoffs(best)
        if self._bound > before:
            self._note("the root under a cutoff")
        return best

    def _guess_cutoffs(self, best: float) -> None:
        """Try cutoffs below the best value, and a higher one for as long as none leaves a point.

        A recorder follows only a box that shrinks, so beside one there is a single guess.
        """
        loop, search, ends = self._loop, self._goal.search, self._ledger.effort + self._effort
        step, start, latest = _GUESS * self._gap(), loop.lp.root_start, self._latest
        for _ in range(1 if loop.demand.certificate else _GUESSES):
            box = loop.root.copy()
            cutoff = self._bound + min(step, _BOLDEST_GUESS * (best - self._bound))
            search.best = Point(cutoff, search.best.x)
            self._tighten()
            if self._is_open() or self._ledger.effort > ends or self._ledger.deadline.passed:
                return
            loop.root, loop.lp.root_start, self._latest, step = box, start, latest, 3 * step

    def _tighten(self, improve: bool = False) -> None:
        """Passes of reductions and cuts, while they pay. With `improve`, local solves too."""
        loop, ledger = self._loop, self._ledger
        ends = ledger.effort + self._effort
        for _ in range(_PASSES):
            if not self._is_open() or ledger.effort > ends:
                return
            before, bound, gap = loop.root.copy(), self._bound, self._gap()
            if loop.fbbt.cutoff < math.inf:
                if self._latest.slopes is not None and self._latest.bound > -math.inf:
                    loop.apply(ReducedCosts(loop, before, self._latest), loop.root)
                loop.apply(DualFixing(loop), loop.root)
                loop.tighten_without_lp()
            loop.tighten_by_lp((ends - ledger.effort) / 2)
            box = loop.root
            if (box.lower == before.lower).all() and (box.upper == before.upper).all():
                loop.lp.program.load(box.lower, box.upper, loop.lp.root_start)  # as before OBBT
                self._take(box.bound)
                return
            self._solve()
            if improve and self._is_open():
                self._descend(self._goal.search)
            if not (self._bound - bound > _LEAST_CLOSED * gap or self._gap() < gap / 2):
                return

    def _solve(self) -> None:
        """The LP with its rounds of cuts, on the box as it is now."""
        loop, ledger, root = self._loop, self._ledger, self._loop.root
        if root.bound < math.inf:
            lp = loop.lp
            ledger.turn_ends = ledger.effort + self._effort
            self._latest = result = lp.bound(root)
            ledger.turn_ends = math.inf
            loop.recorder.bounded(root, loop.fbbt.rounded(result.bound), result.proof)
            self._take(loop.fbbt.rounded(result.bound))
        self._take(root.bound)

    def _take(self, bound: float) -> None:
        """Take a bound on the points that the box still holds."""
        loop = self._loop
        self._bound = max(self._bound, min(bound, loop.fbbt.rounded(loop.fbbt.cutoff)))

    def _is_open(self) -> bool:
        return self._bound < self._goal.target and not self._ledger.deadline.passed

    def _gap(self) -> float:
        """The distance to the best point, but at most the size of the bound, or 1."""
        return min(self._goal.value - self._bound, max(1.0, abs(self._bound)))

    def _note(self, what: str) -> None:
        self._notes.append(f"{what}: {self._graph.in_user_sense(self._bound):.10g}")
        if self._settings.log:
            self._settings.log(f"auto: {self._notes[-1]}")
