"""Cutoffs that supply missing bounds, or shrink a box that is wide or steep.

For any number U, the smaller of U and a bound over the points with objective <= U is a bound.
The best U is just above the optimum, so it is taken from a local search.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.rows import float_coefficients
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.reductions.derivation.missing import lacking_bounds, needing_bounds

_ROOM = 1e-3
"""A cutoff lies this share above the best value, or above 1 times that. The point is feasible
only within a tolerance, and solvers need an interior."""

_GUESS_GROWTH = 100.0
"""Each cutoff that turns out to leave no point is followed by one with this much more room."""

_SCATTERED = 3
"""The further starts of a local search that has no relaxation to start from."""

_LONGEST_SOLVE = 0.25
"""The nominal seconds of one local solve."""

_STEEP = 1e3
"""A box is wide or steep if its terms vary by this multiple of the best value, or of 1."""

_FIRST_SHRINKING = 30.0
"""The factor by which a first cutoff has to cut that variation, since it costs the rows their
validity for other objectives."""

_FURTHER_SHRINKING = 2.0
"""The same for each later cutoff."""


def cutoff_above(value: float, room: float = _ROOM) -> float:
    """The cutoff for a best point of this value."""
    return value + room * max(1.0, abs(value))


def local_search_on(graph: Problem, box: Problem) -> LocalSearch:
    """A local search on the graph, with the model's own variables kept to the box."""
    own = np.arange(graph.size) < graph.size - len(graph.definitions)
    lower, upper = np.where(own, box.lower, graph.lower), np.where(own, box.upper, graph.upper)
    return LocalSearch(replace(graph, lower=lower, upper=upper))


class Incumbent:
    """The best point of a graph so far, and the cutoffs that it suggests."""

    def __init__(self, graph: Problem, box: Problem, deadline: Deadline) -> None:
        self._graph, self._box, self._deadline = graph, box, deadline
        self._room = _ROOM
        self._guess = math.inf

    @cached_property
    def _search(self) -> LocalSearch:
        search = local_search_on(self._graph, self._box)
        search.allowed = _LONGEST_SOLVE
        return search

    @property
    def value(self) -> float:
        """Of the best feasible point; infinite without one."""
        return self._search.best.value

    def search(self, start: Floats | None) -> None:
        """Look for a better point near `start`. The first search also starts near the origin."""
        if start is not None and not self._search.effort:
            self.search(None)
        search, is_blind = self._search, start is None
        start = np.clip(np.zeros(self._graph.size) if start is None else start, *search.box)
        if is_blind and search.integer.any():
            start = self._with_integers_relaxed(start)
        search.search(start, 0, self._deadline)
        if is_blind or search.best.x is None:
            search.search(start, _SCATTERED, self._deadline)
        if search.best.x is None:
            with np.errstate(all="ignore"):
                value = float(search.judge.measure(start).values[0])
            self._guess = value if math.isfinite(value) else 0.0

    def _with_integers_relaxed(self, start: Floats) -> Floats:
        found = self._search.relaxed(start, self._deadline)
        return start if found is None else found

    def cutoff(self, may_guess: bool) -> float | None:
        """Just above the best value. Without a point, a guess if that is allowed."""
        value = self._guess if may_guess and self.value == math.inf else self.value
        cutoff = cutoff_above(value, self._room)
        return cutoff if math.isfinite(cutoff) else None

    def leave_more_room(self) -> None:
        self._room = max(self._room * _GUESS_GROWTH, float(self.value == math.inf))


def is_steep(problem: Problem, value: float) -> bool:
    """Whether the nonlinear terms vary far more on the box than the size of `value`."""
    return _variation(problem, problem) > _STEEP * max(1.0, abs(value))


def is_much_smaller(box: Problem, problem: Problem, is_first: bool) -> bool:
    """Whether relaxing `problem` again on `box` is worth the time, and a first cutoff."""
    needed = needing_bounds(problem)
    if box.is_empty or _missing(box, needed) < _missing(problem, needed):
        return True
    factor = _FIRST_SHRINKING if is_first else _FURTHER_SHRINKING
    return factor * _variation(problem, box) < _variation(problem, problem)


def _missing(box: Problem, needed: set[int]) -> int:
    lacking = lacking_bounds(box, needed)
    return int(np.isinf([box.lower[lacking], box.upper[lacking]]).sum())


def _variation(problem: Problem, box: Problem) -> float:
    """The sum of the widths on `box` of the nonlinear terms, and of the functions' ranges."""
    functions = [d for d in problem.definitions if d.is_function]
    enclosed = {d.variable for d in functions}
    bodies = [
        problem.objective,
        *(c.body for c in problem.constraints if c.defines not in enclosed),
    ]
    ends = {v for d in functions for v in (d.operand, d.variable)}
    monomials = [monomial for body in bodies for monomial in body]
    chosen = np.array([len(m) > 1 or not ends.isdisjoint(m) for m in monomials], bool)
    sizes = np.abs(float_coefficients(bodies, box.names)[0])
    low, high = MonomialTable(monomials).ranges(box.lower, box.upper)
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.nansum((sizes * (high - low))[chosen]))
