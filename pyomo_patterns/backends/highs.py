"""HiGHS: a linear program that stays in memory, so that each solve starts from the last basis."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.backends.program import Solution, Status
from pyomo_patterns.deadline import NEVER, Deadline

_STATUS: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "solved",
    highspy.HighsModelStatus.kObjectiveBound: "solved",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kIterationLimit: "inaccurate",
}


@dataclass(frozen=True, eq=False)
class LinearRows:
    """``lower <= matrix @ x <= upper``."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats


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
    """Minimises a cost. A row's dual is positive where its lower side binds."""

    def __init__(self, **options: Any) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        defaults: dict[str, Any] = {"output_flag": False, "presolve": "off", "solver": "simplex"}
        for name, value in (defaults | options).items():
            self._highs.setOptionValue(name, value)

    def load(self, cost: Floats, lower: Floats, upper: Floats, rows: LinearRows) -> None:
        """Replace the whole program."""
        matrix, rowwise, minimise = rows.matrix, 2, 1
        shape = matrix.shape[1], matrix.shape[0], matrix.nnz
        arrays = cost, lower, upper, rows.lower, rows.upper, matrix.indptr, matrix.indices
        continuous = np.zeros(len(cost), np.int32)
        self._highs.passModel(*shape, rowwise, minimise, 0.0, *arrays, matrix.data, continuous)

    def add_rows(self, rows: LinearRows) -> None:
        matrix = rows.matrix
        arrays = matrix.indptr[:-1], matrix.indices, matrix.data
        self._highs.addRows(len(rows.lower), rows.lower, rows.upper, matrix.nnz, *arrays)

    def delete_rows(self, rows: Indices) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(
            len(lower), np.arange(len(lower), dtype=np.int32), lower, upper
        )

    @property
    def basis(self) -> Basis:
        """The current basis, which fits any later program of the same shape."""
        return Basis(self._highs.getBasis())

    @basis.setter
    def basis(self, basis: Basis) -> None:
        if basis.native().valid:
            self._highs.setBasis(basis.native())

    def solve(self, deadline: Deadline = NEVER, cutoff: float = np.inf) -> Solution:
        """The dual simplex method, which stops once its value reaches `cutoff`."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
        highs.setOptionValue("objective_bound", cutoff)
        try:
            highs.run()
        except Exception:  # how the bindings pass on whatever HiGHS throws
            return Solution("failed")
        status = _STATUS.get(highs.getModelStatus(), "failed")
        if status == "infeasible":
            _, found, ray = highs.getDualRay()
            return Solution(status, None, np.asarray(ray) if found else None)
        answer = highs.getSolution()
        primal = np.asarray(answer.col_value) if answer.value_valid else None
        return Solution(status, primal, np.asarray(answer.row_dual) if answer.dual_valid else None)
