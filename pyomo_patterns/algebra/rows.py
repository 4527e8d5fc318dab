"""Polynomials as the rows of a sparse matrix of floats."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.monomials import Monomial, show
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.errors import PatternsError

LARGEST = 1e290
"""Sums of many numbers below this, with moderate factors, do not overflow."""

_SMALLEST_EXACT = 1e-150
"""A smaller coefficient counts as rounded, since scaling it could underflow."""


def nearest(coefficient: Coefficient) -> float:
    """The nearest float, or infinity if there is none."""
    try:
        return float(coefficient)
    except OverflowError:
        return math.inf


def overflow(monomial: Monomial, names: Sequence[str]) -> PatternsError:
    return PatternsError(
        f"The term {show(monomial, names)} overflows floating point on its variables' bounds. "
        "Tighten the bounds, or rescale the variables or the coefficient."
    )


def float_coefficients(
    polynomials: Sequence[Polynomial], names: Sequence[str]
) -> tuple[Floats, Mask]:
    """The nearest floats, one polynomial after another, and which of them are rounded."""
    exact = [c for polynomial in polynomials for c in polynomial.values()]
    floats = [nearest(coefficient) for coefficient in exact]
    values = np.array(floats, float)
    if (np.abs(values) > LARGEST).any():
        raise overflow([*chain(*polynomials)][int(np.abs(values).argmax())], names)
    rounded = np.array([a != b for a, b in zip(floats, exact, strict=True)], bool)
    return values, rounded | (np.abs(values) < _SMALLEST_EXACT)


def coefficient_matrix(
    polynomials: Sequence[Polynomial], names: Sequence[str]
) -> tuple[list[Monomial], sparse.csr_array]:
    """The monomials, with 1 first, and each polynomial's coefficients rounded to nearest."""
    index: dict[Monomial, int] = {(): 0}
    columns = [index.setdefault(m, len(index)) for polynomial in polynomials for m in polynomial]
    data = float_coefficients(polynomials, names)[0]
    indptr = np.cumsum([0, *map(len, polynomials)])
    shape = (len(polynomials), len(index))
    return list(index), sparse.csr_array((data, np.array(columns, np.int64), indptr), shape)
