"""Selects a family: the basic one, then tighter ones while a gap remains and the budget lasts.

Every step is a complete relaxation with a proof of its own, and the best one wins. So no step
can weaken the bound, and a step may use its own frame and leave out earlier patterns.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.program import Request
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.basic import basic_family
from pyomo_patterns.patterns.catalogue import AUTO, extend_family
from pyomo_patterns.patterns.constraint_products import find_constraint_products
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.multilinear import find_multilinear
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.reformulation.centring import narrow_variables
from pyomo_patterns.reformulation.enclosures import fitted_variables
from pyomo_patterns.relaxation.auto.basic import LIGHTEST, STARTS, FamilyOf
from pyomo_patterns.relaxation.auto.candidates import Violations, moment_errors
from pyomo_patterns.relaxation.auto.clique_cover import CliqueCover
from pyomo_patterns.relaxation.auto.cost import FILL_SECONDS, step_seconds
from pyomo_patterns.relaxation.auto.elimination import without_helpers
from pyomo_patterns.relaxation.lifting import lift
from pyomo_patterns.relaxation.linear.skeleton import missing_patterns
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings

Improver = Callable[[Floats, float], None]
"""Looks for a better feasible point near the given one, told the nominal seconds spent so far."""

GAP = 1e-6
"""A gap this small, relative to the best value, counts as closed."""

_FINEST = 1e-13
"""No solver is asked for more accuracy than this."""

_STALLED = 0.03
"""A step that closes less than this share of the gap is the last of its kind."""


_BASIC_OVERRUN = 2.0
"""The basic family gives way to a lighter one if it costs this multiple of the whole budget."""

_BASIC_LEAST = 2.0
"""The basic family may always cost this many seconds."""

_TRIAL_SHARE = 0.05
"""Of the budget, for steps that do not yet beat the root's LP."""

_MANY_VARIABLES = 200
"""With more, the root's best point has to do, since each local solve would cost a step."""

_OVERRUN = 1.5
"""A step that is built already may cost this multiple of what is left."""

_SMALL_GAP = 30
"""A gap within this many tolerances concerns only late digits."""

_SMALL_GAP_SECONDS = 0.25
"""What a step may cost that closes such a gap."""

_FIRST_ROUND = 1e-3
"""The first round of added patterns needs only this part of the usual progress."""

_GROWTH = 2
"""A round may add this multiple of the program's cost, and one more in each later round."""

_LEAST_ROOM = 0.05
"""The seconds that a round may add besides."""

_FIRST_CLIQUE = 5
"""The variables in a moment matrix of the first round. Each round allows one more."""

_DIGIT = 10
"""A solver is asked for one digit more than the gap needs."""

_LOOSEST = 100
"""A search may ask for this multiple of the usual tolerance."""

_QUICK = 0.1
"""Seconds for which a second solver may try a program that the first left inaccurate."""

_HELPERS_SHARE = 0.2
"""Of the budget, once more, for the relaxation without helper variables. It seldom gains."""

_SPARE_ROWS = 3_000
"""A continuous model goes without a larger basic family, if the bound does not need it."""


@dataclass(frozen=True)
class Budget:
    seconds: float
    """On the nominal machine of `cost`."""
    multiple: float
    """Of the basic family's usual cost, which is added, so that large models get their share."""
    extra_degrees: Sequence[int]
    """By which the moment relaxation of the whole problem may exceed the problem's degree."""
    rounds: int
    """Of adding violated patterns."""


BUDGETS = {
    "low": Budget(0.1, 0.0, (0,), 1),
    "medium": Budget(2.0, 2.0, (0, 1, 2), 3),
    "high": Budget(30.0, 15.0, (0, 1, 2, 3, 4), 12),
}


def relax(domain: Domain, needed: Sequence[int], settings: Settings, solve: bool) -> Relaxed:
    """The relaxation that ``patterns="auto"`` stands for."""
    selection = Selection(domain, needed, settings, BUDGETS[settings.effort])
    if not solve:
        return selection.basic(selection.narrow)
    # Linear equalities make the basic family dear and weak, and the moment relaxation cheap.
    if not settings.deadline.passed and selection.cover and selection.cover.has_pivots:
        selection.raise_degree()
    selection.solve_basic()
    selection.raise_degree()
    selection.add_violated()
    selection.eliminate_helpers()
    return selection.result()


def goal_of(search: LocalSearch, gap: float = GAP) -> Goal:
    """To come within the share `gap` of the best value, or near 0 within `GAP` of the terms."""
    size = max((abs(float(c)) for m, c in search.problem.objective.items() if m), default=1.0)
    return Goal(search, Gaps(gap, GAP * min(size, 1.0)))


def _seconds(relaxed: Relaxed) -> float:
    return dispatch.estimated_seconds(relaxed.lifting.program)


class Selection:
    """The steps of `auto`. Each public step does nothing once the goal is met or the time is up.

    A search passes its own goal and local search, and then a solver stops as soon as it meets
    that goal.
    """

    def __init__(
        self,
        domain: Domain,
        needed: Sequence[int],
        settings: Settings,
        budget: Budget,
        search: tuple[Goal, Improver] | None = None,
    ) -> None:
        self._domain, self._needed, self._settings, self._budget = domain, needed, settings, budget
        self._own = [item for item in settings.patterns if item != AUTO]
        # The user's own patterns are meant for the variables as they are.
        self.narrow = [] if self._own else narrow_variables(domain.problem, needed)
        self._frame = Frame.fit(domain.problem, needed, self.narrow)
        self._problem = self._frame.apply(domain.problem)
        self._given_goal = search[0] if search else None
        self._improve = search[1] if search else None
        self._basic_share = prices.BASIC_FAMILY_TERM * len(self._problem.support())
        self._whole = self._left = budget.seconds + budget.multiple * self._basic_share
        self._extras = list(budget.extra_degrees)
        self._notes: list[str] = []
        self.steps: list[Relaxed] = []
        self.spent = 0.0
        """Nominal seconds so far, for building and solving."""

    @cached_property
    def cover(self) -> CliqueCover | None:
        return CliqueCover.within(self._problem, self._whole, self._settings.limits)

    @cached_property
    def _goal(self) -> Goal:
        """Our own is in our frame, where only binaries are integers, as in the relaxation."""
        if self._given_goal:
            return self._given_goal
        problem = self._problem
        search = LocalSearch(problem, np.isin(np.arange(problem.size), list(problem.binaries)))
        search.best = Point(self._settings.root_value, None)
        return goal_of(search)

    @property
    def best(self) -> Relaxed:
        return max(self.steps, key=lambda step: step.bound)

    def _gap(self) -> float:
        return self._goal.value - self.best.bound if self.steps else math.inf

    def _closed(self) -> bool:
        return bool(self.steps) and self.best.bound >= self._goal.target

    def _lacks_digits(self) -> bool:
        """Whether the gap is so small beside the terms that the solver's accuracy explains it."""
        best = self.best
        noise = max(best.tolerance, _DIGIT * _FINEST) * best.lifting.cost_scale
        noise = max(noise, best.doubt) if best.status == "optimal" else noise
        return self._gap() <= _DIGIT * noise

    def _room(self, left: float) -> float:
        """What the next step may cost, out of the seconds `left`."""
        if self._given_goal or not self.steps or self._gap() == math.inf:
            return left
        is_small = self._gap() <= _SMALL_GAP * self._goal.tolerance
        return min(left, _SMALL_GAP_SECONDS) if is_small else left

    def _is_behind(self) -> bool:
        """Whether the first steps have cost something, and gained nothing over the root's LP."""
        known = self._settings.root_bound
        if known is None or self.spent < _TRIAL_SHARE * self._budget.seconds:
            return False
        gap = min(self._goal.value - known, max(1.0, abs(known)))
        return len(self._notes) > 1 and self.best.bound < known + _STALLED * gap

    def _finished(self) -> bool:
        if not self.steps:
            return False
        hopeless = self.best.status == "unbounded" or not self._needed
        hopeless = hopeless or self._is_behind()
        return hopeless or self._settings.deadline.passed or self._closed() or self._lacks_digits()

    def basic(self, shifted: Collection[int], family_of: FamilyOf = basic_family) -> Relaxed:
        frame, problem = self._frame, self._problem
        if shifted != self.narrow:
            frame = Frame.fit(self._domain.problem, self._needed, shifted)
            problem = frame.apply(self._domain.problem)
        family = extend_family(family_of(problem, self._settings.limits), self._own)
        return Relaxed.build(self._domain, frame, family)

    def solve_basic(self) -> None:
        """Solve the basic family, or the first lighter one that budget and time afford."""
        if self._finished():
            return
        if self._given_goal:
            self._step(self.basic(self.narrow), "the basic family")
            return
        most = max(_BASIC_LEAST, _BASIC_OVERRUN * (self._whole + self._basic_share))
        for what in STARTS:
            if self._settings.deadline.passed and what != LIGHTEST:
                continue
            relaxed = self.basic(self.narrow, STARTS[what])
            if (seconds := _seconds(relaxed)) <= most:
                break
        self._left -= max(0.0, seconds - self._basic_share)
        self._step(relaxed, what)
        # Shifting changes the family, and the paper's is the one that we promise to match.
        may_unshift = self.narrow and not fitted_variables(self._domain.problem)
        if may_unshift and not self._finished():
            relaxed = self.basic([], STARTS[what])
            if seconds + _seconds(relaxed) <= most:
                self._left -= _seconds(relaxed)
                self._step(relaxed, f"{what}, unshifted")

    def raise_degree(self) -> None:
        """The moment relaxation on cliques that cover the whole problem, degree by degree."""
        if self._finished() or not self._extras or not (cover := self.cover):
            return
        frame, problem, kept = self._frame, self._problem, []
        if cover.stands_alone and not self._own:
            frame = cover.frame(self._domain.problem, self._needed)
            problem = frame.apply(self._domain.problem)
        else:
            family = Family(problem, self._settings.limits)
            family.extend(find_multilinear, lambda f: find_constraint_products(f, False))
            kept = list(extend_family(family, self._own).patterns)
        while self._extras and not self._finished():
            extra, gap = self._extras.pop(0), self._gap()
            # The lowest degree closes most gaps, so a dear basic family does not crowd it out.
            room = self._room(self._left if extra else self._whole)
            if cover.seconds(extra) > room:
                break
            relaxed = self._build(frame, problem, [*kept, *cover.patterns(problem, extra)])
            if not self._paid_step(relaxed, cover.describe(extra), room):
                break
            if extra > 1 and self._gap() > (1 - _STALLED) * gap:
                break
        self._extras.clear()

    def add_violated(self) -> None:
        """Rounds that add small patterns where the latest moments are furthest from a point."""
        current = self.best
        for done in range(self._budget.rounds):
            again, left = _seconds(current), self._room(self._left)
            if self._finished() or current.columns is None or again > left:
                return
            if again > _SMALL_GAP_SECONDS and not self._given_goal and self._is_futile(current):
                return
            rounds = max(1, min(self._budget.rounds - done, int(left / (2 * again))))
            room = min(left / rounds - again, (_GROWTH + done) * again + _LEAST_ROOM)
            added = Violations(current).violated_patterns(room, _FIRST_CLIQUE + done)
            if not added:
                return
            assembly, before, gap = current.lifting.assembly, self.best.bound, self._gap()
            relaxed = self._build(current.frame, assembly.problem, [*assembly.patterns, *added])
            kinds = ", ".join(f"{n} {name}" for name, n in Counter(p.name for p in added).items())
            if not self._paid_step(relaxed, f"added {kinds}", left):
                return
            current = self.steps[-1]
            least = _STALLED * min(gap, max(1.0, abs(before))) * (1 if done else _FIRST_ROUND)
            if not current.bound - before > least:
                return

    def _is_futile(self, current: Relaxed) -> bool:
        """Whether more patterns would be lost in the solver's error, or have nothing to mend."""
        if current.status == "inaccurate" and self._gap() <= _DIGIT * current.doubt < math.inf:
            return True
        errors = moment_errors(current)
        return bool(errors.sum() * current.lifting.cost_scale <= GAP * abs(current.bound))

    def eliminate_helpers(self) -> None:
        """The moment relaxation of the variables that no equation defines."""
        is_over = self._closed() or self._settings.deadline.passed  # it may also win digits back
        if is_over or self._own or not (found := without_helpers(self._problem)):
            return
        (reduced, multiples), room = found, self._room(_HELPERS_SHARE * self._budget.seconds)
        if cover := CliqueCover.within(reduced, room, self._settings.limits):
            patterns = [*multiples, *cover.patterns(reduced, 0)]
            relaxed = self._build(self._frame, self._problem, patterns)
            self._paid_step(relaxed, f"{cover.describe(0)}, without helper variables", room)

    def result(self) -> Relaxed:
        best, closed = self.best, self._closed()
        if not closed and self._settings.deadline.passed:
            best = replace(best, status="time_limit")
        elif closed and best.status == "inaccurate":
            best = replace(best, status="optimal")  # a feasible point shows that it is
        if self._settings.with_all_rows:
            best = self._with_more_moments(best)
        ending = "the gap is closed" if closed else "a gap may remain"
        if closed and self._domain.problem.integer.sum() > len(self._problem.binaries):
            ending += ", with the integers taken as continuous"
        return replace(
            best,
            notes=(*self._notes, ending),
            gap_closed=closed,
            solver_seconds=sum(step.solver_seconds for step in self.steps),
        )

    def _with_more_moments(self, best: Relaxed) -> Relaxed:
        """Add the basic family unless it is large or late, and the moments of the skeleton.

        Neither adds to the bound. They serve another objective, a MILP solver or the separator.
        """
        problem = best.lifting.assembly.problem
        most_rows = math.inf if problem.integer.any() else _SPARE_ROWS
        if len(problem.support()) <= most_rows and not self._settings.deadline.passed:
            family = basic_family(problem, self._settings.limits)
            best = best.extended(family.patterns, most_rows)
        # A lean LP needs multipliers to aggregate with, and the user's patterns keep their rows.
        if self._own or best.status == "failed" or not best.lifting.program.cost.any():
            return best
        best = best.extended(
            missing_patterns(problem, self._domain.problem, best.lifting.assembly.index)
        )
        return replace(best, has_skeleton=True)

    def _build(self, frame: Frame, problem: Problem, patterns: Sequence[Pattern]) -> Relaxed:
        return Relaxed(self._domain, frame, lift(Assembly(problem, list(dict.fromkeys(patterns)))))

    def _paid_step(self, relaxed: Relaxed, what: str, room: float) -> bool:
        """Take a step, unless it turns out to cost much more than `room`."""
        seconds = _seconds(relaxed)
        if seconds > _OVERRUN * room:
            return False
        self._left -= seconds
        self._step(relaxed, what)
        return True

    def _step(self, relaxed: Relaxed, what: str) -> None:
        """Solve, and solve again if more digits are all that is missing."""
        tolerance = self._tolerance(relaxed)
        self._solve(relaxed, tolerance)
        if not self._closed():
            finer, seconds = self._tolerance(relaxed), _seconds(relaxed)
            if finer < tolerance / 3 and self._lacks_digits() and seconds <= self._room(math.inf):
                self._left -= 0.0 if self._given_goal else seconds
                self._solve(relaxed, finer)
            last = self.steps[-1]
            is_minor = self._given_goal and _DIGIT * last.doubt < self._gap()  # a split gains more
            imprecise = (last.status == "inaccurate" and not is_minor) or self._lacks_digits()
            if seconds < _QUICK and imprecise and not self._closed():
                self._solve(relaxed, finer, second_opinion=True)
        bound = max(step.bound for step in self.steps if step.lifting is relaxed.lifting)
        self._notes.append(f"{what}: {self._domain.problem.in_user_sense(bound):.10g}")
        if self._settings.log:
            self._settings.log(f"auto: {self._notes[-1]}")

    def _tolerance(self, relaxed: Relaxed) -> float:
        """The accuracy at which a solver could close the gap, if the relaxation can."""
        usual = Request().tolerance
        if not (self.steps or self._given_goal) or not self._goal.tolerance:
            return usual
        needed = self._goal.tolerance / relaxed.lifting.cost_scale / _DIGIT
        return max(_FINEST, min(needed, _LOOSEST * usual if self._given_goal else usual))

    def _solve(self, relaxed: Relaxed, tolerance: float, second_opinion: bool = False) -> None:
        deadline, goal, improve = self._settings.deadline, self._given_goal, self._improve

        def cutoff(columns: Floats | None = None) -> float:
            point = replace(relaxed, columns=columns).point
            if improve and point is not None and np.isfinite(point).all():
                improve(point, self.spent)
            return relaxed.lifting.to_cost(goal.target + goal.tolerance / 20) if goal else math.inf

        is_slow = goal and dispatch.estimated_seconds(relaxed.lifting.program) > _QUICK
        request = Request(
            deadline, tolerance, cutoff(), second_opinion, cutoff if is_slow else None
        )
        self.spent += step_seconds(relaxed.lifting.program)
        step = relaxed.solved(request, self._settings.conic_solver)
        self.steps.append(step)
        self._left -= 0.0 if goal else FILL_SECONDS * step.fill
        if step.point is None or self._closed():
            return
        if self._improve:
            self._improve(step.point, self.spent)
            return
        if self._settings.root_value < math.inf and self._problem.size > _MANY_VARIABLES:
            return
        start, search = self._frame.to_local(step.point), self._goal.search
        search.consider(start)
        if not self._closed():
            search.search(start, 0, deadline)
        if not self._closed() and len(self.steps) == 2:  # a mean of optima may be a saddle
            search.search(start, 3, deadline)
