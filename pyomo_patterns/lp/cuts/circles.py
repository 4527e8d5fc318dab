"""The columns c = m cos(t) and s = m sin(t) lie on a circle, so a c + b s <= |m| |(a, b)|.

For m = v w, that is at most (k v^2 + w^2 / k) / 2 with any k > 0. These are the tangents of the
cone c^2 + s^2 <= v^2 w^2, which relaxes power flow in polar form.
"""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.monomials import Monomial, multiply
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.program import VIOLATED, NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_MOST_UNEQUAL = 1e3
"""The largest k, and the inverse of the least."""


class CircleCuts(Separator):
    """For each sine and cosine of one angle that have the same other factors."""

    name = "circle cuts"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    priority = 62

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        problem, index = program.atoms.problem, program.atoms.assembly.index
        sines = {d.operand: d.variable for d in problem.definitions if d.operation == "sin"}
        cosines = (d for d in problem.definitions if d.operation == "cos")
        partner = {d.variable: sines[d.operand] for d in cosines if d.operand in sines}

        def sides(m: Monomial) -> list[Monomial]:
            """Two columns whose product is the square of m."""
            squares = [multiply(m[:1], m[:1]), multiply(m[1:], m[1:])]
            is_plain = (problem.lower[list(m)] >= 0).all() and not (
                len(m) == 2 and all(square in index for square in squares)
            )
            return [m, m] if is_plain else squares

        found = []
        for monomial in problem.support() if partner else ():
            for place, v in enumerate(monomial):
                if v in partner:
                    m = monomial[:place] + monomial[place + 1 :]
                    found.append([monomial, multiply(m, (partner[v],)), *sides(m)])
        rows = [[index[m] for m in own] for own in found if all(m in index for m in own)]
        self._columns = np.array(rows, np.int32).reshape(-1, 4)
        self.applies = bool(rows)

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        program.ledger.effort += prices.ARRAY_PASS.spent(2)
        c, s, first, second = columns[self._columns].T
        radius = np.hypot(c, s)
        k = np.nan_to_num(np.sqrt(second / first), nan=1.0).clip(1 / _MOST_UNEQUAL, _MOST_UNEQUAL)
        violated = radius - (k * first + second / k) / 2 > 10 * VIOLATED * np.maximum(radius, 1.0)
        if not (violated := violated & (radius > VIOLATED)).any():
            return None
        half = 0.5 + 4 * EPSILON
        values = np.column_stack([-c / radius, -s / radius, half * k, half / k])
        return program.atoms.explicit(list(self._columns[violated]), list(values[violated]))
