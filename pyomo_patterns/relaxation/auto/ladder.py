"""Climbing from the basic family to tighter ones, while a gap remains and the budget lasts.

Every step is a complete relaxation with a proof of its own, and the best one wins. So no step
can weaken the bound, and a step may use its own frame and leave out earlier patterns.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.domain import Domain
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.local_search import LocalSearch
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.program import Request
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.catalogue import AUTO, extend_family
from pyomo_patterns.patterns.hierarchy import moment_patterns, scopes
from pyomo_patterns.patterns.multilinear import Multilinear
from pyomo_patterns.relaxation.assembly import Assembly
from pyomo_patterns.relaxation.auto.basic import basic_family
from pyomo_patterns.relaxation.auto.candidates import Evidence
from pyomo_patterns.relaxation.auto.cost import hierarchy_seconds, sparse_block_seconds
from pyomo_patterns.relaxation.auto.cover import Cover, narrow_variables
from pyomo_patterns.relaxation.lifting import lift
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings

GAP = 1e-6
"""A relative gap this small counts as closed."""

_FINEST = 1e-13
"""No solver is asked for more accuracy than this."""

_STALLED = 0.03
"""A round that closes less than this share of the gap is the last of its kind."""


@dataclass(frozen=True)
class Budget:
    seconds: float
    """On the nominal machine of `cost`, beyond the basic family."""
    multiple: float
    """Of the basic family's cost, which is added, so that large models get their share."""
    extra_degree: int
    rounds: int


BUDGETS = {
    "low": Budget(0.1, 0.0, 0, 1),
    "medium": Budget(2.0, 2.5, 2, 3),
    "high": Budget(30.0, 15.0, 4, 12),
}


def relax(domain: Domain, needed: Sequence[int], settings: Settings, solve: bool) -> Relaxed:
    ladder = Ladder(domain, needed, settings)
    return ladder.climb() if solve else ladder.basic(ladder.narrow)


class Ladder:
    def __init__(self, domain: Domain, needed: Sequence[int], settings: Settings) -> None:
        self._domain, self._needed, self._settings = domain, needed, settings
        self._budget = BUDGETS[settings.effort]
        self._left = self._budget.seconds
        self._own = [item for item in settings.patterns if item != AUTO]
        # The user's own patterns are meant for the variables as they are.
        self.narrow = [] if self._own else narrow_variables(domain.problem, needed)
        self._steps: list[Relaxed] = []
        self._notes: list[str] = []

    def basic(self, shifted: Collection[int]) -> Relaxed:
        frame = Frame.fit(self._domain.problem, self._needed, shifted)
        family = basic_family(frame.apply(self._domain.problem), self._settings.limits)
        return Relaxed.build(self._domain, frame, extend_family(family, self._own))

    def climb(self) -> Relaxed:
        first = self.basic(self.narrow)
        self._left += self._budget.multiple * dispatch.estimated_seconds(first.lifting.program)
        self._solve(first, "the basic family", paid=False)
        if self.narrow and not self._finished():
            self._solve(self.basic(()), "the basic family, unshifted", paid=False)
        if self._lacks_digits() and not self._closed():
            self._solve(self._best, "the same, to more digits")
        if not self._finished():
            self._raise_degree()
        self._add_violated()

        best = self._best
        if not self._closed() and self._settings.deadline.passed and best.status != "infeasible":
            best = replace(best, status="time_limit")
        if self._settings.with_all_rows and best is not self._steps[0]:
            family = basic_family(best.lifting.assembly.problem, self._settings.limits)
            best = best.with_patterns(family.patterns)
        ending = "the gap is closed" if self._closed() else "a gap may remain"
        return replace(
            best,
            notes=(*self._notes, ending),
            gap_closed=self._closed(),
            solver_seconds=sum(step.solver_seconds for step in self._steps),
        )

    @property
    def _best(self) -> Relaxed:
        return max(self._steps, key=lambda step: step.bound)

    @cached_property
    def _search(self) -> LocalSearch:
        """In the first step's frame. Only binaries are integers there, as in the relaxation."""
        problem = self._steps[0].lifting.assembly.problem
        return LocalSearch(problem, np.isin(np.arange(problem.size), list(problem.binaries)))

    def _tolerance(self) -> float:
        """The gap that counts as closed."""
        value = self._search.best.value if self._steps else math.inf
        unit = min(1.0, self._steps[0].lifting.cost_scale) if self._steps else 1.0
        return GAP * max(unit, abs(value)) if math.isfinite(value) else 0.0

    def _gap(self) -> float:
        return self._search.best.value - self._best.bound

    def _closed(self) -> bool:
        return self._best.bound == math.inf or self._gap() <= self._tolerance()

    def _finished(self) -> bool:
        hopeless = self._best.status == "unbounded" or not self._needed
        hopeless |= len(self._steps) > 1 and self._lacks_digits()
        return hopeless or self._settings.deadline.passed or self._closed()

    def _lacks_digits(self) -> bool:
        """Whether the gap is so small beside the terms that the solver's accuracy explains it."""
        accuracy = Request().tolerance if len(self._steps) == 1 else 10 * _FINEST
        return self._gap() <= 10 * accuracy * self._best.lifting.cost_scale

    def _solve(self, relaxed: Relaxed, what: str, paid: bool = True) -> bool:
        """Take a step, unless it turns out to cost more than is left."""
        settings = self._settings
        if paid:
            seconds = dispatch.estimated_seconds(relaxed.lifting.program)
            if seconds > 1.5 * self._left:
                return False
            self._left -= seconds
        request = Request(settings.deadline)
        if tolerance := self._tolerance():
            needed = max(_FINEST, tolerance / relaxed.lifting.cost_scale / 10)
            request = replace(request, tolerance=min(request.tolerance, needed))
        step = relaxed.solved(request, settings.conic_solver)
        self._steps.append(step)
        if step.point is not None and step.status != "infeasible":
            start = self._steps[0].frame.to_local(step.point)
            self._search.consider(start)
            if not self._closed():
                self._search.search(start, 0, settings.deadline)
            if not self._closed() and len(self._steps) == 2:  # a mean of optima may be a saddle
                self._search.search(start, 3, settings.deadline)
        self._notes.append(f"{what}: {self._domain.problem.in_user_sense(step.bound):.10g}")
        if settings.log:
            settings.log(f"auto: {self._notes[-1]}")
        return True

    def _build(self, frame: Frame, problem: Problem, patterns: Sequence[Pattern]) -> Relaxed:
        return Relaxed(self._domain, frame, lift(Assembly(problem, list(dict.fromkeys(patterns)))))

    def _raise_degree(self) -> None:
        """The moment relaxation on cliques that cover the whole problem, degree by degree."""
        first = self._steps[0]
        problem = first.lifting.assembly.problem
        cover = Cover.within(problem, self._left, self._settings.limits)
        if cover is None:
            return
        frame, kept = first.frame, list(first.lifting.assembly.patterns)
        if not self._own and cover.stands_alone:
            frame, kept = cover.frame(self._domain.problem, self._needed), []
            problem = frame.apply(self._domain.problem)
        elif not self._own:
            kept = [p for p in kept if isinstance(p, Multilinear) or p._constraint is not None]
        for extra in range(self._budget.extra_degree + 1):
            before, gap = self._best.bound, self._gap()
            if self._finished() or cover.seconds(extra) > self._left:
                return
            relaxed = self._build(frame, problem, [*kept, *cover.patterns(problem, extra)])
            if not self._solve(relaxed, cover.describe(extra)):
                return
            if extra > 1 and self._best.bound - before < _STALLED * gap:
                return

    def _add_violated(self) -> None:
        """Rounds that add small patterns where the latest moments are furthest from a point."""
        current = self._best
        for done in range(self._budget.rounds):
            if self._finished() or current.columns is None:
                return
            assembly = current.lifting.assembly
            again = dispatch.estimated_seconds(current.lifting.program)
            if again > self._left:
                return
            rounds = max(1, min(self._budget.rounds - done, int(self._left / (2 * again))))
            room = min(self._left / rounds - again, (2 + done) * again + 0.05)
            added = list(self._violated(current, room, done))
            if not added:
                return
            before, gap = self._best.bound, self._gap()
            relaxed = self._build(current.frame, assembly.problem, [*assembly.patterns, *added])
            kinds = ", ".join(f"{n} {name}" for name, n in Counter(p.name for p in added).items())
            if not self._solve(relaxed, f"added {kinds}"):
                return
            current = self._steps[-1]
            if done and current.bound - before < _STALLED * min(gap, max(1.0, abs(before))):
                return

    def _violated(self, current: Relaxed, room: float, done: int) -> Iterator[Pattern]:
        evidence, assembly = Evidence(current), current.lifting.assembly
        problem, columns = assembly.problem, len(assembly.monomials)
        yield from evidence.linear_patterns(20 + columns // 4)
        if any(
            pattern.name == "moment" and len(pattern.generators) > 8
            for pattern in assembly.patterns
        ):
            return  # small blocks add little to a large one

        priced = [
            (pattern, error, sparse_block_seconds(len(pattern.describe()[0].basis)) * 2)
            for pattern, error in evidence.submonoids(int(room / 1e-3))
        ]
        spent = 0.0
        for pattern, _, seconds in sorted(priced, key=lambda item: -item[1] / item[2]):
            if spent + seconds <= room / 2:
                spent += seconds
                yield pattern
        binaries = problem.binaries
        for clique, degree in evidence.cliques(5 + done):
            (scope,) = scopes(problem, [clique])
            sides = 1 + degree % 2
            seconds = hierarchy_seconds(problem, [(scope, degree)]) * sides
            if spent + seconds > room:
                return
            spent += seconds
            yield from moment_patterns(problem, scope, degree, binaries)
