"""Linear bounds on a product of real powers m = c * prod x_j^a_j of positive variables.

Its factors are variables of their own, whose products hide its convexity. From below, log m is
at least the linear L that has the secant of log x_j where a_j > 0 and a tangent elsewhere, and
exp(L) has tangents. That is exact if every a_j < 0. From above, m is concave if every a_j > 0 and
they sum to at most 1.
"""

from collections import defaultdict
from fractions import Fraction

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Definition
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import starts
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.padding import padded
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_ERROR = 1e-11
"""Relative to the size of the logarithms. It is far above their rounding and the allowance."""

_SMALLEST = 1e-9
"""No tangent touches nearer to 0 than this."""

_NARROW = 1e-6
"""No secant spans less than this share of its size."""


Signomial = tuple[float, dict[int, Fraction]]
"""log c, and the exponent of each variable."""


class Signomials(Separator):
    """For each column that is such a product, once the definitions are put in."""

    name = "signomial cuts"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    priority = 70

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        atoms = program.atoms
        problem = atoms.problem
        self._lower = problem.lower
        self._known: dict[int, Signomial] = {}
        for definition in problem.definitions:
            if form := self._of_definition(definition):
                self._known[definition.variable] = form
        rows = []
        for monomial in problem.support() if self._known else ():
            form = self._of_term({monomial: 1})
            powers = form[1] if form else {}
            if form and len(powers) > 1 and any(a < 0 or a % 1 for a in powers.values()):
                concave = min(powers.values()) > 0 and sum(powers.values()) <= 1
                rows.append((atoms.assembly.index[monomial], *form, concave))
        self.applies = bool(rows)
        self._own = np.array([row[0] for row in rows], np.int32)
        self._log = np.array([row[1] for row in rows])
        self._concave = np.array([row[3] for row in rows], bool)
        self._starts = starts(len(row[2]) for row in rows)
        self._bases = np.array([1 + v for row in rows for v in row[2]], np.int32)
        self._powers = np.array([float(a) for row in rows for a in row[2].values()])
        self._owner = np.repeat(np.arange(len(rows)), np.diff(self._starts))

    def _of_definition(self, definition: Definition) -> Signomial | None:
        first = self._of_term(definition.arguments[0])
        if first is None or definition.merged:
            return None
        if definition.operation == QUOTIENT:
            second = self._of_term(definition.arguments[1])
            return second and _product([(first, Fraction(1)), (second, Fraction(-1))])
        if definition.parameter is not None:
            return _product([(first, definition.parameter)])
        return first if definition.operation == POLYNOMIAL else None

    def _of_term(self, polynomial: Polynomial) -> Signomial | None:
        if len(polynomial) != 1:
            return None
        monomial: Monomial
        ((monomial, coefficient),) = polynomial.items()
        if not 0 < float(coefficient) < np.inf or (self._lower[list(monomial)] < 0).any():
            return None
        factors = [self._known.get(v, (0.0, {v: Fraction(1)})) for v in monomial]
        constant: Signomial = np.log(float(coefficient)), {}
        return _product([(factor, Fraction(1)) for factor in (constant, *factors)])

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.ARRAY_PASS.spent(6) + prices.ENTRY.spent(
            20 * len(self._bases)
        )
        a, owner, firsts = self._powers, self._owner, self._starts[:-1]
        low, high = program.low[self._bases], program.high[self._bases]
        x = columns[self._bases].clip(low, high).clip(_SMALLEST)
        value = np.exp(self._log + np.add.reduceat(a * np.log(x), firsts))
        above = self._concave & (columns[self._own] > value)

        # Each logarithm is replaced by the line through (at, log at) with this slope.
        width = np.maximum(high - low, _NARROW * low) * (1 + _ERROR)
        secant = (a > 0) & ~above[owner]
        at = np.where(secant, low, x)
        slope = a * np.where(secant, np.log1p(width / low) / width, 1 / x)
        logs = a * np.log(at)
        level = np.add.reduceat(slope * (x - at), firsts)
        height = np.exp(self._log + np.add.reduceat(logs, firsts) + level)
        sign = np.where(above, 1.0, -1.0)
        constant = height * (1 - np.add.reduceat(slope * x, firsts))
        size = 1 + np.abs(self._log) + np.add.reduceat(np.abs(logs) + np.abs(slope * x), firsts)

        def rows(first: Floats, second: Floats, rest: Floats) -> Floats:
            return np.insert(rest, np.repeat(firsts, 2), np.column_stack([first, second]).ravel())

        gradient, error = slope * height[owner], _ERROR * size
        places = rows(np.zeros_like(self._own), self._own, self._bases)
        indptr = (self._starts + 2 * np.arange(len(self._starts))).astype(np.int32)
        cuts = Compressed(indptr, places, rows(sign * constant, -sign, sign[owner] * gradient))
        errors = rows(error * size * height, 0 * error, error[owner] * np.abs(gradient))
        return padded(program, cuts, errors, columns, height > _SMALLEST)


def _product(factors: list[tuple[Signomial, Fraction]]) -> Signomial:
    """Of signomials, each raised to a power."""
    powers: defaultdict[int, Fraction] = defaultdict(Fraction)
    for (_, own), power in factors:
        for variable, exponent in own.items():
            powers[variable] += exponent * power
    log = sum(form[0] * float(power) for form, power in factors)
    return log, {variable: exponent for variable, exponent in powers.items() if exponent}
