"""Polynomials that enclose a function on a box.

The polynomial p is the function's Chebyshev series, cut off, which is within a small factor of
the best of its degree. The extremes of f - p are bounded on a grid that holds the inflections.
Between neighbours a and b, f is then within (b - a) |f'(b) - f'(a)| / 4 of its chord, and p is
within (b - a)^2 max |p''| / 8 of its own.
"""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from pyomo_patterns.algebra.rounding import EPSILON, SPARE, Floats
from pyomo_patterns.expressions.functions import FUNCTIONS, RAMP_FUNCTION, Function

MAX_DEGREE = 24
"""Beyond this, rounding in the monomial basis takes back what a higher degree gains."""

_NODES = 128
"""Samples for the Chebyshev series: enough that its terms up to `MAX_DEGREE` are accurate."""

_LARGEST = 2.0**40
"""Rows with arguments or values beyond this, or on a box narrower than its inverse, are too
badly scaled for a solver."""

_USELESS = 0.75
"""Sides that are this share of the function's range apart add little to that range."""

_SLACK = 2.0**-6
"""The share of the error that each of three things may add: short coefficients, the grid, and
the room that lets a checker confirm a side in few steps."""

_NOISE = 2.0**-44
"""The least error that is aimed at, relative to the values: some hundred roundings."""

_FEWEST_CELLS = 2**8
_MOST_CELLS = 2**15
"""The finest grid resolves about 1e-9 of the gap between function and chord, in milliseconds."""


class Side(NamedTuple):
    """A polynomial that is above or below a function, with coefficients from the constant up."""

    coefficients: tuple[Fraction, ...]
    above: bool


class _Fit(NamedTuple):
    """A polynomial in (x - centre) / scale, where the scale is a power of two."""

    centre: float
    scale: float
    coefficients: Floats


def degree_for(
    curve: Function, lo: float, hi: float, error: float, highest: int = MAX_DEGREE
) -> int:
    """About the least degree whose sides are within `error` of the function, or `highest`."""
    lo, hi = curve.clip(lo, hi)
    if _extent(curve, lo, hi) is None:
        return highest
    rests = np.cumsum(np.abs(_series(curve, lo, hi))[::-1])[::-1]
    widths = 2 * (1 + 4 * _SLACK) * rests[2 : highest + 1]
    return 1 + int(np.count_nonzero(widths > error))


def enclosure(curve: Function, lo: float, hi: float, degree: int) -> list[Side]:
    """A polynomial below and one above the function, of at most this degree.

    The list is empty where they would say little more than its range, or be badly scaled.
    """
    if curve is FUNCTIONS["abs"] and not lo < 0 < hi:
        line = (Fraction(0), Fraction(1 if lo >= 0 else -1))
        return [Side(line, above=False), Side(line, above=True)] if degree and lo <= hi else []
    lo, hi = curve.clip(lo, hi)
    extent = _extent(curve, lo, hi)
    if extent is None:
        return []
    degree = min(degree, MAX_DEGREE)
    series = _series(curve, lo, hi)
    error = max(np.abs(series[degree + 1 :]).max(), _NOISE * max(map(abs, extent)))
    unit = _power_of_two_below(_SLACK * error)
    fit = _shortened(series[: degree + 1], lo, hi, unit)
    least, greatest = _deviation(curve, fit, lo, hi, unit)
    if not greatest - least < _USELESS * (extent[1] - extent[0]):
        return []
    unit = max(unit, _power_of_two_below(_SLACK * (greatest - least) / 2))
    constant, *rest = _expanded(fit)
    below, above = math.floor(least / unit) - 1, math.ceil(greatest / unit) + 1
    return [
        Side((constant + below * Fraction(unit), *rest), above=False),
        Side((constant + above * Fraction(unit), *rest), above=True),
    ]


def _extent(curve: Function, lo: float, hi: float) -> tuple[float, float] | None:
    """The range on a box that is fit for an enclosure, else None."""
    size = max(abs(lo), abs(hi), 1.0)
    if curve is RAMP_FUNCTION:  # its rows say all that a polynomial could
        return None
    if not (size <= _LARGEST and hi - lo >= size / _LARGEST and curve.breakpoints(lo, hi)):
        return None
    ends = curve.span(lo, hi)
    return ends if 1 / _LARGEST <= max(map(abs, ends)) <= _LARGEST else None


def _power_of_two_below(x: float) -> float:
    return math.ldexp(0.5, math.frexp(x)[1])


@cache
def _transform() -> tuple[Floats, Floats]:
    """The Chebyshev nodes, and the matrix that takes values there to the series."""
    nodes = chebyshev.chebpts1(_NODES)
    matrix = chebyshev.chebvander(nodes, _NODES - 1).T * (2 / _NODES)
    matrix[0] /= 2
    return nodes, matrix


def _series(curve: Function, lo: float, hi: float) -> Floats:
    nodes, matrix = _transform()
    return matrix @ curve.sample(np.clip((lo + hi) / 2 + (hi - lo) / 2 * nodes, lo, hi).tolist())


def _shortened(series: Floats, lo: float, hi: float, unit: float) -> _Fit:
    """The series about a short centre, with short coefficients that change it by about `unit`."""
    middle, radius = (lo + hi) / 2, (hi - lo) / 2
    scale = _power_of_two_below(radius)
    step = scale / 8
    centre = round(middle / step) * step
    argument = np.array([(centre - middle) / radius, scale / radius])
    coefficients = np.zeros(1)
    for term in chebyshev.cheb2poly(chebyshev.chebtrim(series, unit / len(series)))[::-1]:
        coefficients = np.convolve(coefficients, argument)
        coefficients[0] += term
    reach = max(hi - centre, centre - lo) / scale
    wanted = unit / len(series) / reach ** np.arange(len(coefficients))
    units = np.ldexp(1.0, np.frexp(wanted)[1])
    return _Fit(centre, scale, polynomial.polytrim(np.round(coefficients / units) * units))


def _deviation(
    curve: Function, fit: _Fit, lo: float, hi: float, unit: float
) -> tuple[float, float]:
    """Bounds on f - p, from a grid fine enough to overstate them by about `unit`."""
    least, greatest, excess = _deviation_on_grid(curve, fit, lo, hi, _FEWEST_CELLS)
    if excess > unit:
        cells = min(_FEWEST_CELLS * math.sqrt(excess / unit), _MOST_CELLS)
        least, greatest, _ = _deviation_on_grid(curve, fit, lo, hi, math.ceil(cells))
    return least, greatest


def _deviation_on_grid(
    curve: Function, fit: _Fit, lo: float, hi: float, cells: int
) -> tuple[float, float, float]:
    """Bounds on f - p, and the most that a cell adds to the values at its ends."""
    grid = (lo + hi) / 2 + (hi - lo) / 2 * np.cos(np.linspace(0, math.pi, cells))
    x = np.unique(np.concatenate([np.clip(grid, lo, hi), curve.breakpoints(lo, hi)]))
    u = (x - fit.centre) / fit.scale
    values = curve.sample(x.tolist())
    differences = values - polynomial.polyval(u, fit.coefficients)
    reach, largest = np.abs(u).max(), np.abs(values).argmax()
    rounding = 2 * curve.value_error(values.item(largest))
    rounding += 4 * len(fit.coefficients) * EPSILON * _magnitude(fit.coefficients, reach)
    widths = np.diff(x) / fit.scale
    second = polynomial.polyder(fit.coefficients, 2)
    bends = np.abs(polynomial.polyval(u, second))
    bends = np.maximum(bends[:-1], bends[1:])
    bends += widths**2 / 8 * _magnitude(polynomial.polyder(second, 2), reach)
    bends += 4 * len(fit.coefficients) * EPSILON * _magnitude(second, reach)
    gaps = SPARE * (_chord_gaps(curve, x) + widths**2 / 8 * bends)
    least = (np.minimum(differences[:-1], differences[1:]) - gaps).min() - rounding
    greatest = (np.maximum(differences[:-1], differences[1:]) + gaps).max() + rounding
    return float(least), float(greatest), float(gaps.max())


def _magnitude(coefficients: Floats, reach: float) -> float:
    """A bound on a polynomial's terms where its argument is at most `reach` in size."""
    return float(polynomial.polyval(reach, np.abs(coefficients)))


def _chord_gaps(curve: Function, x: Floats) -> Floats:
    """For each cell of the grid, a bound on the distance between the function and its chord."""
    with np.errstate(all="ignore"):
        slopes = curve.sample(x.tolist(), 1)
        errors = curve.slope_error(1.0) * np.abs(slopes) + curve.slope_error(0.0)
        gaps = np.diff(x) * (np.abs(np.diff(slopes)) + errors[:-1] + errors[1:]) / 4
    for cell in (0, len(gaps) - 1):  # Only at an end can the slope be infinite.
        low, high = curve.span(float(x[cell]), float(x[cell + 1]))
        gaps[cell] = np.fmin(gaps[cell], high - low)
    return gaps


def _expanded(fit: _Fit) -> list[Fraction]:
    """The exact coefficients in x."""
    centre, scale = Fraction(fit.centre), Fraction(fit.scale)
    terms = [Fraction(c) / scale**k for k, c in enumerate(fit.coefficients.tolist())]
    for start in range(len(terms) - 1 if centre else 0):
        for k in range(len(terms) - 2, start - 1, -1):
            terms[k] -= centre * terms[k + 1]
    return terms
