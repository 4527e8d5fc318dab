"""A ``pyomo.kernel`` conic model as Clarabel's data: ``matrix @ x + constant`` in its cones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import clarabel
import numpy as np
import pyomo.kernel as pmo
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.svec import by_columns
from pyomo_patterns.errors import PatternsError

_Affine = tuple[dict[int, float], float]
_CONES = (
    pmo.conic.quadratic,
    pmo.conic.rotated_quadratic,
    pmo.conic.primal_exponential,
    pmo.conic.dual_exponential,
    pmo.conic.primal_power,
    pmo.conic.dual_power,
    pmo.conic.primal_geomean,
    pmo.conic.dual_geomean,
    pmo.conic.svec_psdcone,
)


@dataclass(frozen=True, eq=False)
class Placed:
    """The rows from `start` on are `transform` times a component's body or its cone's members."""

    component: Any
    start: int
    transform: sparse.csr_array
    is_cone: bool

    def dual(self, duals: Floats) -> Any:
        own = self.transform.T @ duals[self.start : self.start + self.transform.shape[0]]
        return own.tolist() if self.is_cone else own.item()


class KernelProgram:
    """The active components of a block, to be minimised."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, IBlock):
            raise PatternsError(
                f"polypat.clarabel solves pyomo.kernel blocks, not a {type(model).__name__}. "
                "For a relaxed model, pass relaxation(model).conic_model()."
            )
        for component in model.components(ctype=ISOS):
            raise PatternsError(f"Clarabel cannot handle the SOS constraint {component.name}.")
        objectives = list(model.components(ctype=IObjective))
        if len(objectives) > 1:
            raise PatternsError("The model has several active objectives. Deactivate all but one.")
        self.variables: list[Any] = []
        self.cones: list[Any] = []
        self._columns: dict[int, int] = {}
        self._rows: list[_Affine] = []
        self.objective = objectives[0] if objectives else None
        self.sign = -1.0 if objectives and not objectives[0].is_minimizing() else 1.0
        terms, self.offset = (
            self._affine(objectives[0].expr, objectives[0]) if objectives else ({}, 0.0)
        )
        self.constraints = [self._constraint(c) for c in model.components(ctype=IConstraint)]
        self.bounds = [
            self._sides(variable, ({j: 1.0}, 0.0)) for j, variable in enumerate(self.variables)
        ]

        self.cost = np.zeros(len(self.variables))
        self.cost[list(terms)] = self.sign * np.array(list(terms.values()))
        self.constant = np.array([constant for _, constant in self._rows], float)
        layout = (
            np.array([value for row, _ in self._rows for value in row.values()], float),
            np.array([column for row, _ in self._rows for column in row], np.int64),
            np.cumsum([0, *(len(row) for row, _ in self._rows)]),
        )
        self.matrix = sparse.csr_array(layout, (len(self._rows), len(self.variables)))

    def _affine(self, expression: Any, owner: Any) -> _Affine:
        try:
            form = generate_standard_repn(expression, quadratic=False)
            numbers = [float(number) for number in (form.constant, *form.linear_coefs)]
        except (ValueError, TypeError, ArithmeticError) as error:
            raise PatternsError(f"{owner.name} cannot be evaluated: {error}") from error
        if not form.is_linear():
            raise PatternsError(f"{owner.name} is not linear. State it with pyomo.kernel.conic.")
        if not all(map(math.isfinite, numbers)):
            raise PatternsError(f"{owner.name} has a coefficient that is not finite.")
        return dict(zip(map(self._column, form.linear_vars), numbers[1:], strict=True)), numbers[0]

    def _column(self, variable: Any) -> int:
        if id(variable) not in self._columns:
            if not variable.is_continuous():
                raise PatternsError(f"Clarabel cannot handle the integer variable {variable.name}.")
            self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._columns[id(variable)]

    def _constraint(self, constraint: Any) -> Placed:
        if not isinstance(constraint, _CONES):
            return self._sides(constraint, self._affine(constraint.body, constraint))
        members, transform, cone = _cone(constraint)
        placed = Placed(constraint, len(self._rows), sparse.csr_array(transform), True)
        forms, matrix = [self._affine(m, constraint) for m in members], placed.transform
        for a, b in zip(matrix.indptr, matrix.indptr[1:], strict=False):
            self._rows.append(_combine(matrix.data[a:b], [forms[i] for i in matrix.indices[a:b]]))
        self.cones.append(cone)
        return placed

    def _sides(self, component: Any, body: _Affine) -> Placed:
        try:
            lower, upper = component.lb, component.ub
        except (ValueError, TypeError) as error:
            raise PatternsError(f"The bounds of {component.name} have no value: {error}") from error
        sides = [
            (sign, float(side))
            for sign, side in ((1.0, lower), (-1.0, upper))
            if side is not None and sign * side != -math.inf
        ]
        if not all(math.isfinite(side) for _, side in sides):
            raise PatternsError(f"A bound of {component.name} is NaN, or infinite on the far side.")
        if len(sides) == 2 and lower == upper:
            sides.pop()
            self.cones.append(clarabel.ZeroConeT(1))
        elif sides:
            self.cones.append(clarabel.NonnegativeConeT(len(sides)))
        start = len(self._rows)
        self._rows += [_combine([sign, -sign], [body, ({}, side)]) for sign, side in sides]
        return Placed(component, start, _signs(tuple(sign for sign, _ in sides)), False)


@cache
def _signs(signs: tuple[float, ...]) -> sparse.csr_array:
    return sparse.csr_array(np.reshape(signs, (-1, 1)))


def _combine(weights: Any, forms: Sequence[_Affine]) -> _Affine:
    terms: dict[int, float] = {}
    for weight, (own, _) in zip(weights, forms, strict=True):
        for column, value in own.items():
            terms[column] = terms.get(column, 0.0) + weight * value
    return terms, sum(weight * form[1] for weight, form in zip(weights, forms, strict=True))


def _cone(cone: Any) -> tuple[list[Any], Any, Any]:
    """A cone's members, the matrix that maps them into one of Clarabel's cones, and that cone."""
    conic = pmo.conic
    if isinstance(cone, conic.svec_psdcone):
        count = len(cone.x)
        side = math.isqrt(2 * count)
        if not count or side * (side + 1) != 2 * count:
            raise PatternsError(f"The {count} entries of {cone.name} are no matrix's triangle.")
        order = sparse.eye_array(count, format="csr")[np.argsort(by_columns(side))]
        return list(cone.x), order, clarabel.PSDTriangleConeT(side)
    if isinstance(cone, conic.quadratic):
        size = len(cone.x) + 1
        return [cone.r, *cone.x], sparse.eye_array(size), clarabel.SecondOrderConeT(size)
    if isinstance(cone, conic.rotated_quadratic):
        size = len(cone.x) + 2
        rotation = sparse.eye_array(size, format="lil")
        rotation[:2, :2] = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
        return [cone.r1, cone.r2, *cone.x], rotation, clarabel.SecondOrderConeT(size)
    if isinstance(cone, conic.primal_exponential | conic.dual_exponential):
        # Clarabel's (x, y, z) means y exp(x / y) <= z.
        primal = isinstance(cone, conic.primal_exponential)
        head = [[0, 0, 1], [0, 1, 0]] if primal else [[0, -1, 1], [0, 0, -1]]
        matrix = np.array([*head, [1, 0, 0]], float)
        return [cone.r, cone.x1, cone.x2], matrix, clarabel.ExponentialConeT()

    if isinstance(cone, conic.primal_power | conic.dual_power):
        alpha = pmo.value(cone.alpha, exception=False)
        outer, inner, weights = [cone.r1, cone.r2], list(cone.x), [alpha]
        if alpha is None or not 0 < alpha < 1 or not inner:
            raise PatternsError(f"{cone.name} needs 0 < alpha < 1 and at least one x.")
    else:
        outer, inner = list(cone.r), [cone.x]
        if not outer:
            raise PatternsError(f"{cone.name} needs at least one r.")
        if len(outer) == 1:
            return [*outer, *inner], np.eye(2), clarabel.SecondOrderConeT(2)
        weights = [1 / len(outer)] * (len(outer) - 1)
    weights.append(1.0 - sum(weights))
    scale = np.ones(len(outer) + len(inner))
    if isinstance(cone, conic.dual_power | conic.dual_geomean):
        scale[: len(outer)] /= weights
    plain = len(scale) == 3
    own = clarabel.PowerConeT(weights[0]) if plain else clarabel.GenPowerConeT(weights, len(inner))
    return [*outer, *inner], sparse.diags_array(scale), own
