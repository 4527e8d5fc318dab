"""Bounds from Bernstein coefficients, for nodes with few free variables.

On a box, a polynomial is a convex combination of its Bernstein coefficients, so the least of
them is a bound. Its error is quadratic in the box's width. For a variable of degree 1 the two
coefficients are the values at its ends, so on binaries this is complete enumeration.
"""

import math
from functools import cache

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats, Indices
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.model import flat_model, intervals_of
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.core.parts import Keeps, Part
from pyomo_patterns.core.rows import FlatRows

MAX_DEGREE = 60
"""In one variable. The table of weights has its cube as size."""

MAX_COEFFICIENTS = 2**18
"""Of one node. A larger tensor leaves the cache, and costs more than splitting it."""

_MERGED = 32
"""Neighbouring axes are transformed together up to this many coefficients, for fewer passes."""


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


class BernsteinBounder(Part):
    """For a polynomial problem without definitions."""

    name = "Bernstein nodes"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._rows = rows = flat_model(problem).rows
        self._ledger = ledger
        self._intervals = intervals_of(problem) if problem.constraints else None
        self._integer = problem.integer
        self._equality = [constraint.equality for constraint in problem.constraints]
        self._degrees = np.zeros(problem.size, np.int64)
        np.maximum.at(self._degrees, rows.factors.indices, rows.factors.data)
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
        return (1 + len(self._equality)) * (
            prices.BERNSTEIN_COEFFICIENT * self.size(lower, upper) + 5 * prices.ARRAY_PASS
        )

    def bound(self, node: Node) -> NodeResult:
        lower, upper = node.lower, node.upper
        if self.size(lower, upper) > MAX_COEFFICIENTS:
            self._ledger.effort += prices.ARRAY_PASS.spent(5)
            return NodeResult(-math.inf)
        count = 1 + len(self._equality)
        self._ledger.effort += prices.BERNSTEIN_COEFFICIENT.spent(count * self.size(lower, upper))
        self._ledger.effort += prices.ARRAY_PASS.spent(5 * (count + 3))
        binding = self._intervals.binding(lower, upper) if self._intervals else ()
        free = np.flatnonzero((lower < upper) & (self._degrees > 0))
        tensor = _Tensor(self._rows, free, self._degrees[free], lower, upper)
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
        self, rows: FlatRows, free: Indices, degrees: Indices, lower: Floats, upper: Floats
    ) -> None:
        self._rows = rows
        self.shape = tuple((degrees + 1).tolist())
        strides = np.zeros(len(lower) + 1, np.int64)
        strides[free] = [math.prod(self.shape[axis + 1 :]) for axis in range(len(free))]
        self._places = rows.factor_sums(strides[rows.factors.indices] * rows.factors.data).astype(
            int
        )
        fixed = lower.copy()
        fixed[free] = 1.0
        with np.errstate(all="ignore"):
            self._terms = rows.coefficients * rows.products(fixed)
            operations = 4 * (int(degrees.sum()) + rows.degree) + _MERGED * len(free) + 2
            reach = np.maximum(-lower, upper)
            sizes = rows.evaluator.sizes(reach, reach, rows.merged)
            self._errors = (np.diff(rows.matrix.indptr) + operations) * EPSILON * sizes
            self._maps: list[Floats] = []
            for variable, degree in zip(free.tolist(), degrees.tolist(), strict=True):
                own = _to_bernstein(degree, lower[variable], upper[variable])
                if self._maps and len(self._maps[-1]) * len(own) <= _MERGED:
                    last = self._maps.pop()
                    own = (last[:, None, :, None] * own[:, None]).reshape(len(last) * len(own), -1)
                self._maps.append(own)

    def coefficients(self, row: int) -> tuple[Floats, float]:
        """Of one of the rows, flattened, and a bound on their error."""
        own = slice(*self._rows.matrix.indptr[row : row + 2])
        with np.errstate(all="ignore"):
            values = np.bincount(self._places[own], self._terms[own], math.prod(self.shape))
            values = values.astype(float, copy=False)
            for transform in self._maps:  # each pass moves its axis from the front to the back
                values = values.reshape(len(transform), -1).T @ transform.T
        return values.ravel(), float(self._errors[row]) + UNDERFLOW**0.5
