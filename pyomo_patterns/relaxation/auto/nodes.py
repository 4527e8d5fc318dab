"""`auto` as a search uses it: the only module of this package that `search` imports."""

from dataclasses import dataclass

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.relaxation.auto.candidates import moment_errors
from pyomo_patterns.relaxation.auto.clique_cover import CliqueCover
from pyomo_patterns.relaxation.auto.selection import Budget, Improver, Selection
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings

__all__ = ["Budget", "MomentCost", "moment_cost", "moment_errors", "relax_node"]


@dataclass(frozen=True)
class MomentCost:
    """What the moment relaxation of a whole problem would cost, at the problem's own degree."""

    seconds: float
    """On the nominal machine of `cost`."""
    goes_first: bool
    """Whether linear equalities make it cheap, and the basic family dear and weak."""


def moment_cost(problem: Problem, most_seconds: float, limits: Limits) -> MomentCost | None:
    """Estimate the moment relaxation without building it; None if it costs over `most_seconds`."""
    cover = CliqueCover.within(problem, most_seconds, limits)
    return MomentCost(cover.seconds(0), cover.has_pivots) if cover else None


def relax_node(
    problem: Problem,
    goal: Goal,
    improve: Improver,
    budget: Budget,
    limits: Limits,
    deadline: Deadline,
) -> tuple[Relaxed, float]:
    """The best solved relaxation of `problem` on its own box that `budget` affords, and the
    nominal seconds that were spent.

    The work stops once the bound reaches ``goal.target``. `improve` is called with the mean
    point of each relaxation that does not, and the nominal seconds so far.
    """
    settings = Settings(limits=limits, deadline=deadline)
    needed = problem.nonlinear_variables()
    selection = Selection(Domain(problem, problem), needed, settings, budget, (goal, improve))
    selection.raise_degree()
    if not selection.steps:
        selection.solve_basic()
    selection.add_violated()
    return selection.best, selection.spent
