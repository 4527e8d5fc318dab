"""An objective variable, which is free and only held by t >= f(x) or t = f(x), gives way to f."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial, add_term
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats, round_down, round_up


class ObjectiveVariable(NamedTuple):
    """A variable that has been replaced by `polynomial`."""

    variable: int
    polynomial: Polynomial
    upward: bool
    """Whether rounding its value up is the way that keeps its row."""

    def value(self, point: Floats) -> float:
        exact = polynomials.evaluate(self.polynomial, point.tolist())
        return round_up(exact) if self.upward else round_down(exact)


def substitute_objective_variables(problem: Problem) -> tuple[Problem, list[ObjectiveVariable]]:
    is_free = (problem.lower == -math.inf) & (problem.upper == math.inf)
    is_free[[d.variable for d in problem.definitions]] = False
    if not is_free.any():
        return problem, []
    uses = Counter(v for c in problem.constraints for monomial in c.body for v in monomial)
    excluded = problem.tied_variables().union(problem.nonlinear_variables())
    objective, kept, substituted = dict(problem.objective), [], []
    lower, upper = problem.lower.copy(), problem.upper.copy()

    def is_objective_variable(variable: int, coefficient: Coefficient, equality: bool) -> bool:
        cost = objective.get((variable,), 0)
        alone = uses[variable] == 1 and variable not in excluded and not problem.integer[variable]
        pushes = cost != 0 and (equality or (cost > 0) == (coefficient > 0))
        return bool(is_free[variable]) and alone and pushes

    for constraint in problem.constraints:
        linear = ((m[0], c) for m, c in constraint.body.items() if len(m) == 1)
        found = next(
            (pair for pair in linear if is_objective_variable(*pair, constraint.equality)), None
        )
        if found is None:
            kept.append(constraint)
            continue
        variable, lead = found[0], Fraction(found[1])
        value: Polynomial = {
            m: _over(c, -lead) for m, c in constraint.body.items() if m != (variable,)
        }
        cost = Fraction(objective.pop((variable,)))
        for monomial, coefficient in value.items():
            add_term(objective, monomial, _over(coefficient, 1 / cost))
        substituted.append(ObjectiveVariable(variable, value, lead > 0))
        lower[variable] = upper[variable] = 0.0
    changed = replace(
        problem, objective=objective, constraints=tuple(kept), lower=lower, upper=upper
    )
    return changed, substituted


def _over(coefficient: Coefficient, divisor: Fraction) -> Coefficient:
    """The exact quotient, which stays a float in the usual case of a divisor of 1 or -1."""
    return coefficient * int(divisor) if divisor in (1, -1) else Fraction(coefficient) / divisor
