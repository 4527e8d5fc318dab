"""Good feasible points, by deterministic local search. Nothing here proves anything."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.points.box_descent import descend_in_box
from pyomo_patterns.points.definitions import Box
from pyomo_patterns.points.feasibility import Judge
from pyomo_patterns.points.least_squares import Fit
from pyomo_patterns.points.local_solve import LocalSolver
from pyomo_patterns.points.polish import Polisher, is_polished
from pyomo_patterns.points.smooth import SmoothProblem
from pyomo_patterns.points.tabu import TabuSearch

_PASSES_A_STEP = 5
"""A Newton step costs as much as judging so many points."""

_WALK = 0.025
"""The most effort for the tabu search before a descent."""

_SCATTER = (0.3, 1.0)
"""A scattered start goes a share in this range of the way to a random point of the box."""

_REACH = 1e3
"""That box is cut to this multiple of the start's size, or of 1."""

_JITTER = 0.01
"""An infeasible start moves by this share of its size, since no descent breaks a symmetry."""


@dataclass(frozen=True, eq=False)
class Point:
    value: float
    x: Floats | None


NO_POINT = Point(math.inf, None)


class LocalSearch:
    """Keeps the best feasible point found for `problem` in `best`.

    `effort` is the work so far in nominal seconds, counted from sizes and iterations, so it is
    the same in every run. `integer` replaces the problem's own mask.
    """

    def __init__(self, problem: Problem, integer: Mask | None = None) -> None:
        self.problem = problem if integer is None else replace(problem, integer=integer)
        self.judge = Judge(self.problem)
        self.integer = self.problem.integer & ~self.judge.definitions.defined
        self.best = NO_POINT
        self.effort = 0.0
        self.allowed = math.inf
        """The effort after which a local solver stops."""
        self.random = np.random.default_rng(0)

    @cached_property
    def _tabu(self) -> TabuSearch:
        return TabuSearch(self.judge.terms, objective_only=True)

    @cached_property
    def smooth(self) -> SmoothProblem:
        return SmoothProblem(self.judge)

    @cached_property
    def _solver(self) -> LocalSolver:
        return LocalSolver(self.smooth)

    @cached_property
    def fit(self) -> Fit | None:
        return Fit.of(self.problem)

    @cached_property
    def _polisher(self) -> Polisher:
        return Polisher(self.judge, self.smooth, self.integer)

    @property
    def box(self) -> Box:
        return self.problem.lower, self.problem.upper

    def consider(self, x: Floats) -> bool:
        """Round, clip and polish `x`, and keep it if it is feasible and better. Was it feasible?"""
        self.effort += self.judge.spent()
        with np.errstate(all="ignore"):
            at = self.judge.measure(self._rounded(x, self.box))
            value, x = self.judge.verdict(at), at.x
        is_better = (value if math.isfinite(value) else at.values[0]) < self.best.value
        if is_better and self.judge.is_near(at) and not is_polished(self.judge, at):
            with self._polishing() as polisher:
                value, x = polisher.polished(at)
        if value < self.best.value and self.judge.definitions.to_domains(x).any():
            with self._polishing() as polisher:
                value, x = polisher.in_domains(value, x)
        if value < self.best.value:
            self.best = Point(value, x + 0.0)
        return math.isfinite(value)

    def search(
        self, start: Floats, scattered: int = 0, deadline: Deadline = NEVER, box: Box | None = None
    ) -> None:
        """Descend from `start`, or else from `scattered` random points around it."""
        box = box or self.box
        start = np.clip(start, *box)
        for _ in range(scattered or 1):
            x = self.scattered(start, box) if scattered else start
            if not self.problem.definitions and not self.judge.equality.any():
                x = self._walked(x, box)
            self.descend(x, deadline, box)

    def _walked(self, x: Floats, box: Box) -> Floats:
        """The best point of a tabu search that ignores the rows, if that is feasible; else `x`."""
        with np.errstate(all="ignore"):
            found, effort = self._tabu.run(
                x, box, self.integer, self.random, jumps=True, steps=2 * len(x), effort=_WALK
            )
        self.effort += effort
        return found if found is not None and self.consider(found) else x

    def scattered(self, start: Floats, box: Box) -> Floats:
        """A random point of the box, drawn part of the way towards `start`."""
        reach = np.maximum(1.0, np.abs(start))
        reach *= np.where(np.isfinite(box[1] - box[0]), _REACH, 1.0)
        lower = np.maximum(box[0], start - reach)
        upper = np.minimum(box[1], start + reach)
        far = lower + self.random.random(len(start)) * (upper - lower)
        return start + self.random.uniform(*_SCATTER) * (far - start)

    def descend(self, start: Floats, deadline: Deadline = NEVER, box: Box | None = None) -> bool:
        """Round and fix the integers, and optimise the rest locally. Was a point feasible?"""
        lower, upper = box or self.box
        x = self._rounded(start, (lower, upper))
        feasible = self.consider(x)
        fixed = np.where(self.integer, x, lower), np.where(self.integer, x, upper)
        if not (fixed[0] < fixed[1])[~self.judge.definitions.defined].any():
            return feasible
        if not deadline.passed and self.fit and self.fit.is_plain:
            with np.errstate(all="ignore"):
                fitted, effort = self.fit.descend(x, fixed, deadline)
            self.effort += effort
            if fitted is not None and self.consider(fitted):
                return True
        if not feasible and self._is_singular(x):
            x = self.scattered(x, fixed)
        elif not feasible:
            unit = np.minimum(fixed[1] - fixed[0], np.maximum(1.0, np.abs(x)))
            x = x + unit * self.random.uniform(-_JITTER, _JITTER, len(x))
        end = self._minimise(x, fixed, deadline)
        if end is None:
            return feasible
        if self.consider(end):
            return True
        if self.best.x is None and not deadline.passed:
            with self._polishing() as polisher:
                end = polisher.rescaled(end, deadline)
            return self.consider(end)
        return feasible

    def relaxed(
        self, start: Floats, deadline: Deadline = NEVER, box: Box | None = None
    ) -> Floats | None:
        """Where a local solver ends with the integers continuous, feasible or not."""
        return self._minimise(start, box or self.box, deadline, afresh=True)

    def _is_singular(self, x: Floats) -> bool:
        """Whether `x` is on a pole, or fails a row that is flat there, like a sphere's centre."""
        terms = self.judge.terms
        with np.errstate(all="ignore"):
            at = self.judge.measure(x)
            slopes = np.bincount(terms.jacobian.rows, np.abs(terms.slopes(at.x)), terms.count)
        fails = self.judge.violations(at.values) > at.tolerances
        return bool((fails & (slopes == 0)).any() or not np.isfinite(at.values).all())

    def _rounded(self, x: Floats, box: Box) -> Floats:
        return np.clip(np.where(self.integer, np.rint(x), x), *box)

    @contextmanager
    def _polishing(self) -> Iterator[Polisher]:
        steps = self._polisher.steps
        with np.errstate(all="ignore"):
            yield self._polisher
        self.effort += self.judge.spent((self._polisher.steps - steps) * _PASSES_A_STEP)

    def _minimise(
        self, start: Floats, box: Box, deadline: Deadline, afresh: bool = False
    ) -> Floats | None:
        """Where a local solver ends. None if it was not run, for lack of time or of points.

        With `afresh` the choice of a method neither uses nor adds to the earlier solves.
        """
        if deadline.passed:
            return None
        x: Floats | None
        with np.errstate(all="ignore"):
            if self.problem.constraints or self.problem.definitions:
                solver = LocalSolver(self.smooth) if afresh else self._solver
                before = solver.seconds
                x = solver.solve(start, box, self.best.x is None, deadline, self.allowed)
                seconds = solver.seconds - before
            else:
                x, seconds = descend_in_box(self.judge.terms, np.clip(start, *box), box, deadline)
        self.effort += seconds
        return x
