"""The functions of one argument that a model may use, each with its name and its shape.

The formulas are in `kernels.elementary`, and `kernels.curves.Curve` explains the shapes.
"""

from fractions import Fraction
from functools import lru_cache
from math import e, inf, pi

from pyomo_patterns.expressions.kernels import elementary
from pyomo_patterns.expressions.kernels.lines import Function

__all__ = ["FUNCTIONS", "RAMP_FUNCTION", "Function", "Pair", "function_of"]

Pair = tuple[float, float]

# The curvatures to the left and to the right of 0.
_CONVEX = (1, 1)
_CONCAVE = (-1, -1)
_CONVEX_FIRST = (1, -1)
_CONCAVE_FIRST = (-1, 1)

_UNIT = (-1.0, 1.0)
_POSITIVE = (0.0, inf)

# Points at which the value is exact.
_ORIGIN = ((0.0, 0.0),)
_ONE_AT_0 = ((0.0, 1.0),)
_ROOT_AT_1 = ((1.0, 0.0),)

FUNCTIONS: dict[str, Function] = {
    "abs": elementary.Abs(_CONVEX, image=_POSITIVE, minimiser=0.0),
    "acos": elementary.Acos(_CONVEX_FIRST, _UNIT, _POSITIVE, exact=_ROOT_AT_1),
    "acosh": elementary.Acosh(_CONCAVE, (1.0, inf), _POSITIVE, exact=_ROOT_AT_1),
    "asin": elementary.Asin(_CONCAVE_FIRST, _UNIT, exact=_ORIGIN),
    "asinh": elementary.Asinh(_CONVEX_FIRST, exact=_ORIGIN),
    "atan": elementary.Atan(_CONVEX_FIRST, exact=_ORIGIN),
    "atanh": elementary.Atanh(_CONCAVE_FIRST, _UNIT, excluded=_UNIT, exact=_ORIGIN),
    "cos": elementary.Cos(-pi / 2, image=_UNIT, exact=_ONE_AT_0),
    "cosh": elementary.Cosh(_CONVEX, image=(1.0, inf), exact=_ONE_AT_0, minimiser=0.0),
    "exp": elementary.Exp(_CONVEX, image=_POSITIVE, exact=_ONE_AT_0),
    "log": elementary.Log(_CONCAVE, _POSITIVE, excluded=(0.0,), exact=_ROOT_AT_1),
    "log10": elementary.Log10(_CONCAVE, _POSITIVE, excluded=(0.0,), exact=_ROOT_AT_1),
    "sin": elementary.Sin(0.0, image=_UNIT, exact=_ORIGIN),
    "sinh": elementary.Sinh(_CONCAVE_FIRST, exact=_ORIGIN),
    "tan": elementary.Tan(0.0, exact=_ORIGIN, has_poles=True),
    "tanh": elementary.Tanh(_CONVEX_FIRST, image=_UNIT, exact=_ORIGIN),
    "xlogx": elementary.XLogX(
        _CONVEX, _POSITIVE, excluded=(0.0,), exact=_ORIGIN + _ROOT_AT_1, minimiser=1 / e
    ),
    "sqrt": elementary.Power(Fraction(1, 2)),
}
"""All but "power", which needs its exponent, and "ramp", which nobody types."""

RAMP_FUNCTION = elementary.Ramp(_CONVEX, image=_POSITIVE)


@lru_cache(maxsize=1024)
def function_of(operation: str, parameter: Fraction | float | None = None) -> Function:
    """The function that a definition names. `parameter` is the exponent of "power"."""
    if operation == "power" and parameter is not None:
        return elementary.Power(Fraction(parameter))
    if operation == "ramp":
        return RAMP_FUNCTION
    if operation not in FUNCTIONS:
        raise ValueError(f"There is no function {operation!r} with the parameter {parameter}.")
    return FUNCTIONS[operation]
