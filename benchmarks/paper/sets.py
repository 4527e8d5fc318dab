"""The exponent sets A, and the seeded coefficient vectors on them.

The paper gives A1 to A9 in figures that we did not have. Each set with a star is a stand-in,
built from what sections 7.2 and 7.4 say about its original.
"""

from itertools import product
from zlib import crc32

import numpy as np


def _scattered(count, seed):
    """Exponents without structure: `count` random points of {0, ..., 10}^2 other than 0."""
    drawn = np.random.default_rng(seed).choice(np.arange(1, 121), count, replace=False)
    return sorted(divmod(number, 11) for number in drawn.tolist())


def _dense(degree):
    return [alpha for alpha in product(range(degree + 1), repeat=3) if sum(alpha) <= degree]


EXAMPLES = {
    "Example 1": [(0, 2), (1, 1), (2, 3), (2, 4), (4, 0), (5, 5)],
    # One multilinear pattern covers it.
    "A1*": [(0, 0), (0, 3), (4, 0), (4, 3)],
    # The chain CH((1, 1), 5).
    "A2*": [(i, i) for i in range(6)],
    # No two share a multilinear pattern or a chain.
    "A3*": [(i, 6 - i) for i in range(1, 6)],
    # One shifted chain covers it.
    "A4*": [(i, 3) for i in range(6)],
    # The two shifted chains that section 7.2 writes out.
    "A5*": [(3, j) for j in range(4)] + [(4, j) for j in range(5)],
    # A staircase, whose ends shifted chains connect only indirectly.
    "A6*": [(1, 1), (1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (3, 5), (4, 5), (5, 5)],
}
SPARSE = {"A7*": _scattered(8, 7), "A8*": _scattered(12, 8), "A9*": _scattered(16, 9)}
DENSE = {f"dense {degree}": _dense(degree) for degree in range(3, 14, 2)}
SETS = EXAMPLES | SPARSE | DENSE

LARGE = ("dense 9", "dense 11", "dense 13")
"""These take most of the time."""


def monomials(name):
    """The set as the package writes it: x0^2 * x1 is (0, 0, 1)."""
    return [tuple(v for v, k in enumerate(alpha) for _ in range(k)) for alpha in SETS[name]]


def objective(name, vector):
    """The polynomial number `vector` on a set, with coefficients uniform in [-1, 1]."""
    rng = np.random.default_rng([crc32(name.encode()), vector])
    return dict(zip(monomials(name), rng.uniform(-1, 1, len(SETS[name])).tolist(), strict=True))
