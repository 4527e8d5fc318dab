"""What a certificate holds. Plain data, shared by the producer, the file and the checker."""

from fractions import Fraction
from typing import NamedTuple

Number = int | float | Fraction
"""A float stands for exactly its binary value. Only the ends of ranges may be infinite."""

Monomial = tuple[int, ...]
"""Sorted variable numbers, one for each factor: x0^2 x3 is (0, 0, 3)."""

Polynomial = dict[Monomial, Number]


class Variable(NamedTuple):
    name: str
    lower: Number
    upper: Number
    integer: bool


class Constraint(NamedTuple):
    """``body == 0`` or ``body >= 0``."""

    name: str
    equality: bool
    body: Polynomial


class Limit(NamedTuple):
    """``monomial <= end`` if `upper`, else ``monomial >= end``."""

    monomial: Monomial
    upper: bool
    end: Number


class Statement(NamedTuple):
    """No feasible point that meets `assumptions` has a better objective than `bound`."""

    variables: tuple[Variable, ...]
    maximise: bool
    objective: Polynomial
    constraints: tuple[Constraint, ...]
    omitted: tuple[str, ...]
    """The names of the model's constraints that are left out, which can only weaken a bound."""
    assumptions: tuple[Limit, ...]
    bound: Number


class Product(NamedTuple):
    """weight * row * factors * (sum of the squares of vector . basis), which is nonnegative.

    `row` may be None, and without a basis there are no squares to multiply by.
    """

    weight: Number
    row: int | None
    factors: tuple[int, ...] = ()
    """Positions in `Sum.factors`."""
    basis: tuple[Monomial, ...] = ()
    vectors: tuple[tuple[Number, ...], ...] = ()


class Multiple(NamedTuple):
    """An equality times any polynomial, which is zero."""

    row: int
    multiplier: Polynomial


class Mean(NamedTuple):
    """sum of c_i * outer_i, plus d * inner: nonnegative by the AM-GM inequality.

    The weight of outer_i in the means is its share of the sum of `shares`.
    """

    outer: tuple[Monomial, ...]
    shares: tuple[int, ...]
    coefficients: tuple[Number, ...]
    inner: Monomial
    coefficient: Number


class Sum(NamedTuple):
    """A polynomial that is nonnegative at each feasible point, term by term.

    The rows are the constraints, and then the sums of the earlier steps.
    """

    factors: tuple[Limit, ...] = ()
    """Each holds on the box, and stands for ``end - monomial`` or ``monomial - end``."""
    products: tuple[Product, ...] = ()
    multiples: tuple[Multiple, ...] = ()
    means: tuple[Mean, ...] = ()


class Step(NamedTuple):
    """Each of `bounds` holds, since `sum` would be negative beyond it."""

    sum: Sum
    bounds: tuple[Limit, ...]


class Axis(NamedTuple):
    """A variable x lies in [lower, upper], and is written as centre + radius * s."""

    lower: Number
    upper: Number
    centre: Number
    radius: Number


class Argument(NamedTuple):
    """`steps` show that the feasible points lie in `box`, on which `sum` proves the bound."""

    steps: tuple[Step, ...]
    box: tuple[Axis, ...]
    """Empty if the steps leave no point."""
    sum: Sum
    """In the variables s."""
