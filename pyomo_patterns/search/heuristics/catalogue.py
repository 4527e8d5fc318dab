"""The heuristics that follow the local search, cheapest first."""

from pyomo_patterns.search.heuristics.base import Surroundings
from pyomo_patterns.search.heuristics.cover import Cover
from pyomo_patterns.search.heuristics.diving import Diving
from pyomo_patterns.search.heuristics.extrapolation import Extrapolation
from pyomo_patterns.search.heuristics.neighbourhood import Neighbourhood
from pyomo_patterns.search.heuristics.rounding import Rounding
from pyomo_patterns.search.heuristics.tabu import Tabu
from pyomo_patterns.search.heuristics.whole_milp import WholeMilp
from pyomo_patterns.search.nodes import Heuristic

FOR_INTEGERS = Rounding, Tabu, Diving, Neighbourhood, Cover, WholeMilp


def further_heuristics(context: Surroundings) -> list[Heuristic]:
    kinds = FOR_INTEGERS if context.goal.search.integer.any() else ()
    return [Extrapolation(context.goal), *(kind(context) for kind in kinds)]
