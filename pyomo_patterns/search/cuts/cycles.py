"""Odd-cycle inequalities, for products of binaries whose graph is too sparse for triangles.

For an edge ab, d = a + b - 2ab tells whether its ends differ, which they do an even number of
times along a cycle. So with an odd number of a cycle's d replaced by 1 - d, the sum is at least 1.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.search.lp.atoms import Atoms
from pyomo_patterns.search.lp.program import NodeProgram

_MOST_DEGREE = 12
"""On average. In a denser graph the triangles do the work."""

_VIOLATED, _PER_EDGE = 0.02, 1e-4
"""A cycle must fall short of 1 by the first number. The second favours those with few edges."""

_MOST_SOURCES = 150

_PER_CALL, _PER_STEP, _PER_CUT = 3e-4, 1e-8, 2e-5
"""Nominal seconds."""


class Cycles:
    name = "cycle cuts"

    def __init__(self, atoms: Atoms) -> None:
        binaries, index = atoms.problem.binaries, atoms.assembly.index
        edges = [
            (1 + m[0], 1 + m[1], column)
            for m, column in index.items()
            if len(m) == 2 and m[0] < m[1] and binaries.issuperset(m)
        ]
        self._edges = np.array(edges, np.int32).reshape(-1, 3)
        self._vertices, ends = np.unique(self._edges[:, :2], return_inverse=True)
        self._ends = ends.reshape(-1, 2).T
        self._number = {(a, b): e for e, (a, b) in enumerate(self._ends.T.tolist())}
        self.applies = len(self._vertices) < len(edges) <= _MOST_DEGREE / 2 * len(self._vertices)

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        """A shortest path from a vertex to its twin, in two copies of the graph."""
        count, (a, b) = len(self._vertices), self._ends
        differ = (columns[self._edges] @ (1.0, 1.0, -2.0)).clip(0.0, 1.0)
        lengths = np.concatenate([differ, differ, 1 - differ, 1 - differ]) + _PER_EDGE
        twins = a + count, b + count
        heads, tails = (
            np.concatenate([a, twins[0], a, twins[0]]),
            np.concatenate([b, twins[1], twins[1], b]),
        )
        graph = sparse.csr_array((lengths, (heads, tails)), (2 * count, 2 * count))
        openness = np.abs(columns[self._vertices] - 0.5)
        sources = np.argsort(openness, kind="stable")[:_MOST_SOURCES]
        sources = sources[openness[sources] < 0.5 - _VIOLATED / 2]
        program.ledger.effort += _PER_CALL + _PER_STEP * len(sources) * len(lengths)
        if not len(sources):
            return None
        distances, before = dijkstra(graph, False, sources, True, limit=1 - _VIOLATED)
        cycles = {}
        for row, source in enumerate(sources.tolist()):
            if distances[row, source + count] < 1:
                path = [source + count]
                while path[-1] != source:
                    path.append(before.item(row, path[-1]))
                cycle = [self._step(u, v) for u, v in pairwise(path)]
                cycles[frozenset(cycle)] = cycle
        program.ledger.effort += _PER_CUT * len(cycles)
        rows = [self._row(cycle) for cycle in cycles.values()]
        places, values = [list(row) for row in rows], [np.array([*row.values()]) for row in rows]
        return program.atoms.explicit(places, values) if rows else None

    def _step(self, u: int, v: int) -> tuple[int, bool]:
        """The edge, and whether it is taken from one copy to the other."""
        count = len(self._vertices)
        a, b = sorted((u % count, v % count))
        return self._number[a, b], u // count != v // count

    def _row(self, cycle: list[tuple[int, bool]]) -> dict[int, float]:
        row = {0: -1.0}
        for edge, crosses in cycle:
            row[0] += crosses
            for column, weight in zip(self._edges[edge].tolist(), (1, 1, -2), strict=True):
                row[column] = row.get(column, 0.0) + (-weight if crosses else weight)
        return {column: value for column, value in row.items() if value}
