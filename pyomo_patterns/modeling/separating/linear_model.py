"""A relaxed model as it now stands, the user's own changes included, read into arrays."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, degree
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats, round_down, round_up
from pyomo_patterns.algebra.rows import LARGEST, float_coefficients
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.backends.highs import LinearRows
from pyomo_patterns.backends.highs_milp import Milp, minimise
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.deadline import NEVER
from pyomo_patterns.errors import AccuracyWarning, PatternsError
from pyomo_patterns.modeling.reading.components import objective_of, read_box, rows_of
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.refusals import NonPolynomialError
from pyomo_patterns.modeling.relax import linear_objective, staying_rows
from pyomo_patterns.modeling.relaxed.kernel import container_of
from pyomo_patterns.modeling.relaxed.record import Record
from pyomo_patterns.separation.outer import OuterProgram

_WIDE = 1e6
"""A variable outside the relaxation that may be larger than this is treated as unbounded in a
proof, since its range would magnify the error of the solver's duals."""

_Row = tuple[list[int], list[float], float, float]


class LinearModel:
    """The model as a `program`, whose rows are `constraints` and whose columns are `variables`."""

    def __init__(self, model: Any, record: Record) -> None:
        self._record = record
        linear = record.linear
        known = [*linear.columns, *(v for v in record.variables if v is not None)]
        known += [v for v in model.component_data_objects(pyo.Var, active=True) if not v.fixed]
        self._parser = Parser(list({id(v): v for v in known}.values()), record.reading.limits)
        self._place = {id(v): j for j, v in enumerate(self._parser.variables)}
        self.is_whole = not any(model.component_data_objects(pyo.SOSConstraint, active=True))
        """Whether `program` has all of the model's constraints, integrality aside."""
        self.has_own_objective = False
        """Whether the objective is still the one that was relaxed."""
        self.maximise = False

        objective = self._objective(model)
        active = list(model.component_data_objects(pyo.Constraint, active=True))
        rows = [self._row(constraint) for constraint in active]
        self.variables: list[Any] = list(self._parser.variables)
        """The lifting's columns come first."""
        self.program = self._program(objective)
        self.constraints: list[Any] = []
        self._add(active, rows, self._lifted_constraints())

    def add(self, constraints: Sequence[Any]) -> None:
        """Take in constraints that were added to the model, unless one is of no use."""
        rows = [self._row(constraint) for constraint in constraints]
        for constraint, row in zip(constraints, rows, strict=True):
            if row is None or not row[0]:
                raise PatternsError(
                    f"A cut must be linear and hold a variable, unlike {constraint.expr}. "
                    "Write a polynomial p as relaxation(model).moment(p)."
                )
            if max(row[0]) >= len(self.variables):
                raise PatternsError(f"The cut {constraint.expr} holds a variable of another model.")
        self._add(constraints, rows, [])

    def decided(self) -> list[int]:
        """The variables that a solve gives values: the moments and those in use, unless fixed."""
        used = self.program.used()
        used[: len(self._record.linear.columns)] = True
        return [j for j in np.flatnonzero(used).tolist() if not self.variables[j].fixed]

    def values(self) -> Floats:
        """The variables' values. One that the solver does not hold gets one in its range."""
        box = self.program.box
        values = np.array([variable.value for variable in self.variables], float)
        return np.nan_to_num(values).clip(box.lower, box.upper)

    @leaving_threads_open()
    def optima_along(self, variable: int, places: Floats) -> Floats:
        """The MILP's optimum with one of the graph's variables at each place; NaN without one."""
        program, box, optima = self.program, self.program.box, []
        lower, upper, constant = box.lower.copy(), box.upper.copy(), float(program.constant)
        milp = Milp(program.cost, constant, lower, upper, program.rows, box.integer)
        held = self._place[id(self._record.variables[variable])]
        for place in places.tolist():
            lower[held] = upper[held] = place
            optima.append(minimise(milp, math.inf, -math.inf, NEVER).bound)
        return np.where(np.isfinite(optima), optima, np.nan) * (-1 if self.maximise else 1)

    def _objective(self, model: Any) -> Polynomial:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives)
            raise PatternsError(f"The model has several active objectives: {names}.")
        if not objectives:
            return {}
        objective: Any = objectives[0]
        linear = self._record.linear
        self.maximise = not objective.is_minimizing()
        try:
            polynomial = objective_of(self._parser.expanded, objective)
        except NonPolynomialError:
            polynomial = None
        if polynomial is None or degree(polynomial) > 1:
            raise PatternsError(
                f"The objective {objective.name} is not linear. Relax it too, or write a "
                "polynomial p as relaxation(model).moment(p)."
            )
        lifting = linear.relaxed.lifting
        if (
            id(objective) == id(self._record.objective)
            and self.maximise == lifting.assembly.problem.maximise
        ):
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                written = self._parser.parse(linear_objective(linear), "the objective")
            self.has_own_objective = written == self._parser.parse(objective.expr, "the objective")
        # The model has the coefficients of the relaxed objective only as floats.
        return self._exactly(lifting.objective.polynomial) if self.has_own_objective else polynomial

    def _exactly(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial of the lifting as a linear one in the columns' variables."""
        linear = self._record.linear
        lifting = linear.relaxed.lifting
        result: Polynomial = {}
        for monomial, coefficient in polynomial.items():
            j = lifting.assembly.index[monomial]
            factor = Fraction(lifting.column_scale.item(j)) / Fraction(linear.units.item(j))
            result[(j,) if monomial else ONE] = Fraction(coefficient) * factor
        return result

    def _program(self, objective: Polynomial) -> OuterProgram:
        variables, relaxed = self.variables, self._record.linear.relaxed
        lower, upper = read_box(variables)
        for j, variable in enumerate(variables):
            if variable.fixed:
                if variable.value is None:
                    raise PatternsError(f"The variable {variable.name} is fixed but has no value.")
                lower[j], upper[j] = round_down(variable.value), round_up(variable.value)
        integer = np.array([not v.fixed and not v.is_continuous() for v in variables], bool)
        # Derived bounds hold only for these. The user may have moved any other variable since.
        known = self._record.variables
        numbers = sorted(v for v in relaxed.domain.source.used_variables() if known[v] is not None)
        own = [self._place[id(known[number])] for number in numbers]
        lower[own] = np.maximum(lower[own], relaxed.domain.problem.lower[numbers])
        upper[own] = np.minimum(upper[own], relaxed.domain.problem.upper[numbers])
        reach = np.maximum(np.abs(lower), np.abs(upper))
        is_open = reach > _WIDE
        columns = slice(len(relaxed.lifting.column_scale))
        is_open[columns] = np.isinf(reach[columns])
        is_open[own] &= np.isinf(reach[own])
        is_open[relaxed.lifting.open_columns] = True
        names = tuple(f"number {j}" for j in range(len(variables)))
        return OuterProgram(Problem(names, lower, upper, integer, objective), is_open)

    def _lifted_constraints(self) -> list[Constraint]:
        """The exact form of the block's ``lifted`` rows that hold an open variable."""
        relaxed, reading = self._record.linear.relaxed, self._record.reading
        if relaxed.domain.problem.is_empty:
            return []
        assembly, is_open = relaxed.lifting.assembly, self.program.is_open
        staying = staying_rows(reading)
        return [
            Constraint(self._exactly(row.body), row.equality)
            for i, row in enumerate(assembly.problem.constraints)
            if i not in staying and any(is_open[assembly.index[m]] for m in row.body)
        ]

    def _add(
        self, constraints: Sequence[Any], rows: Sequence[_Row | None], exact: list[Constraint]
    ) -> None:
        linear = [(c, row) for c, row in zip(constraints, rows, strict=True) if row is not None]
        self.is_whole &= len(linear) == len(rows)
        layout = (
            np.array([value for _, row in linear for value in row[1]], float),
            np.array([column for _, row in linear for column in row[0]], np.int32),
            np.cumsum([0, *(len(row[0]) for _, row in linear)]),
        )
        sides = np.array([row[2:] for _, row in linear], float).reshape(-1, 2).T
        opened = set(np.flatnonzero(self.program.is_open).tolist())
        rounded = getattr(self._record.linear.block, "lifted", None)
        for constraint, row in linear:
            if not opened.isdisjoint(row[0]) and container_of(constraint) is not rounded:
                exact += rows_of(self._parser.expanded, constraint)
        matrix = sparse.csr_array(layout, (len(linear), len(self.variables)))
        self.program.add(LinearRows(matrix, sides[0].copy(), sides[1].copy()), exact)
        self.constraints += [constraint for constraint, _ in linear]

    def _row(self, constraint: Any) -> _Row | None:
        """The constraint as a row, or None if it is not linear."""
        if row := self._plain_row(constraint):
            return row
        try:
            sides = rows_of(self._parser.expanded, constraint)
        except NonPolynomialError:
            return None
        if any(degree(side.body) > 1 for side in sides):
            return None
        if not sides:
            return [], [], -math.inf, math.inf
        first, last = (Fraction(side.body.get(ONE, 0)) for side in (sides[0], sides[-1]))
        terms = {monomial: c for monomial, c in sides[0].body.items() if monomial}
        columns = [monomial[0] for monomial in terms]
        local: Polynomial = {(i,): coefficient for i, coefficient in enumerate(terms.values())}
        values = float_coefficients([local], [f"in {constraint.name}"] * len(local))[0]
        # Constants that partly cancel, as fixed variables make them, are known less exactly.
        room = Fraction(ALLOWANCE * max(side.merged.get(ONE, 0.0) for side in sides))
        if not constraint.has_lb():  # the one side is the negated body
            return columns, (-values).tolist(), -math.inf, round_up(first + room)
        upper = -first if sides[0].equality else last if len(sides) == 2 else math.inf
        return columns, values.tolist(), round_down(-first - room), round_up(upper + room)

    def _plain_row(self, constraint: Any) -> _Row | None:
        """The row without parsing, if it is a sum of floats times distinct variables."""
        try:
            lower, body, upper = constraint.to_bounded_expression()
        except ValueError:
            return None
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not (type(body) is LinearExpression and type(lower) is type(upper) is float):
            return None
        columns, values = [], []
        for term in body.args:
            value, variable = term.args if type(term) is MonomialTermExpression else (1.0, term)
            column = self._place.get(id(variable))
            if column is None or type(value) is not float or not 0 < abs(value) < LARGEST:
                return None
            columns.append(column)
            values.append(value)
        plain = len(set(columns)) == len(columns) and lower <= upper
        return (columns, values, lower, upper) if plain else None
