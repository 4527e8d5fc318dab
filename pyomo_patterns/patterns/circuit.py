"""The circuit pattern (section 5.4), dual to sums of nonnegative circuit polynomials.

If beta = sum_i w_i alpha_i with positive weights that add up to 1, and each x^alpha_i is
nonnegative on the box, then |x^beta| = prod_i (x^alpha_i)^w_i. The geometric mean is concave,
so the moments satisfy this with "at most": a power cone.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.ranges import MonomialTable, moment_range
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.conditions import Description, GeometricMean
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.support import Support

MAX_DENOMINATOR = 10_000
"""Of the weights. The exact check of a certificate raises numbers to this power."""

_CIRCUITS_PER_MONOMIAL = 4
"""The simplices that are tried around one monomial. Each costs a linear program."""


@dataclass(frozen=True)
class Circuit(Pattern):
    """A monomial, then the vertices of a simplex around it.

    Motzkin's is ``Circuit([m.x**2 * m.y**2, 1, m.x**4 * m.y**2, m.x**2 * m.y**4])``.
    """

    @cached_property
    def _weights(self) -> tuple[Fraction, ...] | None:
        """The barycentric coordinates, if they exist and are all positive."""
        if len(self.generators) < 3:
            return None
        inner, *outer = self.generators
        system = _convex_combination(outer, self.generators)
        side = _convex_combination([inner], self.generators)[:, 0]
        guess = np.linalg.lstsq(system, side)[0]
        weights = tuple(Fraction(w).limit_denominator(MAX_DENOMINATOR) for w in guess)
        holds = (system.astype(int).astype(object) @ np.array(weights) == side).all()
        return weights if holds and min(weights) > 0 else None

    def describe(self) -> Description:
        if self._weights is None:
            raise PatternsError(
                "A circuit's first monomial must lie strictly inside the simplex of the others."
            )
        outer = tuple((j,) for j in range(1, len(self.generators)))
        return (GeometricMean(outer, self._weights, (0,)),)

    def _instances(self, support: Support) -> tuple[Pattern]:
        box = support.problem.lower, support.problem.upper
        if any(moment_range(vertex, *box)[0] < 0 for vertex in self.generators[1:]):
            raise PatternsError("The outer monomials of a circuit must be nonnegative on the box.")
        return (self,)


def _convex_combination(points: Sequence[Monomial], space: Sequence[Monomial]) -> Floats:
    """The exponents of `points` as columns, over the variables of `space`, above a row of 1."""
    counts = [Counter(point) for point in points]
    rows = [[count[variable] for count in counts] for variable in sorted(set().union(*space))]
    return np.array([*rows, [1] * len(points)], float)


def find_circuits(family: Family) -> Iterator[Pattern]:
    """Around each monomial, simplices of monomials that can pay for it.

    Those are the nonnegative ones with a positive cost or a place in a constraint. One linear
    program finds the simplex that leans most on the constant, the others each on one vertex.
    """
    from scipy.optimize import linprog  # slow to import

    problem = family.problem
    support = [monomial for monomial in problem.support() if monomial]
    least, _ = MonomialTable(support).ranges(problem.lower, problem.upper)
    constrained = {monomial for c in problem.constraints for monomial in c.body}
    nonlinear = set(problem.nonlinear_variables())
    payers: defaultdict[int, list[Monomial]] = defaultdict(list)
    inner = []
    for monomial, low in zip(support, least, strict=True):
        pays = low >= 0 and problem.objective.get(monomial, 0) > 0
        if monomial[0] in nonlinear and (pays or (low >= 0 and monomial in constrained)):
            payers[monomial[0]].append(monomial)
        if not pays or monomial in constrained:
            inner.append(monomial)

    for monomial in inner:
        own = set(monomial)
        near = [m for v in sorted(own) for m in payers[v] if own.issuperset(m) and m != monomial]
        if not near:
            continue
        points = [ONE, *sorted(near, key=lambda m: -abs(float(problem.objective.get(m, 0))))]
        system = _convex_combination(points, [monomial])
        side = _convex_combination([monomial], [monomial])[:, 0]
        for favourite in np.eye(_CIRCUITS_PER_MONOMIAL, len(points))[: len(points)]:
            answer = linprog(-favourite, A_eq=system, b_eq=side, method="highs-ds")
            if not answer.success:
                break
            vertices = [points[i] for i in np.flatnonzero(answer.x > 0.5 / MAX_DENOMINATOR)]
            circuit = Circuit((monomial, *vertices))
            if circuit._weights:
                yield circuit
