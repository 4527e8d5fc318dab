"""The change of variables x = centre + radius * s under which a relaxation is built."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import (
    Coefficient,
    Polynomial,
    compose_affine,
    exact,
    with_binaries_reduced,
)
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import (
    EPSILON,
    UNDERFLOW,
    Floats,
    power_of_two_above,
    round_down,
    round_up,
)

_SAFE_EXPONENT = 1000
"""A float's binary exponent may go this far before scaling it could overflow or lose bits."""

_ULPS, _NOISE = 16, 1e-6
"""What rounding in a model's data can explain: this many units in the last place beyond one for
each term, and never more than this in absolute terms."""

_CENTRE_BITS = 4
"""A centre is a multiple of this fraction of the radius, as a power of two, so it is short."""


@dataclass(frozen=True, eq=False)
class Frame:
    """Each radius is a power of two, or 0 for a variable whose bounds coincide."""

    centre: Floats
    radius: Floats

    @classmethod
    def fit(
        cls, problem: Problem, scaled: Collection[int], shifted: Collection[int] = ()
    ) -> "Frame":
        """Put the variables `scaled` into [-1, 1], and centre those also in `shifted`."""
        lower, upper = problem.lower, problem.upper
        centre, radius = np.zeros(problem.size), np.ones(problem.size)
        moved = sorted(set(shifted) - problem.binaries)
        moved = [v for v in moved if lower[v] < upper[v]]
        half = np.maximum(upper[moved] / 2 - lower[moved] / 2, UNDERFLOW)
        step = power_of_two_above(half) / 2**_CENTRE_BITS
        centre[moved] = np.round((lower[moved] / 2 + upper[moved] / 2) / step) * step
        chosen = sorted(scaled)
        radius[chosen] = power_of_two_above(np.maximum(centre - lower, upper - centre)[chosen])
        fixed = lower == upper
        return cls(np.where(fixed, lower, centre), np.where(fixed, 0.0, radius))

    def apply(self, problem: Problem) -> Problem:
        """The same problem in s, exactly, with x^k = x applied to its binaries."""
        binaries = problem.binaries
        constraints = tuple(
            replace(constraint, body={ONE: 1}, equality=False)
            if self._cancels(constraint.body)
            else replace(constraint, body=self.polynomial(constraint.body, binaries))
            for constraint in problem.constraints
        )
        lower, upper = self._exact_box(problem.lower, problem.upper)
        return replace(
            problem,
            lower=lower,
            upper=upper,
            integer=problem.integer & (self.centre == 0) & (self.radius == 1),
            objective=self.polynomial(problem.objective, binaries),
            constraints=constraints,
        )

    def _cancels(self, body: Polynomial) -> bool:
        """Whether the fixed variables leave nothing of a constraint but its data's rounding.

        With x = y = 1, what is left of 0.1 x + 0.2 y == 0.3 is 3e-17 == 0. Nobody means that
        to be infeasible, so it gives way to 1 >= 0, which can only weaken a bound.
        """
        fixed = {v: self.centre.item(v) for v in set().union(*body) if not self.radius.item(v)}
        # Terms that no fixed variable touches cannot cancel, unless others join them.
        if not fixed or 2 * sum(fixed.keys().isdisjoint(m) for m in body) > len(body):
            return False
        totals: defaultdict[Monomial, Fraction] = defaultdict(Fraction)
        sizes: defaultdict[Monomial, Fraction] = defaultdict(Fraction)
        for monomial, coefficient in body.items():
            rest = tuple(v for v in monomial if v not in fixed)
            value = Fraction(coefficient) * math.prod(
                exact(fixed[v]) for v in monomial if v in fixed
            )
            totals[rest] += value
            sizes[rest] += abs(value)
        noise = Fraction((len(body) + _ULPS) * EPSILON)
        return all(
            abs(total) <= min(noise * sizes[rest], Fraction(_NOISE))
            for rest, total in totals.items()
        )

    def polynomial(self, polynomial: Polynomial, binaries: Collection[int]) -> Polynomial:
        """A polynomial in x as one in s."""
        if binaries:
            polynomial = with_binaries_reduced(polynomial, binaries)
        maps = {v: (self.centre.item(v), self.radius.item(v)) for v in set().union(*polynomial)}
        moved = {v: (c, r) for v, (c, r) in maps.items() if c or not r}
        polynomial = compose_affine(polynomial, moved)
        shifts = {v: 0 if v in moved else math.frexp(r)[1] - 1 for v, (_, r) in maps.items()}
        if not any(shifts.values()):
            return polynomial
        return {m: _ldexp(c, sum(map(shifts.__getitem__, m))) for m, c in polynomial.items()}

    def to_original(self, point: Floats) -> Floats:
        return self.centre + self.radius * point

    def to_local(self, point: Floats) -> Floats:
        return (point - self.centre) / np.where(self.radius > 0, self.radius, 1.0)

    def local_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A box in s that contains the given one, quickly."""
        low, high = self.to_local(lower), self.to_local(upper)
        rounding = np.where(self.centre == 0, 0.0, 2 * EPSILON)
        low, high = low * (1 - np.sign(low) * rounding), high * (1 + np.sign(high) * rounding)
        # An end that may have underflowed moves outward, but never across 0.
        low = np.where(np.abs(low) < UNDERFLOW, -UNDERFLOW * (lower < self.centre), low)
        high = np.where(np.abs(high) < UNDERFLOW, UNDERFLOW * (upper > self.centre), high)
        return low + 0.0, high

    def _exact_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        low, high = self.to_local(lower), self.to_local(upper)
        inexact = (self.to_original(low) != lower) | (self.to_original(high) != upper)
        for v in np.flatnonzero(((self.centre != 0) | inexact) & (self.radius > 0)):
            centre, radius = Fraction(self.centre[v]), Fraction(self.radius[v])
            low[v] = round_down((Fraction(lower[v]) - centre) / radius)
            high[v] = round_up((Fraction(upper[v]) - centre) / radius)
        return low, high


def _ldexp(coefficient: Coefficient, shift: int) -> Coefficient:
    """coefficient * 2^shift, exactly."""
    if isinstance(coefficient, float) and abs(math.frexp(coefficient)[1] + shift) < _SAFE_EXPONENT:
        return math.ldexp(coefficient, shift)
    return Fraction(coefficient) * Fraction(2) ** shift
