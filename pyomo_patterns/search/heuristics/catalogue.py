"""The heuristics that follow the local search, cheapest first."""

from pyomo_patterns.search.heuristics.base import Surroundings
from pyomo_patterns.search.heuristics.diving import Diving
from pyomo_patterns.search.heuristics.extrapolation import Extrapolation
from pyomo_patterns.search.heuristics.relaxed_rounding import RelaxedRounding
from pyomo_patterns.search.heuristics.rins import Rins
from pyomo_patterns.search.heuristics.rounding import Rounding
from pyomo_patterns.search.heuristics.tabu import Tabu
from pyomo_patterns.search.heuristics.undercover import Undercover
from pyomo_patterns.search.interfaces import Heuristic

_FOR_INTEGERS = Rounding, Tabu
_FOR_ROWS = RelaxedRounding, Diving, Rins, Undercover


def further_heuristics(context: Surroundings) -> list[Heuristic]:
    problem = context.goal.search.problem
    kinds = [*_FOR_INTEGERS, *(_FOR_ROWS if problem.constraints else ())]
    kinds = kinds if problem.integer.any() else []
    return [Extrapolation(context.goal), *(kind(context) for kind in kinds)]
