"""The monomials for which patterns are sought."""

from functools import cached_property

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits


class Support:
    """The exponents of a problem whose binaries are already reduced by x^k = x."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem = problem
        self.limits = limits
        self.exponents: dict[Monomial, None] = dict.fromkeys(problem.support())
        """The paper's A-bar, as an ordered set. A family adds those of its patterns."""

    @cached_property
    def binaries(self) -> frozenset[int]:
        return self.problem.binaries

    def nonlinear_exponents(self) -> list[Monomial]:
        return [monomial for monomial in self.exponents if len(monomial) > 1]
