"""A bound from any dual vector, whatever produced it.

For weights w in the dual cones, w' A v >= 0 at the moments v of every feasible point. So the
cost c' v is at least r' v for the residual r = c - A' w, and each moment lies in its range.
Every rounding error, in A and c too, is bounded and subtracted. With c = 0, a positive result
proves that there is no feasible point.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.elimination import Sparse
from pyomo_patterns.algebra.repair import repair
from pyomo_patterns.algebra.rounding import EPSILON, SPARE, UNDERFLOW, Floats, round_down
from pyomo_patterns.backends.program import Solution
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.relaxation.multipliers import Multipliers


@dataclass(frozen=True, eq=False)
class Proof:
    """`value` is at most the objective at every feasible point; +inf if there is none."""

    value: float
    multipliers: Multipliers


@dataclass(frozen=True, eq=False)
class DualBound:
    value: float
    repaired: dict[int, Fraction]


def dual_bound(
    lifting: Lifting, weights: Floats, errors: Floats, with_cost: bool = True
) -> DualBound:
    """The bound from `weights`, which are within `errors` of a vector in the dual cones.

    Without the cost, the value is +inf if the weights prove infeasibility and -inf if not.
    """
    program, objective = lifting.program, lifting.objective
    total: Fraction | None = Fraction(0)
    repaired: dict[int, Fraction] = {}
    if len(lifting.open_columns):
        repaired, total = _repair_open_columns(lifting, weights, with_cost)
        weights, errors, rows = weights.copy(), errors.copy(), list(repaired)
        weights[rows] = [round_down(weight) for weight in repaired.values()]
        errors[rows] = 2 * EPSILON * np.abs(weights[rows]) + UNDERFLOW

    with np.errstate(all="ignore"):
        cost = program.cost * with_cost
        sizes = np.abs(weights)
        absolute = lifting.absolute_matrix.T
        residual = cost - program.matrix.T @ weights
        operations = np.bincount(program.matrix.indices, minlength=len(cost)) + 2
        noise = operations * EPSILON * (np.abs(cost) + absolute @ sizes) + absolute @ errors
        noise += with_cost * objective.errors * lifting.column_scale / lifting.cost_scale
        residual[lifting.open_columns] = noise[lifting.open_columns] = 0.0
        worst = np.where(residual > 0, program.lower, program.upper) * residual
        worst[lifting.open_columns] = 0.0
        loss = (noise @ lifting.magnitudes + (sizes + errors) @ lifting.row_error) * SPARE
        loss += 2 * EPSILON * np.abs(worst).sum()
        if loss > 0 or sizes.any() or (with_cost and objective.errors.any()):
            loss += UNDERFLOW * (1 + sizes.sum()) / min(1.0, lifting.cost_scale)

    if total is None or not math.isfinite(loss):
        return DualBound(-math.inf, {})
    total += Fraction(math.fsum(worst.tolist())) - Fraction(float(loss))
    if with_cost:
        value = round_down(objective.constant + Fraction(lifting.cost_scale) * total)
    else:
        value = math.inf if total > 0 else -math.inf
    return DualBound(value, repaired)


def _repair_open_columns(
    lifting: Lifting, weights: Floats, with_cost: bool
) -> tuple[Sparse, Fraction | None]:
    """`repair`, on the exact, scaled entries of a lifting's open columns."""
    assembly, program = lifting.assembly, lifting.program
    columns = {assembly.monomials[j]: j for j in lifting.open_columns.tolist()}
    scale = {j: Fraction(lifting.column_scale[j]) for j in columns.values()}
    objective = lifting.objective.polynomial if with_cost else {}
    cost = {
        j: Fraction(objective.get(monomial, 0)) * scale[j] / Fraction(lifting.cost_scale)
        for monomial, j in columns.items()
    }
    entries: dict[int, Sparse] = {j: {} for j in scale}
    rows = assembly.constraint_rows.tolist()
    for row, constraint in zip(rows, assembly.problem.constraints, strict=True):
        for monomial in constraint.body.keys() & columns.keys():
            j, factor = columns[monomial], Fraction(lifting.row_scale[row])
            entries[j][row] = Fraction(constraint.body[monomial]) * scale[j] * factor
    return repair(entries, cost, program.lower, program.upper, program.cones.zero, weights)


def prove(lifting: Lifting, solution: Solution) -> Proof:
    """The best that the solution's dual proves, and at least the bound from the ranges."""
    cones, rows = lifting.program.cones, lifting.program.matrix.shape[0]
    attempts = [(Multipliers.project(cones, np.zeros(rows)), True)]
    if solution.dual is not None and np.shape(solution.dual) == (rows,):
        multipliers = Multipliers.project(cones, np.asarray(solution.dual, float))
        attempts.append((multipliers, True))
        if solution.status != "solved":
            attempts.append((multipliers, False))
    proofs = []
    for multipliers, with_cost in attempts:
        bound = dual_bound(lifting, *multipliers.weights(), with_cost)
        proofs.append(Proof(bound.value, replace(multipliers, repaired=bound.repaired)))
    return max(proofs, key=lambda proof: proof.value)
