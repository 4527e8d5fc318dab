"""A polynomial problem over a box, free of any modelling tool."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.rounding import Floats, Mask


@dataclass(frozen=True)
class Constraint:
    """``body == 0`` or ``body >= 0``. A two-sided constraint becomes two of these."""

    body: Polynomial
    equality: bool = False
    name: str = ""
    merged: Mapping[Monomial, float] = field(default_factory=dict)
    """For each monomial whose terms partly cancelled, by how much their sizes as typed exceed
    the size of its coefficient: ``0.1 n + 100 <= 100.3`` has 200 for the constant."""
    defines: int | None = None
    """For a row that follows from a definition, and that nobody typed: its variable."""
    gate: Polynomial | None = None
    """For a row that keeps a point on one side of a jump: 1 where it does, and 0 where its terms
    cancel. A point gets no tolerance on such a row."""
    strict: bool = False
    """Whether a point needs ``body > 0`` where `gate` is 1. A relaxation takes the closure."""
    complementary: bool = False
    """Whether the body is -a b for factors that other rows keep nonnegative, and so is 0."""
    side: int = field(default=0, compare=False)
    """1 for a constraint's equality or lower side as typed, -1 for its upper side, and else 0."""


POLYNOMIAL = "polynomial"
QUOTIENT = "quotient"

EXTREMES = {"max": 1, "min": -1}
"""The operations that pick one of two arguments, each with the sign of its value less theirs."""

RAMP = "ramp"
"""The function max(x, 0)."""

_NO_FUNCTIONS = frozenset({POLYNOMIAL, QUOTIENT, *EXTREMES})

_HIGHEST_RATIONAL_POWER = 64
"""A power with a larger whole exponent is too long to compute exactly."""


@dataclass(frozen=True)
class Definition:
    """`variable` stands for an inner part of an expression, in variables with lower numbers.

    It equals its one argument if `operation` is `POLYNOMIAL`, and the first argument over the
    second for `QUOTIENT`. One of `EXTREMES` has two arguments, and any other operation names a
    function of one. Those arguments and a denominator are single variables. A point at which a
    definition has no value is not feasible.
    """

    variable: int
    operation: str
    arguments: tuple[Polynomial, ...]
    parameter: Fraction | None = None
    """The exponent of the function ``"power"``."""
    merged: Mapping[Monomial, float] = field(default_factory=dict)
    """As in `Constraint`, for the first argument. Its numbers are typed, as a row's are, so it
    is only known up to the same allowance."""

    @property
    def inputs(self) -> set[int]:
        """The variables in its arguments."""
        return {v for argument in self.arguments for monomial in argument for v in monomial}

    @property
    def is_function(self) -> bool:
        return self.operation not in _NO_FUNCTIONS

    @property
    def is_extreme(self) -> bool:
        return self.operation in EXTREMES

    @property
    def has_operand(self) -> bool:
        """Whether it is a quotient or a function. Any other says no more than its rows do."""
        return self.operation != POLYNOMIAL and self.operation not in EXTREMES

    @property
    def operands(self) -> tuple[int, int]:
        """The two variables of which it is the minimum or the maximum."""
        ((a,),), ((b,),) = self.arguments
        return a, b

    @property
    def is_rational(self) -> bool:
        """Whether its value at a rational point is rational, and is computed without rounding."""
        if (exponent := self.parameter) is not None:
            return exponent.denominator == 1 and abs(exponent) <= _HIGHEST_RATIONAL_POWER
        return self.operation in (POLYNOMIAL, QUOTIENT, *EXTREMES, RAMP, "abs")

    @property
    def operand(self) -> int:
        """The variable that is the denominator, or the function's argument."""
        ((variable,),) = self.arguments[-1]
        return variable


def reached(
    given: Iterable[int], inputs: Callable[[int], Iterable[int]], known: Container[int] = ()
) -> set[int]:
    """The `given` variables and their `inputs` at any depth, without entering those `known`."""
    found, stack = set(), list(given)
    while stack:
        if (v := stack.pop()) not in found and v not in known:
            found.add(v)
            stack += inputs(v)
    return found


def behind(
    given: Iterable[int], definitions: Mapping[int, Definition], known: Container[int] = ()
) -> set[int]:
    """The variables that are `reached` through the definitions."""
    return reached(given, lambda v: definitions[v].inputs if v in definitions else (), known)


class _Cache(list[Any]):
    """A list that is empty again once it has been pickled or deeply copied."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return _Cache, ()


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `objective` over the points of the box that satisfy `constraints`.

    A model that maximises is held with its objective negated and `maximise` set. Missing
    bounds are infinite, and a box with ``lower > upper`` somewhere is empty.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    integer: Mask
    objective: Polynomial
    constraints: tuple[Constraint, ...] = ()
    maximise: bool = False
    definitions: tuple[Definition, ...] = ()
    """Further conditions on a feasible point. Leaving them out relaxes the problem."""
    substituted: frozenset[int] = frozenset()
    """The `POLYNOMIAL` variables that have been multiplied out in the objective and the rows.
    One that is an operand keeps its defining row, and stays in its function's rows."""
    flat_models: list[Any] = field(default_factory=_Cache, repr=False)
    """Where `core.model.flat_model` keeps its results. Problems made by `replace` share it."""

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def binaries(self) -> frozenset[int]:
        """The variables that can only be 0 or 1, for which x^k = x."""
        chosen = self.integer & (self.lower >= 0) & (self.upper <= 1)
        return frozenset(np.flatnonzero(chosen).tolist())

    @property
    def unbounded(self) -> frozenset[int]:
        """The variables that lack a lower or an upper bound."""
        return frozenset(np.flatnonzero(np.isinf(self.lower) | np.isinf(self.upper)).tolist())

    @property
    def is_empty(self) -> bool:
        return bool((self.lower > self.upper).any())

    def polynomials(self) -> Iterator[Polynomial]:
        """The objective, then the body of each constraint."""
        yield self.objective
        for constraint in self.constraints:
            yield constraint.body

    def support(self) -> list[Monomial]:
        """The set A of the paper: every monomial that occurs, in order of appearance."""
        return list(dict.fromkeys(m for polynomial in self.polynomials() for m in polynomial))

    def nonlinear_variables(self) -> list[int]:
        """The variables that occur in a monomial of degree two or more."""
        return sorted({v for p in self.polynomials() for m in p if len(m) > 1 for v in m})

    def tied_variables(self) -> set[int]:
        """The variables that a definition gives a value, or takes one from."""
        return {d.variable for d in self.definitions} | self.argument_variables()

    def argument_variables(self) -> set[int]:
        return {v for d in self.definitions for p in d.arguments for m in p for v in m}

    def used_variables(self) -> set[int]:
        """The variables in the objective, in a row or in the arguments of a definition."""
        return self.argument_variables().union(*self.support())

    def in_user_sense(self, value: float) -> float:
        """A value of `objective` as a value of the model's own objective, and never -0.0."""
        return 0.0 - value if self.maximise else value + 0.0
