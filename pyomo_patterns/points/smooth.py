"""A problem as smooth rows, which is the form that local solvers and linearisations take."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pyomo_patterns.algebra.polynomials import Polynomial, negate, variables
from pyomo_patterns.algebra.problem import EXTREMES, POLYNOMIAL, QUOTIENT, RAMP, Definition
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.algebra.tolerances import FEASIBILITY
from pyomo_patterns.expressions.extremes import ramps_of
from pyomo_patterns.expressions.functions.base import Function
from pyomo_patterns.expressions.functions.catalogue import function_of
from pyomo_patterns.points.definitions import Box
from pyomo_patterns.points.feasibility import Judge
from pyomo_patterns.points.terms import Terms

_CLEARANCE = 1e-9
"""How far an operand is kept from a pole, or from an end of the domain that has no value."""

_TIGHT = 1e-12
"""A row with no more room than this share of its size fixes its variables."""

_PASSES = 8
"""Rounds of fixing variables. The local solver deals with what is left."""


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
        self._bodies = [problem.objective, *(c.body for c in judge.rows)]
        self._equality = judge.equality.tolist()
        self._calls: dict[Function, list[tuple[int, int]]] = defaultdict(list)
        if problem.definitions:
            self.used[list(set().union(*map(variables, self._bodies)))] = True
        self._two_sided = ramps_of(problem.definitions)
        for v, definition in reversed(judge.definitions.by_variable.items()):
            if self.used[v] or definition.operation not in (POLYNOMIAL, RAMP):
                self.used[[v, *judge.definitions.inputs[v]]] = True
                self._define(definition)
        self.equality = np.array(self._equality)
        self.terms = judge.terms
        if problem.definitions:
            self.terms = Terms(self._bodies, problem.size, self._calls)

    def _add(self, body: Polynomial, equality: bool) -> None:
        self._bodies.append(body)
        self._equality.append(equality)

    def _define(self, definition: Definition) -> None:
        v, first = definition.variable, definition.arguments[0]
        if definition.operation == POLYNOMIAL:
            self._add({(v,): 1, **negate(first)}, True)
            return
        if definition.is_extreme:
            sign, (a, b) = EXTREMES[definition.operation], definition.operands
            self._add({(v,): sign, (a,): -sign}, False)
            self._add({(v,): sign, (b,): -sign}, False)
            if (a, b) in self._two_sided:  # (v - a) (v - b) <= 0
                self._add({(v, v): -1, (a, v): 1, (b, v): 1, (a, b): -1}, False)
            return
        u = definition.operand
        if definition.operation == QUOTIENT:
            self._add({(u, v): 1, **negate(first)}, True)
            self._avoid(u, 0.0)
        elif definition.operation == "abs":
            # As a complementarity condition, which lets a step pass through the kink.
            self._add({(v,): 1, (u,): -1}, False)
            self._add({(v,): 1, (u,): 1}, False)
            self._add({(u, u): 1, (v, v): -1}, False)
        else:
            function = function_of(definition.operation, definition.parameter)
            self._calls[function].append((len(self._bodies), u))
            self._add({(v,): 1}, True)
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
        """Presolve the rows that are linear in `box`. None if one of them cannot be met.

        Fixing a binary turns big-M rows into bounds, and often shows at once that there is no
        point. That saves a local solve, or gives it a problem without degenerate rows.
        """
        lower, upper = np.maximum(box[0], self.lower), np.minimum(box[1], self.upper)
        lower[~self.used] = upper[~self.used] = 0.0
        rows = np.arange(self.terms.count) > 0
        for _ in range(_PASSES):
            if (lower - upper > FEASIBILITY * np.maximum(1.0, np.abs(upper))).any():
                return None
            upper = np.where(upper - lower <= _TIGHT * np.abs(_finite(lower)), lower, upper)
            free = lower < upper
            entries, curved = self.structure(lower, free)
            found = self._presolved(Subproblem(lower, upper, rows, entries, curved))
            if found is None:
                return None
            lower, upper, rows = found.lower, found.upper, found.rows
            if (lower < upper)[free].all():
                break
        return Subproblem(np.minimum(lower, upper), upper, rows, entries, curved)

    def structure(self, x: Floats, free: Mask) -> tuple[Mask, Mask]:
        """`Subproblem.entries` and `curved`, if the variables that are not free stay at `x`."""
        terms, jacobian = self.terms, self.terms.jacobian
        vanishing = terms.factor_values(np.where(free, 1.0, x)) == 0
        moving = free[terms.variable]
        alive = ~(vanishing & ~moving)[terms.factors].any(axis=0)
        degrees = (terms.degree * moving)[terms.factors].sum(axis=0)
        entries = np.zeros(len(jacobian.rows), bool)
        entries[jacobian.entry[alive[jacobian.term]]] = True
        return entries & free[jacobian.columns], terms.sums(1.0 * (alive & (degrees > 1))) > 0

    def _presolved(self, part: Subproblem) -> Subproblem | None:
        """One round: drop rows that always hold, and turn singleton and forcing rows to bounds."""
        terms, lower, upper = self.terms, part.lower.copy(), part.upper.copy()
        origin = np.where(lower < upper, 0.0, lower)
        addends = terms.coefficients * terms.products(origin)
        constant, size = terms.sums(addends), terms.sums(np.abs(addends))
        linear, slopes = part.rows & ~part.curved, terms.slopes(origin)
        chosen = part.entries & linear[terms.jacobian.rows] & (slopes != 0)
        row, column, a = terms.jacobian.rows[chosen], terms.jacobian.columns[chosen], slopes[chosen]
        lowest = np.where(a > 0, lower[column], upper[column])
        highest = np.where(a > 0, upper[column], lower[column])
        least = constant + np.bincount(row, a * lowest, terms.count)
        most = constant + np.bincount(row, a * highest, terms.count)
        room = np.where(self.equality, np.minimum(most, -least), most)
        if not (room >= -FEASIBILITY * np.maximum(1.0, size))[linear].all():
            return None

        single = linear & (np.bincount(row, minlength=terms.count) <= 1)
        forcing = linear & ~single & (room <= _TIGHT * size)
        ends = np.where((most == room)[row], highest, lowest)
        ends = np.where(single[row], -constant[row] / a, ends)
        ends = np.clip(ends, lower[column], upper[column])
        both = forcing[row] | (single & self.equality)[row]
        below, above = both | (single[row] & (a > 0)), both | (single[row] & (a < 0))
        np.maximum.at(lower, column[below], ends[below])
        np.minimum.at(upper, column[above], ends[above])
        settled = single | forcing | (linear & ~self.equality & (least >= 0))
        return Subproblem(lower, upper, part.rows & ~settled, part.entries, part.curved)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
