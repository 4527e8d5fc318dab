"""What a certificate holds. Plain data, shared by the producer, the file and the checker.

Pickles of release 1.0 hold an `Argument` and a `Statement`, so their tuples keep their fields.
"""

from fractions import Fraction
from math import inf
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


POLYNOMIAL = "polynomial"
QUOTIENT = "quotient"

EXTREMES = {"max": 1, "min": -1}
"""The operations that pick one of two arguments, each with the sign of its value less theirs."""

RAMP = "ramp"
"""The function max(x, 0)."""


class Definition(NamedTuple):
    """`variable` equals a polynomial, a quotient, a function or an extreme of variables before it.

    A denominator and the arguments of a function or an extreme are single variables. A point at
    which a definition has no value is not feasible.
    """

    variable: int
    operation: str
    arguments: tuple[Polynomial, ...]
    parameter: Number | None = None
    """The exponent of the function ``"power"``."""

    @property
    def operand(self) -> int:
        """The variable that is the denominator, or the function's argument."""
        ((variable,),) = self.arguments[-1]
        return variable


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
    definitions: tuple[Definition, ...] = ()
    unknowns: int = 0
    """The last so many variables lie in [-1, 1], and stand for the errors of rounded constants.
    No file has any: they come from the model with which a statement is compared."""

    @property
    def first_unknown(self) -> float:
        """The number of the first of them; infinity if there is none."""
        return len(self.variables) - self.unknowns if self.unknowns else inf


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

    The rows are the constraints, and then those that the steps have added on the way from the
    root. A negative number counts from the last of them.
    """

    factors: tuple[Limit, ...] = ()
    """Each holds on the box, and stands for its monomial's distance from its end."""
    products: tuple[Product, ...] = ()
    multiples: tuple[Multiple, ...] = ()
    means: tuple[Mean, ...] = ()


class Step(NamedTuple):
    """Adds `sum` as a row. Each of `bounds` holds, since that row would fail beyond it."""

    sum: Sum
    bounds: tuple[Limit, ...]


class ByRow(NamedTuple):
    """Each of `bounds` holds in turn, since the row would fail beyond it.

    Without any bounds, the row fails on the whole box, and no point is left.
    """

    row: int
    bounds: tuple[Limit, ...]


class ByDefinition(NamedTuple):
    """As `ByRow`, for the definition of `variable`."""

    variable: int
    bounds: tuple[Limit, ...]


class Consequence(NamedTuple):
    """Adds one of the rows that the definition of `variable` implies on any box."""

    variable: int
    position: int


class Powers(NamedTuple):
    """Adds the row ``left - right == 0``: two products of `base` and of variables defined as
    its powers, whose exponents have the same total."""

    base: int
    left: Monomial
    right: Monomial


class Norm(NamedTuple):
    """Adds the row ``variable >= sum of a * m``, for the root of a sum of squares c * m^2.

    It holds by Cauchy's inequality, since the sum of a^2 / c is at most 1.
    """

    variable: int
    side: Polynomial


class Restatement(NamedTuple):
    """Adds the row `body`, which is an earlier row with polynomial definitions multiplied out."""

    row: int
    body: Polynomial


class Rounding(NamedTuple):
    """Adds a row in integer variables alone, divided by the greatest common divisor of their
    coefficients, with its constant rounded down."""

    row: int


class Enclosure(NamedTuple):
    """Adds the row that a polynomial in x is above, or else below, `variable` = f(x)."""

    variable: int
    above: bool
    coefficients: tuple[Number, ...]
    """From the constant up."""
    span: tuple[Number, Number] | None = None
    """Where it holds, which includes the proven range of x. None stands for that range."""


class Cutoff(NamedTuple):
    """Adds the row that the objective is at least as good as `value`.

    This loses no point that beats the claimed bound, if that is no better than `value`.
    """

    value: Number
    objective: int
    """Which form of the objective: see `Tree.forms`."""


AnyStep = (
    Step
    | ByRow
    | ByDefinition
    | Consequence
    | Powers
    | Norm
    | Restatement
    | Rounding
    | Enclosure
    | Cutoff
)


class Axis(NamedTuple):
    """A variable x lies in [lower, upper], and is written as centre + radius * s."""

    lower: Number
    upper: Number
    centre: Number
    radius: Number


class Leaf(NamedTuple):
    """`sum`, in the variables s, proves the bound on a node's box."""

    objective: int | None
    """Which form of the objective, or None if `sum` proves that there is no point."""
    sum: Sum
    box: tuple[tuple[int, Axis], ...] = ()
    """A variable that is not listed has its proven bounds, and is its own s."""


class Split(NamedTuple):
    """The first child has ``variable <= below``, and the second ``variable >= above``."""

    variable: int
    below: Number
    above: Number


class Node(NamedTuple):
    steps: tuple[AnyStep, ...]
    ending: Split | Leaf | None
    """None if the steps leave no point."""


class Form(NamedTuple):
    """A polynomial that is at least as good as the objective at each feasible point.

    Once definitions are multiplied out, it is better by the sum of weight * constraint.
    """

    polynomial: Polynomial
    weights: tuple[tuple[int, Number], ...] = ()
    """Pairs (constraint, weight). Only an equality has a negative weight."""


class Tree(NamedTuple):
    """The argument for a statement."""

    nodes: tuple[Node, ...]
    """A node that splits is followed by all of its first subtree, and then by the second."""
    forms: tuple[Form, ...] = ()
    """Forms 1, 2, ... of the objective. Form 0 is as stated."""


class Argument(NamedTuple):
    """The argument in version 1 of the format: a single node, whose box lists every variable."""

    steps: tuple[Step, ...]
    box: tuple[Axis, ...]
    sum: Sum

    def as_tree(self, statement: Statement) -> Tree:
        infeasible = statement.bound == (-inf if statement.maximise else inf)
        leaf = Leaf(None if infeasible else 0, self.sum, tuple(enumerate(self.box)))
        complete = len(self.box) == len(statement.variables)
        return Tree((Node(self.steps, leaf if complete else None),))
