"""The claims about max(x, 0), which is linear on each side of 0."""

from collections.abc import Sequence
from fractions import Fraction
from math import inf

from pyomo_patterns.certificates.data import Number


def confirms(lo: Number, hi: Number, coefficients: Sequence[Number], above: bool) -> bool:
    """Whether a line is above or below it on [lo, hi]."""
    if not (0 < len(coefficients) <= 2 and all(-inf < c < inf for c in coefficients)):
        return False
    intercept, slope = Fraction(coefficients[0]), Fraction((*coefficients, 0)[1])
    corners = [Fraction(x) for x in (lo, hi, 0) if lo <= x <= hi and -inf < x < inf]
    heights = [intercept + slope * x - x * (x > 0) for x in corners]
    heights += [-slope] * (lo == -inf) + [slope - 1] * (hi == inf)
    return all(height >= 0 if above else height <= 0 for height in heights)


def excludes(lo: Number, hi: Number, ylo: Number, yhi: Number, spared: Number | None) -> bool:
    """Whether no x in [lo, hi], except perhaps `spared`, has its value in [ylo, yhi]."""
    lo, hi = max(lo, ylo) if ylo > 0 else lo, min(hi, yhi)
    return yhi < 0 or lo > hi or lo == hi == spared
