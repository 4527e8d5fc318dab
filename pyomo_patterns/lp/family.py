"""The patterns of the node LP."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.basic import basic_family
from pyomo_patterns.patterns.conditions import Description, Localizer
from pyomo_patterns.patterns.constraint_products import find_constraint_products

_MINOR: Description = (Localizer(((), (0,), (1,))),)

_WIDEST = 4
"""Factors of a multilinear pattern. The simplex method is slow on the dense rows of a wider one."""

_MOST_MINORS = 3_000

_MOST_PRODUCT_WORK = 300_000
"""Moments times the terms of all inequalities, up to which their products are looked for."""


@dataclass(frozen=True)
class Minor(Pattern):
    """The moment matrix of order 1 in two variables, without the rows for their bounds."""

    def describe(self) -> Description:
        return _MINOR


def node_family(problem: Problem, limits: Limits) -> tuple[Problem, list[Pattern]]:
    """The problem with x^k = x applied to its binaries, and patterns for it.

    They are the basic family, and whatever else needs no further moment.
    """
    if problem.binaries:
        reduced = Frame(np.zeros(problem.size), np.ones(problem.size)).apply(problem)
        pairs = zip(reduced.constraints, problem.constraints, strict=True)
        rows = tuple(replace(new, defines=old.defines) for new, old in pairs)
        problem = replace(problem, objective=reduced.objective, constraints=rows)
    family = basic_family(problem, limits, _WIDEST)
    known = family.exponents
    terms = sum(len(c.body) for c in problem.constraints if not c.equality)
    if len(known) * terms <= _MOST_PRODUCT_WORK:
        family.extend(find_constraint_products)
    minors = [
        Minor(((m[0],), (m[1],)))
        for m in known
        if len(m) == 2 and m[0] < m[1] and (m[0], m[0]) in known and (m[1], m[1]) in known
    ]
    return problem, [*family.patterns, *(minors if len(minors) <= _MOST_MINORS else ())]
