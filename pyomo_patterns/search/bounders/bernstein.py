"""Bounds from Bernstein coefficients, for nodes with few free variables.

On a box, a polynomial is a convex combination of its Bernstein coefficients, so the least of
them is a bound. Its error is quadratic in the box's width. For a variable of degree 1 the two
coefficients are the values at its ends, so on binaries this is complete enumeration.
"""

import math
from functools import cache

import numpy as np

from pyomo_patterns.algebra.evaluator import Evaluator
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import UNDERFLOW, Floats, Indices
from pyomo_patterns.search.kernels.intervals import Intervals
from pyomo_patterns.search.layout import Layout
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.nodes import Node, NodeResult

MAX_DEGREE = 60
"""In one variable. The table of weights has its cube as size."""

MAX_COEFFICIENTS = 2**18
"""Of one node. A larger tensor leaves the cache, and costs more than splitting it."""

_MERGED = 32
"""Neighbouring axes are transformed together up to this many coefficients, for fewer passes."""

_PER_COEFFICIENT, _PER_ROW = 1.5e-8, 1e-4
"""Nominal seconds."""


@cache
def _weights(degree: int) -> Floats:
    """Entry (j, k, i): the weight of u^i l^(k-i) in coefficient j of x^k on [l, u]."""
    span = range(degree + 1)
    return np.array(
        [
            [
                [
                    math.comb(j, i) * math.comb(degree - j, k - i) / math.comb(degree, k)
                    if i <= k
                    else 0.0
                    for i in span
                ]
                for k in span
            ]
            for j in span
        ]
    )


def _to_bernstein(degree: int, lower: float, upper: float) -> Floats:
    """The matrix from the coefficients of 1, x, ..., x^degree to Bernstein coefficients."""
    if degree == 1:
        return np.array([[1.0, lower], [1.0, upper]])
    powers = np.full((2, degree + 1), [[lower], [upper]])
    powers[:, 0] = 1.0
    of_lower, of_upper = np.cumprod(powers, axis=1)
    span = np.arange(degree + 1)
    return (_weights(degree) * (of_lower[span[:, None] - span] * of_upper)).sum(axis=2)


class BernsteinBounder:
    """For a polynomial problem without definitions."""

    name = "Bernstein nodes"

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._evaluator = evaluator = Evaluator(problem)
        self._ledger = ledger
        self._intervals = Intervals(Layout(problem)) if problem.constraints else None
        self._integer = problem.integer
        self._equality = [constraint.equality for constraint in problem.constraints]
        table = evaluator.table
        self._degrees = np.zeros(problem.size, np.int64)
        np.maximum.at(self._degrees, table.variable[1:], table.exponent[1:])
        # A degree that is too high counts as a tensor that is too large.
        self._bits = np.where(self._degrees > MAX_DEGREE, 1e3, np.log2(self._degrees + 1))

    def size(self, lower: Floats, upper: Floats) -> float:
        """The number of coefficients of one polynomial on this box."""
        bits = float(self._bits[lower < upper].sum())
        return 2.0**bits if bits < 100 and np.isfinite(upper - lower).all() else math.inf

    def enumerates(self, lower: Floats, upper: Floats) -> bool:
        """Whether the coefficients are the values at all points of the box."""
        free = lower < upper
        return bool((self._integer & (upper - lower == 1) & (self._degrees == 1))[free].all())

    def effort(self, lower: Floats, upper: Floats) -> float:
        """The nominal seconds of all the polynomials' coefficients on this box."""
        return (1 + len(self._equality)) * (_PER_COEFFICIENT * self.size(lower, upper) + _PER_ROW)

    def bound(self, node: Node) -> NodeResult:
        lower, upper = node.lower, node.upper
        if self.size(lower, upper) > MAX_COEFFICIENTS:
            self._ledger.effort += _PER_ROW
            return NodeResult(-math.inf)
        self._ledger.effort += self.effort(lower, upper) + 3 * _PER_ROW
        binding = self._intervals.binding(lower, upper) if self._intervals else ()
        free = np.flatnonzero((lower < upper) & (self._degrees > 0))
        tensor = _Tensor(self._evaluator, free, self._degrees[free], lower, upper)
        values, error = tensor.coefficients(0)
        exact = self.enumerates(lower, upper)
        for number in np.flatnonzero(binding).tolist():
            body, slack = tensor.coefficients(number + 1)
            sides = (body < -slack, body > slack) if self._equality[number] else (body < -slack,)
            for fails in sides:
                if exact or fails.all():
                    values[fails] = math.inf
        place = int(values.argmin())
        if not (math.isfinite(error) and values[place] > -math.inf):
            return NodeResult(-math.inf, doubtful=True)

        position = np.array(np.unravel_index(place, tensor.shape), np.int64)
        point, errors = lower.copy(), np.zeros(len(lower))
        point[free] += (upper - lower)[free] * position / self._degrees[free]
        shaped = values.reshape(tensor.shape)
        for axis in np.flatnonzero(self._degrees[free] > 1).tolist():
            line = shaped[(*position[:axis], slice(None), *position[axis + 1 :])]
            with np.errstate(invalid="ignore"):
                errors[free[axis]] = np.abs(np.diff(line, 2)).max() * len(line)
        bound = float(values[place]) - error
        return NodeResult(bound, point, np.nan_to_num(errors, posinf=0.0), bound)


class _Tensor:
    """The Bernstein coefficients on one box, with the fixed variables substituted."""

    def __init__(
        self, evaluator: Evaluator, free: Indices, degrees: Indices, lower: Floats, upper: Floats
    ) -> None:
        self._evaluator = evaluator
        self.shape = tuple((degrees + 1).tolist())
        strides = np.zeros(len(lower) + 1, np.int64)
        strides[free] = [math.prod(self.shape[axis + 1 :]) for axis in range(len(free))]
        table = evaluator.table
        self._places = (strides[table.variable] * table.exponent)[table.factors].sum(axis=0)
        fixed = lower.copy()
        fixed[free] = 1.0
        with np.errstate(all="ignore"):
            self._factors = table.values(fixed)
            self._errors = evaluator.errors(
                np.maximum(-lower, upper), 4 * int(degrees.sum()) + _MERGED * len(free)
            )
            self._maps: list[Floats] = []
            for variable, degree in zip(free.tolist(), degrees.tolist(), strict=True):
                own = _to_bernstein(degree, lower[variable], upper[variable])
                if self._maps and len(self._maps[-1]) * len(own) <= _MERGED:
                    last = self._maps.pop()
                    own = (last[:, None, :, None] * own[:, None]).reshape(len(last) * len(own), -1)
                self._maps.append(own)

    def coefficients(self, row: int) -> tuple[Floats, float]:
        """Of one of the evaluator's polynomials, flattened, and a bound on their error."""
        matrix = self._evaluator.matrix
        own = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns = matrix.indices[own]
        with np.errstate(all="ignore"):
            terms = matrix.data[own] * self._factors[columns]
            values = np.bincount(self._places[columns], terms, math.prod(self.shape)).astype(
                float, copy=False
            )
            for transform in self._maps:  # each pass moves its axis from the front to the back
                values = values.reshape(len(transform), -1).T @ transform.T
        return values.ravel(), float(self._errors[row]) + UNDERFLOW**0.5
