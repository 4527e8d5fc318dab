"""Models from SymPy expressions."""

from fractions import Fraction

import pyomo.environ as pyo
import pytest
import sympy

import pyomo_patterns as pp
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.reformulation.substitution import expanded

x, y = sympy.symbols("x y")


def test_rational_coefficients_stay_exact():
    f = (x / 3 + y * sympy.Rational(2, 7)) ** 2 + (2**60 + 1) * x
    m = pp.from_sympy(f, {x: (0, 1), y: (-1, 2)})
    expected = {
        (0,) * i + (1,) * j: Fraction(c.p, c.q) for (i, j), c in sympy.Poly(f, x, y).terms()
    }
    assert expanded(read_model(m, Limits()).graph, Limits()).objective == expected
    assert (m.x.bounds, m.y.bounds) == ((0, 1), (-1, 2))


@pytest.mark.parametrize("end", [sympy.Rational(1, 3), sympy.sqrt(2), sympy.pi, sympy.sqrt(3)])
def test_bounds_are_rounded_outward(end):
    lower, upper = pp.from_sympy(x, {x: (end, end)}).x.bounds
    assert sympy.Rational(lower) < end < sympy.Rational(upper)


@pytest.mark.parametrize(
    ("constraints", "maximum"),
    [
        ((), 4),
        (x**2 + y**2 <= 2, 2),
        ([sympy.Eq(x * x, y), y <= 1], 2),
        ([sympy.Eq(x, x), x <= 1], 3),
        ([sympy.Eq(x, x + 1)], -float("inf")),
    ],
)
def test_constraints_and_sense(constraints, maximum):
    box = {x: sympy.Interval(0, 2), y: (0, 2)}
    m = pp.from_sympy(sympy.Poly(x + y), box, constraints, sense="max")
    assert pp.bound(m, patterns="moment").value == pytest.approx(maximum)


def test_functions_and_fractional_powers():
    f = sympy.exp(-x) + x ** sympy.Rational(3, 2) / 3 + sympy.Abs(x - 2)
    least = min(f.subs(x, k / 20) for k in range(61))
    assert pp.bound(pp.from_sympy(f, {x: (0, 3)})).value == pytest.approx(float(least), abs=1e-2)


def test_integer_symbols_and_names_that_are_taken():
    n, name = sympy.Symbol("n", integer=True), sympy.Symbol("name")
    m = pp.from_sympy(n * name, {n: (1, sympy.oo), name: (2, None)})
    assert m.n.domain is pyo.Integers
    assert m.name_2.bounds == (2, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((x * y, {x: (0, 1)}), "no entry in bounds: y"),
        ((x, [x]), "dictionary"),
        ((x, {"x": (0, 1)}), "SymPy symbols"),
        ((x, {x: 1}), "pair of numbers"),
        ((x, {x: (0, float("nan"))}), "pair of numbers"),
        (("x", {x: (0, 1)}), "not a SymPy expression"),
        ((x >= 1, {x: (0, 1)}), "not a numeric"),
        ((sympy.I * x, {x: (0, 1)}), "no counterpart"),
        ((x, {x: (0, 1)}, [x > 0]), "none of"),
        ((x, {x: (0, 1)}, (), "biggest"), "sense"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(pp.PatternsError, match=message):
        pp.from_sympy(*arguments)
