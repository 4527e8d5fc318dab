"""A primal-dual interior-point method for sparse nonlinear programs, with elastic rows.

A row c(x) becomes c(x) = surplus - shortfall, where both are nonnegative and a violation has a
price. So every linearisation is feasible and has an interior, also where flows vanish or rows
depend on each other, and no restoration phase is needed. The line search is the filter of
Waechter and Biegler.
"""

import math

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.kkt import KktSystem, is_cheap_to_factor
from pyomo_patterns.backends.nonlinear import TOLERANCE, LocalSolution, NonlinearProgram
from pyomo_patterns.deadline import Deadline

_MOST_OPERATIONS = 3e8
"""A bound on those of one factorisation. Beyond this, a solver with dense kernels is faster."""

_PENALTY_GROWTH = 30.0

_AMPLE_PENALTY = 1e4
"""If raising the price beyond this hardly lessens the violation, there is no point nearby."""

_MOST_PENALTY = 1e7

_RUNAWAY = 10.0
"""If the violation grows to this multiple of the start's, or of 1, the price was too low."""

_FIRST_WEIGHT = 0.1
"""Of the barrier."""

_SMOOTHING = 0.03
"""At a start, the barrier rounds off the penalty's kink over this share of the violation."""

_INSIDE = 0.01
"""The start keeps this distance from a bound, or this share of a narrow range."""

_DAMPING = 1e-5
"""A cost, relative to the barrier's weight, that keeps a variable with one bound from drifting."""

_CENTRED = 10.0
"""The barrier's weight falls once the error is at most this multiple of it."""

_ACCEPTABLE = 1e-6
"""A few iterations in a row with this error end the solve, if rounding allows no less."""

_HALVINGS = 14

_PROXIMITY = 10.0
"""The factor on the proximal term after a line search that halved twice. Any other lessens it."""

_SHORT = 0.01
"""A step is short if it has this share of Newton's."""

_MOST_SHORT = 4
"""After so many short steps in a row, the method starts anew from where it is."""

_MOST_STARTS = 10


class InteriorPoint:
    """One solve. The unknowns `v` are the variables, then the surpluses, then the shortfalls."""

    def __init__(self, program: NonlinearProgram, penalty: float) -> None:
        """`penalty` is the first price of a violation, for rows and an objective of slope 1."""
        self._program, self._equality = program, program.equality[1:]
        self._size, self._count = size, count = len(program.lower), len(self._equality)
        rows, columns = program.jacobian
        self._first = first = int(np.searchsorted(rows, 1))
        self._rows, self._columns = rows[first:] - 1, columns[first:]
        self._system = KktSystem((count, size), program.hessian, (self._rows, self._columns))
        lower = np.append(program.lower, np.zeros(2 * count))
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(program.upper < np.inf)
        self._bounded = np.append(below, above)
        """For each finite bound its unknown. `_signs` is 1 for a lower one, and else -1."""
        self._signs = np.append(np.ones(len(below)), -np.ones(len(above)))
        self._ends = np.append(lower[below], program.upper[above])
        self._is_priced: Floats = np.concatenate([np.zeros(size), self._equality, np.ones(count)])
        self._damping = _DAMPING * self._summed(self._signs)
        self._penalty, self._weight = penalty, _FIRST_WEIGHT
        self._violation_before = math.inf
        """When the penalty was last raised."""
        self._filter: list[tuple[float, float]] = []
        self._steps = 0
        self._proximity = 0.0
        """The weight of a square that shortens the steps, after a line search had to."""

    @property
    def is_sparse(self) -> bool:
        """Whether this method suits the program."""
        return is_cheap_to_factor(self._system.upper, _MOST_OPERATIONS)

    def spent(self) -> float:
        """The effort of the solve."""
        return sum(price.spent(count) for price, count in self._work())

    def _work(self) -> list[tuple[prices.Price, float]]:
        return [
            (prices.ELASTIC_STEP, self._steps),
            (prices.ELASTIC_ENTRY, self._steps * int(self._system.upper.nnz)),
            (prices.FACTOR_PRODUCT, self._system.operations),
        ]

    def solve(self, x: Floats, iterations: int, deadline: Deadline, effort: float) -> LocalSolution:
        """It also stops after `effort`, and where the violation is at a local minimum."""
        program = self._program
        room = _INSIDE * np.minimum(1.0, program.upper - program.lower)
        x = x.clip(program.lower + room, program.upper - room)
        self._start(x, first := self._violation(program.values(x)))
        self._first_residual = max(1.0, float(np.abs(self._values[1:]).sum()) * _SMOOTHING)
        short = acceptable = starts = 0
        while self._steps < iterations and not deadline.passed:
            if sum(price * count for price, count in self._work()) > effort:
                break
            self._steps += 1
            slopes = program.slopes(self._v[: self._size])
            if not (np.isfinite(slopes).all() and np.isfinite(self._values).all()):
                break
            residual = self._residual(self._v, self._values)
            error = float(np.abs(residual).max(initial=0.0))
            optimality = self._adjust(slopes, error)
            is_feasible = self._violation(self._values) <= _CENTRED * TOLERANCE
            is_close = is_feasible and max(optimality, _CENTRED * self._weight) < _ACCEPTABLE
            acceptable = acceptable + 1 if is_close else 0
            if self._weight < TOLERANCE or acceptable > _MOST_SHORT:
                return LocalSolution(self._v[: self._size], True, self._steps)
            if self._penalty > _MOST_PENALTY:
                break
            if self._violation(self._values) - error > _RUNAWAY * max(1.0, first):
                self._penalty, self._weight = _PENALTY_GROWTH * self._penalty, _FIRST_WEIGHT
                self._start(x, first)
                continue
            length = self._step(slopes, residual)
            short = short + 1 if length < _SHORT and error > _ACCEPTABLE else 0
            if not length or short >= _MOST_SHORT:
                short, starts = 0, starts + 1
                if not length and starts > _MOST_STARTS:
                    break
                self._start(self._v[: self._size], error)
        return LocalSolution(self._v[: self._size], False, self._steps)

    def _start(self, x: Floats, error: float) -> None:
        """Give the rows their best elastic variables for `x`, and all multipliers to match."""
        self._values = self._program.values(x)
        self._weight = weight = max(self._weight, _SMOOTHING * self._penalty * error)
        rows, least = self._values[1:], weight / self._penalty / (1 + self._equality)
        both = least + least**2 / (np.hypot(least, rows / 2) + np.abs(rows) / 2)
        shortfalls = both + np.maximum(-rows, 0.0)
        self._v = np.concatenate([x, both + np.maximum(rows, 0.0), shortfalls])
        self._duals: Floats = weight / self._distances(self._v)
        self._multipliers = self._penalty - weight / shortfalls
        self._filter.clear()

    def _adjust(self, slopes: Floats, error: float) -> float:
        """Where the point is central, lower the barrier or raise the penalty. Returns its error."""
        duals, multipliers = self._duals, self._multipliers
        mean = np.abs(multipliers).sum() / (1 + len(multipliers) + len(duals))
        unit = max(1.0, mean / 100)
        gradient = self._gradient(slopes) - self._pull(slopes) - self._summed(self._signs * duals)
        error = max(error, float(np.abs(gradient).max()) / unit)
        products, violation = self._distances(self._v) * duals, self._violation(self._values)
        while self._weight >= TOLERANCE:
            weight = self._weight
            if max(error, np.abs(products - weight).max(initial=0.0) / unit) > _CENTRED * weight:
                break
            self._filter.clear()
            is_violated = violation > max(weight / _CENTRED, TOLERANCE)
            if is_violated and np.abs(multipliers).max(initial=0.0) > 0.9 * self._penalty:
                self._raise_penalty(violation)
                break
            least = TOLERANCE if weight > TOLERANCE else 0.0
            self._weight = max(least, min(weight / 5, weight**1.5))
        return error

    def _raise_penalty(self, violation: float) -> None:
        if self._penalty > _AMPLE_PENALTY and violation > 0.9 * self._violation_before:
            self._penalty = math.inf
            return
        rise = (_PENALTY_GROWTH - 1) * self._penalty
        self._duals += rise * self._is_priced[self._bounded]
        self._penalty, self._violation_before = self._penalty + rise, violation

    def _step(self, slopes: Floats, residual: Floats) -> float:
        """Take a Newton step. Returns its length, which is 0 if none was acceptable."""
        size, count, weight, duals = self._size, self._count, self._weight, self._duals
        distances = self._distances(self._v)
        stiffness = self._summed(duals / distances)
        gradient = self._gradient(slopes) - weight * self._summed(self._signs / distances)
        pulled = gradient - self._pull(slopes)
        hessian = self._program.curvatures(self._v[:size], np.append(1.0, -self._multipliers))
        give, free = 1 / stiffness[size:], pulled[size:] / stiffness[size:]
        jacobian, softness = slopes[self._first :], give[:count] + give[count:]
        if not self._system.factor(hessian, jacobian, stiffness[:size] + self._proximity, softness):
            return 0.0
        side = np.append(pulled[:size], residual + free[:count] - free[count:])
        solution = self._system.solve(-side)
        change = -solution[size:]
        step = np.append(solution[:size], np.append(-change, change) * give - free)
        moves = self._signs * step[self._bounded]
        longest = self._longest(distances, moves)
        length = self._search(step, longest, gradient @ step)
        if length < longest / 2:
            self._proximity = max(_PROXIMITY * self._proximity, 1.0)
        else:
            self._proximity /= _PROXIMITY**0.6
        if length:
            self._multipliers = self._multipliers + length * change
            change = (weight - duals * moves) / distances - duals
            central = weight / self._distances(self._v)
            duals = duals + self._longest(duals, change) * change
            self._duals = duals.clip(central * TOLERANCE, central / TOLERANCE)
        return length

    def _search(self, step: Floats, length: float, slope: float) -> float:
        """Move to the first point along `step` that the filter accepts. Returns the length."""
        error, cost = self._merits(self._v, self._values)
        noise, is_tiny = 1e-14 * max(1.0, abs(cost)), np.abs(step).max() < 1e-13
        is_feasible = error <= 1e-4 * self._first_residual
        corner = (1 - 1e-5) * error, cost - 1e-8 * error + noise
        for _ in range(_HALVINGS):
            v = self._v + length * step
            values = self._program.values(v[: self._size])
            new_error, new_cost = self._merits(v, values)
            is_allowed = new_error < 1e4 * self._first_residual and math.isfinite(new_cost)
            is_allowed &= all(new_error < a or new_cost < b for a, b in self._filter)
            if is_feasible and slope < 0 and length * (-slope) ** 2.3 > error**1.1:
                is_allowed &= new_cost <= cost + 1e-8 * length * slope + noise
            elif is_allowed := is_allowed and (new_error <= corner[0] or new_cost <= corner[1]):
                self._filter.append(corner)
            if is_allowed or is_tiny:
                self._v, self._values = v, values
                return length
            length /= 2
        return 0.0

    def _merits(self, v: Floats, values: Floats) -> tuple[float, float]:
        """The residual of the elastic rows, and the objective with the penalty and the barrier."""
        barrier = self._damping @ v - np.log(self._distances(v)).sum()
        cost = values[0] + self._penalty * (self._is_priced @ v) + self._weight * barrier
        return np.abs(self._residual(v, values)).sum(), cost

    def _gradient(self, slopes: Floats) -> Floats:
        """Of the objective with the penalty and the damping."""
        gradient: Floats = self._penalty * self._is_priced + self._weight * self._damping
        gradient[self._program.jacobian[1][: self._first]] += slopes[: self._first]
        return gradient

    def _pull(self, slopes: Floats) -> Floats:
        """The gradient of the elastic rows, weighted with their multipliers."""
        y = self._multipliers
        own = np.bincount(self._columns, slopes[self._first :] * y[self._rows], self._size)
        return np.concatenate([own, -y, y])

    def _residual(self, v: Floats, values: Floats) -> Floats:
        middle = self._size + self._count
        return values[1:] - v[self._size : middle] + v[middle:]

    def _violation(self, values: Floats) -> float:
        return float(np.where(self._equality, np.abs(values[1:]), -values[1:]).max(initial=0.0))

    def _distances(self, v: Floats) -> Floats:
        return self._signs * (v[self._bounded] - self._ends)

    def _summed(self, by_bound: Floats) -> Floats:
        return np.bincount(self._bounded, by_bound, self._size + 2 * self._count)

    def _longest(self, positive: Floats, change: Floats) -> float:
        """The longest step, up to 1, that leaves a share of each positive number."""
        share = max(0.99, 1 - self._weight)
        return 1 / max(1.0, float((-change / positive).max(initial=0.0)) / share)
