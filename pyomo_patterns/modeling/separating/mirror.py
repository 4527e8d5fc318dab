"""A persistent solver for a ``pyomo.kernel`` model, which most of Pyomo's cannot take."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.modeling.relaxed.kernel import discard, expression_in, relation_in
from pyomo_patterns.modeling.separating.persistent import Answer, Persistent


class Mirrored:
    """Has the methods of `Persistent`. The solver holds a ConcreteModel that mirrors the model."""

    def __init__(self, solver: Persistent) -> None:
        self._solver = solver

    @contextmanager
    def holding(self, model: Any) -> Iterator[None]:
        self._mirror = mirror = pyo.ConcreteModel()
        self._variables = list(model.components(ctype=pyo.Var, active=None))
        mirror.x = pyo.Var(range(len(self._variables)))
        self._twins: dict[int, Any] = {}
        for variable, twin in zip(self._variables, mirror.x.values(), strict=True):
            self._twins[id(variable)] = twin
            twin.domain = pyo.Integers if variable.is_integer() else pyo.Reals
            twin.bounds, twin.fixed = variable.bounds, variable.fixed
            twin.set_value(variable.value, skip_validation=True)
        mirror.rows = pyo.ConstraintList()
        self._mirrored(list(model.components(ctype=pyo.Constraint)))
        for objective in model.components(ctype=pyo.Objective):
            cost = expression_in(objective.expr, self._twins)
            mirror.objective = pyo.Objective(expr=cost, sense=objective.sense)
        for number, sos in enumerate(model.components(ctype=pyo.SOSConstraint)):
            members = [self._twins[id(v)] for v in sos.variables], list(map(pyo.value, sos.weights))
            twin = pyo.SOSConstraint(rule=lambda _, members=members: members, sos=sos.level)
            mirror.add_component(f"sos{number}", twin)
        with self._solver.holding(mirror):
            yield

    def _mirrored(self, constraints: Sequence[Any]) -> list[Any]:
        rows = [self._mirror.rows.add(relation_in(c, self._twins)) for c in constraints]
        self._twins.update(zip(map(id, constraints), rows, strict=True))
        return rows

    def add(self, constraints: Sequence[Any]) -> None:
        self._solver.add(self._mirrored(constraints))

    def remove(self, constraints: Sequence[Any]) -> None:
        rows = [self._twins.pop(id(constraint)) for constraint in constraints]
        self._solver.remove(rows)
        for row in rows:
            discard(row)

    def solve(self, deadline: Deadline, is_linear_program: bool) -> Answer:
        answer = self._solver.solve(deadline, is_linear_program)
        for variable in self._variables if answer.outcome == "solved" else ():
            variable.value = self._twins[id(variable)].value
        return answer

    def duals(self, constraints: Sequence[Any]) -> Floats | None:
        return self._solver.duals([self._twins[id(constraint)] for constraint in constraints])
