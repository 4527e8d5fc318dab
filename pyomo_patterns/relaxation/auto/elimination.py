"""Helper variables, which an equation defines as a polynomial in others, taken out of the blocks.

Multiples of the equations rewrite each monomial with a helper in the remaining variables. The
moment relaxation of those alone then reaches a degree that is out of reach for all together.
"""

from collections.abc import Iterator
from dataclasses import replace

from pyomo_patterns.algebra.monomials import Monomial, multiply, reduce_binaries
from pyomo_patterns.algebra.polynomials import variables
from pyomo_patterns.algebra.problem import Constraint, Problem, reached
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.constraint_products import bounded_constraints, equality_times

_MOST_MONOMIALS = 3_000
"""That the rewriting may pass through. No budget has room for the blocks of more."""


def without_helpers(problem: Problem) -> tuple[Problem, list[Pattern]] | None:
    """A problem with the support that the rewriting ends in, and the multiples that it needs.

    The rows keep their numbers. None if there is no helper, or the rewriting grows too large.
    """
    support = problem.support()
    rows = dict(_helpers(problem)) if len(support) < _MOST_MONOMIALS else {}
    if not rows:
        return None
    seen, pending, binaries = dict.fromkeys(support), support, problem.binaries
    multiples: list[Pattern] = []
    while pending:
        monomial = pending.pop()
        helper = max(rows.keys() & monomial, default=None)
        if helper is None or len(monomial) == 1:
            continue
        position = monomial.index(helper)
        rest = monomial[:position] + monomial[position + 1 :]
        multiples.append(equality_times(rows[helper], rest))
        for term in problem.constraints[rows[helper]].body:
            if (product := reduce_binaries(multiply(rest, term), binaries)) not in seen:
                seen[product] = None
                pending.append(product)
        if len(seen) > _MOST_MONOMIALS:
            return None
    ends: list[Monomial] = [monomial for monomial in seen if rows.keys().isdisjoint(monomial)]
    constraints = tuple(
        row if rows.keys().isdisjoint(variables(row.body)) else Constraint({})
        for row in problem.constraints
    )
    return replace(problem, objective=dict.fromkeys(ends, 1), constraints=constraints), multiples


def _helpers(problem: Problem) -> Iterator[tuple[int, int]]:
    """Each helper of a nonlinear term, with its nonlinear equation. None depends on itself."""
    nonlinear = set(problem.nonlinear_variables()) - problem.binaries
    inputs: dict[int, set[int]] = {}
    for number in bounded_constraints(problem):
        row = problem.constraints[number]
        multiplied = {v for monomial in row.body if len(monomial) > 1 for v in monomial}
        if not (row.equality and multiplied):
            continue
        own = variables(row.body)
        for helper in sorted((own & nonlinear) - multiplied - inputs.keys(), reverse=True):
            if helper not in reached(own - {helper}, lambda v: inputs.get(v, ())):
                inputs[helper] = own - {helper}
                yield helper, number
                break
