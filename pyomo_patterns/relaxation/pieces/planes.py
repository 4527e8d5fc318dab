"""Cuts that hold on the whole box: those of the patterns, and the tangent planes of the node LP."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.parts import Demand, Keeps
from pyomo_patterns.limits import Limits
from pyomo_patterns.lp.cuts.patterns import PatternCuts
from pyomo_patterns.lp.cuts.tangents import Tangents
from pyomo_patterns.lp.root import RootLoop
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.relaxation.cuts import Rows, cut_rows, violated_cuts, violated_linear_rows
from pyomo_patterns.relaxation.pieces.terms import own_rows
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.relaxation.translation import Translation

VIOLATED = 2e-7
"""By which a scaled row has to fail, to be above the tolerance of an LP solver."""


class Planes:
    """Finds rows in a lifting's columns. None of them relies on integrality."""

    def __init__(self, relaxed: Relaxed, limits: Limits) -> None:
        self._relaxed, problem = relaxed, relaxed.domain.problem
        own = replace(problem, constraints=tuple(problem.constraints[i] for i in own_rows(relaxed)))
        goal = Goal(LocalSearch(relaxed.domain.source), Gaps(0.0, 0.0))
        lp = RootLoop(own, goal, limits, Ledger(), Demand(Keeps.ALL, integrality=False)).lp
        self._separators = [s for s in lp.separators if not isinstance(s, PatternCuts | Tangents)]
        self._program = lp.program
        if self._separators:
            lp.program.load(problem.lower, problem.upper, lp.root_start)
            frame, binaries = relaxed.frame, problem.binaries
            images = [
                frame.polynomial({m: 1}, binaries) if max(m, default=0) < problem.size else None
                for m in lp.program.atoms.assembly.monomials
            ]
            self._translation = Translation(relaxed.lifting, images)

    def violated(self, columns: Floats) -> Rows:
        lifting = self._relaxed.lifting
        cuts = violated_cuts(lifting.program, columns, VIOLATED)[0]
        found = [violated_linear_rows(lifting, columns, VIOLATED)[0], cut_rows(lifting, cuts)]
        rows = Rows.join([*found, *self._from_separators(columns)])
        rows = rows[np.flatnonzero(rows.lower - rows.matrix @ columns > VIOLATED)]
        return replace(rows, member=np.zeros(len(rows), np.int32))

    def _from_separators(self, columns: Floats) -> list[Rows]:
        if not self._separators:
            return []
        lifting, atoms, found = self._relaxed.lifting, self._program.atoms, []
        true = atoms.columns_at(self._relaxed.frame.to_original(lifting.point(columns)))
        values = np.where(self._translation.lacking, true, self._translation.matrix @ columns)
        for separator in self._separators:
            cuts = separator.separate(self._program, values)
            if cuts is None or cuts.indices.min(initial=atoms.first_column) < atoms.first_column:
                continue
            layout = cuts.data, cuts.indices - atoms.first_column, cuts.indptr
            matrix = sparse.csr_array(layout, (len(cuts.indptr) - 1, atoms.columns))
            found.append(self._translation.rows(matrix, np.zeros(matrix.shape[0], np.int32)))
        return found
