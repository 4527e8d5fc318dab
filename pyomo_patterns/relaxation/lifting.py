"""The numbers of a pattern relaxation on one box: (P-RLX) as a scaled conic program.

All scaling is by powers of two, so it is exact. What floating point does lose is tracked: each
row comes with a bound on how far its value can be from that of the exact row.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.rounding import (
    EPSILON,
    UNDERFLOW,
    Floats,
    Indices,
    finite_magnitudes,
    power_of_two_above,
)
from pyomo_patterns.algebra.rows import LARGEST, float_coefficients, overflow
from pyomo_patterns.backends.program import Cones, ConicProgram, triangle
from pyomo_patterns.patterns.assembly import Assembly

_SMALLEST_COLUMN = 2.0**-300
_SMALLEST_ROW = 2.0**-600
"""Scaling stops here, so that an underflow before it stays negligible after it."""


_SAFE_SCALE = 2.0**-150
"""Scaling an exact row by less than this could make one of its entries underflow."""

_LOOSE = 1e3
"""A linear variable's bounds are loose if they allow this many times what its rows suggest."""

_BALANCING_PASSES = 3
"""The length of a chain of loose variables along which a size is handed on."""


@dataclass(frozen=True, eq=False)
class Objective:
    """A polynomial over the columns of an assembly. The constant term stays exact."""

    polynomial: Polynomial
    constant: Fraction
    coefficients: Floats
    errors: Floats

    @classmethod
    def of(cls, assembly: Assembly, polynomial: Polynomial) -> "Objective":
        values, rounded = float_coefficients([polynomial], assembly.problem.names)
        coefficients, errors = np.zeros((2, len(assembly.monomials)))
        columns = [assembly.index[monomial] for monomial in polynomial]
        coefficients[columns] = values
        errors[columns] = rounded * (EPSILON * np.abs(values) + UNDERFLOW)
        coefficients[0] = errors[0] = 0.0
        return cls(polynomial, Fraction(polynomial.get(ONE, 0)), coefficients, errors)


@dataclass(frozen=True, eq=False)
class Lifting:
    """A conic program, and how it stands for the exact relaxation.

    Column j is the moment over ``column_scale[j]``. Row i is the exact row times
    ``row_scale[i]``, to within ``row_error[i]`` on the box, which includes the allowance for
    typed decimals. The objective is its constant plus `cost_scale` times the cost.
    """

    assembly: Assembly
    objective: Objective
    program: ConicProgram
    low: Floats
    high: Floats
    """The ranges of `assembly.table`, unscaled."""
    column_scale: Floats
    row_scale: Floats
    row_error: Floats
    cost_scale: float
    open_columns: Indices
    """Monomials with an infinite range, and linear variables with loose bounds. The rounding
    errors above leave them out, so a proof treats these columns exactly."""

    @cached_property
    def magnitudes(self) -> Floats:
        """The largest absolute value of each scaled column; 0 for an unbounded one."""
        return finite_magnitudes(self.program.lower, self.program.upper)

    @cached_property
    def absolute_matrix(self) -> sparse.csr_array:
        return abs(self.program.matrix)

    def with_objective(self, polynomial: Polynomial) -> "Lifting":
        """The same rows under another objective, whose monomials must all be columns."""
        objective = Objective.of(self.assembly, polynomial)
        cost, scale = _scaled_cost(self.assembly, objective, self.column_scale)
        program = replace(self.program, cost=cost)
        return replace(self, objective=objective, program=program, cost_scale=scale)

    def moments(self, point: Floats) -> Floats:
        """The columns' values at a point of the box."""
        return self.assembly.table.values(point)[: len(self.column_scale)] / self.column_scale

    def point(self, columns: Floats) -> Floats:
        """The degree-one moments among `columns`; 0 for a variable that has none."""
        places = self.assembly.variable_columns
        return np.where(places >= 0, (columns * self.column_scale)[places], 0.0)

    def to_cost(self, value: float) -> float:
        """A value of the objective as a value of the scaled cost."""
        return (value - float(self.objective.constant)) / self.cost_scale

    def from_cost(self, cost: float) -> float:
        return float(self.objective.constant) + self.cost_scale * cost


def lift(assembly: Assembly) -> Lifting:
    """The relaxation on the problem's box."""
    problem = assembly.problem
    objective = Objective.of(assembly, problem.objective)
    low, high = assembly.table.ranges(problem.lower, problem.upper)
    count = len(assembly.monomials)
    magnitudes = finite_magnitudes(low[:count], high[:count])
    matrix, terms, rounding = _rows(assembly, low, high)

    column_scale = power_of_two_above(magnitudes).clip(_SMALLEST_COLUMN)
    open_columns = _scale_open_columns(assembly, matrix, low, high, column_scale)
    magnitudes[open_columns] = 0.0
    matrix.data = _scaled(assembly, matrix.data, matrix.indices, column_scale)
    errors = _row_errors(assembly, terms, rounding, magnitudes)
    errors += _charge_decimals(assembly, matrix, terms, magnitudes, column_scale, open_columns)
    row_scale = _row_scale(assembly.cones, abs(matrix) @ np.ones(count))
    matrix.data *= np.repeat(row_scale, np.diff(matrix.indptr))

    implied = np.zeros(count, bool)
    implied[matrix.indices[np.repeat(assembly.exact_rows, np.diff(matrix.indptr))]] = True
    cost, cost_scale = _scaled_cost(assembly, objective, column_scale)
    lower, upper = low[:count] / column_scale, high[:count] / column_scale
    program = ConicProgram(cost, matrix, assembly.cones, lower, upper, implied)
    return Lifting(
        assembly,
        objective,
        program,
        low,
        high,
        column_scale,
        row_scale,
        errors * row_scale + UNDERFLOW * ((errors > 0) | (row_scale < _SAFE_SCALE)),
        cost_scale,
        open_columns,
    )


def _rows(
    assembly: Assembly, low: Floats, high: Floats
) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """The unscaled rows; the sizes of their terms; and each row's error relative to those."""
    data = np.empty(len(assembly.term_forms))
    rounding = np.empty(len(assembly.order))
    term = row = 0
    for group in assembly.groups:
        template, count = group.template, len(group.members)
        ends = np.ones((count, 2 * group.generators.shape[1] + 1))
        ends[:, :-1:2], ends[:, 1::2] = low[group.generators], high[group.generators]
        values = template.coefficients(ends)
        data[term : term + values.size] = values.ravel()
        own = rounding[row : row + group.rows.size].reshape(count, -1)
        own[:] = template.rounding if template.has_factors else 0.0
        if not group.constrained:
            own[template.is_exact(ends)] = 0.0
        term, row = term + values.size, row + own.size

    shape = (len(rounding), assembly.forms.shape[0])
    terms = sparse.csr_array((data, assembly.term_forms, assembly.term_starts), shape)
    matrix = (terms @ assembly.forms)[assembly.order]
    np.abs(terms.data, out=terms.data)
    return matrix, terms, rounding


def _row_errors(
    assembly: Assembly, terms: sparse.csr_array, rounding: Floats, magnitudes: Floats
) -> Floats:
    """A bound on the error of each unscaled row on the box."""
    forms = assembly.forms
    sizes = sparse.csr_array((np.abs(forms.data), forms.indices, forms.indptr), forms.shape)
    # What underflows is then multiplied by a moment, and perhaps by a constraint's coefficient.
    lost = UNDERFLOW * magnitudes.max()
    form_errors = assembly.form_errors @ magnitudes + assembly.rounded_forms * lost
    errors = rounding * (terms @ (sizes @ magnitudes)) + terms @ form_errors
    return (errors + (rounding > 0) * (lost * sizes.data.max()))[assembly.order]


def _charge_decimals(
    assembly: Assembly,
    matrix: sparse.csr_array,
    terms: sparse.csr_array,
    magnitudes: Floats,
    column_scale: Floats,
    open_columns: Indices,
) -> Floats:
    """Each row's allowance. A row that is no larger than that is set to 0 in `matrix`.

    With x = y = 1, what is left of 0.1 x + 0.2 y == 0.3 is 3e-17 == 0, which scaling would
    turn into 1 == 0. An open column is charged at its scale, the size that its rows suggest.
    """
    reach = magnitudes.copy()
    reach[open_columns] = column_scale[open_columns]
    with np.errstate(over="ignore", invalid="ignore"):
        charges = np.fmin(terms @ assembly.allowances(reach), LARGEST)[assembly.order]
    if not charges.any():
        return charges
    absolute, is_open = abs(matrix), np.isin(np.arange(len(reach)), open_columns)
    sizes = absolute @ np.ones(len(reach))
    noise = (sizes <= charges) & (absolute @ is_open == 0)
    matrix.data[np.repeat(noise, np.diff(matrix.indptr))] = 0.0
    matrix.eliminate_zeros()
    return np.where(noise, charges + 2 * sizes, charges)


def _scaled(assembly: Assembly, values: Floats, columns: Indices, column_scale: Floats) -> Floats:
    """Coefficients of `columns` as those of the scaled columns."""
    with np.errstate(over="ignore"):
        scaled = values * column_scale[columns]
    if not (fits := np.abs(scaled) <= LARGEST).all():
        raise overflow(assembly.monomials[columns[fits.argmin()]], assembly.problem.names)
    return scaled


def _scale_open_columns(
    assembly: Assembly, matrix: sparse.csr_array, low: Floats, high: Floats, scale: Floats
) -> Indices:
    """Find the columns whose ranges say nothing of their size, and scale them.

    Such a column gets the size at which it balances the rest of one of its rows.
    """
    endless = np.flatnonzero((np.isinf(low) | np.isinf(high))[: len(scale)])
    unbounded = assembly.problem.unbounded  # any other infinite range is an overflow
    lacking = endless[[not unbounded.isdisjoint(assembly.monomials[j]) for j in endless]]
    columns = np.union1d(assembly.linear_columns, lacking)
    reach = np.maximum(-low[columns], high[columns])
    suspects = columns[reach > _LOOSE]
    if not len(suspects):
        return suspects
    rows = abs(matrix[assembly.constraint_rows])
    own = rows[:, suspects].tocoo()
    sizes = scale.copy()
    sizes[suspects] = np.maximum(0.0, np.maximum(low, -high))[suspects]
    for _ in range(_BALANCING_PASSES):
        balance = np.zeros(len(suspects))
        with np.errstate(all="ignore"):
            np.fmax.at(balance, own.col, (rows @ sizes)[own.row] / own.data)
        balance = np.minimum(balance, LARGEST)
        sizes[suspects] = np.where(sizes[suspects] > 0, sizes[suspects], balance)
    natural = np.where(sizes[suspects] > 0, sizes[suspects], 1.0)
    loose = reach[reach > _LOOSE] > _LOOSE * natural
    scale[suspects[loose]] = power_of_two_above(natural[loose]).clip(_SMALLEST_COLUMN)
    return suspects[loose]


def _row_scale(cones: Cones, sizes: Floats) -> Floats:
    """Factors that bring the rows to about 1 and map each cone onto itself."""
    sizes = np.where(sizes > 0, np.maximum(sizes, _SMALLEST_ROW), 1.0)
    scale = 1 / power_of_two_above(sizes)
    for batch in cones.batches():
        i, j = triangle(batch.side)
        diagonal = sizes[batch.rows].reshape(batch.count, -1)[:, i == j]
        factors = 1 / power_of_two_above(np.sqrt(diagonal))
        scale[batch.rows] = (factors[:, i] * factors[:, j]).ravel()
    for _, rows in cones.power_rows():
        scale[rows] = scale[rows].min()
    return scale


def _scaled_cost(
    assembly: Assembly, objective: Objective, column_scale: Floats
) -> tuple[Floats, float]:
    cost = _scaled(assembly, objective.coefficients, np.arange(len(column_scale)), column_scale)
    scale = max(float(power_of_two_above(np.abs(cost).max())), _SMALLEST_ROW)
    return cost / scale, scale
