"""Every function beside its counterpart in mpmath, and seeded boxes that are hard for it."""

import math
import random
from fractions import Fraction
from math import inf
from typing import NamedTuple

from random_expressions import mp, precise

from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.certificates.functions import confirms, excludes
from pyomo_patterns.expressions.functions import FUNCTIONS, function_of

SATURATED = 10**5
"""Beyond this, e^x is as far outside the floats as it needs to be, and mpmath gets slow."""


class Case(NamedTuple):
    operation: str
    parameter: Fraction | None = None

    def __str__(self):
        return self.operation if self.parameter is None else f"power({float(self.parameter):g})"

    @property
    def function(self):
        return function_of(*self)

    def truth(self, x):
        """The value at 50 digits; None where there is no real one."""
        x = mp.mpf(x)
        if self.operation in ("exp", "sinh", "cosh", "tanh"):
            x = max(min(x, SATURATED), -SATURATED)
        if self.operation == "power":
            y = mp.inf if x == 0 and self.parameter < 0 else x ** precise(self.parameter)
        elif self.operation == "xlogx":
            y = x * mp.log(x)
        else:
            y = getattr(mp, "fabs" if self.operation == "abs" else self.operation)(x)
        return y if isinstance(y, mp.mpf) and mp.isfinite(y) else None

    def confirms(self, lo, hi, coefficients, above):
        return confirms(*self, lo, hi, coefficients, above, Arithmetic(10**6))

    def excludes(self, lo, hi, ylo, yhi, spared=None):
        return excludes(*self, lo, hi, ylo, yhi, spared, Arithmetic(10**6))


EXPONENTS = [-1, -2, -3, -40, -0.5, -1.7, 0.05, 0.6, Fraction(1, 3), 1.5, Fraction(7, 3), 30.5]
CASES = [Case(name) for name in FUNCTIONS] + [Case("power", Fraction(p)) for p in EXPONENTS]

LANDMARKS = [0.0, 0.0, 1.0, -1.0, 1 / math.e, *(k * math.pi / 2 for k in (-2, -1, 1, 2, 3, 1001))]
FAR = [709.8, 745.0, 1e6, 1e15, 1e22, 1e154, 1e300, 1.7e308, 1e-160, 1e-300, 5e-324]


def boxes(case, count, seed=0):
    """Boxes that are ordinary, tiny, huge, endless, and at or around poles, edges and turns."""
    rng = random.Random(f"{case} {seed}")

    def anchor():
        kind = rng.randrange(6)
        if kind < 2:
            return rng.choice(LANDMARKS)
        if kind < 5:
            return rng.uniform(-1, 1) * rng.choice([1, 1, 4, 30])
        return rng.choice([-1, 1]) * rng.choice(FAR)

    def extent(x):
        tiny = 10 ** rng.uniform(-17, -3) * (abs(x) or 1)
        usual = [rng.random(), rng.random(), rng.uniform(0, 8), 10 ** rng.uniform(1, 3)]
        return rng.choice([0, 0, 0, tiny, tiny, *usual, *usual, rng.choice(FAR), inf])

    for _ in range(count):
        x = anchor()
        if case.truth(x) is None and rng.random() < 0.7:
            x = abs(x) if case.function.domain[1] == inf else math.sin(x)
        yield rng, x - extent(x), x + extent(x)


def points(rng, lo, hi, count=8):
    """Finite points of a box: its ends, their neighbours, landmarks and random ones."""
    a, b = max(lo, -1.7e308), min(hi, 1.7e308)
    chosen = [a, b, math.nextafter(a, b), math.nextafter(b, a), *LANDMARKS]
    for _ in range(count):
        share, step = rng.random(), 10 ** rng.uniform(-9, 1)
        chosen += [a * share + b * (1 - share), rng.choice([a + step, b - step, step, -step])]
    return sorted({x for x in chosen if a <= x <= b})


def graph(case, xs):
    """The pairs (x, f(x)) that exist."""
    return [(x, y) for x in xs if (y := case.truth(x)) is not None]


def gap(coefficients, above, x, y):
    """How far a polynomial is on its side of the value y at x."""
    height = Fraction(0)
    for coefficient in reversed(coefficients):
        height = height * Fraction(x) + Fraction(coefficient)
    return precise(height) - y if above else y - precise(height)
