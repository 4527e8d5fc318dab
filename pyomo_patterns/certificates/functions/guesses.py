"""Where a function has a given slope. Nothing here is trusted: it only says where to look."""

import math
from collections.abc import Callable

from pyomo_patterns.certificates.data import Number


def _root(square: float) -> float:
    return math.sqrt(max(square, 0.0))


def _secant_root(slope: float) -> float:
    """The x >= 0 with 1 / sqrt(1 - x^2) = slope."""
    return _root(1 - slope**-2) if slope > 1 else 0.0


_SOLUTIONS: dict[str, Callable[[float], float]] = {
    "exp": lambda s: math.log(s) if s > 0 else -math.inf,
    "log": lambda s: 1 / s if s > 0 else math.inf,
    "log10": lambda s: 1 / s / math.log(10) if s > 0 else math.inf,
    "xlogx": lambda s: math.exp(s - 1),
    "cosh": math.asinh,
    "acosh": lambda s: math.hypot(1, 1 / s) if s > 0 else math.inf,
}

_MIRRORED: dict[str, Callable[[float], float]] = {
    "sin": lambda s: math.acos(min(max(s, -1), 1)),
    "tan": lambda s: math.atan(_root(s - 1)),
    "sinh": lambda s: math.acosh(max(s, 1)),
    "tanh": lambda s: math.asinh(_root(1 / s - 1)) if s > 0 else math.inf,
    "asin": _secant_root,
    "acos": lambda s: _secant_root(-s),
    "atan": lambda s: _root(1 / s - 1) if s > 0 else math.inf,
    "asinh": lambda s: _root(s**-2 - 1) if s > 0 else math.inf,
    "atanh": lambda s: _root(1 - 1 / s) if s > 0 else 0.0,
}
"""The slope is the same at -x."""


def point_of_slope(operation: str, parameter: Number | None, slope: Number, near: float) -> float:
    """A guess for the piece of constant curvature that has `near` inside. It may lie outside."""
    try:
        return _guess(operation, float(parameter or 0.5), float(slope), near)
    except (ArithmeticError, ValueError):
        return near


def _guess(operation: str, exponent: float, slope: float, near: float) -> float:
    if operation in _SOLUTIONS:
        return _SOLUTIONS[operation](slope)
    if operation == "cos":
        return _guess("sin", exponent, slope, near + math.pi / 2) - math.pi / 2
    if operation in ("sin", "tan"):
        period = math.tau if operation == "sin" else math.pi
        centre = round(near / period) * period
        return centre + math.copysign(_MIRRORED[operation](slope), near - centre)
    if operation in _MIRRORED:
        return math.copysign(_MIRRORED[operation](slope), near)
    power = slope / exponent * (-1 if near < 0 and exponent % 2 == 0 else 1)
    size = power ** (1 / (exponent - 1)) if power > 0 else math.inf if exponent < 1 else 0.0
    return math.copysign(size, near)
