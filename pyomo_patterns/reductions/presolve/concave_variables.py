"""A variable that has an optimum at an end of its range becomes a binary between the two."""

from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra.polynomials import compose_affine
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.core.parts import Keeps, Part
from pyomo_patterns.reductions.concavity import Concavity

_MOST_FILL = 16
"""The substitution may multiply the number of terms by this, and add the spare ones."""

_SPARE_TERMS = 5_000


class ConcaveVariables(Part):
    """The declaration for `ends_to_binaries`."""

    name = "concave variables"
    keeps = Keeps.AN_OPTIMUM
    needs_integrality = False
    checkable = False


def ends_to_binaries(problem: Problem) -> tuple[Problem, dict[int, tuple[float, float]]]:
    """The new problem, and for each new binary the values that 0 and 1 stand for."""
    concavity, box = Concavity(problem), (problem.lower, problem.upper)
    if not concavity.free:
        return problem, {}
    candidates = {v for v in problem.nonlinear_variables() if concavity.is_concave(v, *box)}
    candidates -= problem.binaries
    moved = {v for v in candidates if problem.lower[v] != 0}
    terms = sum(2 ** len(moved.intersection(monomial)) for monomial in problem.objective)
    if terms > _MOST_FILL * len(problem.objective) + _SPARE_TERMS:
        candidates -= moved
    ends = {v: (problem.lower.item(v), problem.upper.item(v)) for v in sorted(candidates)}
    maps = {
        v: (Fraction(a), Fraction(b) - Fraction(a))
        for v, (a, b) in ends.items()
        if (a, b) != (0, 1)
    }
    lower, upper, integer = problem.lower.copy(), problem.upper.copy(), problem.integer.copy()
    lower[list(ends)], upper[list(ends)], integer[list(ends)] = 0.0, 1.0, True
    objective = compose_affine(problem.objective, maps)
    return replace(problem, lower=lower, upper=upper, integer=integer, objective=objective), ends
