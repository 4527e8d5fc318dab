"""FBBT for a derivation: the kernel's steps as deductions, with their padding taken off.

Propagation in floating point turns x + y >= 0.5 and y <= 1 into x >= -0.5000000000000017. Such
a box has long ends, is scaled by the next power of two, and may hold 0 in its interior. So a
step whose exact result is a float is repeated in exact arithmetic.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import groupby

import numpy as np

from pyomo_patterns.algebra.allowance import Sizes, is_short
from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import exact
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.ranges import End, exact_range, greatest_value, times
from pyomo_patterns.algebra.rounding import Floats, round_up
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.algebra.tolerances import ALLOWANCE, MARGIN
from pyomo_patterns.core.model import flat_model
from pyomo_patterns.core.trail import Deduction, Log, Trail
from pyomo_patterns.deadline import NEVER, Deadline

_LEAST_GAIN = 1e-3
"""A bound moves only by more than this share of the width."""

_USELESS = 1e15
"""A derived bound beyond this is not worth having."""

_USELESS_IF_DEFINED = 1e100
"""The same for a defined variable, whose expression may well be large on a moderate box."""

_CALLS = 2
"""Of the kernel, which stops after a dozen passes. More follow while missing bounds are found."""

_NOISE = 1e-6
"""A result with more padding than this share is short only because its digits have cancelled."""

_NEAR_ZERO = 1e-18
"""An exact bound is not taken if it is nearer to 0 than this, since its powers would underflow."""


def propagated(problem: Problem, deadline: Deadline = NEVER) -> tuple[Problem, list[Deduction]]:
    """The problem on a box with the same feasible points, and the steps that lead there.

    The objective plays no part. If there is no point, the bounds of some variable cross.
    """
    rows = replace(problem, objective={})
    useless = np.full(problem.size, _USELESS)
    useless[[d.variable for d in problem.definitions]] = _USELESS_IF_DEFINED
    intervals = flat_model(rows).intervals(rows, _LEAST_GAIN, useless)
    box, calls, is_empty = np.array([problem.lower, problem.upper], float), 0, False
    log: Log = []
    while not is_empty:
        missing, steps, calls = np.isinf(box).sum(), len(log), calls + 1
        is_empty = intervals.tighten(box[0], box[1], math.inf, log) == math.inf
        if len(log) == steps or (calls >= _CALLS and np.isinf(box).sum() == missing):
            break

    lower, upper = problem.lower.astype(float), problem.upper.astype(float)
    sizes, deductions = Sizes(problem), []
    trail = Trail(rows).deductions(log, is_empty) if log and problem.size else []
    for (number, sign), run in groupby(trail, lambda step: (step.constraint, step.sign)):
        is_sharpened = number >= 0 and not deadline.passed
        row = _ExactRow(problem.constraints[number], sign, sizes) if is_sharpened else None
        for step in run:
            if step.variable < 0:  # a reason that fails everywhere proves any bound
                crossing = [step._replace(variable=0, upper=True, bound=-1.0)]
                crossing.append(step._replace(variable=0, upper=False, bound=1.0))
                deductions += crossing
                lower[0], upper[0] = max(lower[0], 1.0), min(upper[0], -1.0)
                continue
            if row and not problem.integer[step.variable]:
                step = step._replace(bound=row.sharpened(step, lower, upper))
            ends, pick = (upper, min) if step.upper else (lower, max)
            ends[step.variable] = pick(ends[step.variable], step.bound)
            deductions.append(step)
    return replace(problem, lower=lower, upper=upper), deductions


class _ExactRow:
    """``sign * row >= 0`` in exact arithmetic, for a run of deductions from it."""

    def __init__(self, row: Constraint, sign: int, sizes: Sizes) -> None:
        self._body, self._sign, self._is_exact = row.body, sign, sizes.is_exact(row)
        self._is_loose = not self._is_exact and any(
            ALLOWANCE * size > abs(nearest(row.body.get(monomial, 0))) * MARGIN / 2
            for monomial, size in row.merged.items()
        )
        """Whether its allowance is more than the rounding of its own coefficients explains."""
        self._terms: dict[int, list[Monomial]] = {}
        self._tops: dict[Monomial, End] = {}
        self._total: End = 0
        self._endless = 0

    def sharpened(self, step: Deduction, lower: Floats, upper: Floats) -> float:
        """A bound that is at least as tight as the step's, and does not cross the other one.

        A row with rounded decimals keeps its allowance unless the result is short: then its
        decimals cancel exactly, as they do in the row as typed.
        """
        if self._is_loose or not (self._is_exact or _is_nearly_short(step.bound)):
            return step.bound
        if not self._tops:
            self._measure(lower, upper)
        v, side = step.variable, 1 if step.upper else -1
        bound, opposite = side * step.bound, lower.item(v) if step.upper else -upper.item(v)
        for term in self._terms.get(v, ()):
            k = term.count(v)
            c = self._sign * side**k * exact(self._body[term])
            rest = exact_range(tuple(u for u in term if u != v), lower, upper)
            need, slopes = -self._others(term), {times(c, end) for end in rest}
            # Where need <= slope * z^k fails at both ends of a monotone piece, it fails between.
            for z in sorted(_crossings(need, slopes, k)):
                if not opposite <= z < bound or 0 < abs(z) < _NEAR_ZERO:
                    continue
                ends = (bound, 0.0) if z < 0 < bound else (bound,)
                fails = all(_greatest(slopes, k, end) < need for end in ends)
                is_typed = is_short(z) and (z == 0 or abs(bound - z) <= _NOISE * abs(z))
                if fails and _greatest(slopes, k, z) <= need and (self._is_exact or is_typed):
                    return side * z + 0.0
        return step.bound

    def _measure(self, lower: Floats, upper: Floats) -> None:
        """The greatest value of each term. It holds on any later box too."""
        for monomial, c in self._body.items():
            top = self._tops[monomial] = greatest_value({monomial: self._sign * c}, lower, upper)
            if isinstance(top, float):
                self._endless += 1
            else:
                self._total += top
            for v in set(monomial) if monomial != ONE else ():
                self._terms.setdefault(v, []).append(monomial)

    def _others(self, term: Monomial) -> End:
        """The greatest value of the row without `term`."""
        if isinstance(self._tops[term], float):
            return self._total if self._endless == 1 else math.inf
        return math.inf if self._endless else self._total - self._tops[term]


def _is_nearly_short(bound: float) -> bool:
    """Whether taking off some padding could leave 0, or a number of few binary digits."""
    digits = math.frexp(bound)[0] * 2**26
    return abs(bound) < MARGIN or abs(digits - round(digits)) < 2**26 * MARGIN


def _greatest(slopes: set[End], k: int, z: float) -> End:
    return max(times(exact(z) ** k, slope) for slope in slopes)


def _crossings(need: End, slopes: set[End], k: int) -> Iterator[float]:
    """0, and the floats z for which slope * z^k is exactly `need`."""
    yield 0.0
    for slope in slopes:
        if slope and need and not (isinstance(slope, float) or isinstance(need, float)):
            power = Fraction(need) / slope
            root = round_up(abs(power)) ** (1 / k)
            if k > 1 and 0 < root < math.inf:  # one step of Newton's method gives the nearest float
                root = float(
                    ((k - 1) * Fraction(root) + abs(power) / Fraction(root) ** (k - 1)) / k
                )
            if root < math.inf:
                yield from (z for z in (root, -root) if exact(z) ** k == power)
