"""The problem that is searched in place of the graph, and the way back from it."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.parts import FOR_SEARCH, Demand
from pyomo_patterns.limits import Limits
from pyomo_patterns.reductions.presolve.angles import (
    MirroredAngles,
    OnePeriod,
    with_one_period,
    with_shared_waves,
)
from pyomo_patterns.reductions.presolve.concave_variables import ConcaveVariables, ends_to_binaries
from pyomo_patterns.reductions.presolve.objective_variables import (
    ObjectiveVariable,
    substitute_objective_variables,
)
from pyomo_patterns.reductions.presolve.products import LogProducts, with_log_products
from pyomo_patterns.reductions.presolve.strong_duality import StrongDuality, with_dual_objective
from pyomo_patterns.reductions.presolve.sums import with_factors_multiplied_out
from pyomo_patterns.reformulation.centring import narrow_variables, off_centre
from pyomo_patterns.reformulation.rows import with_definition_rows

_VERY_NARROW = 1e5
"""Half-widths from 0 at which even a cubic loses all its digits to cancellation."""

_REWRITINGS = (
    (OnePeriod, with_one_period),
    (MirroredAngles, with_shared_waves),
    (LogProducts, with_log_products),
)


@dataclass(frozen=True, eq=False)
class Presolved:
    """`problem` has the graph's variables, some rescaled or fixed, and then new defined ones."""

    problem: Problem
    frame: Frame
    ends: dict[int, tuple[float, float]]
    """For each new binary, the values of the original variable at 0 and at 1."""
    objective_variables: list[ObjectiveVariable]

    def restore(self, point: Floats) -> Floats:
        """The graph's point for one of `problem`."""
        x = self.frame.to_original(point[: len(self.frame.centre)])
        for variable, values in self.ends.items():
            x[variable] = values[int(point[variable] > 0.5)]
        for removed in reversed(self.objective_variables):
            x[removed.variable] = removed.value(x)
        return x

    def transfer(self, point: Floats) -> Floats:
        """A point of `problem` that is near one of the graph."""
        x = self.frame.to_local(point)
        for variable, (low, high) in self.ends.items():
            x[variable] = point[variable] > low / 2 + high / 2
        return np.append(x, np.full(self.problem.size - len(x), np.nan))


def with_rounded_bounds(graph: Problem) -> Problem:
    lower = np.where(graph.integer, np.ceil(graph.lower), graph.lower) + 0.0
    upper = np.where(graph.integer, np.floor(graph.upper), graph.upper) + 0.0
    return replace(graph, lower=lower, upper=upper)


def as_rows(graph: Problem, limits: Limits) -> Problem:
    """The graph with the rows of its definitions, and with all its variables as they are."""
    return with_factors_multiplied_out(with_definition_rows(with_rounded_bounds(graph)), limits)


def presolve(graph: Problem, limits: Limits, demand: Demand = FOR_SEARCH) -> Presolved:
    """Unless `demand` lets it drop some optima, each variable that is in use keeps its meaning."""
    problem = as_rows(graph, limits)
    frame = Frame(np.zeros(problem.size), np.ones(problem.size))
    if problem.is_empty:
        return Presolved(problem, frame, {}, [])
    problem, objective_variables = substitute_objective_variables(problem)
    if problem.substituted.issuperset(d.variable for d in problem.definitions):
        problem = replace(problem, definitions=(), substituted=frozenset())
    for part, rewrite in _REWRITINGS:
        if problem.definitions and demand.admits(part):
            problem = rewrite(problem)
    if demand.admits(StrongDuality):
        problem = with_dual_objective(problem)
    if not demand.admits(ConcaveVariables):
        return Presolved(_fix_unused(problem), frame, {}, objective_variables)
    problem, ends = ends_to_binaries(problem)
    if not problem.definitions and (narrow := _narrow(problem)):
        fitted, moves = Frame.fit(problem, narrow, narrow), problem.lower < problem.upper
        frame = Frame(np.where(moves, fitted.centre, 0.0), np.where(moves, fitted.radius, 1.0))
        problem = frame.apply(problem)
    return Presolved(_fix_unused(problem), frame, ends, objective_variables)


def _narrow(problem: Problem) -> list[int]:
    """The variables to centre. One in a row is centred only if its box leaves no choice."""
    constrained = set().union(*(polynomials.variables(c.body) for c in problem.constraints))
    bounded = np.isfinite(problem.upper - problem.lower)
    given = [v for v in problem.nonlinear_variables() if bounded[v]]
    movable = set(given).difference(constrained).union(off_centre(problem, given, _VERY_NARROW))
    return [v for v in narrow_variables(problem, given) if v in movable and not problem.integer[v]]


def _fix_unused(problem: Problem) -> Problem:
    unused = np.ones(problem.size, bool)
    unused[list(problem.tied_variables().union(*problem.support()))] = False
    value = np.clip(0.0, problem.lower, problem.upper)
    return replace(
        problem,
        lower=np.where(unused, value, problem.lower),
        upper=np.where(unused, value, problem.upper),
    )
