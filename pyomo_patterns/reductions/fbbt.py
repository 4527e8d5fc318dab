"""FBBT: feasibility-based bound tightening through the rows, the definitions and the cutoff."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from pyomo_patterns import prices
from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import POLYNOMIAL, Problem
from pyomo_patterns.algebra.rounding import round_down
from pyomo_patterns.core.model import flat_model
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.reductions.base import Propagator

if TYPE_CHECKING:
    from pyomo_patterns.reductions.workspace import Workspace

_FINEST_STEP = 1e-6
"""A finer lattice of values is that of rounded decimals, and gains nothing."""


class Fbbt(Propagator):
    name = "FBBT"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = False
    checkable = True

    def __init__(self, workspace: "Workspace") -> None:
        super().__init__(workspace)
        problem = workspace.problem
        self.model = flat_model(problem)
        # The checker does not know that a sum of integers is one.
        whole = problem if workspace.demand.certificate else _with_whole_sums(problem)
        self.intervals, self.integer = self.model.intervals(whole), whole.integer
        self._offset, self._step = _value_lattice(problem)
        self._cutoffs = math.inf, math.inf

    @property
    def cutoff(self) -> float:
        """The greatest value of a point that has to be kept."""
        value, keeps = self.workspace.goal.value, self.workspace.demand.keeps
        if keeps != Keeps.AN_OPTIMUM or not self._step or value < self.workspace.goal.incumbent:
            return math.inf if keeps == Keeps.ALL else value
        if value != self._cutoffs[0]:
            below = self.rounded(value - 1.5 * float(self._step))
            self._cutoffs = value, min(value, below + float(self._step) / 1000)
        return self._cutoffs[1]

    def tighten(self, node: Node) -> bool:
        """It counts as a gain only if no point is left."""
        recorder, cutoff, before = self.workspace.recorder, self.cutoff, self.intervals.work
        log = recorder.new_log()
        bound = self.rounded(self.intervals.tighten(node.lower, node.upper, cutoff, log))
        self.ledger.effort += prices.FBBT_CALL.spent()
        self.ledger.effort += prices.FBBT_TERM.spent(self.intervals.work - before)
        recorder.propagated(node, log, cutoff, bound)
        node.bound = max(node.bound, bound)
        return bound == math.inf

    def rounded(self, bound: float) -> float:
        """The least value at or above `bound` that the objective can take."""
        if not self._step or not math.isfinite(bound):
            return bound
        steps = math.ceil((Fraction(bound) - self._offset) / self._step)
        return round_down(self._offset + steps * self._step)


def _with_whole_sums(problem: Problem) -> Problem:
    """A sum of whole terms is an integer. So a denominator such as 1 - z can be found to be 0."""
    integer = problem.integer.copy()
    for d in problem.definitions if integer.any() else ():
        if d.operation == POLYNOMIAL and not d.merged:
            terms = d.arguments[0].items()
            integer[d.variable] = all(c % 1 == 0 and integer[list(m)].all() for m, c in terms)
    return replace(problem, integer=integer)


def _value_lattice(problem: Problem) -> tuple[Fraction, Fraction]:
    """An objective in integer variables takes only the values offset + k * step."""
    objective = problem.objective
    if not problem.integer[list(polynomials.variables(objective))].all():
        return Fraction(0), Fraction(0)
    ratios = [c.as_integer_ratio() for monomial, c in objective.items() if monomial]
    step = Fraction(math.gcd(*(r[0] for r in ratios)), math.lcm(*(r[1] for r in ratios)))
    return Fraction(objective.get((), 0)), step if step > _FINEST_STEP else Fraction(0)
