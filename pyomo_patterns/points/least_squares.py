"""An objective in few variables as a sum of squares and a rest, and SciPy's solver for a fit."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pyomo_patterns import prices
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats, Indices, round_down
from pyomo_patterns.core.tape import Tape
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points.definitions import Box

_MOST_PARAMETERS = 12
"""A Taylor model has half their square as its length."""

_FEWEST_DEFINITIONS = 3
"""For each parameter. With fewer, the LP is small too, and knows more."""

_EVALUATIONS = 300
"""Of one local solve."""

_TOLERANCE = 1e-13
"""For its steps and its gains, relative to the point and its value."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The objective is at least ``weights @ residuals**2`` plus the tape's first output."""

    tape: Tape
    parameters: Indices
    residuals: Indices
    weights: Floats
    is_plain: bool
    """Whether there are squares, and the rest is a constant."""

    @classmethod
    def of(cls, problem: Problem) -> "Fit | None":
        """None unless the problem is one of many definitions in few variables."""
        count = problem.size - len(problem.definitions)
        if not 0 < count <= min(_MOST_PARAMETERS, len(problem.definitions) / _FEWEST_DEFINITIONS):
            return None
        terms = problem.objective
        squares = {m: c for m, c in terms.items() if len(m) == 2 and m[0] == m[1] and c > 0}
        rest = {m: c for m, c in terms.items() if m not in squares}
        tape = Tape(problem, [Constraint(rest), Constraint({m[:1]: 1 for m in squares})])
        if not len(tape.leaves) or {d.variable for d in problem.definitions} & set(tape.leaves):
            return None
        residuals = np.array([m[0] for m in squares], np.int64)
        weights = np.array([round_down(c) for c in squares.values()], float)
        return cls(tape, tape.leaves, residuals, weights, bool(squares) and rest.keys() <= {ONE})

    def descend(self, start: Floats, box: Box, deadline: Deadline) -> tuple[Floats | None, float]:
        """Where a trust-region method for the squares ends, and its effort. It knows no rows."""
        point, roots = start.copy(), np.sqrt(self.weights)
        free = self.parameters[(box[0] < box[1])[self.parameters]]
        moves = 1.0 * (np.arange(self.tape.size)[:, None] == free)

        def residuals(x: Floats) -> Floats:
            point[free] = x
            values, errors = (part[self.residuals] for part in self.tape.values(point))
            return np.where(errors < np.inf, roots * values, np.inf)

        def jacobian(x: Floats) -> Floats:
            point[free] = x
            slopes = self.tape.derivatives(self.tape.linearised(point), moves)
            return roots[:, None] * slopes[self.residuals] * (not deadline.passed)  # 0 ends the run

        try:
            answer = optimize.least_squares(
                residuals,
                start[free],
                jacobian,
                (box[0][free], box[1][free]),
                x_scale="jac",
                ftol=_TOLERANCE,
                xtol=_TOLERANCE,
                gtol=_TOLERANCE,
                max_nfev=_EVALUATIONS,
            )
        except (ValueError, np.linalg.LinAlgError):  # a value or a slope is not finite
            return None, prices.LOCAL_SOLVE.spent()
        point[free] = answer.x
        step = prices.FIT_STEP + 8 * self.tape.effort
        return point, prices.LOCAL_SOLVE.spent() + answer.nfev * step
