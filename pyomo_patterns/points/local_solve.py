"""Local solves of a smooth problem in a box: presolve, scale, and choose the method.

No one method suits all models. SQP is the fastest on small problems and ends exactly on its
active bounds. Interior-point methods take large ones with much curvature: the package's own is
several times faster, and Uno's copes with dense factors. Linear steps suit an optimum at a vertex.
So each solve goes to the method that has so far cost the least for each new feasible point.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends import uno
from pyomo_patterns.backends.interior_point import InteriorPoint
from pyomo_patterns.backends.nonlinear import TOLERANCE, LocalSolution
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.points import linear_steps
from pyomo_patterns.points.definitions import Box
from pyomo_patterns.points.scaled import ScaledProgram
from pyomo_patterns.points.smooth import SmoothProblem, Subproblem

_SQP_VARIABLES = 120
"""With more variables a single QP can take long, and it cannot be interrupted."""

_SQP_ROWS = 600
"""The same for rows."""

_PRESOLVE_PASSES = 6
"""Presolving and scaling cost as much as judging so many points."""


_RECORD_CREDIT = 5.0
"""A solve that ends better than all before it counts as so many more feasible points."""

_PATIENCE = 3
"""Until there is a point, the interior-point method gets so many times its iterations. It gives up
early on a hopeless problem, so one that reaches the limit is as a rule close."""

_ELASTIC_WAIT = 0.2
"""A further handicap of the elastic methods. Where Uno is quick enough, its restoration phase more
often finds a first point."""

_LEAST_STEPS = 30
"""A method gets so many iterations, however little effort is allowed."""

_DIGITS = 5
"""A point is new unless an earlier one had the same value, to so many digits."""


class _Method(NamedTuple):
    name: uno.Method | None
    """In Uno, or None for linear steps."""
    iterations: int
    step: prices.Price
    entry: prices.Price
    handicap: float
    """The nominal seconds that it counts as having spent at the outset, for each entry."""
    penalty: float = 0.0
    """With one, `InteriorPoint` runs in its place where the factors are sparse."""


_SQP = _Method("sqp", 40, prices.SQP_STEP, prices.SQP_ENTRY, 0.0)
_UNO = _Method("interior", 150, prices.BARRIER_STEP, prices.BARRIER_ENTRY, 4e-5)
_FIRM = _UNO._replace(iterations=200, handicap=2e-5, penalty=1e3)
_SOFT = _FIRM._replace(handicap=3e-5, penalty=30.0)
"""A high penalty more often ends at a feasible point, and a low one at a good point."""

_LINEAR = _Method(None, 50, prices.SLP_STEP, prices.SLP_ENTRY, 5e-5)


@dataclass
class _Record:
    seconds: float = 0.0
    credit: float = 1.0


class LocalSolver:
    """`seconds` counts the nominal seconds so far."""

    def __init__(self, smooth: SmoothProblem) -> None:
        self._smooth, self._judge = smooth, smooth.judge
        self._records: defaultdict[_Method, _Record] = defaultdict(_Record)
        self._least = np.inf
        self._values: set[str] = set()
        self.seconds = 0.0
        self._allowed = np.inf

    def solve(
        self, start: Floats, box: Box, insist: bool, deadline: Deadline, allowed: float = np.inf
    ) -> Floats | None:
        """The last iterate, or None if the box plainly has no point.

        With `insist`, a failure is followed by the methods that have never been tried. A method
        stops after the effort `allowed`.
        """
        self._allowed, ends = allowed, self.seconds + allowed / 2
        self.seconds += self._judge.spent(_PRESOLVE_PASSES)
        if (part := self._smooth.within(box)) is None:
            return None
        inner = part.lower, part.upper
        start = self._judge.definitions.clipped(np.clip(start, *inner), inner)
        if not (part.lower < part.upper).any():
            return start
        program = ScaledProgram(self._smooth, part, start)
        first, *others = ranked = self._ranked(program)
        untried = [method for method in others if insist and not self._records[method].seconds]
        for method in (first, *untried):
            patience = _PATIENCE if insist and method.name == "interior" else 1
            x, value, converged = self._run(method, program, deadline, patience)
            if value < np.inf or deadline.passed or self.seconds > ends:
                break
        if value < self._least:
            self._records[method].credit += _RECORD_CREDIT
            if not (converged or deadline.passed):
                unlike = (
                    m for m in ranked if m is not method and not (m.penalty and method.penalty)
                )
                other = next(unlike, method)
                x, value = self._finished(other, part, x, value, deadline)
            self._least = value - TOLERANCE**0.5 * abs(value)
        return x

    def _finished(
        self, method: _Method, part: Subproblem, x: Floats, value: float, deadline: Deadline
    ) -> tuple[Floats, float]:
        """Go on from a good point at which another method stopped short."""
        further, reached, _ = self._run(method, ScaledProgram(self._smooth, part, x), deadline)
        return (further, reached) if reached < value else (x, value)

    def _ranked(self, program: ScaledProgram) -> list[_Method]:
        def price(method: _Method) -> float:
            record = self._records[method]
            handicap = method.handicap * program.entries + _ELASTIC_WAIT * bool(method.penalty)
            return (record.seconds + handicap) / record.credit

        is_small = len(program.lower) <= _SQP_VARIABLES and len(program.equality) <= _SQP_ROWS
        of_uno = [_SQP] * is_small + [_UNO] if uno.is_available() else []
        return sorted([*of_uno, _FIRM, _SOFT, _LINEAR], key=price)

    def _run(
        self, method: _Method, program: ScaledProgram, deadline: Deadline, patience: int = 1
    ) -> tuple[Floats, float, bool]:
        """The end, its value or infinity if it is far from feasible, and whether it is optimal."""
        found, seconds = self._iterate(method, program, deadline, patience * method.iterations)
        seconds += prices.LOCAL_SOLVE.spent() + self._judge.spent(found.iterations)
        at = self._judge.measure(x := program.point(found.z))
        is_near = self._judge.is_near(at) and bool(np.isfinite(at.values[0]))
        self.seconds += seconds
        self._records[method].seconds += seconds
        if is_near and (key := f"{at.values[0]:.{_DIGITS}g}") not in self._values:
            self._values.add(key)
            self._records[method].credit += 1
        return x, float(at.values[0]) if is_near else np.inf, found.converged

    def _iterate(
        self, method: _Method, program: ScaledProgram, deadline: Deadline, most: int
    ) -> tuple[LocalSolution, float]:
        """Where at most so many iterations lead, and their effort."""
        origin, pivots, entries = np.zeros(len(program.lower)), 0, program.entries
        if method.penalty and (interior := InteriorPoint(program, method.penalty)).is_sparse:
            return interior.solve(origin, most, deadline, self._allowed), interior.spent()
        affordable = self._allowed / (method.step + method.entry * entries)
        most = int(min(most, max(affordable, _LEAST_STEPS)))
        if method.name and uno.is_available():
            found = uno.solve(program, origin, method.name, most, deadline)
        else:
            most_pivots = self._allowed / 2 / (prices.PIVOT + prices.PIVOT_ENTRY * entries)
            found, pivots = linear_steps.solve(program, origin, most, deadline, most_pivots)
        steps = found.iterations
        seconds = method.step.spent(steps) + method.entry.spent(steps * entries)
        seconds += prices.PIVOT.spent(pivots) + prices.PIVOT_ENTRY.spent(pivots * entries)
        has_ended = found.converged or (bool(method.name) and steps < most)
        return replace(found, converged=has_ended), seconds
