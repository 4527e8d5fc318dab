"""The handle on a relaxed model."""

import os
from typing import Any

import pyomo.environ as pyo

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.conic.conic_model import conic_block, write_conic
from pyomo_patterns.modeling.reading.models import check_model
from pyomo_patterns.modeling.relaxed import summary
from pyomo_patterns.modeling.relaxed.record import Record, record_of
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.relaxation.relaxed import Relaxed


class Relaxation:
    """What ``polypat.relax`` did to a model. `relaxation` returns it."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def __reduce__(self) -> tuple[Any, ...]:
        return Relaxation, (self._record,)

    @property
    def _relaxed(self) -> Relaxed:
        return self._record.linear.relaxed

    @property
    def bound(self) -> float | None:
        """The proven bound on the original optimum, in the objective's sense.

        It is None if nothing was solved or no objective was relaxed, and infinite, on the far
        side, for an infeasible model. If the model has changed so that the bound may no longer
        hold, this raises `PatternsError`.
        """
        self._record.check_current(with_bound=True)
        return self._bound()

    def _bound(self) -> float | None:
        relaxed = self._relaxed
        if relaxed.proof is None or (self.objective is None and relaxed.status != "infeasible"):
            return None
        return relaxed.domain.problem.in_user_sense(relaxed.bound)

    @property
    def objective(self) -> Any:
        """The linear Objective component, or None if no objective was relaxed."""
        return self._record.objective

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        """The family. Each pattern has a `name` and its `exponents`."""
        return self._relaxed.lifting.assembly.patterns

    @property
    def variables(self) -> tuple[Any, ...]:
        """The variables that the numbers in a pattern's exponents refer to.

        The model's own come first, then those that stand for its quotients, roots and functions.
        """
        variables, names = self._record.variables, self._record.reading.graph.names
        while variables and variables[-1] is None:
            variables.pop()
        return tuple(_unused(names[j]) if v is None else v for j, v in enumerate(variables))

    @property
    def cutoff(self) -> float | None:
        """The objective value that the rows rely on, or None if they hold for every feasible point.

        If it is set, they hold for the feasible points that are at least this good. So they serve
        no other objective, and an LP value beyond it, as after adding constraints, is no bound.
        """
        cutoff = self._record.cutoff
        return None if cutoff is None else self._record.reading.graph.in_user_sense(cutoff)

    def moment(self, expression: Any) -> Any:
        """The linear expression that stands for a polynomial in the model's variables.

        It may also hold the quotients, roots and functions that the model has, such as x/y.
        """
        reading, subject = self._record.reading, "the argument of moment()"
        as_relaxed = reading.polynomial(expression, subject, self._relaxed.domain.problem)
        try:
            return self._linear(as_relaxed)
        except PatternsError:  # a sum with a variable of its own may still have its terms' moments
            return self._linear(reading.polynomial(expression, subject))

    def _linear(self, polynomial: Polynomial) -> Any:
        relaxed, variables = self._relaxed, self._record.variables
        frame, index = relaxed.frame, relaxed.lifting.assembly.index
        direct = [float(c) * variables[m[0]] for m, c in polynomial.items() if len(m) == 1]
        direct += [float(polynomial[ONE])] if ONE in polynomial else []
        nonlinear = {monomial: c for monomial, c in polynomial.items() if len(monomial) > 1}
        local = frame.polynomial(nonlinear, relaxed.domain.problem.binaries)
        # A shift or x^k = x can leave linear terms in variables that have no column.
        for (v,) in [m for m in local if len(m) == 1 and m not in index]:
            slope = float(local.pop((v,))) / frame.radius.item(v)
            direct.append(slope * (variables[v] - frame.centre.item(v)))
        return sum(direct, self._record.linear.expression(local))

    def conic_model(self) -> Any:
        """The exact relaxation, with its cones, as a new ``pyomo.kernel`` block.

        It stands for the model as it was relaxed, with its integers continuous. Its `moment`
        holds an expression for each monomial, such as ``moment["x^2*y"]``.
        """
        self._record.check_current()
        return conic_block(self._relaxed)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the relaxation of `conic_model` to a ``.cbf`` file, for any conic solver."""
        self._record.check_current()
        write_conic(self._relaxed, path)

    def __repr__(self) -> str:
        return summary.as_text(self._record, self._bound())

    def _repr_html_(self) -> str:
        return summary.as_html(self._record, self._bound())


def _unused(name: str) -> Any:
    """A variable on no model, for a sum that was multiplied out and is in no pattern."""
    variable = pyo.Var(name=name)
    variable.construct()
    return variable


def relaxed_record(model: Any) -> Record:
    """The record of a relaxed model."""
    check_model(model)
    record = record_of(model)
    if record is None:
        raise PatternsError(
            f"The model {model.name} is not relaxed. "
            "Apply TransformationFactory('polypat.relax') to it first."
        )
    return record


def relaxation(model: Any) -> Relaxation:
    """The handle on a model to which ``polypat.relax`` was applied, or on a clone of one."""
    return Relaxation(relaxed_record(model))
