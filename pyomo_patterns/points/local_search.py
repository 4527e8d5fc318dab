"""Good feasible points, by deterministic local search. Nothing here proves anything."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from pyomo_patterns.algebra.evaluator import Evaluator
from pyomo_patterns.algebra.polynomials import evaluate
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats, Mask, round_up
from pyomo_patterns.deadline import NEVER, Deadline

FEASIBILITY = 1e-7
"""A constraint may fail by this much, or by this share of its size if that is below 1. It is a
tenth of the customary tolerance, so that a point passes other tools' checks too."""

_ROUNDING = 1e-14
"""It may also fail by what this relative change of the point would do: floats go no finer."""

_VALUE_ERROR = 1e-9
"""A value that floating point cannot give to this relative accuracy is computed exactly."""

_GRID = np.linspace(0.0, 1.0, 9)
"""The positions in its range that a coordinate move tries."""

_MOVE_WORK = 3e6
"""Moves times terms, in one walk."""

_DENSE_WORK = 3e7
"""SLSQP's step costs about variables^2 * (variables + constraints); above this it is not run."""

_ITERATIONS = 100

_STILL = 1e-7
"""A share of a variable's range: two steps that move no further have arrived."""


@dataclass(frozen=True, eq=False)
class Point:
    value: float
    x: Floats | None


NO_POINT = Point(math.inf, None)


class _OutOfTime(Exception):
    pass


class LocalSearch:
    """Keeps the best feasible point found for `problem` in `best`."""

    def __init__(
        self, problem: Problem, integer: Mask | None = None, feasibility: float = FEASIBILITY
    ) -> None:
        self.problem = problem
        self.integer = problem.integer if integer is None else integer
        self.evaluator = Evaluator(problem)
        self.best = NO_POINT
        self._equality = np.array([c.equality for c in problem.constraints], bool)
        self._random = np.random.default_rng(0)
        reach = np.maximum(-problem.lower, problem.upper)
        with np.errstate(all="ignore"):
            moments = self.evaluator.table.values(np.where(np.isfinite(reach), reach, 1.0))
            self._tolerance = feasibility * np.fmin(1.0, self.evaluator.absolute @ moments)[1:]

    def consider(self, x: Floats) -> bool:
        """Round and clip `x`, and keep it if it is feasible and better. Was it feasible?"""
        x = np.clip(np.where(self.integer, np.round(x), x), self.problem.lower, self.problem.upper)
        with np.errstate(all="ignore"):
            values = self.evaluator.values(x)
            if len(values) > 1 and not self._is_feasible(x, values):
                return False
        value = float(values[0])
        if value < self.best.value and np.isfinite(x).all():
            if self.evaluator.errors(x)[0] > _VALUE_ERROR * max(1.0, abs(value)):
                value = round_up(evaluate(self.problem.objective, x.tolist()))
            if value < self.best.value:
                self.best = Point(value, x + 0.0)
        return True

    def search(self, start: Floats, scattered: int = 0, deadline: Deadline = NEVER) -> None:
        """Descend from `start`, or else from `scattered` random points around it."""
        lower, upper = self.problem.lower, self.problem.upper
        bounded = np.isfinite(upper - lower)
        start = np.clip(start, lower, upper)
        for _ in range(scattered or 1):
            x = start.copy()
            if scattered:
                far = self._random.uniform(lower[bounded], upper[bounded])
                x[bounded] += self._random.uniform(0.3, 1.0) * (far - x[bounded])
            with np.errstate(all="ignore"):
                walked = self._walk(x, bounded)
                # A walk ignores the constraints, so it is of use only where it meets them.
                self.descend(walked if self.consider(walked) else x, deadline)

    def descend(self, start: Floats, deadline: Deadline = NEVER) -> None:
        """Round the integers, and optimise the other variables locally."""
        lower, upper = self.problem.lower, self.problem.upper
        x = np.clip(np.where(self.integer, np.round(start), start), lower, upper)
        free = ~self.integer & (lower < upper)
        self.consider(x)
        count = int(free.sum())
        if not count or (
            count**2 * (count + len(self._equality)) > _DENSE_WORK and self._equality.size
        ):
            return
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # SciPy's, on clipping and on slow progress
                for _ in range(2):  # the second run is scaled for the first one's end
                    before = self.best.value
                    x = self._minimise(x, free, deadline)
                    if not self.consider(x):
                        x = self._project(x, free)
                        self.consider(x)
                    if self._equality.size or not self.best.value < before:
                        break
        except (_OutOfTime, np.linalg.LinAlgError):
            pass

    def _is_feasible(self, x: Floats, values: Floats) -> bool:
        """Constraints too close to call in floating point are evaluated exactly."""
        excess, errors = self._violations(values) - self._tolerance, self.evaluator.errors(x)[1:]
        if not (excess <= errors).all():
            return False
        unsure = np.flatnonzero(excess > -errors).tolist()
        slopes = np.abs(self.evaluator.linearize(x)[1][1:]) @ np.abs(x) if unsure else errors
        for number in unsure:
            constraint = self.problem.constraints[number]
            body = evaluate(constraint.body, x.tolist())
            allowed = self._tolerance[number] + _ROUNDING * slopes[number]
            if (abs(body) if constraint.equality else -body) > allowed:
                return False
        return True

    def _violations(self, values: Floats) -> Floats:
        return np.where(self._equality, np.abs(values[1:]), -values[1:])

    def _walk(self, x: Floats, movable: Mask) -> Floats:
        """The best point of a tabu walk on the objective, moving one coordinate at a time."""
        evaluator = self.evaluator
        lower = np.where(movable, self.problem.lower, x)
        width = np.where(movable, self.problem.upper, x) - lower
        targets = lower[:, None] + width[:, None] * _GRID
        targets[self.integer] = np.round(targets[self.integer])
        x = np.where(self.integer, np.round(x), x)
        powers = np.arange(evaluator.top_power + 1)
        target_powers = targets[:, :, None] ** powers
        steps = min(2 * len(x), _MOVE_WORK / (evaluator.derivatives.nnz + target_powers.size + 1))
        allowed_from = np.where(width > 0, 0, math.inf)
        best, level, best_level = x.copy(), 0.0, 0.0
        for step in range(int(steps)):
            lines = evaluator.lines(x)
            now = (lines * x[:, None] ** powers).sum(axis=1)
            changes = (target_powers @ lines[:, :, None])[:, :, 0] - now[:, None]
            changes[(allowed_from > step)[:, None] | (targets == x[:, None])] = math.inf
            variable, position = divmod(int(changes.argmin()), len(_GRID))
            if not math.isfinite(changes[variable, position]):
                break
            level += changes[variable, position]
            x[variable] = targets[variable, position]
            allowed_from[variable] = step + 2 + min(len(x) // 4, 10)
            if level < best_level:
                best, best_level = x.copy(), level
        return best

    def _minimise(self, start: Floats, free: Mask, deadline: Deadline) -> Floats:
        lower, upper = self.problem.lower[free], self.problem.upper[free]
        unit = np.minimum(upper - lower, 10 * np.maximum(1.0, np.abs(start[free])))

        def placed(z: Floats) -> Floats:
            x = start.copy()
            x[free] += unit * z
            return x

        values, jacobian = self.evaluator.linearize(start)
        slopes = np.abs(jacobian[:, free] * unit).max(axis=1)
        scale = 1 / np.maximum(slopes, 1e-6 * np.maximum(1.0, np.abs(values)))
        origin = np.append(values[0], np.zeros(len(self._equality)))

        @lru_cache(maxsize=1)
        def at(key: bytes) -> tuple[Floats, Floats]:
            if deadline.passed:
                raise _OutOfTime
            values, jacobian = self.evaluator.linearize(placed(np.frombuffer(key)))
            return (values - origin) * scale, jacobian[:, free] * unit * scale[:, None]

        def rows(chosen: Any, part: int) -> Any:
            # A copy, since SLSQP silently misreads a gradient that is not contiguous.
            return lambda z: at(z.tobytes())[part][chosen].copy()

        holds_free = np.zeros(jacobian.size, bool)
        holds_free[self.evaluator.places] = True
        relevant = holds_free.reshape(jacobian.shape)[1:, free].any(axis=1)
        kinds = {"eq": relevant & self._equality, "ineq": relevant & ~self._equality}
        constraints = [
            {"type": kind, "fun": rows(1 + numbers, 0), "jac": rows(1 + numbers, 1)}
            for kind, mask in kinds.items()
            if len(numbers := np.flatnonzero(mask))
        ]
        trail = [np.zeros(len(unit))]

        def stop_when_still(z: Floats) -> None:
            """SLSQP can spend all its iterations on steps that go nowhere."""
            trail.append(z.copy())
            if len(trail) > 2 and np.abs(z - trail[-3]).max() < _STILL:
                raise StopIteration

        options: dict[str, float] = {"maxiter": _ITERATIONS, "ftol": 1e-11}
        answer = optimize.minimize(
            rows(0, 0),
            np.zeros(len(unit)),
            jac=rows(0, 1),
            bounds=optimize.Bounds((lower - start[free]) / unit, (upper - start[free]) / unit),
            constraints=constraints,
            callback=stop_when_still if constraints else None,
            method="SLSQP" if constraints else "L-BFGS-B",
            options=options if constraints else options | {"gtol": 1e-10},
        )
        x = np.clip(placed(answer.x), self.problem.lower, self.problem.upper)
        return x if np.isfinite(x).all() else start

    def _project(self, x: Floats, free: Mask) -> Floats:
        """Gauss-Newton steps onto the constraints, which also cope with dependent ones."""
        lower, upper = self.problem.lower, self.problem.upper
        unit = np.minimum(upper - lower, 10 * np.maximum(1.0, np.abs(x)))
        active, free = self._equality.copy(), free.copy()
        for _ in range(8):
            values, jacobian = self.evaluator.linearize(x)
            violations = self._violations(values)
            if (violations <= self._tolerance / 100).all() or not np.isfinite(jacobian).all():
                break
            active |= violations > 0
            system = jacobian[1:][active][:, free] * unit[free]
            sizes = np.maximum(np.abs(system).max(axis=1, initial=0.0), 1e-12)
            step = np.linalg.lstsq(system / sizes[:, None], -values[1:][active] / sizes, 1e-10)[0]
            x = x.copy()
            x[free] += unit[free] * step
            free &= (lower <= x) & (x <= upper)
            x = np.clip(x, lower, upper)
        return x
