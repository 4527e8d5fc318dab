"""The families that `auto` may start from."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from sys import maxsize

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.basic import basic_family
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.relaxation.linear.skeleton import missing_patterns

FamilyOf = Callable[[Problem, Limits], Family]

_LIGHT_FACTORS = 4
"""The lighter family splits wider products, since k factors cost 4^k coefficients."""


def _tree_family(problem: Problem, limits: Limits) -> Family:
    """McCormick's rows for each product, and a chain for the powers of each variable."""
    family = Family(problem, replace(limits, max_pattern_size=maxsize))
    family.extend(lambda _: missing_patterns(problem, problem, ()))
    family.limits = limits
    return family


LIGHTEST = "the expression tree"

STARTS: dict[str, FamilyOf] = {
    "the basic family": basic_family,
    "a lighter basic family": partial(basic_family, widest=_LIGHT_FACTORS, shifted_chains=False),
    LIGHTEST: _tree_family,
}
"""The families that `auto` may start from, the tightest first."""
