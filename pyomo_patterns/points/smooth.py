"""A problem as smooth rows, which is the form that local solvers and linearisations take."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, RAMP, Constraint, Definition
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.algebra.tolerances import FEASIBILITY
from pyomo_patterns.core.kernels.intervals import Intervals
from pyomo_patterns.core.model import FlatModel, flat_model
from pyomo_patterns.core.rows import Call
from pyomo_patterns.expressions.extremes import ramps_of
from pyomo_patterns.expressions.functions import function_of
from pyomo_patterns.points.definitions import Box
from pyomo_patterns.points.feasibility import Judge
from pyomo_patterns.reformulation.rows import rows_of

_CLEARANCE = 1e-9
"""How far an operand is kept from a pole, or from an end of the domain that has no value."""

_PINNED = 2e-9
"""A range that FBBT has shrunk to this share of its size fixes its variable."""

_VANISHED = 1e-12
"""So does one that is this share of what it was, or of 1."""

_NEARLY = 100.0
"""A range that is at most this many times as wide is nearly fixed."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """What is left of a `SmoothProblem` in a box."""

    lower: Floats
    upper: Floats
    rows: Mask
    """The rows that still matter."""
    entries: Mask
    """The entries of the Jacobian that can be other than zero."""
    curved: Mask
    """The rows that are not linear in the variables that are left."""


class SmoothProblem:
    """Row 0 is the objective. The user's rows follow, and then those for the definitions."""

    def __init__(self, judge: Judge) -> None:
        self.judge, problem = judge, judge.problem
        self.lower, self.upper = problem.lower.astype(float), problem.upper.astype(float)
        self.used = ~judge.definitions.defined
        """False for a defined variable that nothing depends on."""
        self._rows = list(judge.rows)
        in_use = []
        self._calls: list[Call] = []
        if problem.definitions:
            self.used[judge.terms.factors.indices] = True
        self._two_sided = ramps_of(problem.definitions)
        for v, definition in reversed(judge.definitions.by_variable.items()):
            if self.used[v] or definition.operation not in (POLYNOMIAL, RAMP):
                self.used[[v, *definition.inputs]] = True
                self._define(definition)
                in_use.append(definition)
        self._problem = replace(
            problem,
            integer=np.zeros(problem.size, bool),
            constraints=tuple(self._rows),
            definitions=tuple(in_use[::-1]),
        )
        rows = self._problem
        self._model = FlatModel(rows, calls=self._calls) if self._calls else flat_model(rows)
        self.terms, self.equality = self._model.rows, self._model.rows.equality

    @cached_property
    def _fbbt(self) -> Intervals:
        return self._model.intervals(self._problem, least_gain=0.0)

    @cached_property
    def _tolerant_fbbt(self) -> Intervals:
        return self._model.intervals(self._problem, allowance=FEASIBILITY)

    def _define(self, definition: Definition) -> None:
        v, rows = definition.variable, self._rows
        if not definition.is_function:
            rows += rows_of(definition, self.judge.problem.names)
        if definition.is_extreme and definition.operands in self._two_sided:
            a, b = definition.operands  # (v - a) (v - b) <= 0
            rows.append(Constraint({(v, v): -1, (a, v): 1, (b, v): 1, (a, b): -1}))
        elif definition.operation == QUOTIENT:
            self._avoid(definition.operand, 0.0)
        elif definition.operation == "abs":
            # As a complementarity condition, which lets a step pass through the kink.
            u = definition.operand
            rows += [Constraint({(v,): 1, (u,): sign}) for sign in (-1, 1)]
            rows.append(Constraint({(u, u): 1, (v, v): -1}))
        elif definition.is_function:
            u, function = (
                definition.operand,
                function_of(definition.operation, definition.parameter),
            )
            self._calls.append(Call(v, u, function))
            low, high = function.domain
            self.lower[u], self.upper[u] = max(self.lower[u], low), min(self.upper[u], high)
            for edge in function.excluded:
                self._avoid(u, edge)

    def _avoid(self, variable: int, edge: float) -> None:
        """Move a bound of the variable that lies at `edge` inward."""
        step = _CLEARANCE * min(1.0, self.upper[variable] - self.lower[variable])
        if self.lower[variable] == edge:
            self.lower[variable] += step
        elif self.upper[variable] == edge:
            self.upper[variable] -= step

    def within(self, box: Box) -> Subproblem | None:
        """Presolve the rows on `box`. None if they cannot be met.

        Fixing a binary turns big-M rows into bounds, and often shows at once that there is no
        point. That saves a local solve, or gives it a problem without degenerate rows. Any other
        bound from FBBT only touches a row, and a local solver would stop at such a place.
        """
        lower, upper = np.maximum(box[0], self.lower), np.minimum(box[1], self.upper)
        lower[~self.used] = upper[~self.used] = 0.0
        if (lower - upper > FEASIBILITY * np.maximum(1.0, np.abs(upper))).any():
            return None
        lower = np.minimum(lower, upper)
        low, high, rows = lower.copy(), upper.copy(), np.arange(self.terms.count) > 0
        if self._fbbt.tighten(low, high, np.inf) == np.inf:
            if self._tolerant_fbbt.tighten(low, high, np.inf) == np.inf:
                return None
            return Subproblem(lower, upper, rows, *self._structure(lower, lower < upper))

        room = np.maximum(_PINNED * np.abs(low), _VANISHED * np.minimum(upper - lower, 1.0))
        pinned = (high - low <= room) & np.isfinite(low)
        if (~pinned & (high - low <= _NEARLY * room) & (high - low < (upper - lower) / 2)).any():
            # A recursion that contracts has narrowed these ranges step by step. Fixing its end
            # would force its start.
            pinned = lower == upper
        values = np.where(low == lower, low, np.where(high == upper, high, low / 2 + high / 2))
        values[(low <= 0) & (high >= 0)] = 0.0
        lower, upper = np.where(pinned, values, lower), np.where(pinned, values, upper)
        entries, curved = self._structure(lower, lower < upper)
        places = self.terms.jacobian.rows[entries], self.terms.jacobian.columns[entries]
        is_bound = rows & ~curved & (np.bincount(places[0], minlength=len(rows)) <= 1)
        bounded = places[1][is_bound[places[0]]]
        lower[bounded], upper[bounded] = low[bounded], high[bounded]
        binding = self._fbbt.binding(lower, upper)
        rows[1 : 1 + len(binding)] = binding
        return Subproblem(lower, upper, rows & ~is_bound, entries, curved)

    def _structure(self, x: Floats, free: Mask) -> tuple[Mask, Mask]:
        """`Subproblem.entries` and `curved`, if the variables that are not free stay at `x`."""
        terms, jacobian = self.terms, self.terms.jacobian
        _, held, exponents = terms.factors
        alive = terms.factor_sums(~free[held] & (x[held] == 0) & (exponents > 0)) == 0
        degrees = terms.factor_sums(free[held] * np.where(exponents > 0, exponents, 2))
        entries = np.zeros(len(jacobian.rows), bool)
        entries[jacobian.entry[alive[terms.incidence[0]]]] = True
        return entries & free[jacobian.columns], terms.sums(1.0 * (alive & (degrees > 1))) > 0
