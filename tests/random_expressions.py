"""Seeded Pyomo models with every kind of expression, and their graphs' values at 50 digits."""

import math
import os
import random

import mpmath
import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression, MinExpression

mp = mpmath.mp.clone()
mp.dps = 50

SCALE = int(os.environ.get("PROPERTY_SCALE", "1"))
"""Multiplies the number of models or boxes, for a longer run by hand."""

SMOOTH = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
UNARY = [
    *(getattr(pyo, name) for name in SMOOTH.split()),
    *(lambda e, p=p: e**p for p in (2, 2, 3, 0, -1, -2, 0.5, 1.5, -0.5, 0.6, 1 / 3, 0.67)),
    abs,
    abs,
    lambda e: -e,
    lambda e: 2**e,
    lambda e: e * pyo.log(e),
    lambda e: e * (pyo.log(3 * e) - 1),
    lambda e: e**0.5 - e**1.5 + e**2,
    lambda e: e ** (2 / 3) - e,
]
BINARY = [
    *[lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / b] * 3,
    lambda a, b: a * pyo.log(a / b),
    lambda a, b: pyo.sqrt(a**2 + 2 * b**2),
    lambda a, b: MaxExpression((a, b)),
    lambda a, b: MinExpression((a, b, 0.5)),
]


def random_model(seed, depth=3):
    """A model in x, y and z whose objective and one row are random. Parts of them are shared."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(-2, 3)) for _ in range(3))
    m.held, m.p = pyo.Var(), pyo.Param(initialize=0.75, mutable=True)
    m.held.fix(-1.5)
    parts = [m.x, m.y, m.z] * 2

    def expression(levels):
        if not levels or rng.random() < 0.15:
            return rng.choice(parts)
        inner = expression(levels - 1)
        kind = rng.random()
        if kind < 0.4:
            result = rng.choice(UNARY)(inner)
        elif kind < 0.8:
            result = rng.choice(BINARY)(inner, expression(levels - 1))
        else:
            result = rng.choice([m.p, m.held, 2, 0]) * inner + rng.choice([0, 1, m.p, m.held])
        if rng.random() < 0.2:
            parts.append(result)
        return result

    m.cost = pyo.Objective(expr=expression(depth), sense=rng.choice([pyo.minimize, pyo.maximize]))
    m.row = pyo.Constraint(expr=(0, expression(depth) + m.x, None))
    return m


def random_points(seed, count):
    """Points with short coordinates, so that denominators and roots often reach 0 exactly."""
    rng = random.Random(seed)
    for _ in range(count):
        yield [rng.choice([0, 1, rng.randint(-8, 12) / 4, rng.randint(1, 64) / 64]) for _ in "xyz"]


def precise(number):
    top, bottom = number.as_integer_ratio()
    return mp.mpf(top) / bottom


def terms_at(polynomial, point):
    return [precise(c) * math.prod(point[v] for v in m) for m, c in polynomial.items()]


def lifted(graph, values):
    """The values followed by those of the defined variables; None if one of them has none."""
    point = list(map(precise, values))
    for definition in graph.definitions:
        try:
            value = _operate(
                definition, *(mp.fsum(terms_at(p, point)) for p in definition.arguments)
            )
        except ZeroDivisionError:
            return None
        if not (isinstance(value, mp.mpf) and abs(value) < 1e300):
            return None
        point.append(value)
    return point


def _operate(definition, first, second=None):
    match definition.operation:
        case "polynomial":
            return first
        case "quotient":
            return first / second
        case "power":
            return first ** precise(definition.parameter)
        case "xlogx":
            return first * mp.log(first)
        case "max":
            return max(first, second)
        case "min":
            return min(first, second)
        case "ramp":
            return max(first, mp.zero)
        case "abs":
            return abs(first)
    return getattr(mp, definition.operation)(first)
