"""The master problem of Algorithm 6.1: a relaxed model, kept in step with a persistent solver."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.reading.models import is_kernel
from pyomo_patterns.modeling.relaxed.kernel import discard
from pyomo_patterns.modeling.relaxed.record import Record
from pyomo_patterns.modeling.separating.gurobi_callback import GurobiCallback
from pyomo_patterns.modeling.separating.linear_model import LinearModel
from pyomo_patterns.modeling.separating.mirror import Mirrored
from pyomo_patterns.modeling.separating.persistent import Answer, Persistent
from pyomo_patterns.relaxation.cuts import Rows
from pyomo_patterns.separation.algorithm import Inside, Outcome, Step
from pyomo_patterns.separation.rounds import Source

_SLACK = 1e-6
"""A cut, whose largest entry is about 1, is slack if it holds by more than solvers' tolerances."""

_CLOSE = 1e-6
"""Relative to the objective's size: a proven bound this near the LP's value has lost nothing."""

_PROGRESS = 1e-9
"""Likewise relative. Cuts are removed only after the value rose by this, or they could cycle."""

_USER_CUTS = "callback_cuts"
_PERMANENT = -1


class ModelMaster:
    """The master problem. Rows go on the model at once, and to the solver before it next solves."""

    def __init__(
        self, model: Any, record: Record, solver: Persistent | Mirrored, max_age: int
    ) -> None:
        self._record, self._solver, self._max_age = record, solver, max_age
        self._linear = LinearModel(model, record)
        self._program = self._linear.program
        self._ages = np.full(len(self._linear.constraints), _PERMANENT)
        """For each row, the rounds in a row in which it was slack."""
        self._pending: list[Any] = []
        self._purged_at = -math.inf
        self._has_duals = True
        self.maximise = self._linear.maximise
        self.cutoff = math.inf if record.cutoff is None else record.cutoff
        self._sign = -1.0 if self.maximise else 1.0
        self.is_linear_program = self._linear.is_whole and not self._program.box.integer.any()

    def first_bound(self) -> float:
        known = self._record.linear.relaxed.bound if self._linear.has_own_objective else -math.inf
        return max(known, self._program.bound())

    def solve_relaxed(self, deadline: Deadline) -> Step:
        if not self.is_linear_program or self._is_trivial():
            return self._solve_in_highs(deadline)
        answer = self._solve(deadline)
        if answer.outcome in ("infeasible", "unbounded"):
            return self._solve_in_highs(deadline)  # for a ray, or a second opinion
        if answer.outcome != "solved":
            return Step(answer.outcome, message=answer.condition)
        values = self._linear.values()
        duals = self._solver.duals(self._linear.constraints) if self._has_duals else None
        self._has_duals = duals is not None
        bound = -math.inf if duals is None else self._program.bound(self._sign * duals)
        if self._shortfall(bound, values):
            bound = max(bound, self._program.solve(deadline)[1])
        return self._finish(values, bound)

    def solve_mixed(self, deadline: Deadline, inside: Inside) -> Step:
        if isinstance(self._solver, Mirrored) or not GurobiCallback.fits(self._solver):
            return self._mixed_step(self._solve(deadline))

        def separate(source: Source, claim: float) -> tuple[list[Any], bool]:
            start = len(self._pending)
            step = Step("solved", self._point(self._linear.values()), claim=self._sign * claim)
            go_on = inside(source, step)
            return self._pending[start:], go_on

        while True:
            callback = GurobiCallback(self._solver, self._linear, self._record, separate)
            try:
                with callback.installed():
                    answer = self._solve(deadline)
            except Exception as error:
                answer = Answer("failed", None, _raised(error))
            if callback.error:
                raise callback.error
            if callback.cut_short:
                return Step("interrupted")
            # Gurobi need not keep to a cut that it got during the search.
            if answer.outcome != "solved" or not self._violates_users_cut(len(self._pending)):
                return self._mixed_step(answer)

    def _mixed_step(self, answer: Answer) -> Step:
        claim = None if answer.claim is None else self._sign * answer.claim
        if answer.outcome == "solved":
            return Step("solved", self._point(self._linear.values()), claim=claim)
        if answer.outcome == "infeasible":
            claim = math.inf
        elif answer.outcome == "failed" or claim == math.inf:
            claim = None
        return Step(answer.outcome, claim=claim, message=answer.condition)

    def add_cuts(self, rows: Rows) -> None:
        added = self._record.linear.add_rows(rows)
        self._linear.add(added)
        self._pending += added
        self._ages = np.append(self._ages, np.zeros(len(added), int))

    def add_relations(self, relations: Sequence[Any]) -> bool:
        block = self._record.linear.block
        in_kernel = is_kernel(block)
        if not hasattr(block, _USER_CUTS):
            setattr(block, _USER_CUTS, pmo.constraint_dict() if in_kernel else pyo.ConstraintList())
        component = getattr(block, _USER_CUTS)
        for relation in relations:
            earlier = set(component)
            try:
                if in_kernel:
                    constraint = component[max(earlier, default=0) + 1] = pmo.constraint(relation)
                else:
                    constraint = component.add(relation)
                self._linear.add([constraint])
            except (PatternsError, ValueError, TypeError, AttributeError) as error:
                for index in set(component) - earlier:
                    del component[index]
                raise PatternsError(f"The callback's cut cannot be added. {error}") from error
            self._pending.append(constraint)
            self._ages = np.append(self._ages, _PERMANENT)
        return self._violates_users_cut(len(relations))

    def _violates_users_cut(self, count: int) -> bool:
        """Whether the point violates a cut of the user's among the last `count` rows."""
        rows, last = self._program.rows, slice(len(self._ages) - count, None)
        activity = rows.matrix[last] @ self._linear.values()
        excess = np.maximum(rows.lower[last] - activity, activity - rows.upper[last])
        return bool((excess[self._ages[last] == _PERMANENT] > _SLACK).any())

    def synchronise(self) -> None:
        pending, self._pending = self._pending, []
        if pending:
            self._solver.add(pending)

    def _is_trivial(self) -> bool:
        """Whether no free variable is in a row or the objective, which solvers refuse."""
        program = self._program
        return not (program.used() & (program.box.lower < program.box.upper)).any()

    def _solve(self, deadline: Deadline) -> Answer:
        try:
            self.synchronise()
            answer = self._solver.solve(deadline, self.is_linear_program)
        except Exception as error:
            return Answer("failed", None, _raised(error))
        return replace(answer, condition=f"The solver ended with the condition {answer.condition}.")

    def _solve_in_highs(self, deadline: Deadline) -> Step:
        solution, bound = self._program.solve(deadline)
        if (status := solution.status) != "solved" or solution.primal is None:
            outcome: Outcome = "failed" if status == "solved" or status == "inaccurate" else status
            return Step(outcome, bound=bound, message="HiGHS failed on the linear program.")
        for j in self._linear.decided():
            self._linear.variables[j].set_value(solution.primal.item(j), skip_validation=True)
        return self._finish(solution.primal, bound)

    def _finish(self, values: Floats, bound: float) -> Step:
        value, message = self._program.value(values), ""
        if shortfall := self._shortfall(bound, values):
            message = f"The duals prove {shortfall:.1e} less than the linear program's value."
        try:
            self._age(values, value)
        except Exception as error:
            return Step("failed", bound=bound, message=_raised(error))
        return Step("solved", self._point(values), bound, value, message)

    def _size(self, values: Floats) -> float:
        program = self._program
        return max(program.cost_scale, float(np.abs(program.cost * values).sum()))

    def _shortfall(self, bound: float, values: Floats) -> float:
        gap = self._program.value(values) - bound
        noise = _CLOSE * self._size(values) + 4 * math.ulp(float(self._program.constant))
        return gap if gap > noise else 0.0

    def _point(self, values: Floats) -> Floats:
        units = self._record.linear.units
        return values[: len(units)] / units

    def _age(self, values: Floats, value: float) -> None:
        """Remove the cuts that have been slack for `max_age` rounds."""
        rows, ages = self._program.rows, self._ages
        slack = rows.matrix @ values - rows.lower > _SLACK
        ages[:] = np.where(ages == _PERMANENT, _PERMANENT, (ages + 1) * slack)
        old = ages >= self._max_age
        if not old.any() or value <= self._purged_at + _PROGRESS * self._size(values):
            return
        self._purged_at = value
        constraints = self._linear.constraints
        leaving = [constraints[i] for i in np.flatnonzero(old).tolist()]
        unsent = set(self._pending).intersection(leaving)
        self._pending = [constraint for constraint in self._pending if constraint not in unsent]
        if sent := [constraint for constraint in leaving if constraint not in unsent]:
            self._solver.remove(sent)
        for constraint in leaving:
            discard(constraint)
        constraints[:] = [constraints[i] for i in np.flatnonzero(~old).tolist()]
        self._program.remove(old)
        self._ages = ages[~old]


def _raised(error: Exception) -> str:
    return f"The solver raised {type(error).__name__}: {error}"
