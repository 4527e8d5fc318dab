"""The variables that have an optimum at an end of their range."""

import math
from collections import defaultdict
from dataclasses import replace

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.model import intervals_of


class Concavity:
    """A variable in no row and no definition has, if the objective is concave along it."""

    def __init__(self, problem: Problem) -> None:
        held = set().union(*(m for c in problem.constraints for m in c.body))
        self.free = set(range(problem.size)) - held - {d.variable for d in problem.definitions}
        self.free -= problem.argument_variables() if self.free else set()
        bending: defaultdict[int, Polynomial] = defaultdict(dict)
        for monomial, coefficient in problem.objective.items() if self.free else ():
            for variable, k in exponents(monomial):
                if k > 1 and variable in self.free:
                    at = monomial.index(variable)
                    lowered = monomial[:at] + monomial[at + 2 :]
                    bending[variable][lowered] = -polynomials.exact(coefficient) * k * (k - 1)
        self._rows = {variable: number for number, variable in enumerate(bending)}
        rows = tuple(map(Constraint, bending.values()))
        self._intervals = intervals_of(
            replace(problem, objective={}, constraints=rows, definitions=())
        )

    def is_concave(self, variable: int, lower: Floats, upper: Floats) -> bool:
        """Whether the variable is such a one on this box."""
        if variable not in self.free or math.isinf(upper[variable] - lower[variable]):
            return False
        row = self._rows.get(variable)
        return row is None or self._intervals.least_value(row + 1, lower, upper) >= 0
