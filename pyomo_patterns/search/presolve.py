"""Exact rewritings that make a problem easier to search, and the way back from them.

Each keeps the optimal value: a variable that only carries the objective is substituted, a
variable with an optimum at an end of its range becomes a binary, and narrow boxes are centred.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, compose_affine
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats, round_down, round_up
from pyomo_patterns.relaxation.auto.basic import narrow_variables, off_centre
from pyomo_patterns.search.intervals import Curvature
from pyomo_patterns.tightening.domain import derive_domain

_VERY_NARROW = 1e5
"""Half-widths from 0 at which even a cubic loses all its digits to cancellation."""

_MAX_FILL, _SPARE_FILL = 16, 5_000
"""Turning variables into binaries may multiply the terms by the first and add the second."""


@dataclass(frozen=True, eq=False)
class Presolved:
    """`problem` has the variables of the original, some of them rescaled or fixed."""

    problem: Problem
    frame: Frame
    ends: dict[int, tuple[float, float]]
    """For each new binary, the values of the original variable at 0 and at 1."""
    definitions: list[tuple[int, Polynomial, bool]]
    """For each substituted variable: its value, and whether rounding it up is the safe way."""

    def restore(self, point: Floats) -> Floats:
        x = self.frame.to_original(point)
        for variable, values in self.ends.items():
            x[variable] = values[int(point[variable] > 0.5)]
        for variable, value, upward in reversed(self.definitions):
            x[variable] = (round_up if upward else round_down)(
                polynomials.evaluate(value, x.tolist())
            )
        return x


def presolve(source: Problem) -> Presolved:
    problem, definitions = _substitute_objective_variables(source)
    needed = problem.nonlinear_variables()
    problem = derive_domain(problem, needed, tighten=True).problem
    frame = Frame(np.zeros(problem.size), np.ones(problem.size))
    if problem.is_empty:
        return Presolved(problem, frame, {}, definitions)
    problem, ends = _ends_to_binaries(problem)
    # An exact substitution hides a variable's size from the propagator's allowance for rounding,
    # which could then find 0.1 + 0.2 x <= 0.3 infeasible at x = 1. So fixed variables stay, and
    # one in a constraint is centred only if its given box leaves no choice.
    constrained = set().union(*(polynomials.variables(c.body) for c in problem.constraints))
    given = [v for v in needed if source.upper[v] - source.lower[v] < math.inf]
    movable = set(given).difference(constrained).union(off_centre(source, given, _VERY_NARROW))
    narrow = [v for v in narrow_variables(source, given) if v in movable and not problem.integer[v]]
    fitted, moves = Frame.fit(problem, narrow, narrow), problem.lower < problem.upper
    frame = Frame(np.where(moves, fitted.centre, 0.0), np.where(moves, fitted.radius, 1.0))
    return Presolved(_fix_unused(frame.apply(problem)), frame, ends, definitions)


def _substitute_objective_variables(
    problem: Problem,
) -> tuple[Problem, list[tuple[int, Polynomial, bool]]]:
    """Replace t by f(x) where the objective pushes t against its only constraint, t >= f(x)."""
    uses = Counter(v for c in problem.constraints for monomial in c.body for v in monomial)
    nonlinear = set(problem.nonlinear_variables())
    objective, kept = dict(problem.objective), []
    definitions: list[tuple[int, Polynomial, bool]] = []
    lower, upper = problem.lower.copy(), problem.upper.copy()

    def is_carrier(variable: int, coefficient: polynomials.Coefficient, equality: bool) -> bool:
        cost = objective.get((variable,), 0)
        free = lower[variable] == -math.inf and upper[variable] == math.inf
        alone = uses[variable] == 1 and variable not in nonlinear and not problem.integer[variable]
        return free and alone and cost != 0 and (equality or (cost > 0) == (coefficient > 0))

    for constraint in problem.constraints:
        linear = ((m[0], c) for m, c in constraint.body.items() if len(m) == 1)
        found = next((pair for pair in linear if is_carrier(*pair, constraint.equality)), None)
        if found is None:
            kept.append(constraint)
            continue
        variable, lead = found[0], Fraction(found[1])
        value: Polynomial = {
            m: -Fraction(c) / lead for m, c in constraint.body.items() if m != (variable,)
        }
        cost = Fraction(objective.pop((variable,)))
        for monomial, coefficient in value.items():
            add_term(objective, monomial, cost * Fraction(coefficient))
        definitions.append((variable, value, lead > 0))
        lower[variable] = upper[variable] = 0.0
    changed = replace(
        problem, objective=objective, constraints=tuple(kept), lower=lower, upper=upper
    )
    return changed, definitions


def _ends_to_binaries(problem: Problem) -> tuple[Problem, dict[int, tuple[float, float]]]:
    concave = Curvature(problem).concave(problem.lower, problem.upper)
    candidates = {v for v in problem.nonlinear_variables() if concave[v]} - problem.binaries
    moved = {v for v in candidates if problem.lower[v] != 0}
    terms = sum(2 ** len(moved.intersection(monomial)) for monomial in problem.objective)
    if terms > _MAX_FILL * len(problem.objective) + _SPARE_FILL:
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


def _fix_unused(problem: Problem) -> Problem:
    unused = np.ones(problem.size, bool)
    unused[list(set().union(*problem.support()))] = False
    value = np.clip(0.0, problem.lower, problem.upper)
    return replace(
        problem,
        lower=np.where(unused, value, problem.lower),
        upper=np.where(unused, value, problem.upper),
    )
