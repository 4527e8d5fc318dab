"""The transformation ``polypat.strengthen``."""

from math import prod
from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.common.modeling import unique_component_name

from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.relax import Relax
from pyomo_patterns.modeling.relaxed.block import LinearBlock


@pyo.TransformationFactory.register(
    "polypat.strengthen", doc="Add pattern rows to a polynomial model, and keep it equivalent."
)
class Strengthen(Relax):
    """The relaxation, made exact again for a solver that handles nonconvex equations.

    Each moment of the objective and the constraints is tied to its monomial, and the original
    constraints stay. The patterns' other moments need no tie: the monomials' true values satisfy
    their rows, and nothing else depends on them.
    """

    _MARGIN = 1e-7
    """Rows touch the ties' graph at the optimum. Without room, SCIP's presolve can cut it off."""

    def _replace(
        self, reading: Reading, linear: LinearBlock, config: ConfigDict
    ) -> tuple[Any | None, list[Any]]:
        if config.nonpolynomial == "drop" and reading.nonpolynomial:
            raise PatternsError("Dropping a component changes the model. Use nonpolynomial='keep'.")
        objective, replaced = super()._replace(reading, linear, config)
        lifting, frame = linear.relaxed.lifting, linear.relaxed.frame
        ties = pyo.Constraint(pyo.Any)
        linear.block.add_component(unique_component_name(linear.block, "tie"), ties)
        for monomial in lifting.assembly.problem.support():
            if len(monomial) > 1:
                column = lifting.assembly.index[monomial]
                factor = linear.units.item(column) / lifting.column_scale.item(column)
                factor /= prod(frame.radius.item(v) for v in monomial)
                powers = (
                    (reading.variables[v] - frame.centre.item(v)) ** k
                    for v, k in exponents(monomial)
                )
                moment = linear.columns[column]
                ties[moment.index()] = moment == factor * prod(powers)
        return objective, [component for component in replaced if component.ctype is pyo.Objective]
