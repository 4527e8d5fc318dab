"""The change of variables x = centre + radius * s under which a relaxation is built."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.allowance import Sizes, is_short, typed_sizes
from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import (
    Coefficient,
    Polynomial,
    compose_affine,
    variables,
    with_binaries_reduced,
)
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import (
    MANTISSA_BITS,
    UNDERFLOW,
    Floats,
    power_of_two_above,
    round_down,
    round_up,
)
from pyomo_patterns.algebra.rows import LARGEST

_SAFE_EXPONENT = 1000
"""A float's binary exponent may go this far before scaling it could overflow or lose bits."""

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
        """The same problem in s, exactly, with x^k = x applied to its binaries.

        Each row keeps the size that it had in x. Definitions are about x, so they are left
        out, and their rows become plain ones.
        """
        binaries, sizes = problem.binaries, Sizes(problem)
        moved = set(np.flatnonzero((self.centre != 0) | (self.radius == 0)).tolist())
        reach = np.maximum(-problem.lower, problem.upper)
        factors = np.where((self.centre != 0) | (self.radius == 0), reach, self.radius).tolist()

        def framed(row: Constraint) -> Constraint:
            merged = row.merged
            if sizes.is_exact(row):
                merged = {}
            elif not (moved.isdisjoint(own := variables(row.body)) and binaries.isdisjoint(own)):
                merged = typed_sizes(row)
            body = self.polynomial(row.body, binaries)
            merged = _in_s(merged, moved, factors)
            if all(map(is_short, merged.values())):  # or the row could pass for an exact one
                merged = {m: math.nextafter(size, math.inf) for m, size in merged.items()}
            return replace(row, body=body, merged=merged, defines=None)

        lower, upper = self._exact_box(problem.lower, problem.upper)
        return replace(
            problem,
            lower=lower,
            upper=upper,
            integer=problem.integer & (self.centre == 0) & (self.radius == 1),
            objective=self.polynomial(problem.objective, binaries),
            constraints=tuple(map(framed, problem.constraints)),
            definitions=(),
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

    def _exact_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        low, high = self.to_local(lower), self.to_local(upper)
        inexact = (self.to_original(low) != lower) | (self.to_original(high) != upper)
        for v in np.flatnonzero(((self.centre != 0) | inexact) & (self.radius > 0)):
            centre, radius = Fraction(self.centre[v]), Fraction(self.radius[v])
            low[v] = round_down((Fraction(lower[v]) - centre) / radius)
            high[v] = round_up((Fraction(upper[v]) - centre) / radius)
        return low, high


def _in_s(
    sizes: Mapping[Monomial, float], moved: Collection[int], factors: list[float]
) -> dict[Monomial, float]:
    """Sizes in s: |x| is its factor times |s|, or at most its factor if x is in `moved`."""
    result: defaultdict[Monomial, float] = defaultdict(float)
    for monomial, size in sizes.items():
        rest = tuple(v for v in monomial if v not in moved)
        if (scaled := math.prod([size, *(factors[v] for v in monomial)])) > 0:
            result[rest] = min(result[rest] + scaled, LARGEST)
    return dict(result)


def _ldexp(coefficient: Coefficient, shift: int) -> Coefficient:
    """coefficient * 2^shift, exactly."""
    if isinstance(coefficient, int) and coefficient.bit_length() <= MANTISSA_BITS:
        coefficient = float(coefficient)
    if isinstance(coefficient, float) and abs(math.frexp(coefficient)[1] + shift) < _SAFE_EXPONENT:
        return math.ldexp(coefficient, shift)
    return Fraction(coefficient) * Fraction(2) ** shift
