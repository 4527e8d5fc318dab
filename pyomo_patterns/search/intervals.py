"""Interval enclosures of polynomials and of their curvature, rounded outward."""

import math

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats, Mask
from pyomo_patterns.algebra.rows import coefficient_matrix


class Enclosure:
    """Interval evaluation of the rows of a matrix of rounded coefficients."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._count = matrix.shape[0]
        positive, negative = matrix.maximum(0), (-matrix).maximum(0)
        # Acts on (low, -high) to give (least, -most), so one product does all.
        self._both = sparse.block_array([[positive, negative], [negative, positive]], format="csr")
        self._both.eliminate_zeros()
        self._rounding = np.tile(np.diff(matrix.indptr) + 4, 2) * EPSILON

    def __call__(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        ends = np.concatenate([low, -high])
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = self._both @ np.abs(ends)
            sides = self._both @ ends - self._rounding * sizes - UNDERFLOW * (sizes > 0)
        sides[np.isnan(sides)] = -math.inf
        return sides[: self._count], -sides[self._count :]


class Curvature:
    """Finds the variables that have an optimum at an end of their range."""

    def __init__(self, problem: Problem) -> None:
        self._unconstrained = np.ones(problem.size, bool)
        for constraint in problem.constraints:
            self._unconstrained[list(polynomials.variables(constraint.body))] = False
        second: list[Polynomial] = [{} for _ in range(problem.size)]
        for monomial, coefficient in problem.objective.items():
            for variable, k in exponents(monomial):
                if k > 1 and self._unconstrained[variable]:
                    at = monomial.index(variable)
                    lowered = monomial[:at] + monomial[at + 2 :]
                    second[variable][lowered] = polynomials.exact(coefficient) * k * (k - 1)
        monomials, matrix = coefficient_matrix(second, problem.names)
        self._table, self._enclosure = MonomialTable(monomials), Enclosure(matrix)

    def concave(self, lower: Floats, upper: Floats) -> Mask:
        """The variables in no constraint, along which the objective is concave on this box."""
        _, most = self._enclosure(*self._table.ranges(lower, upper))
        return self._unconstrained & (most <= 0) & np.isfinite(upper - lower)
