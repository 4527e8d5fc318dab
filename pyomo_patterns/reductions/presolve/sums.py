"""Which sums the search multiplies out.

A sum that is only ever a factor is tighter multiplied out, since its products are then shared
between rows. One that is raised to a power keeps its variable, and with it its convexity.
"""

from math import prod

from pyomo_patterns.algebra.problem import POLYNOMIAL, Problem
from pyomo_patterns.errors import SizeError
from pyomo_patterns.limits import Limits
from pyomo_patterns.reformulation.substitution import operands, substituted

_MOST_TERMS = 40
"""That one product may turn into."""


def with_factors_multiplied_out(problem: Problem, limits: Limits) -> Problem:
    sums = {d.variable: d.arguments[0] for d in problem.definitions if d.operation == POLYNOMIAL}
    kept, binaries = operands(problem), problem.binaries
    if kept.issuperset(sums):
        return problem
    lengths: dict[int, int] = {}
    for variable, polynomial in sums.items():
        sizes = (prod(lengths.get(v, 1) for v in monomial) for monomial in polynomial)
        lengths[variable] = 1 if variable in kept else min(sum(sizes), _MOST_TERMS + 1)
    for monomial in problem.support():
        if held := [v for v in monomial if v in sums and v not in kept]:
            powers = {v for v in held if held.count(v) > 1}
            kept |= {v for v in powers if not binaries.issuperset(set().union(*sums[v]))}
            if len(monomial) > 1 and prod(lengths[v] for v in held if v not in kept) > _MOST_TERMS:
                kept.update(held)
    try:
        return substituted(problem, sums.keys() - kept, limits)
    except SizeError:
        return problem
