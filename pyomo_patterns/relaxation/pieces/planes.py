"""Cuts that hold on the whole box: those of the patterns, and the tangent planes of the node LP."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.parts import Demand, Keeps
from pyomo_patterns.limits import Limits
from pyomo_patterns.lp.cuts.patterns import PatternCuts
from pyomo_patterns.lp.cuts.tangents import Tangents
from pyomo_patterns.lp.root import RootLoop
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.relaxation.cuts import (
    Rows,
    cut_rows,
    valid_rows,
    violated_cuts,
    violated_linear_rows,
)
from pyomo_patterns.relaxation.pieces.terms import own_rows
from pyomo_patterns.relaxation.relaxed import Relaxed

VIOLATED = 2e-7
"""By which a scaled row has to fail, to be above the tolerance of an LP solver."""


class Planes:
    """Finds rows in a lifting's columns. None of them relies on integrality."""

    def __init__(self, relaxed: Relaxed, limits: Limits) -> None:
        self._relaxed, problem = relaxed, relaxed.domain.problem
        own = replace(problem, constraints=tuple(problem.constraints[i] for i in own_rows(problem)))
        goal = Goal(LocalSearch(relaxed.domain.source), Gaps(0.0, 0.0))
        lp = RootLoop(own, goal, limits, Ledger(), Demand(Keeps.ALL, integrality=False)).lp
        self._separators = [s for s in lp.separators if not isinstance(s, PatternCuts | Tangents)]
        self._program = lp.program
        if self._separators:
            lp.program.load(problem.lower, problem.upper, lp.root_start)
            self._translate()

    def _translate(self) -> None:
        """Write each column of the node LP in those of the lifting, if that has the moments."""
        lifting, frame = self._relaxed.lifting, self._relaxed.frame
        index, monomials = lifting.assembly.index, self._program.atoms.assembly.monomials
        matrix = sparse.lil_array((len(monomials), len(lifting.column_scale)))
        self._lacking = np.ones(len(monomials), bool)
        binaries = self._relaxed.domain.problem.binaries
        for row, monomial in enumerate(monomials):
            if max(monomial, default=0) < len(frame.centre):
                terms = frame.polynomial({monomial: 1}, binaries)
                self._lacking[row] = any(term not in index for term in terms)
                for term, value in () if self._lacking[row] else terms.items():
                    matrix[row, index[term]] = float(value) * lifting.column_scale[index[term]]
        self._translation = sparse.csr_array(matrix)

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
        values = np.where(self._lacking, true, self._translation @ columns)
        for separator in self._separators:
            cuts = separator.separate(self._program, values)
            if cuts is None or cuts.indices.min(initial=atoms.first_column) < atoms.first_column:
                continue
            layout = cuts.data, cuts.indices - atoms.first_column, cuts.indptr
            matrix = sparse.csr_array(layout, (len(cuts.indptr) - 1, atoms.columns))
            matrix = matrix[np.flatnonzero(abs(matrix) @ self._lacking == 0)]
            sizes = abs(matrix) @ (abs(self._translation) @ lifting.magnitudes)
            slack = (np.diff(matrix.indptr) + 2) * EPSILON * sizes
            members = np.zeros(len(slack), np.int32)
            found.append(valid_rows(lifting, matrix @ self._translation, slack, members))
        return found
