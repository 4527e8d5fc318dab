"""Tabu search on the rows of a judge: each step moves the one variable that gains most."""

import math

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.core.arrays import starts
from pyomo_patterns.core.rows import FlatRows
from pyomo_patterns.points.kernels.tabu import Walk

_GRID = np.linspace(0.0, 1.0, 9)
"""The positions in its range that a variable may jump to."""

_LEAST_TENURE = 5
"""A variable rests after its move for a random number of steps, up to its walk's tenure. With a
lower one, a walk on few variables cycles."""

_TENURE_IN_EQUATIONS = 10
"""The highest where there are equations, since a variable at rest cannot mend one."""

_TENURE_SHARE = 0.2
"""Otherwise the highest is this share of the variables."""


class TabuSearch:
    """For the objective and the constraints, or with `objective_only` for the first alone."""

    def __init__(self, rows: FlatRows, objective_only: bool) -> None:
        terms, places = rows.incidence
        used = rows.row[terms] < (1 if objective_only else rows.count)
        terms, places = terms[used], places[used]
        keys = rows.factors.indices[places].astype(np.int64) * rows.count + rows.row[terms]
        order = np.argsort(keys, kind="stable")
        entries, counts = np.unique(keys, return_counts=True)
        columns, entry_rows = np.divmod(entries, rows.count)
        self._rows, self._count = rows, 1 if objective_only else rows.count
        self._by_columns = (
            starts(np.bincount(columns, minlength=rows.size)),
            entry_rows.astype(np.int32),
            starts(counts),
            terms[order].astype(np.int32),
            places[order].astype(np.int32),
        )

    def run(
        self,
        start: Floats,
        box: tuple[Floats, Floats],
        integer: Mask,
        random: np.random.Generator,
        *,
        jumps: bool,
        steps: int,
        effort: float,
        cutoff: float = math.inf,
    ) -> tuple[Floats | None, float]:
        """The best feasible point below `cutoff` on the way, and the effort spent.

        With `jumps` each bounded variable may go anywhere on a grid. Otherwise only integers
        move, by 1.
        """
        x = np.where(integer, np.rint(start), start).clip(*box)
        movable = np.isfinite(box[1] - box[0]) if jumps else integer
        lower, upper = np.where(movable, box[0], x), np.where(movable, box[1], x)
        targets = np.zeros((len(x), 2))
        if jumps:
            targets = lower[:, None] + (upper - lower)[:, None] * _GRID
            targets[integer] = np.round(targets[integer])
        rows, count = self._rows, self._count
        walk = Walk(rows.evaluator, self._by_columns, x, (lower, upper), targets, jumps)
        most = _TENURE_SHARE * int(np.count_nonzero(lower < upper))
        most = min(most, _TENURE_IN_EQUATIONS) if rows.equality[:count].any() else most
        tenure = _LEAST_TENURE * max(most / _LEAST_TENURE, 1.0) ** random.random()
        rests = random.integers(2, 3 + int(tenure), steps)
        found = walk.run(
            rows.values(x)[:count],
            rows.equality[:count].view(np.uint8),
            rests.astype(np.int32),
            random.integers(0, max(1, len(x)), steps, np.int32),
            cutoff,
            effort / prices.ENTRY,
        )
        return found, prices.ARRAY_PASS.spent(4) + prices.ENTRY.spent(walk.work)
