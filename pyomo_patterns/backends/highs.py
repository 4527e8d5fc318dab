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
    def basis(self) -> Any:
        """The current basis, which fits any later program of the same shape."""
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: Any) -> None:
        self._highs.setBasis(basis)

    def solve(self, deadline: Deadline = NEVER, cutoff: float = np.inf) -> Solution:
        """The dual simplex method, which stops once its value reaches `cutoff`."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
        highs.setOptionValue("objective_bound", cutoff)
        highs.run()
        status = _STATUS.get(highs.getModelStatus(), "failed")
        if status == "infeasible":
            _, found, ray = highs.getDualRay()
            return Solution(status, None, np.asarray(ray) if found else None)
        answer = highs.getSolution()
        primal = np.asarray(answer.col_value) if answer.value_valid else None
        return Solution(status, primal, np.asarray(answer.row_dual) if answer.dual_valid else None)
