"""Exact arithmetic on polynomials, against Fractions and SymPy."""

import random
from fractions import Fraction
from math import prod

import pytest
import sympy

from pyomo_patterns.algebra import monomials, polynomials, scalars
from pyomo_patterns.algebra.expansion import Expander
from pyomo_patterns.limits import Limits


def random_number(rng):
    return rng.choice(
        [rng.randint(-3, 3), rng.uniform(-2, 2), 1e-30, 3e25, Fraction(rng.randint(-9, 9), 21)]
    )


@pytest.mark.parametrize("seed", range(5))
def test_scalars_agree_with_fractions(seed):
    rng, number, expected = random.Random(seed), 1, Fraction(1)
    for _ in range(200):
        other = random_number(rng)
        pair = rng.sample([number, other], 2)
        if rng.random() < 0.5:
            number, expected = scalars.times(*pair), expected * Fraction(other)
        else:
            number, expected = scalars.plus(*pair), expected + Fraction(other)
        assert scalars.as_coefficient(number).as_integer_ratio() == expected.as_integer_ratio()


@pytest.mark.parametrize("seed", range(30))
def test_expansion_keeps_the_value_of_a_graph_with_shared_parts(seed):
    rng, expander = random.Random(seed), Expander(Limits())
    point = [Fraction(rng.randint(-50, 50), 17) for _ in range(3)]
    nodes = [((1, (v,)), value, 1) for v, value in enumerate(point)]
    nodes += [((c, ()), Fraction(c), 0) for c in (random_number(rng), random_number(rng))]
    for _ in range(25):
        (a, x, d), (b, y, e) = rng.choices(nodes[-8:], k=2)
        expander.share(a)
        choice = rng.random()
        if choice < 0.35 and d + e <= 8:
            nodes.append((expander.product(a, b), x * y, d + e))
        elif choice < 0.5 and 0 < d <= 2:
            nodes.append((expander.power(a, 3), x**3, 3 * d))
        else:
            nodes.append((expander.sum([a, b]), x + y, max(d, e)))
    for value, expected, _ in nodes[::-1]:
        polynomial = expander.polynomial(value)
        assert all(polynomial.values())
        assert polynomials.evaluate(polynomial, point) == expected


@pytest.mark.parametrize("seed", range(5))
def test_affine_substitution_agrees_with_sympy(seed):
    rng, symbols = random.Random(seed), sympy.symbols("x:3")
    support = rng.sample(list(monomials.up_to_degree(range(3), 4)), 8)
    polynomial = {monomial: rng.uniform(-1, 1) for monomial in support}
    maps = {0: (rng.uniform(-9, 9), 0.25), 2: rng.choice([(0.0, 4.0), (0.1, 0.0), (3.0, 2.0)])}

    def in_sympy(terms, values):
        return sum(sympy.Rational(c) * prod(values[v] for v in m) for m, c in terms.items())

    images = list(symbols)
    for v, (centre, radius) in maps.items():
        images[v] = sympy.Rational(centre) + sympy.Rational(radius) * symbols[v]
    composed = polynomials.compose_affine(polynomial, maps)
    assert sympy.expand(in_sympy(composed, symbols) - in_sympy(polynomial, images)) == 0


def test_binaries_merge_terms_exactly():
    reduced = polynomials.with_binaries_reduced({(0, 0, 1, 1): 0.1, (0, 1, 1): 0.2}, {0})
    assert reduced == {(0, 1, 1): Fraction(0.1) + Fraction(0.2)}
