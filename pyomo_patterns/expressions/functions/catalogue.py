"""The functions by name."""

from fractions import Fraction
from functools import lru_cache

from pyomo_patterns.expressions.functions.abs import Abs
from pyomo_patterns.expressions.functions.acos import Acos
from pyomo_patterns.expressions.functions.acosh import Acosh
from pyomo_patterns.expressions.functions.asin import Asin
from pyomo_patterns.expressions.functions.asinh import Asinh
from pyomo_patterns.expressions.functions.atan import Atan
from pyomo_patterns.expressions.functions.atanh import Atanh
from pyomo_patterns.expressions.functions.base import Function
from pyomo_patterns.expressions.functions.cos import Cos
from pyomo_patterns.expressions.functions.cosh import Cosh
from pyomo_patterns.expressions.functions.exp import Exp
from pyomo_patterns.expressions.functions.log import Log
from pyomo_patterns.expressions.functions.log10 import Log10
from pyomo_patterns.expressions.functions.power import Power
from pyomo_patterns.expressions.functions.ramp import Ramp
from pyomo_patterns.expressions.functions.sin import Sin
from pyomo_patterns.expressions.functions.sinh import Sinh
from pyomo_patterns.expressions.functions.tan import Tan
from pyomo_patterns.expressions.functions.tanh import Tanh
from pyomo_patterns.expressions.functions.xlogx import XLogX

FUNCTIONS: dict[str, Function] = {
    "abs": Abs(),
    "acos": Acos(),
    "acosh": Acosh(),
    "asin": Asin(),
    "asinh": Asinh(),
    "atan": Atan(),
    "atanh": Atanh(),
    "cos": Cos(),
    "cosh": Cosh(),
    "exp": Exp(),
    "log": Log(),
    "log10": Log10(),
    "sin": Sin(),
    "sinh": Sinh(),
    "tan": Tan(),
    "tanh": Tanh(),
    "xlogx": XLogX(),
    "sqrt": Power(Fraction(1, 2)),
}
"""All but "power", which needs its exponent, and "ramp", which nobody types."""


@lru_cache(maxsize=1024)
def function_of(operation: str, parameter: Fraction | float | None = None) -> Function:
    """The function that a definition names. `parameter` is the exponent of "power"."""
    if operation == "power" and parameter is not None:
        return Power(Fraction(parameter))
    if operation == "ramp":
        return Ramp()
    if operation not in FUNCTIONS:
        raise ValueError(f"There is no function {operation!r} with the parameter {parameter}.")
    return FUNCTIONS[operation]
