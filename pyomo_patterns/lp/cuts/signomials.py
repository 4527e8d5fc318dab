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
from pyomo_patterns.lp.kernels.planes import signomial_planes
from pyomo_patterns.lp.padding import padded
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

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
        places: list[int] = []
        numbers: list[float] = []
        lengths = []
        for monomial in problem.support() if self._known else ():
            form = self._of_term({monomial: 1})
            powers = form[1] if form else {}
            if form and len(powers) > 1 and any(a < 0 or a % 1 for a in powers.values()):
                concave = min(powers.values()) > 0 and sum(powers.values()) <= 1
                places += [0, atoms.assembly.index[monomial], *(1 + v for v in powers)]
                numbers += [form[0], concave, *map(float, powers.values())]
                lengths.append(2 + len(powers))
        self.applies = bool(lengths)
        self._layout = starts(lengths), np.array(places, np.int32)
        self._numbers = np.array(numbers, float)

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
        program.ledger.effort += prices.CUT.spent(2) + prices.ENTRY.spent(5 * len(self._numbers))
        box = program.low, program.high
        values, errors, wanted = signomial_planes(*self._layout, self._numbers, columns, *box)
        return padded(program, Compressed(*self._layout, values), errors, columns, wanted)


def _product(factors: list[tuple[Signomial, Fraction]]) -> Signomial:
    """Of signomials, each raised to a power."""
    powers: defaultdict[int, Fraction] = defaultdict(Fraction)
    for (_, own), power in factors:
        for variable, exponent in own.items():
            powers[variable] += exponent * power
    log = sum(form[0] * float(power) for form, power in factors)
    return log, {variable: exponent for variable, exponent in powers.items() if exponent}
