"""What the checker knows of each function: its Taylor series and its shape."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache
from itertools import chain, repeat
from math import inf

from pyomo_patterns.certificates.data import Number
from pyomo_patterns.certificates.functions import elementary as f
from pyomo_patterns.certificates.functions import taylor
from pyomo_patterns.certificates.functions.intervals import ONE, ZERO, Interval, point
from pyomo_patterns.certificates.functions.shapes import EVEN, ODD, Shape, Tangent, Wave
from pyomo_patterns.certificates.functions.taylor import Series

_EXPONENT_BITS = 1100
"""The longest numerator or denominator of an exponent. Any float is shorter."""

_POSITIVE = (0.0, inf)
_UNIT = (-1.0, 1.0)
_CONVEX = (1, 1)
_CONCAVE = (-1, -1)
_CONVEX_FIRST = (1, -1)
_CONCAVE_FIRST = (-1, 1)


def shape_of(operation: str, parameter: Number | None) -> Shape | None:
    """The function that a definition names; None if there is none."""
    if operation != "power":
        return _shapes().get(operation) if parameter is None else None
    if parameter is None or not -inf < parameter < inf:
        return None
    top, bottom = parameter.as_integer_ratio()
    if (bottom == 1 and top >= 0) or max(top.bit_length(), bottom.bit_length()) > _EXPONENT_BITS:
        return None
    return _power(top, bottom)


@lru_cache(maxsize=256)
def _power(top: int, bottom: int) -> Shape:
    exponent = Fraction(top, bottom)
    symmetry = None if bottom > 1 else ODD if top % 2 else EVEN

    def series(x: Interval) -> Series:
        size = f.exp(point(exponent) * f.log(-x if x.high < 0 else x))
        return taylor.power(-size if x.high < 0 and symmetry == ODD else size, exponent, x)

    bend = -1 if 0 < exponent < 1 else 1
    return Shape(
        series,
        (bend * (symmetry or 1), bend),
        {0: 0, inf: inf} if top > 0 else {0: inf, inf: 0},
        domain=(-inf, inf) if symmetry else _POSITIVE,
        excluded=() if top > 0 else (0.0,),
        symmetry=symmetry,
    )


def _abs(x: Interval) -> Series:
    if x.low < 0 < x.high:
        raise ArithmeticError
    return chain((-x, -ONE) if x.low < 0 else (x, ONE), repeat(ZERO))


def _log(x: Interval) -> Series:
    return taylor.integral(f.log(x), taylor.power(ONE / x, -1, x))


def _log10(x: Interval) -> Series:
    ten = f.log(point(10))
    return (coefficient / ten for coefficient in _log(x))


def _xlogx(x: Interval) -> Series:
    series = _log(x)
    logarithm = next(series)
    return taylor.integral(x * logarithm, chain([logarithm + ONE], series))


def _wave(value: Interval, slope: Interval) -> Series:
    return taylor.repeating(value, slope, -value, -slope)


def _inverse(value: f.Map, a: int, b: int, root: bool) -> Callable[[Interval], Series]:
    """The series of a function with the derivative 1 / (a + b x^2), or the root of that."""
    return lambda x: taylor.integral(value(x), taylor.inverse_quadratic(x, a, b, root))


def _acos(x: Interval) -> Series:
    return taylor.integral(f.acos(x), (-c for c in taylor.inverse_quadratic(x, 1, -1, root=True)))


@cache
def _shapes() -> dict[str, Shape]:
    endless, logarithmic = {inf: inf}, {0.0: -inf, inf: inf}
    beyond_half_pi = f.half_pi().ends()[1]  # A limit may be moved away from the values.
    return {
        "sqrt": _power(1, 2),
        "abs": Shape(_abs, known=endless, symmetry=EVEN),
        "exp": Shape(lambda x: taylor.repeating(f.exp(x)), _CONVEX, {-inf: 0, inf: inf}),
        "log": Shape(_log, _CONCAVE, logarithmic, _POSITIVE, excluded=(0.0,)),
        "log10": Shape(_log10, _CONCAVE, logarithmic, _POSITIVE, excluded=(0.0,)),
        "xlogx": Shape(
            _xlogx, _CONVEX, {0: 0, inf: inf}, _POSITIVE, excluded=(0.0,), minimum=f.exp(-ONE)
        ),
        "sin": Wave(lambda x: _wave(f.sin(x), f.cos(x)), image=_UNIT),
        "cos": Wave(lambda x: _wave(f.cos(x), -f.sin(x)), image=_UNIT, phase=1),
        "tan": Tangent(lambda x: taylor.tangent(f.tan(x), f.cos(x), 1)),
        "sinh": Shape(
            lambda x: taylor.repeating(f.sinh(x), f.cosh(x)), _CONCAVE_FIRST, endless, symmetry=ODD
        ),
        "cosh": Shape(
            lambda x: taylor.repeating(f.cosh(x), f.sinh(x)),
            _CONVEX,
            endless,
            image=(1.0, inf),
            symmetry=EVEN,
        ),
        "tanh": Shape(
            lambda x: taylor.tangent(f.tanh(x), f.cosh(x), -1),
            _CONVEX_FIRST,
            {inf: 1},
            image=_UNIT,
            symmetry=ODD,
        ),
        "asin": Shape(_inverse(f.asin, 1, -1, root=True), _CONCAVE_FIRST, domain=_UNIT),
        "acos": Shape(_acos, _CONVEX_FIRST, {1: 0}, _UNIT),
        "atan": Shape(
            _inverse(f.atan, 1, 1, root=False), _CONVEX_FIRST, {inf: beyond_half_pi}, symmetry=ODD
        ),
        "asinh": Shape(_inverse(f.asinh, 1, 1, root=True), _CONVEX_FIRST, endless, symmetry=ODD),
        "acosh": Shape(_inverse(f.acosh, -1, 1, root=True), _CONCAVE, endless, (1.0, inf)),
        "atanh": Shape(
            _inverse(f.atanh, 1, -1, root=False),
            _CONCAVE_FIRST,
            {1: inf},
            _UNIT,
            excluded=(-1.0, 1.0),
            symmetry=ODD,
        ),
    }
