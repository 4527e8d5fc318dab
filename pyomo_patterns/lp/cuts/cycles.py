"""Odd-cycle inequalities, for products whose graph is too sparse for triangles.

For an edge ab between binaries, d = a + b - 2ab tells whether its ends differ, which they do an
even number of times along a cycle. So with an odd number of a cycle's d replaced by 1 - d, the sum
is at least 1. That is multilinear, so it holds on the whole unit box, to which any box is scaled.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import EPSILON, Floats, Indices
from pyomo_patterns.algebra.tolerances import WIDE
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.padding import padded
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_MOST_DEGREE = 40
"""On average. In a denser graph the triangles do the work."""

_VIOLATED = 0.02
"""A cycle must fall short of 1 by this."""

_EDGE_LENGTH = 1e-4
"""Added to each edge, which favours the cycles with few of them."""

_NARROW = 1e-4
"""A variable counts as fixed if its range is below this share of its size."""

_MOST_SOURCES = 150
"""The vertices from which shortest paths are sought, in one round."""


Step = tuple[int, bool]
"""An edge, and whether its d is replaced."""


class OddCycles(Separator):
    """The edges are the products of two binaries, and those in the objective."""

    name = "cycle cuts"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    priority = 40

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        atoms = program.atoms
        problem, binaries = atoms.problem, atoms.problem.binaries
        bounded = (np.maximum(-problem.lower, problem.upper) < WIDE).tolist()
        edges = [
            (1 + m[0], 1 + m[1], column)
            for m, column in atoms.assembly.index.items()
            if len(m) == 2 and m[0] < m[1] and bounded[m[0]] and bounded[m[1]]
            if m in problem.objective or binaries.issuperset(m)
        ]
        self._edges = np.array(edges, np.int32).reshape(-1, 3)
        self._vertices, ends = np.unique(self._edges[:, :2], return_inverse=True)
        self._ends = ends.reshape(-1, 2).T
        self._number = {(a, b): e for e, (a, b) in enumerate(self._ends.T.tolist())}
        count = len(self._vertices)
        self.applies = count < len(edges) <= min(_MOST_DEGREE, 0.8 * count) / 2 * count

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        low, high = program.low[self._vertices], program.high[self._vertices]
        is_fixed = high - low <= _NARROW * np.maximum(np.maximum(-low, high), _NARROW)
        width = np.where(is_fixed, 1.0, (high - low) * (1 + 2 * EPSILON))
        usable = np.flatnonzero(~is_fixed[self._ends].any(axis=0))
        terms = self._terms(low[self._ends], width[self._ends])
        places = np.insert(self._edges, 0, 0, axis=1)
        differ = (terms * columns[places]).sum(axis=1).clip(0.0, 1.0)
        openness = np.where(is_fixed, 1.0, np.abs((columns[self._vertices] - low) / width - 0.5))
        sources = np.argsort(openness, kind="stable")[:_MOST_SOURCES]
        sources = sources[openness[sources] < 0.5 - _VIOLATED / 2]
        program.ledger.effort += prices.ARRAY_PASS.spent(25)
        program.ledger.effort += prices.ENTRY.spent(8 * len(sources) * len(usable))
        if not len(sources) or not (cycles := self._shortest(differ, usable, sources)):
            return None
        program.ledger.effort += prices.CUT.spent(len(cycles))

        edges, replaced = np.array([step for cycle in cycles for step in cycle]).T
        owners = np.repeat(np.arange(len(cycles)), list(map(len, cycles)))
        values = terms[edges] * (1 - 2 * replaced)[:, None]
        values[:, 0] += replaced
        sizes = self._terms(-np.abs(low[self._ends]), width[self._ends], 1.0)[edges]
        keys, merged = np.unique(
            owners[:, None] * len(columns) + places[edges], return_inverse=True
        )
        indptr = np.searchsorted(keys, np.arange(len(cycles) + 1) * len(columns)).astype(np.int32)
        data, errors = (np.bincount(merged.ravel(), part.ravel()) for part in (values, sizes))
        data[indptr[:-1]] -= 1
        errors[indptr[:-1]] += np.diff(indptr)
        errors *= EPSILON * (16 + np.diff(indptr).max())
        cuts = Compressed(indptr, (keys % len(columns)).astype(np.int32), data)
        return padded(program, cuts, errors, columns, np.ones(len(cycles), bool))

    @staticmethod
    def _terms(low: Floats, width: Floats, sign: float = -1.0) -> Floats:
        """The coefficients of 1, a, b and ab in each edge's d; with `sign` 1, in a + b + 2ab."""
        shift, product = -low / width, 2 * sign / width.prod(axis=0)
        constant = shift.sum(axis=0) + 2 * sign * shift.prod(axis=0)
        return np.column_stack([constant, *((1 + 2 * sign * shift[::-1]) / width), product])

    def _shortest(self, differ: Floats, usable: Indices, sources: Indices) -> list[list[Step]]:
        """Shortest paths from each source to its twin, in two copies of the graph."""
        count, (a, b), differ = len(self._vertices), self._ends[:, usable], differ[usable]
        lengths = np.concatenate([differ, differ, 1 - differ, 1 - differ]) + _EDGE_LENGTH
        heads, tails = np.tile(np.append(a, a + count), 2), [b, b + count, b + count, b]
        graph = sparse.csr_array((lengths, (heads, np.concatenate(tails))), (2 * count, 2 * count))
        distances, before = dijkstra(graph, False, sources, True, limit=1 - _VIOLATED)
        cycles = {}
        for row, source in enumerate(sources.tolist()):
            cycle, at = [], source + count
            while distances[row, at] < 1 and at != source:
                at, last = before.item(row, at), at
                ends = sorted((at % count, last % count))
                cycle.append((self._number[ends[0], ends[1]], at // count != last // count))
            if cycle:
                cycles[frozenset(cycle)] = cycle
        return list(cycles.values())
