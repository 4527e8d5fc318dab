"""Lines below or above a function, touching its envelope where the LP's point lies."""

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.expressions.functions import Function
from pyomo_patterns.lp.atoms import line_terms
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.program import VIOLATED, NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_STEEPEST = 1e7
"""The ratio of a line's two scaled coefficients. Beyond it the LP cannot resolve the smaller."""


class Tangents(Separator):
    """The outer approximation of each function of one variable."""

    name = "tangents"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = True
    priority = 20

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        self.applies = bool(program.atoms.functions)

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        atoms, scale = program.atoms, program.column_scale
        point = columns[1 : 1 + len(program.lower)]
        errors = atoms.completed(point.clip(program.lower, program.upper)) - point
        places, values = [], []
        for y, x, function in atoms.functions:
            error = errors.item(y)
            if abs(error) <= VIOLATED * scale.item(1 + y):
                continue
            program.ledger.effort += prices.CUT.spent()
            low, high, at = program.lower.item(x), program.upper.item(x), point.item(x)
            for above in (True, False) if error != error else (error < 0,):
                line = self._line(function, low, high, at, above, scale[1 + x] / scale[1 + y])
                if line is not None:
                    excess = (point.item(y) - line[0] * at - line[1]) * (1 if above else -1)
                    if excess > VIOLATED * max(scale.item(1 + y), abs(line[0]) * scale.item(1 + x)):
                        places.append((0, 1 + x, 1 + y))
                        values.append(line_terms(line, above))
        return atoms.explicit(places, values) if places else None

    @staticmethod
    def _line(
        function: Function, low: float, high: float, at: float, above: bool, ratio: float
    ) -> tuple[float, float] | None:
        """The line at `at`, or one further inside the range if that is too steep."""
        inside = low / 2 + high / 2 if np.isfinite(high - low) else min(max(0.0, low + 1), high - 1)
        at = min(max(at, low), high)
        for share in (0.0, 1e-6, 1e-3, 0.1, 0.5):
            line = function.line(low, high, at + share * (inside - at), above)
            if line is None or abs(line[0]) * ratio < _STEEPEST:
                return line
        return None
