"""The price of each unit of counted work, in seconds on a nominal machine.

A choice between methods follows *effort*: work that is counted and priced here, and never timed.
So the same model gives the same run on a busy machine. ``python -m benchmarks.prices --write``
fits the first group again; do that after any change of speed.
"""


class Price(float):
    """The nominal seconds of one unit. Multiplying it by a count gives an estimate."""

    def spent(self, count: float = 1.0) -> float:
        """The effort of so many units that were really done. The fit counts these calls."""
        return self * count


# The parts of a search.

ENTRY = Price(1e-8)
"""An entry of an array, in a compiled loop or a NumPy operation."""

ARRAY_PASS = Price(2e-5)
"""About a dozen NumPy operations on short arrays."""

SEARCH = Price(3e-3)
"""Setting up the search of a small block."""

NODE = Price(1e-4)
"""The bookkeeping of a node, besides the work of its parts."""

FBBT_CALL = Price(1e-5)
FBBT_TERM = Price(1.2e-8)
"""A term or a factor that propagation looks at."""

DERIVATION_CALL = Price(5e-3)
DERIVATION_TERM = Price(1e-4)
"""A term of a problem whose missing bounds are derived in exact arithmetic."""

GROWTH_TERM = Price(2e-5)
"""A term whose order of growth is found."""

LP_BUILD_TERM = Price(6e-6)
LP_LOAD_TERM = Price(1.5e-8)
"""A term of the LP's atoms, computed for a new box."""

LP_NODE = Price(2e-4)
"""All that an LP node does besides its solves and its cuts."""

LP_SOLVE = Price(1.5e-4)
LP_LINE = Price(6e-7)
"""A row or a column, in each solve."""

LP_ENTRY = Price(6e-8)
"""A nonzero, in each solve."""

PIVOT = Price(4e-6)
PIVOT_ENTRY = Price(4e-9)
"""A nonzero, in each iteration of the simplex method."""

PIVOT_FILL = Price(1.7e-7)
"""The same for an entry in a row of the basis's inverse."""

INTERIOR_ENTRY = Price(4e-7)
"""A nonzero, in each iteration of HiGHS's interior-point method."""

REPAIR_ENTRY = Price(3e-5)
"""An entry of a column whose residual is cancelled in rational arithmetic."""

CUT = Price(8e-6)
"""A cut that is tried or made on its own."""

BERNSTEIN_COEFFICIENT = Price(1.5e-8)

TAPE_STEP = Price(1e-8)
"""A term or a factor, in one pass over a tape."""

FIT_STEP = Price(4e-4)
"""A step of SciPy's least squares."""

NEWTON_STEP = Price(2e-3)
NEWTON_ENTRY = Price(1e-7)
"""An entry of the factors, in each step of the barrier method for convex problems."""

ENCLOSURE = Price(3e-3)
"""The polynomials around one function."""

MILP_ROUND = Price(3e-4)
MILP_ROUND_ENTRY = Price(4e-7)
"""A nonzero, in each of HiGHS's rounds of cuts and batches of nodes."""

MILP_NODE = Price(3e-4)
MILP_NODE_ENTRY = Price(1e-7)
MILP_PIVOT = Price(1e-5)
MILP_PIVOT_ENTRY = Price(3e-9)

JUDGING = Price(8e-5)
"""Measuring a point, besides its entries."""

LOCAL_SOLVE = Price(5e-4)
"""Starting a local solver."""

GRADIENT_STEP = Price(8e-5)
SQP_STEP = Price(1e-4)
SQP_ENTRY = Price(1e-6)
BARRIER_STEP = Price(2e-4)
BARRIER_ENTRY = Price(6e-7)
ELASTIC_STEP = Price(4e-4)
ELASTIC_ENTRY = Price(1.2e-7)
SLP_STEP = Price(3e-4)
SLP_ENTRY = Price(2e-7)

FACTOR_PRODUCT = Price(7e-10)
"""A multiplication in a sparse factorisation without dense kernels."""

SERIES_PRODUCT = Price(2e-5)
"""A product of two terms, while a ray is checked in rational arithmetic."""

# Work that is only priced before it is done, from sizes alone.

EXACT_PRODUCT = Price(2e-7)
"""A product of two long integers, in a sum of squares that is multiplied out."""

LP_LAYOUT_TERM = Price(1e-4)
"""To find the patterns and lay out the node LP, for each nonlinear monomial."""

CONIC_BUILD = Price(5e-3)
CONIC_BUILD_ENTRY = Price(2e-6)
"""To find, assemble, lift and prove a relaxation, for each entry of its matrix."""

BASIC_FAMILY_TERM = Price(2e-4)
"""The conic solve of the basic family, for each term of a problem of low degree."""

CLARABEL_FILL = Price(5e-8)
"""An entry of fill in Clarabel's factor, in each iteration."""

SPARSE_PRODUCT = Price(3e-9)
SCHUR_IMAGE = Price(5e-10)
SCHUR_GATHER = Price(1e-9)
"""A multiplication in each of the three loops that form the Schur matrix of a sparse block."""

DENSE_BLOCK = Price(3e-5)
DENSE_IMAGE = Price(8e-9)
DENSE_PRODUCT = Price(2.5e-11)
"""The same for a dense block: once, for each entry of its images, and for a multiplication."""


def cholesky(side: float) -> float:
    """The nominal seconds to factor a dense matrix, and to solve with it a few times."""
    return 6e-12 * side**3 + 4e-9 * side**2
