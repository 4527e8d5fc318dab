"""The polynomials of one objective or constraint, and the bounds of variables."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_fixed

from pyomo_patterns.algebra.allowance import typed_range
from pyomo_patterns.algebra.expansion import Terms, settled
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, negate
from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.rounding import Floats, round_down, round_up
from pyomo_patterns.algebra.scalars import as_coefficient, plus, times
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.functions import Pair
from pyomo_patterns.modeling.reading.refusals import Fault, refusal

Parse = Callable[[Any, str], Terms]
"""Takes an expression, and the name of its component for errors."""


def objective_of(parse: Parse, objective: Any) -> Polynomial:
    """The polynomial to minimise."""
    polynomial = settled(parse(objective.expr, f"objective {objective.name}"))[0]
    return polynomial if objective.is_minimizing() else negate(polynomial)


def rows_of(parse: Parse, constraint: Any) -> list[Constraint]:
    """An equality, or an inequality for each finite side."""
    name = constraint.name
    subject = f"constraint {name}"
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except NotImplementedError:  # as from the cones of pyomo.kernel that only conic solvers take
        raise refusal([Fault(subject, "no algebraic form", liftable=False)]) from None
    except ValueError as error:
        raise PatternsError(f"The {subject} cannot be read: {error}") from error
    sides = [
        None if is_missing(side, endless) else parse(side, subject)
        for side, endless in ((lower, -math.inf), (upper, math.inf))
    ]
    if any(number for side in sides for monomial, number in (side or {}).items() if monomial):
        raise PatternsError(f"The {subject} is a range with a variable at one of its ends.")
    low, high = (None if side is None else side.get(ONE, 0) for side in sides)
    equality = not (low is None or high is None) and as_coefficient(low) == as_coefficient(high)
    terms = parse(body, subject)
    found = []
    for end, sign in ((low, 1), (None if equality else high, -1)):
        if end is not None:
            difference, constant = dict(terms), times(-1, end)
            difference[ONE] = plus(difference.pop(ONE), constant) if ONE in terms else constant
            polynomial, merged = settled(difference)
            signed = polynomial if sign > 0 else negate(polynomial)
            found.append(Constraint(signed, equality, name, merged, side=sign))
    return found


def is_missing(side: Any, endless: float) -> bool:
    """Whether an end of a relation is None or the constant `endless`."""
    try:
        return side is None or (is_fixed(side) and pyo.value(side, exception=False) == endless)
    except (ArithmeticError, ValueError):
        return False  # the parser says what is wrong with it


def read_box(variables: Sequence[Any]) -> tuple[Floats, Floats]:
    """The bounds, from each variable's domain too, rounded outward and read as typed."""
    box = np.array(list(map(bounds_of, variables)), float).reshape(-1, 2).T.copy()
    return box[0], box[1]


def bounds_of(variable: Any) -> Pair:
    """Those of one variable, as in `read_box`."""
    try:
        lower, upper = variable.bounds
    except (ArithmeticError, ValueError, TypeError) as error:
        raise PatternsError(f"The bounds of {variable.name} cannot be read: {error}") from error
    if lower != lower or upper != upper:
        raise PatternsError(f"A bound of {variable.name} is NaN.")
    low = -math.inf if lower is None else round_down(_native(lower))
    high = math.inf if upper is None else round_up(_native(upper))
    return typed_range(low, high, variable.is_integer())


def _native(number: Any) -> Any:
    """NumPy's integers are rounded when compared with a float; Python's are not."""
    return number.item() if isinstance(number, np.generic) else number
