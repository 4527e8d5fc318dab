"""The handle on a relaxed model."""

import html
import os
from collections import Counter
from typing import Any

import pyomo.environ as pyo

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.conic.conic_model import conic_block, write_conic
from pyomo_patterns.modeling.reading.reader import check_model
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
        self._record.check_current()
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
        """The variables that the numbers in a pattern's exponents refer to."""
        return tuple(self._record.reading.variables)

    def moment(self, expression: Any) -> Any:
        """The linear expression that stands for a polynomial in the model's variables."""
        reading, relaxed = self._record.reading, self._relaxed
        polynomial = reading.polynomial(expression, "the argument of moment()")
        direct = [
            float(coefficient) * reading.variables[monomial[0]]
            if monomial != ONE
            else float(coefficient)
            for monomial, coefficient in polynomial.items()
            if len(monomial) <= 1
        ]
        nonlinear = {monomial: c for monomial, c in polynomial.items() if len(monomial) > 1}
        local = relaxed.frame.polynomial(nonlinear, relaxed.domain.problem.binaries)
        # A shift or x^k = x can leave linear terms in variables that have no column.
        for monomial in [
            m for m in local if len(m) == 1 and m not in relaxed.lifting.assembly.index
        ]:
            centre, radius = (
                relaxed.frame.centre.item(*monomial),
                relaxed.frame.radius.item(*monomial),
            )
            direct.append(
                float(local.pop(monomial)) / radius * (reading.variables[monomial[0]] - centre)
            )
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

    def _table(self) -> list[tuple[str, str]]:
        record, relaxed = self._record, self._relaxed
        kinds = Counter(pattern.name for pattern in self.patterns)
        rows = sum(
            1 for _ in record.linear.block.component_data_objects(pyo.Constraint, active=True)
        )
        if change := record.change():
            bound = f"stale: {change}"
        elif (value := self._bound()) is None:
            bound = "none: " + ("nothing was solved" if relaxed.proof is None else "no objective")
        else:
            bound = f"{value:.10g}" + (
                "" if relaxed.status == "optimal" else f" ({relaxed.status})"
            )
        return [
            ("patterns", ", ".join(f"{count} {name}" for name, count in kinds.items()) or "none"),
            *(("auto", note) for note in relaxed.notes),
            ("moments", str(len(relaxed.lifting.assembly.monomials) - 1)),
            ("rows", str(rows)),
            ("bound", bound),
            ("seconds", f"{record.seconds:.2f}"),
        ]

    def __repr__(self) -> str:
        return "\n".join(["Pattern relaxation", *(f"  {k:<9} {v}" for k, v in self._table())])

    def _repr_html_(self) -> str:
        cell = ' style="text-align: left"'
        rows = (
            f"<tr><th{cell}>{k}</th><td{cell}>{html.escape(v)}</td></tr>" for k, v in self._table()
        )
        return f"<table><caption>Pattern relaxation</caption>{''.join(rows)}</table>"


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
