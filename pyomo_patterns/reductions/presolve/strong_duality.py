"""An objective's bilinear terms give way to linear ones, by a follower's optimality conditions.

At a feasible point, each complementarity is 0, and so is a linear equation times any variable.
Where those are the conditions of a linear or quadratic program, one combination of them says that
its value equals its dual's. Added to the objective, it takes out products such as price * demand.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra import elimination
from pyomo_patterns.algebra.monomials import Monomial, is_bilinear, multiply
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, degree, variables
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.core.parts import Keeps, Part

_ROUNDS = 4
"""Of choosing the equations' factors. Each round sees the products of those before it."""

_MOST_TIES = 4
"""An equation with more equally good factors waits for a later round."""

_MOST_PRODUCTS = 3_000
"""Elimination takes the square of their number."""


class StrongDuality(Part):
    """The declaration for `with_dual_objective`."""

    name = "strong duality"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False


def with_dual_objective(problem: Problem) -> Problem:
    """The problem with an objective that is equal at each feasible point and has no bilinear term.

    It stays as it is if there is none, or if a relaxation would gain by breaking a complementarity.
    """
    pairs = [row.body for row in problem.constraints if row.complementary]
    if not (pairs and any(map(is_bilinear, problem.objective))):
        return problem
    zeros = pairs + _multiplied_equations(problem, pairs)
    equations: defaultdict[Monomial, elimination.Sparse] = defaultdict(dict)
    for number, zero in enumerate(zeros):
        for monomial in filter(is_bilinear, zero):
            equations[monomial][number] = Fraction(zero[monomial])
    if len(equations) > _MOST_PRODUCTS:
        return problem
    shortest_first = sorted(equations.items(), key=lambda item: len(item[1]))
    sides = ((own, -Fraction(problem.objective.get(m, 0))) for m, own in shortest_first)
    weights = elimination.solve(sides, lambda number, *_: Fraction(-len(zeros[number])))
    objective = dict(problem.objective)
    for number, weight in weights.items():
        for monomial, coefficient in zeros[number].items():
            add_term(objective, monomial, weight * Fraction(coefficient))
    gains = any(weights.get(number, 0) > 0 for number in range(len(pairs)))
    if gains or any(map(is_bilinear, objective)) or degree(objective) > degree(problem.objective):
        return problem
    return replace(problem, objective=objective)


def _multiplied_equations(problem: Problem, pairs: list[Polynomial]) -> list[Polynomial]:
    """Each linear equation times the variables with which most of its own are multiplied."""
    rows = [row.body for row in problem.constraints if row.equality and degree(row.body) == 1]
    partners: defaultdict[int, set[int]] = defaultdict(set)
    found: dict[tuple[int, int], Polynomial] = {}
    for _ in range(_ROUNDS):
        for polynomial in (problem.objective, *pairs, *found.values()):
            for a, b in filter(is_bilinear, polynomial):
                partners[a].add(b)
                partners[b].add(a)
        for number, row in enumerate(rows):
            counts = Counter(factor for v in variables(row) for factor in partners[v])
            most = max(counts.values(), default=0)
            best = sorted(factor for factor, count in counts.items() if count == most)
            for factor in best if len(best) <= _MOST_TIES else ():
                found[number, factor] = {multiply(m, (factor,)): c for m, c in row.items()}
    return list(found.values())
