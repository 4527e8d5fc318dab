"""Triangle inequalities, for three variables whose three products are all columns.

Each is a product of three bound factors plus the product of the opposite three. The cubic terms
cancel, so it ties the products together as ML(xyz) does, without a column for xyz.
"""

from collections import defaultdict

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.kernels import separation
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_MOST_TRIPLES = 200_000
"""That are listed, and then looked at in each round."""


_VIOLATED = 1e-3
"""On the unit box."""


class Triangles(Separator):
    """Padberg's inequalities, scaled from the unit box to the node's."""

    name = "triangle cuts"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    priority = 30

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        atoms = program.atoms
        problem, index = atoms.problem, atoms.assembly.index
        bounded = np.isfinite(problem.upper - problem.lower).tolist()
        later: defaultdict[int, set[int]] = defaultdict(set)
        for monomial in index:
            if (
                len(monomial) == 2
                and monomial[0] < monomial[1]
                and all(bounded[v] for v in monomial)
            ):
                later[monomial[0]].add(monomial[1])
        triples: list[tuple[int, ...]] = []
        for a in sorted(later):
            if len(triples) < _MOST_TRIPLES:
                triples += [
                    (1 + a, 1 + b, 1 + c, index[b, c], index[a, c], index[a, b])
                    for b in sorted(later[a])
                    for c in sorted(later[a] & later.get(b, set()))
                ]
        self.columns = np.array(triples, np.int32).reshape(-1, 6)
        self.applies = bool(triples)
        self._depth, self._apex = np.zeros(len(triples)), np.zeros(len(triples), np.int32)
        self._most = 20 + atoms.columns // 5

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.ARRAY_PASS.spent(5) + prices.ENTRY.spent(
            2.5 * len(self.columns)
        )
        box = program.low, program.high
        separation.triangles(self.columns, columns, *box, self._depth, self._apex)
        chosen = np.flatnonzero(self._depth > _VIOLATED)
        if not len(chosen):
            return None
        chosen = chosen[np.argsort(-self._depth[chosen], kind="stable")[: self._most]]
        places = self.columns[chosen]
        low, high = (ends[places[:, :3]] for ends in box)
        flipped = self._apex[chosen, None] == np.arange(3)
        near, far = np.where(flipped, high, low), np.where(flipped, low, high)
        others = [1, 2, 0], [2, 0, 1]
        linear = near[:, others[0]] * near[:, others[1]] - far[:, others[0]] * far[:, others[1]]
        constant = far.prod(axis=1) - near.prod(axis=1)
        values = np.column_stack([constant, linear, far - near])
        values *= np.where(flipped.any(axis=1), -1.0, 1.0)[:, None]
        values[:, 0] += 64 * EPSILON * np.maximum(-low, high).prod(axis=1)
        return program.atoms.explicit(np.insert(places, 0, 0, axis=1), values)
