"""Directed rounding, and bounds on the error of floating-point arithmetic."""

import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
"""Of float64. NumPy's stubs give its results too many different types to name one."""
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

EPSILON = 2.0**-52
"""Twice the unit roundoff. A result of n operations is within ``n * EPSILON`` of the exact
one, relative to the same expression in absolute values. The spare factor of two covers the
second-order terms and the rounding of the error bound itself."""

UNDERFLOW = 1e-300
"""More than all underflows in one sum or product of numbers of moderate size can lose."""

SPARE = 1 + 2.0**-20
"""A factor that covers the rounding of a sum of up to 2^30 nonnegative terms."""

MANTISSA_BITS = 53


def round_down(value: Fraction | int | float) -> float:
    """The largest float that is at most `value`."""
    try:
        nearest = float(value)
    except OverflowError:
        return sys.float_info.max if value > 0 else -math.inf
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)


def round_up(value: Fraction | int | float) -> float:
    """The smallest float that is at least `value`."""
    return 0.0 - round_down(-value)


def power_of_two_above(magnitudes: Floats) -> Floats:
    """The smallest power of two at or above each magnitude; 1 for zero and infinity."""
    mantissa, exponent = np.frexp(magnitudes)
    powers = np.ldexp(1.0, np.minimum(exponent - (mantissa == 0.5), sys.float_info.max_exp - 1))
    return np.where(np.isfinite(magnitudes), powers, 1.0)


def finite_magnitudes(low: Floats, high: Floats) -> Floats:
    """The largest absolute value in each range; 0 for an unbounded one."""
    magnitudes = np.maximum(np.abs(low), np.abs(high))
    return np.where(np.isfinite(magnitudes), magnitudes, 0.0)


def significant_bits(values: Floats) -> Indices:
    """The length of each mantissa without its trailing zeros; 0 for 0 and powers of two.

    A product of numbers is exact if their counts add up to at most `MANTISSA_BITS`.
    """
    mantissa = np.frexp(np.where(np.isfinite(values), np.abs(values), 0.0))[0]
    whole = np.ldexp(mantissa, MANTISSA_BITS).astype(np.int64)
    bits = MANTISSA_BITS + 1 - np.frexp((whole & -whole).astype(np.float64))[1]
    return np.where(mantissa > 0.5, bits, 0)


def fraction_bits(values: Floats) -> Indices:
    """The number of binary digits that each finite value has after the point."""
    bits = np.maximum(significant_bits(values), 1) - np.frexp(values)[1]
    return np.where(values == 0, 0, np.maximum(bits, 0))
