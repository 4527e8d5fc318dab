"""Newton steps that take a nearly feasible point onto its rows, as far as floats allow.

A point that uses up the tolerance can beat a proven bound, and a row whose terms all vanish
holds only at exact zeros. So variables are snapped to bounds and to zero, and the others take
steps of least norm.
"""

import math
from contextlib import suppress

import numpy as np
import qdldl
from scipy import sparse

from pyomo_patterns.algebra.rounding import EPSILON, Floats, Indices, Mask
from pyomo_patterns.algebra.tolerances import ALLOWANCE, FEASIBILITY
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.points.definitions import Undefined
from pyomo_patterns.points.feasibility import Judge, Measurement
from pyomo_patterns.points.smooth import SmoothProblem

_SNAPS = (1e-9, 0.0, 1e-6, 1e-4)
"""How close to a bound or to zero a variable is moved there, in one attempt after another.
The last is for rows like x^2 <= 0, which a solver meets only to the root of its tolerance."""

_STEPS = 10
_LOGARITHMIC_STEPS = 40

_LONGEST_LOGARITHMIC_STEP = 5.0

_DAMPING = 1e-13
"""Added to the diagonal for rows of length 1, so that dependent rows do no harm."""

_SPARSE_DAMPING = 1e-11
"""A sparse factor pivots on the diagonal, since any other choice can fill it in for minutes.
That needs this much damping."""

_REFINEMENTS = 3
"""How often the damped system is solved again, for what is left."""

_DENSE_ENTRIES = 40_000
"""Up to this many rows times columns, dense linear algebra is the faster."""

_CANCELLED = 1e-9
"""A variable of which a step leaves only this share was meant to vanish."""

_PUSHES = (1, 2, 4, 16, 64)
"""Multiples of the step to the end of a domain, most of which rounding may swallow."""

_LEVEL = 2e-7
"""What that step may cost: a square root grows by about this over a few rounding errors."""


class Polisher:
    """`steps` counts the Newton steps so far."""

    def __init__(self, judge: Judge, smooth: SmoothProblem, integer: Mask) -> None:
        self._judge, self._smooth = judge, smooth
        self._lower, self._upper = judge.problem.lower, judge.problem.upper
        self._defined = judge.definitions.defined
        self._movable = smooth.used & (self._defined | (~integer & (self._lower < self._upper)))
        self._own = self._movable & ~self._defined
        self.steps = 0

    def polished(self, start: Measurement) -> tuple[float, Floats]:
        """The value and the point. It is `start` if no attempt gives a feasible one."""
        best, least, tried = (math.inf, start.x), math.inf, set()
        for snap in _SNAPS if self._own.any() else ():
            x = self._snapped(start.x, snap)
            if (key := (x.tobytes(), not snap)) in tried:
                continue
            tried.add(key)
            at = self._newton(x, logarithmic=not snap, steps=_STEPS)
            if math.isfinite(value := self._judge.verdict(at)):
                excess = (self._judge.violations(at.values) / (_goals(at) + 1e-300)).max()
                if excess < least:
                    best, least = (value, at.x), excess
                if (self._judge.violations(at.values) <= at.errors).all():
                    break
        return best if math.isfinite(best[0]) else (self._judge.verdict(start), start.x)

    def in_domains(self, value: float, x: Floats) -> tuple[float, Floats]:
        """A feasible point whose operands need no allowance, so that Python can evaluate it too.

        It is the given one if there is none nearby with about the same value.
        """
        judge, terms = self._judge, self._smooth.terms
        moves = judge.definitions.to_domains(x)
        outside = np.flatnonzero(moves)
        chosen = self._smooth.equality[terms.jacobian.rows] & self._movable[terms.jacobian.columns]
        step = _least_norm(
            np.append(terms.jacobian.rows[chosen], terms.count + outside),
            np.append(terms.jacobian.columns[chosen], outside),
            np.append(terms.slopes(x)[chosen], np.ones(len(outside))),
            np.append(np.zeros(terms.count), moves),
            len(x),
        )
        for push in _PUSHES:
            self.steps += 1
            at = judge.measure(
                np.where(self._own, (x + push * step).clip(self._lower, self._upper), x)
            )
            if not judge.definitions.to_domains(at.x).any():
                is_level = (moved := judge.verdict(at)) - value <= _LEVEL * max(1.0, abs(value))
                return (moved, at.x) if is_level else (value, x)
        return value, x

    def rescaled(self, x: Floats, deadline: Deadline) -> Floats:
        """Seek a feasible point by Newton's method in the logarithms of the variables.

        This solves systems such as chemical equilibria, whose values span many magnitudes.
        """
        inward = np.where(self._upper > 0, 1.0, -1.0) * FEASIBILITY
        x = np.where(self._own & (x == 0), np.clip(inward, self._lower, self._upper), x)
        return self._newton(x, logarithmic=True, steps=_LOGARITHMIC_STEPS, deadline=deadline).x

    def _snapped(self, x: Floats, snap: float) -> Floats:
        for target in (self._lower, self._upper, np.clip(0.0, self._lower, self._upper)):
            x = np.where(self._own & (np.abs(x - target) <= snap), target, x)
        return x

    def _newton(
        self, x: Floats, logarithmic: bool, steps: int, deadline: Deadline = NEVER
    ) -> Measurement:
        judge, count = self._judge, self._judge.terms.count
        active = self._smooth.equality.copy()
        held = self._own & ((x == self._lower) | (x == self._upper) | (x == 0))
        at, before, released = judge.measure(x), math.inf, logarithmic
        for _ in range(steps):
            residuals = self._residuals(at)
            violations = np.where(self._smooth.equality, np.abs(residuals), -residuals)
            failing = violations[:count] > _goals(at)
            failing[0] = False
            if deadline.passed or not (failing.any() and np.isfinite(residuals).all()):
                break
            worst = float(violations[:count][failing].max())
            active[:count] |= failing
            active[count:] |= residuals[count:] == 0
            if not logarithmic and worst > before / 2:
                if (violations[:count] <= np.minimum(at.errors, at.tolerances)).all() or released:
                    break
                held, released = np.zeros(len(x), bool), True
            step = self._step(at.x, residuals, active, self._movable & ~held, logarithmic)
            moved = at.x * np.exp(step) if logarithmic else at.x + step
            if not logarithmic:
                moved[np.abs(moved) < _CANCELLED * np.abs(at.x)] = 0.0
            x = np.where(self._own, np.clip(moved, self._lower, self._upper), at.x)
            # A variable is left out from now on if it hit a bound, or is too large for its step.
            stopped = self._own & ((x != moved) | ((x == at.x) & (step != 0)))
            before = math.inf if (stopped & ~held).any() else worst
            held |= stopped
            if not np.isfinite((after := judge.measure(x)).values).all():
                break
            at = after
        return at

    def _residuals(self, at: Measurement) -> Floats:
        """Each smooth row's value, less what an inequality with large terms keeps in hand."""
        judge, values = self._judge, at.values
        coarse = (at.errors > FEASIBILITY / 2) & (judge.violations(values) > -at.errors)
        coarse[0] = False
        if coarse.any():
            with suppress(Undefined, OverflowError):
                values = judge.exact_values(at, coarse)
            values = values - (coarse & ~judge.equality) * EPSILON * self._moving_sizes(at)
        if self._smooth.terms is judge.terms:
            return values
        rest = np.where(self._smooth.equality, 0.0, self._smooth.terms.values(at.x))
        return np.append(values, rest[len(values) :])

    def _moving_sizes(self, at: Measurement) -> Floats:
        """The rows' sizes without what cancels among constants and integers, as a big M does."""
        terms = self._judge.terms
        is_continuous = terms.factor_sums(~self._judge.problem.integer[terms.factors.indices]) > 0
        steady = terms.coefficients * terms.products(at.x) * ~is_continuous
        return np.maximum(at.sizes - terms.sums(np.abs(steady)) + np.abs(terms.sums(steady)), 0.0)

    def _step(
        self, x: Floats, residuals: Floats, active: Mask, free: Mask, logarithmic: bool
    ) -> Floats:
        self.steps += 1
        terms, jacobian = self._smooth.terms, self._smooth.terms.jacobian
        chosen = active[jacobian.rows] & free[jacobian.columns]
        places = jacobian.rows[chosen], jacobian.columns[chosen]
        if not logarithmic:
            unit = np.maximum(1.0, np.abs(x))
            slopes = terms.slopes(x)[chosen] * unit[places[1]]
            return unit * _least_norm(*places, slopes, -residuals, len(x))
        # A row P - N, with P and N the sums of its positive and negative terms, becomes log(P/N).
        addends = terms.coefficients * terms.products(x)
        plus, minus = (terms.sums(np.maximum(sign * addends, 0.0)) for sign in (1, -1))
        mixed = (plus > 0) & (minus > 0)
        plus, minus = np.where(mixed, plus, plus + minus), np.where(mixed, minus, plus + minus)
        weights = terms.coefficients / np.where(addends > 0, plus[terms.row], minus[terms.row])
        slopes = terms.slopes(x, weights)[chosen] * x[places[1]]
        ratios = np.where(np.abs(residuals) < minus / 2, np.log1p(residuals / minus), np.nan)
        ratios = np.where(np.isnan(ratios), np.log(plus / minus), ratios)
        step = _least_norm(*places, slopes, -np.where(mixed, ratios, residuals / minus), len(x))
        return step / max(1.0, np.abs(step).max() / _LONGEST_LOGARITHMIC_STEP)


def is_polished(judge: Judge, at: Measurement) -> bool:
    """Do the rows hold to rounding level, and is that level within the tolerance?"""
    violations = judge.violations(at.values)
    return bool(((violations <= _goals(at)) & (violations + at.errors <= FEASIBILITY))[1:].all())


def _goals(at: Measurement) -> Floats:
    return np.minimum(ALLOWANCE * at.sizes, FEASIBILITY / 2)


def _least_norm(
    rows: Indices, columns: Indices, entries: Floats, sides: Floats, size: int
) -> Floats:
    """The shortest step that meets the equations with these entries, or comes closest to it."""
    step, usable = np.zeros(size), np.isfinite(entries * entries) & (entries * entries > 0)
    rows, row = np.unique(rows[usable], return_inverse=True)
    columns, column = np.unique(columns[usable], return_inverse=True)
    lengths = np.sqrt(np.bincount(row, entries[usable] ** 2))
    entries, sides = entries[usable] / lengths[row], sides[rows] / lengths
    m, n = len(rows), len(columns)
    with suppress(np.linalg.LinAlgError, RuntimeError):  # how NumPy and QDLDL say "singular"
        if m * max(m, n) <= _DENSE_ENTRIES:
            dense = np.zeros((m, n))
            dense[row, column] = entries
            step[columns] = np.linalg.solve(dense @ dense.T + _DAMPING * np.eye(m), sides) @ dense
        else:
            diagonal = np.arange(n + m)
            data = np.concatenate([entries, entries, np.ones(n), np.full(m, -_SPARSE_DAMPING)])
            places = np.hstack([[n + row, column], [column, n + row], [diagonal, diagonal]])
            matrix = sparse.csc_matrix((data, tuple(places)), (n + m, n + m))
            factors = qdldl.Solver(matrix)
            wanted, solution = np.append(np.zeros(n), sides), np.zeros(n + m)
            for _ in range(_REFINEMENTS):
                solution += factors.solve(wanted - matrix @ solution)
            step[columns] = solution[:n]
    return step if np.isfinite(step).all() else np.zeros(size)
