"""Shrinking a node's box without a relaxation, and its bound from intervals alone."""

import math
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.evaluator import Evaluator
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats, Mask, round_down
from pyomo_patterns.search.intervals import Enclosure
from pyomo_patterns.tightening.propagation import Propagator

_ROUNDS = 4
"""Of propagation at a node."""


class Reducer:
    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._values = Enclosure(evaluator.matrix)
        self._slopes = Enclosure(evaluator.derivatives)
        self._row, self._variable = np.divmod(evaluator.places, max(1, problem.size))
        self._equality = np.array([False, *(c.equality for c in problem.constraints)])
        # On a box alone, a dense objective's intervals are too wide to cut anything off.
        self._propagator = None
        if problem.constraints or len(problem.objective) <= 4 * problem.size:
            beats = Constraint(polynomials.negate(problem.objective))
            self._propagator = Propagator(problem, [beats, *problem.constraints])
        self._offset, self._step = _value_lattice(problem)

    def reduce(
        self, lower: Floats, upper: Floats, cutoff: float
    ) -> tuple[Floats, Floats, float, Mask]:
        """A box that still holds a best point of the node, if that is below `cutoff`.

        Also returns a bound on that box, +inf if it is empty, and which constraints can bind.
        """
        if self._propagator:
            lower, upper = self._propagator.tighten(lower, upper, _ROUNDS, np.array([cutoff]))
        while (lower <= upper).all():
            low, high = self._evaluator.table.ranges(lower, upper)
            least, most = self._values(low, high)
            if ((most < 0) | (self._equality & (least > 0)))[1:].any():
                break
            binding = self._equality | (least < 0)
            binding[0] = True
            down, up = self._free_moves(low, high, binding)
            down &= np.isfinite(lower) & (lower < upper)
            up &= np.isfinite(upper) & (lower < upper) & ~down
            if not (down.any() or up.any()):
                return lower, upper, float(least[0]), binding[1:]
            lower, upper = np.where(up, upper, lower), np.where(down, lower, upper)
        return lower, upper, math.inf, self._equality[1:]

    def _free_moves(self, low: Floats, high: Floats, binding: Mask) -> tuple[Mask, Mask]:
        """The variables that can go down, and up, without harm anywhere in the box."""
        least, most = self._slopes(low, high)
        rises, falls = most > 0, least < 0
        is_objective, counts = self._row == 0, binding[self._row]
        either = self._equality[self._row] & (rises | falls)
        harms = (np.where(is_objective, a, b) | either for a, b in ((falls, rises), (rises, falls)))
        size = self._evaluator.size
        down, up = (np.bincount(self._variable[counts & h], minlength=size) == 0 for h in harms)
        return down, up

    def rounded(self, bound: float) -> float:
        """The least value at or above `bound` that the objective can take."""
        if not self._step or not math.isfinite(bound):
            return bound
        steps = math.ceil((Fraction(bound) - self._offset) / self._step)
        return round_down(self._offset + steps * self._step)


def _value_lattice(problem: Problem) -> tuple[Fraction, Fraction]:
    """An objective in integer variables takes only the values offset + k * step."""
    objective = problem.objective
    if not problem.integer[list(polynomials.variables(objective))].all():
        return Fraction(0), Fraction(0)
    ratios = [c.as_integer_ratio() for monomial, c in objective.items() if monomial]
    step = Fraction(math.gcd(*(r[0] for r in ratios)), math.lcm(*(r[1] for r in ratios)))
    return Fraction(objective.get((), 0)), step
