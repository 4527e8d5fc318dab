"""The flat model: a problem as the arrays that the kernels work on, built once for its rows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.polynomials import variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Constraint, Definition, Problem
from pyomo_patterns.algebra.rounding import EPSILON, Floats, round_down
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import grouped, owners
from pyomo_patterns.core.kernels.intervals import Intervals
from pyomo_patterns.core.rows import Call, FlatRows
from pyomo_patterns.expressions.functions import function_of

_REMEMBERED = 4
"""The flat models that a problem and those derived from it keep: as typed, presolved, and so on."""

_LEAST_GAIN = 0.02
"""In a search, a bound moves only by this share of its width or size, so that FBBT soon stops."""

_USELESS = 1e15
"""A derived bound beyond this is not worth having."""


class FlatModel:
    """Row 0 is the objective, and the constraints follow. Nothing in it depends on the box.

    `first` and `calls` are as in `FlatRows`. Use `flat_model` unless one of them is needed.
    """

    def __init__(
        self, problem: Problem, first: Sequence[Monomial] = (ONE,), calls: Sequence[Call] = ()
    ) -> None:
        self._source = problem.objective, *problem.constraints, *problem.definitions
        self._names = problem.names
        listed = [Constraint(problem.objective), *problem.constraints]
        self.rows = FlatRows(listed, problem.names, first, calls)
        self.polynomial_rows = len(listed)
        self.definitions = [d for d in problem.definitions if d.has_operand]
        """The quotients and the functions, which say more than their rows do."""
        self._sums = {d.variable: d for d in problem.definitions if d.operation == POLYNOMIAL}

    def is_of(self, problem: Problem) -> bool:
        """Whether the problem has the very same objective, rows and definitions."""
        source = problem.objective, *problem.constraints, *problem.definitions
        if len(source) != len(self._source) or problem.size != self.rows.size:
            return False
        return all(a is b for a, b in zip(source, self._source, strict=True))

    @cached_property
    def functions(self) -> list[Call]:
        calls = (d for d in self.definitions if d.is_function)
        return [Call(d.variable, d.operand, function_of(d.operation, d.parameter)) for d in calls]

    @cached_property
    def holders(self) -> Compressed:
        """For each variable, the monomials that hold it."""
        factors = self.rows.factors
        return grouped(factors.indices, owners(factors.indptr), self.rows.size)

    @cached_property
    def users(self) -> Compressed:
        """For each variable, the polynomial rows and then the `definitions` that hold it."""
        rows, (terms, places) = self.rows, self.rows.incidence
        own = rows.row[terms] < self.polynomial_rows
        tied = [
            (v, self.polynomial_rows + number)
            for number, d in enumerate(self.definitions)
            for v in (d.variable, *d.inputs)
        ]
        held, items = np.array(tied, np.int64).reshape(-1, 2).T
        held = np.append(rows.factors.indices[places[own]], held)
        return grouped(held, np.append(rows.row[terms[own]], items), rows.size)

    @cached_property
    def numerators(self) -> FlatRows:
        """A row for each of `definitions`, which is empty unless that is a quotient."""
        bodies = [d.arguments[0] if d.operation == QUOTIENT else {} for d in self.definitions]
        if all(d.is_function for d in self.definitions):
            return self.rows  # never read
        return FlatRows(list(map(Constraint, bodies)), self._names)

    def intervals(
        self,
        problem: Problem,
        least_gain: float = _LEAST_GAIN,
        useless: Floats | float = _USELESS,
        allowance: float = ALLOWANCE,
    ) -> Intervals:
        """A new propagator, for parts of the box of `problem` and with its integers.

        A bound moves only by the share `least_gain`, and never to a size beyond `useless`.
        """
        rows = self.rows
        padding = (np.diff(rows.matrix.indptr) + 4) * EPSILON + allowance
        padding[~rows.is_accurate] = np.nan
        definitions = [
            (
                d.variable,
                d.operand,
                function_of(d.operation, d.parameter) if d.is_function else None,
            )
            for d in self.definitions
        ]
        gaps = np.zeros(len(definitions))
        if problem.integer.any():
            gaps[:] = [self._gap(d, problem) for d in self.definitions]
        limits = np.full(rows.size, useless)
        merged = 2 * ALLOWANCE * rows.merged
        return Intervals(
            self, problem.integer, padding, merged, definitions, gaps, least_gain, limits
        )

    def _gap(self, definition: Definition, problem: Problem) -> float:
        """The least positive value of an operand that is a weighted sum of natural numbers."""
        operand = self._sums.get(definition.operand)
        if operand is None or operand.merged:
            return 0.0
        terms = operand.arguments[0]
        if not all(problem.integer[v] and problem.lower[v] >= 0 for v in variables(terms)):
            return 0.0
        return max(0.0, round_down(min(terms.values(), default=0)) * (1 - ALLOWANCE))


def flat_model(problem: Problem) -> FlatModel:
    """The problem's flat model. Problems that differ only in their box or integers share one."""
    remembered = problem.flat_models
    for model in list(remembered):
        if model.is_of(problem):
            return model
    model = FlatModel(problem)
    remembered[:] = [model, *remembered[: _REMEMBERED - 1]]
    return model


def intervals_of(problem: Problem) -> Intervals:
    """A new propagator with the usual settings."""
    return flat_model(problem).intervals(problem)
