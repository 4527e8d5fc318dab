"""The MILP of the whole relaxation, which suits models that are nearly linear."""

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.search.heuristics.sub_milp import SubMilp
from pyomo_patterns.search.nodes import Node


class WholeMilp(SubMilp):
    name = "MILP of the relaxation"
    share, delay = 0.05, 0.6

    def box(self, point: Floats) -> Node:
        return self.context.root.copy()
