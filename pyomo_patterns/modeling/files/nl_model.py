"""A Pyomo model from an ``.nl`` file."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression, as_numeric
from pyomo.mpec import Complementarity

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.formats.names import Names, read_names, stub_of
from pyomo_patterns.formats.nl import Body, Interval, NlFile, read_nl
from pyomo_patterns.modeling.files.naming import declare
from pyomo_patterns.modeling.files.nl_expressions import expression_of
from pyomo_patterns.modeling.relaxed.labels import free_name


@dataclass(frozen=True)
class Loaded:
    """A model with the file that it came from."""

    model: Any
    file: NlFile
    names: Names
    variables: list[Any]
    """In the file's order."""

    rows: dict[str, Any]
    """The constraints and objectives, by their names in the file."""


def read(path: str | os.PathLike[str]) -> pyo.ConcreteModel:
    """Read an AMPL ``.nl`` file into a ``ConcreteModel``, with its expressions as written.

    The file may be text or binary, and gzipped. Names come from the ``.col`` and ``.row`` files
    beside it. Without those, the model has ``x[0]``, ``x[1]``, ..., ``c[0]``, ``c[1]``, ... and
    ``objective``. Of several objectives, only the first is active.

    Raises `PatternsError`, with the place and the cause, if the file is damaged or holds
    something that Pyomo cannot express.
    """
    return load(path).model


def load(path: str | os.PathLike[str]) -> Loaded:
    """Read a file as `read` does, and keep what is needed to answer in the file's terms."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise PatternsError(f"Expected the path of an .nl file, but got {path!r}.")
    with PauseGC():  # its passes over the growing model would take most of the time
        file = read_nl(Path(path))
        return _Builder(file, read_names(file)).build()


class _Builder:
    def __init__(self, file: NlFile, names: Names) -> None:
        self._file = file
        self._names = names
        self._model = pyo.ConcreteModel(name=_model_name(file.path))
        self._leaves: dict[int, Any] = {}

    def build(self) -> Loaded:
        variables = self._variables()
        self._leaves.update(enumerate(variables))
        defined = self._defined_variables()
        objectives = self._objectives()
        names = self._names.constraints + self._names.objectives
        constraints = self._constraints()
        rows = dict(zip(names, constraints + objectives, strict=True))
        self._complementarities(constraints)
        self._ordered_sets()
        if defined is not None:  # last, so that the file's own names come first
            self._model.add_component(free_name(self._model, "defined"), defined)
        return Loaded(self._model, self._file, self._names, variables, rows)

    def _expression(self, body: Body) -> Any:
        try:
            return expression_of(body, self._leaves)
        except ArithmeticError as error:
            place = f"{self._file.path}, in the expression after {body.place}"
            raise PatternsError(f"{place}: {error}.") from None

    def _variables(self) -> list[Any]:
        file = self._file
        variables = declare(self._model, self._names.variables, pyo.Var)
        for number in file.integers:
            binary = number in file.header.binaries or file.bounds[number] == (0, 1)
            variables[number].domain = pyo.Binary if binary else pyo.Integers
        for variable, bounds in zip(variables, file.bounds, strict=True):
            variable.bounds = _sides(bounds)
        for number, value in file.initial_values.items():
            variables[number].set_value(value, skip_validation=True)
        return variables

    def _defined_variables(self) -> Any:
        if not self._file.defined:
            return None
        defined = pyo.Expression(list(self._file.defined))
        defined.construct()
        for number, body in self._file.defined.items():
            defined[number] = self._expression(body)
            self._leaves[number] = defined[number]
        return defined

    def _objectives(self) -> list[Any]:
        file = self._file
        bodies = [self._expression(file.objectives[n]) for n in range(file.header.objectives)]
        objectives = declare(self._model, self._names.objectives, pyo.Objective, bodies)
        for number in file.maximised:
            objectives[number].sense = pyo.maximize
        for objective in objectives[1:]:
            objective.deactivate()
        return objectives

    def _constraints(self) -> list[Any]:
        relations = [
            _relation(self._expression(self._file.constraints[number]), sides)
            for number, sides in enumerate(self._file.ranges)
        ]
        return declare(self._model, self._names.constraints, pyo.Constraint, relations)

    def _complementarities(self, constraints: list[Any]) -> None:
        """Each takes the body of its row, which is free and is deactivated."""
        if not self._file.complements:
            return
        conditions = Complementarity(list(self._file.complements))
        self._model.add_component(free_name(self._model, "complements"), conditions)
        for row, number in self._file.complements.items():
            (lower, upper), variable = self._file.bounds[number], self._leaves[number]
            body = constraints[row].expr.arg(0)
            if lower == -math.inf and upper == math.inf:
                conditions[row] = EqualityExpression((body, 0)), variable
            elif lower == -math.inf or upper == math.inf:
                sign = (0, math.inf) if upper == math.inf else (-math.inf, 0)
                conditions[row] = _relation(variable, (lower, upper)), _relation(body, sign)
            else:
                conditions[row] = RangedExpression((lower, variable, upper), (False, False)), body
            constraints[row].deactivate()

    def _ordered_sets(self) -> None:
        sets = list(self._file.ordered_sets())
        for kind in sorted({kind for kind, _ in sets}):
            members = [self._weighted(pairs) for each, pairs in sets if each == kind]
            component = pyo.SOSConstraint(range(len(members)), rule=_no_members, sos=kind)
            self._model.add_component(free_name(self._model, f"sos{kind}"), component)
            for index, (variables, weights) in enumerate(members):
                component.add(index, variables, weights)

    def _weighted(self, pairs: list[tuple[float, int]]) -> tuple[list[Any], list[float]]:
        """Only the weights' order matters, so ranks replace those that Pyomo or solvers refuse."""
        weights = [weight for weight, _ in pairs]
        if weights[0] < 0 or weights[-1] == math.inf or len(set(weights)) < len(weights):
            weights = list(range(1, len(weights) + 1))
        return [self._leaves[number] for _, number in pairs], weights


def _no_members(model: Any, index: int) -> Any:
    """A rule that leaves an SOS component empty. A closure could not be pickled with the model."""
    return pyo.SOSConstraint.Skip


def _relation(body: Any, sides: Interval) -> Any:
    """A row stays even if it is constant, contradictory or free, so that the numbering holds."""
    (lower, upper), body = sides, as_numeric(body)
    if lower == -math.inf:
        return InequalityExpression((body, upper), False)
    if upper == math.inf:
        return InequalityExpression((lower, body), False)
    if lower == upper:
        return EqualityExpression((body, upper))
    return RangedExpression((lower, body, upper), (False, False))


def _sides(interval: Interval) -> tuple[float | None, float | None]:
    lower, upper = interval
    return (lower if lower > -math.inf else None), (upper if upper < math.inf else None)


def _model_name(path: Path) -> str:
    """Pyomo's writers copy the model's name into comments unescaped, so it is kept plain."""
    return re.sub(r"[^A-Za-z0-9-]", "_", stub_of(path).name)
