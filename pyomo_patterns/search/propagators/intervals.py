"""Interval propagation through the rows, the definitions and the incumbent's value."""

import math
from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import POLYNOMIAL, Problem
from pyomo_patterns.algebra.rounding import round_down
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.search.kernels.intervals import Intervals
from pyomo_patterns.search.layout import Layout
from pyomo_patterns.search.ledger import Ledger
from pyomo_patterns.search.nodes import Node
from pyomo_patterns.search.propagators.trail import Log
from pyomo_patterns.search.recording import Recorder

PER_TERM, _PER_CALL = 1.2e-8, 1e-5
"""Nominal seconds."""

_FINEST_STEP = 1e-6
"""A finer lattice of values is that of rounded decimals, and gains nothing."""


class IntervalPropagator:
    name = "propagation"

    def __init__(
        self, problem: Problem, goal: Goal, ledger: Ledger, recorder: Recorder | None
    ) -> None:
        self.layout = Layout(problem if recorder else _with_whole_sums(problem))
        self.intervals = Intervals(self.layout)
        self._goal, self._ledger, self.recorder = goal, ledger, recorder
        self._trail = recorder.trail(self.layout.sources) if recorder else None
        self._offset, self._step = _value_lattice(problem)
        self._cutoffs = math.inf, math.inf

    @property
    def cutoff(self) -> float:
        """A point that beats the incumbent has no greater value than this."""
        value = self._goal.value
        if value != self._cutoffs[0]:
            below = self.rounded(value - 1.5 * float(self._step)) if self._step else value
            self._cutoffs = value, min(value, below + float(self._step) / 1000)
        return self._cutoffs[1]

    def tighten(self, node: Node) -> bool:
        log: Log | None = [] if self.recorder else None
        before = self.intervals.work
        bound = self.intervals.tighten(node.lower, node.upper, self.cutoff, log)
        self._ledger.effort += _PER_CALL + PER_TERM * (self.intervals.work - before)
        if self.recorder and self._trail and log is not None:
            self.recorder.propagated(node, self._trail, log, self.cutoff, self.rounded(bound))
        node.bound = max(node.bound, self.rounded(bound))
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
    for d in problem.definitions:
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
