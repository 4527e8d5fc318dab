"""RINS and RENS: keep most integers of the incumbent, and let a MILP choose the rest.

The free ones are in turn those on which the relaxation disagrees (RINS), and those that rows
tie closely to a random one. Their number adapts to what the MILP can finish. Without an
incumbent, the relaxation's whole values are kept instead (RENS).
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.search.heuristics.base import Surroundings
from pyomo_patterns.search.heuristics.sub_milp import SubMilp

_FIRST_FREE = 0.3
"""The share of the integers that is free at first."""

_GROWTH = 1.25
"""The factor by which that share changes."""

_SEEDS = 2
"""Random variables around which a neighbourhood grows. An exchange needs two."""


class Rins(SubMilp):
    name = "RINS"
    share, delay = 0.08, 0.4
    variants = 3

    def __init__(self, context: Surroundings) -> None:
        super().__init__(context)
        self._free = _FIRST_FREE

    @cached_property
    def _ties(self) -> sparse.csr_array:
        """A graph of the variables and then the rows. A long row is a loose tie."""
        terms = self.search.smooth.terms
        rows, columns = terms.jacobian.rows, terms.jacobian.columns
        places = (terms.size + rows).astype(np.int32), columns.astype(np.int32)
        return sparse.csr_array(
            (1.0 * np.bincount(rows)[rows], places), (terms.size + terms.count,) * 2
        )

    def box(self, point: Floats) -> Node:
        root, random, best = self.context.root, self.search.random, self.search.best.x
        integers = self.integers[(root.lower < root.upper)[self.integers]]
        values = np.rint(point) if best is None else best
        noise = random.random(len(integers))
        if best is None or not self.attempts % 2 or not len(integers):
            order = np.lexsort((noise, np.abs(values - point)[integers].round(3)))
        else:
            used = integers[values[integers] > root.lower[integers]]
            seeds = random.choice(used if len(used) else integers, _SEEDS)
            distances = dijkstra(self._ties, directed=False, indices=seeds, min_only=True)
            order = np.lexsort((noise, -distances[integers]))
        box, most = root.copy(), max(1.0, self._free * len(integers))
        for v in integers[order].tolist():
            if np.count_nonzero((box.lower < box.upper)[integers]) <= most:
                break
            if box.lower[v] < box.upper[v]:
                box = self.fixed(box, v, values.item(v), values.item(v)) or box
        return box

    def learn(self, exhausted: bool) -> None:
        self._free = min(self._free * _GROWTH if exhausted else self._free / _GROWTH, 1.0)
