"""Several solutions, by Lawler's method.

The region of the best point that is not yet listed is split into regions that cover all of it
but that point, and each is searched on its own. Those are ordinary searches, so each may use the
reductions that keep only one optimum.
"""

import math
from bisect import insort
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.tolerances import ALLOWANCE, MARGIN
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.points.local_search import NO_POINT, LocalSearch, Point
from pyomo_patterns.points.multipliers import units_at
from pyomo_patterns.reductions.derivation.typed_bounds import with_rows_as_bounds
from pyomo_patterns.reductions.presolve.rewriting import with_rounded_bounds
from pyomo_patterns.search.solve import Outcome, Plan, aimed, solve

_APART = 1e-4
"""Two solutions of a model without an objective differ by this many units in some variable."""

_BLUR = 2e-2
"""Within so many units of a solution, a point that needs its tolerance is the same solution."""

_BLURRED_APART = 1e-3
"""The search for others goes on so many units away from such a point."""

_NEIGHBOURHOOD = 1e-3
"""A local optimum is the best point within so many units."""

_CHECKING_NODES = 5
"""For the search of that neighbourhood."""

_STARTS = 40
"""The most local solves for each optimum that is asked for, and in a row without a new one."""

_REACH = 4.0
"""Where a bound is missing, a start goes so many units from a known optimum."""

_DECIDED = ("optimal", "infeasible", "cutoff")
_OPEN = ("stalled", "failed")
"""After these endings, the other regions are still worth a search."""


class Pool(NamedTuple):
    outcome: Outcome
    """Its ending is "optimal" only if no region was left open."""
    points: list[Point]
    """The best first."""
    is_complete: bool = False
    """Whether it is proven that there are no others."""


class _Found(NamedTuple):
    value: float
    x: Floats
    region: Problem
    """The point is the best one here."""
    radius: float = _APART
    """The other points without an objective are so many units away."""


_Split = Callable[[_Found], Iterator[Problem]]
"""Yields regions that cover all of a point's region but that point."""


def several(
    graph: Problem, plan: Plan, first: Outcome, count: int, variables: Sequence[int]
) -> Pool:
    """Up to `count` points that differ in `variables`, once a search has ended with `first`."""
    if first.best.x is None or count == 1 or first.ending not in _DECIDED + _OPEN:
        points = [] if first.best.x is None else [first.best]
        return Pool(first, points, first.ending in ("infeasible", "cutoff"))
    graph = with_rounded_bounds(with_rows_as_bounds(graph))
    free = [v for v in variables if graph.lower[v] < graph.upper[v]]
    integers = [v for v in free if graph.integer[v]]
    reals = [v for v in free if not graph.integer[v]]
    ranking, has_objective = _Ranking(graph, plan, first, count), any(graph.objective)
    best = _Found(first.best.value, first.best.x, graph)
    is_local = bool(reals and has_objective and not integers)
    if is_local:
        found = ranking.local_optima(best, reals)
    else:
        found = ranking.ranked([best], lambda each: _other_assignments(each, integers))
    if reals and not has_objective:
        fixed = [each._replace(region=_narrowed(graph, integers, each.x, 0.0)) for each in found]

        def other_places(each: _Found) -> Iterator[Problem]:
            return _outside(each.region, reals, each.x, each.radius * units_at(graph, each.x))

        found = ranking.ranked(fixed, other_places, free)
    points = sorted((Point(each.value, each.x) for each in found), key=lambda point: point.value)
    outcome = replace(ranking.outcome, best=points[0], bound=min(first.bound, points[0].value))
    return Pool(
        outcome, points, outcome.ending == "optimal" and len(points) < count and not is_local
    )


class _Ranking:
    """The searches after the first. `outcome` counts their nodes, and has the worst ending."""

    def __init__(self, graph: Problem, plan: Plan, first: Outcome, count: int) -> None:
        self._graph, self._plan, self.outcome, self._count = graph, plan, first, count

    def _is_near(self, found: _Found, x: Floats, variables: Sequence[int], units: float) -> bool:
        is_near = np.abs(x - found.x) <= units * units_at(self._graph, found.x)
        return bool(np.where(self._graph.integer, x == found.x, is_near)[list(variables)].all())

    def ranked(
        self, known: list[_Found], others: _Split, compared: Sequence[int] = ()
    ) -> list[_Found]:
        """The best points in the regions of those `known`, which `others` splits.

        One is left out if only its tolerance sets it apart from another in `compared`.
        """
        listed = list(known)
        with self._interruptible():
            self._extend(listed, others, compared)
        return listed[: self._count]

    def _extend(self, listed: list[_Found], others: _Split, compared: Sequence[int]) -> None:
        """The first `split` points have their final places, and their regions are searched."""
        blurred: list[_Found] = []
        split = 0
        while blurred or split < min(len(listed), self._count - 1):
            split += not blurred
            parent = blurred.pop() if blurred else listed[split - 1]
            for region in others(parent):
                last = listed[self._count - 1].value if len(listed) >= self._count else math.inf
                if last <= parent.value or self.outcome.ending not in _DECIDED + _OPEN:
                    return
                outcome = self._search(region, parent.x, last)
                if outcome.best.x is None:
                    continue
                new = _Found(outcome.best.value, outcome.best.x, region)
                is_doubtful = compared and outcome.violation > ALLOWANCE
                if is_doubtful and any(self._is_near(p, new.x, compared, _BLUR) for p in listed):
                    blurred.append(new._replace(radius=_BLURRED_APART))
                else:
                    insort(listed, new, split, key=lambda each: each.value)

    def _search(self, region: Problem, start: Floats, cutoff: float) -> Outcome:
        plan, so_far = self._plan, self.outcome
        plan = replace(
            plan,
            gaps=replace(plan.gaps, cutoff=min(cutoff, plan.gaps.cutoff)),
            node_limit=plan.node_limit - so_far.nodes,
            start=start,
            watch=plan.watch and (lambda best, bound, nodes: self._is_stopped(nodes)),
        )
        if self._is_stopped():
            outcome = Outcome("stopped")
        else:
            outcome = Outcome("time_limit") if plan.deadline.passed else solve(region, plan)
        self.outcome = replace(so_far, nodes=so_far.nodes + outcome.nodes)
        if outcome.ending not in _DECIDED:
            self._leave_open(outcome)
        return outcome

    def _leave_open(self, outcome: Outcome) -> None:
        message = f"Other solutions may be missing. {outcome.message}".rstrip()
        self.outcome = replace(self.outcome, ending=outcome.ending, message=message)

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self._leave_open(Outcome("interrupted"))

    def _is_stopped(self, nodes: int = 0) -> bool:
        watch, so_far = self._plan.watch, self.outcome
        return bool(watch and watch(so_far.best, so_far.bound, so_far.nodes + nodes))

    def local_optima(self, best: _Found, reals: list[int]) -> list[_Found]:
        """The best point, and the best others at which local solves from random starts end."""
        listed, ceiling = [best], aimed(self._plan.gaps).ceiling
        with self._interruptible():
            for each in sorted(self._ends(best, reals), key=lambda each: each.value):
                is_wanted = len(listed) < self._count and each.value < ceiling
                if is_wanted and self._is_local_optimum(each, reals):
                    listed.append(each)
        return listed

    def _ends(self, best: _Found, reals: list[int]) -> list[_Found]:
        """The distinct ends of local solves, which leave time for the checks."""
        search, met, idle = LocalSearch(best.region), [best], 0
        deadline = Deadline.after(self._plan.deadline.remaining / 2)
        for start in range(_STARTS * self._count):
            is_dear = search.effort > self._count * (1.0 + self.outcome.effort)
            if idle >= _STARTS + len(met) or is_dear or deadline.passed or self._is_stopped():
                break
            search.best, idle = NO_POINT, idle + 1
            x = met[start % len(met)].x
            reach = _REACH * np.maximum(1.0, np.abs(x))
            lower, upper = np.where(np.isinf(search.box), [x - reach, x + reach], search.box)
            search.descend(search.scattered(x, (lower, upper)), deadline)
            if (end := search.best.x) is None:
                continue
            if not any(self._is_near(each, end, reals, _NEIGHBOURHOOD) for each in met):
                met, idle = [*met, best._replace(value=search.best.value, x=end)], 0
        return met[1:]

    def _is_local_optimum(self, found: _Found, reals: list[int]) -> bool:
        """A local solve may end at a saddle, at a jump, or for lack of iterations."""
        plan = Plan(Gaps(MARGIN, MARGIN), self._plan.deadline, _CHECKING_NODES, start=found.x)
        around = _narrowed(found.region, reals, found.x, _NEIGHBOURHOOD)
        outcome = solve(around, replace(plan, limits=self._plan.limits))
        if outcome.ending == "interrupted":
            raise KeyboardInterrupt
        if outcome.ending == "time_limit" or (x := outcome.best.x) is None:
            return False
        is_level = outcome.best.value >= found.value - plan.gaps.tolerance(found.value)
        return is_level or self._is_near(found, x, reals, _NEIGHBOURHOOD / 2)


def _narrowed(region: Problem, variables: list[int], x: Floats, distance: float) -> Problem:
    """The part of the region within so many units of `x` in these variables."""
    lower, upper, radii = region.lower.copy(), region.upper.copy(), distance * units_at(region, x)
    lower[variables] = np.maximum(lower, x - radii)[variables]
    upper[variables] = np.minimum(upper, x + radii)[variables]
    return replace(region, lower=lower, upper=upper)


def _outside(region: Problem, variables: list[int], x: Floats, radii: Floats) -> Iterator[Problem]:
    """Boxes that cover the region's points that are `radii` from `x` in one of these variables."""
    lower, upper = region.lower.copy(), region.upper.copy()
    for v in variables:
        below, above = x[v] - radii[v], x[v] + radii[v]
        for low, high in ((lower[v], below), (above, upper[v])):
            if low <= high:
                part = replace(region, lower=lower.copy(), upper=upper.copy())
                part.lower[v], part.upper[v] = low, high
                yield part
        inside = (x[v], x[v]) if region.integer[v] else (max(lower[v], below), min(upper[v], above))
        lower[v], upper[v] = inside


def _other_assignments(found: _Found, integers: list[int]) -> Iterator[Problem]:
    """An integer inside its range is branched on. For those at an end, one row says that the
    distances from there add up to at least 1."""
    region, x = found.region, found.x
    inner = [v for v in integers if region.lower[v] < x[v] < region.upper[v]]
    yield from _outside(region, inner, x, np.ones(region.size))
    ends = [v for v in integers if v not in inner and region.lower[v] < region.upper[v]]
    body: Polynomial = {(v,): 1 if x[v] == region.lower[v] else -1 for v in ends}
    if constant := -1 - sum(sign * int(x[v]) for (v,), sign in body.items()):
        body[ONE] = constant
    if ends:
        rows = (*region.constraints, Constraint(body, name="another assignment"))
        yield replace(_narrowed(region, inner, x, 0.0), constraints=rows)
