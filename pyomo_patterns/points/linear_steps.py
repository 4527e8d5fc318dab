"""Successive linear programming, with a penalty on each row and a trust region on each variable.

It needs no interior and no independent rows, so it copes with flows that vanish and with starts
far from feasible, where Newton-type methods stall. It converges fast only to a vertex.
"""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Basis, Compressed, LinearProgram, LinearRows
from pyomo_patterns.backends.nonlinear import TOLERANCE, LocalSolution, NonlinearProgram
from pyomo_patterns.deadline import Deadline

_FIRST_RADIUS = 0.5
"""The first trust region, in the program's scaled variables."""

_WIDEST_RADIUS = 1e3
"""The widest one, which a variable has that is only ever linear."""

_LEAST_PENALTY = 0.1
_FIRST_PENALTY = 10.0
_MOST_PENALTY = 1e6
"""For rows and an objective of slope 1. A penalty follows twice its row's multiplier."""

_ACCEPTED = 0.01
"""A step is taken if it has this share of the predicted gain."""

_GOOD = 0.6
"""With this share of the predicted gain, the trust region grows."""

_SHRINKING = 3.0
"""A step that is refused is tried again so many times shorter."""

_CLOSING_STEPS = 12
"""The last steps, which seek feasibility alone."""

_CLOSING_PENALTY = 1e4
"""The rows' penalty in those steps."""

_CLOSING_REACH = 5.0
"""Those steps stay within this multiple of the worst violation."""

_PIVOTS_A_LINE = 10
"""The limit for one LP, for each of its rows and columns."""


class _Linearisation:
    """The LP for a step. Elastic columns follow the variables: one a row, two an equation."""

    def __init__(self, program: NonlinearProgram) -> None:
        self._program, self._equality = program, program.equality[1:]
        size, count = len(program.lower), len(self._equality)
        rows, columns = program.jacobian
        self._first = first = int(np.searchsorted(rows, 1))
        self._elastic = np.append(np.arange(count), np.flatnonzero(self._equality))
        self._signs = np.where(np.arange(len(self._elastic)) < count, 1.0, -1.0)
        rows = np.append(rows[first:] - 1, self._elastic)
        columns = np.append(columns[first:], size + np.arange(len(self._elastic)))
        self._order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[self._order], np.arange(count + 1))
        self._places = starts.astype(np.int32), columns[self._order].astype(np.int32)
        self._highs = LinearProgram(
            simplex_scale_strategy=0,
            simplex_dual_edge_weight_strategy=1,
            primal_feasibility_tolerance=TOLERANCE,
        )
        self._basis: Basis | None = None
        self.pivots = 0

    def violations(self, values: Floats) -> Floats:
        return np.where(self._equality, np.abs(values[1:]), np.maximum(-values[1:], 0.0))

    def step(
        self, z: Floats, values: Floats, radius: Floats, penalties: Floats, deadline: Deadline
    ) -> tuple[Floats, float, Floats] | None:
        """The step, the gain that the LP predicts for it, and the rows' multipliers."""
        program, highs, first, size = self._program, self._highs, self._first, len(z)
        slopes, elastic = program.slopes(z), len(self._elastic)
        if not (np.isfinite(slopes).all() and np.isfinite(values).all()):
            return None
        gradient = np.bincount(program.jacobian[1][:first], slopes[:first], size)
        cost = np.append(gradient, penalties[self._elastic])
        lower = np.append(np.maximum(program.lower - z, -radius), np.zeros(elastic))
        upper = np.append(np.minimum(program.upper - z, radius), np.full(elastic, np.inf))
        matrix = Compressed(*self._places, np.append(slopes[first:], self._signs)[self._order])
        sides = -values[1:], np.where(self._equality, -values[1:], np.inf)
        highs.load(cost, lower, upper, LinearRows(matrix, *sides))
        if self._basis:
            highs.basis = self._basis
        answer = highs.solve(deadline, iterations=_PIVOTS_A_LINE * (size + len(values)))
        self.pivots += highs.iterations
        if answer.status != "solved" or answer.primal is None or answer.dual is None:
            return None
        self._basis = highs.basis
        gain = penalties @ self.violations(values) - cost @ answer.primal
        return answer.primal[:size], float(gain), answer.dual


def solve(
    program: NonlinearProgram,
    z: Floats,
    iterations: int,
    deadline: Deadline,
    pivots: float = np.inf,
) -> tuple[LocalSolution, int]:
    """Where the steps from `z` end, and the number of simplex iterations.

    After so many `pivots`, only the closing steps are left.
    """
    linear, values = _Linearisation(program), program.values(z)
    curved = np.zeros(len(z), bool)
    curved[np.concatenate(program.hessian)] = True
    radius, last = np.full(len(z), _FIRST_RADIUS), np.zeros(len(z))
    penalties, converged, done = np.full(len(values) - 1, _FIRST_PENALTY), False, 0
    while done < iterations and not deadline.passed:
        if linear.pivots > pivots:
            iterations = min(iterations, done + _CLOSING_STEPS)
        done += 1
        violations = linear.violations(values)
        failing = violations > TOLERANCE
        if done > iterations - _CLOSING_STEPS:
            if not failing.any():
                break
            penalties[:] = _CLOSING_PENALTY
            radius[:] = min(_CLOSING_REACH * violations.max(), 2 * radius[curved].max(initial=0))
        reach = np.where(curved, radius, _WIDEST_RADIUS)
        if (found := linear.step(z, values, reach, penalties, deadline)) is None:
            break
        step, predicted, multipliers = found
        if predicted <= TOLERANCE * (1 + abs(values[0])):
            converged = not failing.any()
            if converged or penalties[failing].min() >= _MOST_PENALTY:
                break
            penalties[failing] = np.minimum(_FIRST_PENALTY**2 * penalties[failing], _MOST_PENALTY)
            continue
        after = program.values(z + step)
        gain = values[0] - after[0] + penalties @ (violations - linear.violations(after))
        if gain > _ACCEPTED * predicted:
            grows = (np.abs(step) >= radius / 2) & (gain > _GOOD * predicted)
            factors = np.where(step * last < 0, 0.5, 1.0 + grows)  # halved where it zigzags
            radius = np.minimum(radius * factors, _WIDEST_RADIUS)
            z, values, last = z + step, after, step
        else:
            radius = np.minimum(radius, np.abs(step[curved]).max(initial=0)) / _SHRINKING
        wanted = 2 * np.abs(multipliers)
        penalties = np.maximum(wanted, (penalties + wanted) / 2).clip(_LEAST_PENALTY, _MOST_PENALTY)
    return LocalSolution(z, converged, done), linear.pivots
