"""HiGHS: a linear program that stays in memory, so that each solve starts from the last basis."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Indices, Mask
from pyomo_patterns.backends.kernels.lists import floats
from pyomo_patterns.backends.program import Solution, Status
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.errors import PatternsError

_STATUS: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "solved",
    highspy.HighsModelStatus.kObjectiveBound: "solved",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kIterationLimit: "inaccurate",
}

_ERROR = highspy.HighsStatus.kError

_TICKS = 128
"""In a second. The time limit is rounded up to one, so that few solves have to set it."""

_INTERIOR = "ipx" if hasattr(highspy.HighsOptions, "mip_ipm_solver") else "ipm"
"""The interior-point method that needs no threads. A HiGHS that has two of them names it."""

_INTERIOR_ITERATIONS = 80

_PATIENCE = 2e-4
"""Seconds for an iteration on a small LP, which is many times what one takes."""

_SMALL_LP = 500
"""That much is added for each so many nonzeros."""

_SHORT_SOLVE = 2500
"""Each solve has the time of so many more iterations."""

_SAMPLED_ROWS = 16
"""Of the inverse of a basis, to tell its density."""


class Compressed(NamedTuple):
    """A sparse matrix by rows, as SciPy stores it, without the cost of SciPy's checks."""

    indptr: Indices
    indices: Indices
    data: Floats


class LinearRows(NamedTuple):
    """``lower <= matrix @ x <= upper``."""

    matrix: Any
    """SciPy's ``csr_array``, or `Compressed`."""
    lower: Floats
    upper: Floats


def pass_model(
    highs: Any,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    rows: LinearRows,
    integer: Mask | None = None,
) -> bool:
    """Give `highs` a program to minimise. Did it take it?"""
    matrix, rowwise, minimise = rows.matrix, 2, 1
    shape = len(cost), len(rows.lower), len(matrix.data)
    arrays = cost, lower, upper, rows.lower, rows.upper, matrix.indptr, matrix.indices, matrix.data
    kinds = np.zeros(len(cost), np.int32) if integer is None else integer.astype(np.int32)
    return highs.passModel(*shape, rowwise, minimise, 0.0, *arrays, kinds) != _ERROR


class Basis:
    """A simplex basis that can be pickled, which HiGHS's own cannot."""

    def __init__(self, state: Any) -> None:
        self._state = state

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._state
        if not isinstance(state, tuple):
            lists = (state.col_status, state.row_status) if state.valid else ((), ())
            state = tuple(bytes(map(int, statuses)) for statuses in lists)
        return Basis, (state,)

    def native(self) -> Any:
        if isinstance(self._state, tuple):
            by_code = {int(s): s for s in highspy.HighsBasisStatus.__members__.values()}
            columns, rows = ([by_code[code] for code in codes] for codes in self._state)
            self._state = basis = highspy.HighsBasis()
            basis.col_status, basis.row_status, basis.valid = columns, rows, bool(columns)
        return self._state


class LinearProgram:
    """Minimises a cost. A row's dual is positive where its lower side binds.

    HiGHS refuses data such as an entry of 1e16 by its return status alone. After a refusal every
    solve fails, until the next `load`.
    """

    def __init__(self, **options: Any) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._refused = False
        self._options: dict[str, Any] = {}
        self._columns = np.zeros(0, np.int32)
        self.iterations = 0
        """Of the last solve."""
        self.set_options(**{"output_flag": False, "presolve": "off", "solver": "simplex"} | options)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                if self._highs.setOptionValue(name, value) == _ERROR:
                    raise PatternsError(f"HiGHS refuses the value {value!r} for its option {name}.")
                self._options[name] = value

    def _note(self, status: Any) -> None:
        self._refused = self._refused or status == _ERROR

    def load(self, cost: Floats, lower: Floats, upper: Floats, rows: LinearRows) -> None:
        """Replace the whole program."""
        self._columns = np.arange(len(cost), dtype=np.int32)
        self._refused = not pass_model(self._highs, cost, lower, upper, rows)

    def add_rows(self, rows: LinearRows) -> None:
        matrix = rows.matrix
        arrays = len(matrix.data), matrix.indptr[:-1], matrix.indices, matrix.data
        self._note(self._highs.addRows(len(rows.lower), rows.lower, rows.upper, *arrays))

    def delete_rows(self, rows: Indices) -> None:
        self._note(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def set_cost(self, cost: Floats) -> None:
        self._note(self._highs.changeColsCost(len(cost), self._columns, cost))

    def set_bounds(self, lower: Floats, upper: Floats, columns: Indices | None = None) -> None:
        """Take the bounds of `columns`, or of all, from those of all columns."""
        chosen = self._columns if columns is None else columns
        ends = lower.take(chosen), upper.take(chosen)
        self._note(self._highs.changeColsBounds(len(chosen), chosen, *ends))

    @property
    def basis(self) -> Basis:
        """The current basis, which fits any later program of the same shape."""
        return Basis(self._highs.getBasis())

    @basis.setter
    def basis(self, basis: Basis) -> None:
        if (native := basis.native()).valid:
            self._highs.setBasis(native)  # a refusal only costs a cold start

    def basic_variables(self) -> Indices:
        """For each row of the tableau a column, or -1 - r for the slack of row r; or nothing."""
        status, basic = self._highs.getBasicVariables()
        return basic[: 0 if status == _ERROR or self._refused else None]

    def tableau_weights(self, position: int) -> Floats:
        """The weights of the rows that add up to one row of the tableau."""
        return self._highs.getBasisInverseRow(position)[1]

    def inverse_density(self) -> float:
        """The usual number of entries in a row of the basis's inverse, which a pivot works on."""
        count = len(self.basic_variables())
        sample = range(0, count, 1 + count // _SAMPLED_ROWS)
        return sum(np.count_nonzero(self.tableau_weights(row)) for row in sample) / _SAMPLED_ROWS

    def cross_over(self, deadline: Deadline) -> bool:
        """Seek an optimal basis by the interior-point method. If that fails, the old one stays."""
        highs, basis = self._highs, self.basis
        highs.clearSolver()
        self.set_options(solver=_INTERIOR, presolve="on", ipm_iteration_limit=_INTERIOR_ITERATIONS)
        found = self._run(deadline, np.inf, len(self._columns))
        found = found and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        self.iterations = max(1, highs.getInfoValue("ipm_iteration_count")[1])
        self.set_options(solver="simplex", presolve="off")
        if not found:
            self.basis = basis
        return found

    def _run(self, deadline: Deadline, cutoff: float, iterations: float) -> bool:
        """Did HiGHS end without an error?"""
        limit = self._highs.getRunTime() + (remaining := deadline.remaining)
        self.set_options(
            time_limit=math.ceil(limit * _TICKS) / _TICKS if 0 < remaining < 1e9 else limit,
            objective_bound=cutoff,
            simplex_iteration_limit=int(min(iterations, highspy.kHighsIInf)),
        )
        try:
            return not self._refused and self._highs.run() != _ERROR
        except Exception:  # how the bindings pass on whatever HiGHS throws
            return False

    def solve(
        self, deadline: Deadline = NEVER, cutoff: float = np.inf, iterations: float = np.inf
    ) -> Solution:
        """The dual simplex method, which stops once its value reaches `cutoff`.

        After so many `iterations` it stops with the status "inaccurate". On an unbounded LP
        HiGHS can loop without counting any, so it fails if it takes far longer than they could.
        """
        highs, self.iterations, remaining = self._highs, 0, deadline.remaining
        patience = _PATIENCE * (_SHORT_SOLVE + iterations * (1 + highs.getNumNz() / _SMALL_LP))
        if not self._run(Deadline.after(min(remaining, patience)), cutoff, iterations):
            return Solution("failed")
        self.iterations = max(0, highs.getInfoValue("simplex_iteration_count")[1])
        status = _STATUS.get(highs.getModelStatus(), "failed")
        if status == "time_limit" and patience < remaining:
            return Solution("failed")
        if status == "infeasible":
            _, found, ray = highs.getDualRay()
            return Solution(status, None, np.asarray(ray) if found else None)
        answer = highs.getSolution()
        primal = floats(answer.col_value) if answer.value_valid else None
        dual = floats(answer.row_dual) if answer.dual_valid else None
        return Solution(status, primal, dual)
