"""The allowance for typed decimals, in the form that propagation needs."""

from collections.abc import Sequence

import numpy as np

from pyomo_patterns.algebra.allowance import Sizes
from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats, finite_magnitudes
from pyomo_patterns.algebra.tolerances import ALLOWANCE, MARGIN

_UNSURE = 0.5
"""A coefficient whose allowance is this share of it, after cancellation, bounds no variable."""


class RowAllowances:
    """The rows' allowances: a share of each coefficient, and a sum for the terms that cancel.

    `values` are the coefficients, row by row. Monomials that are new join `index`.
    """

    def __init__(
        self,
        problem: Problem,
        constraints: Sequence[Constraint],
        values: Floats,
        index: dict[Monomial, int],
    ) -> None:
        sizes, lengths = Sizes(problem), [len(c.body) for c in constraints]
        self.exact_rows = np.array([sizes.is_exact(c) for c in constraints], bool)
        self.shares = np.repeat(ALLOWANCE * ~self.exact_rows, lengths)
        self.unsure = np.zeros(len(values), bool)
        self.loose_rows = np.zeros(len(constraints), bool)
        """Those whose allowance is more than the rounding of their own coefficients explains."""
        entries, starts = [], np.cumsum([0, *lengths]).tolist()
        for row, constraint in enumerate(constraints):
            if not constraint.merged or self.exact_rows[row]:
                continue
            places = {monomial: starts[row] + i for i, monomial in enumerate(constraint.body)}
            for monomial, size in constraint.merged.items():
                own = abs(values.item(places[monomial])) if monomial in places else 0.0
                self.loose_rows[row] |= ALLOWANCE * size > own * MARGIN / 2
                if ALLOWANCE * (size + own) < _UNSURE * own:
                    self.shares[places[monomial]] += ALLOWANCE * size / own
                    continue
                entries.append((row, index.setdefault(monomial, len(index)), ALLOWANCE * size))
                if monomial in places:
                    self.unsure[places[monomial]] = True
        rows, columns, self._amounts = np.array(entries, float).reshape(-1, 3).T
        self._rows, self._columns = rows.astype(np.int64), columns.astype(np.int64)

    def sums(self, low: Floats, high: Floats) -> Floats:
        """For each row, the allowance of the terms that cancel, as far as they are bounded."""
        reach = finite_magnitudes(low[self._columns], high[self._columns])
        return np.bincount(self._rows, self._amounts * reach, len(self.exact_rows)).astype(float)
