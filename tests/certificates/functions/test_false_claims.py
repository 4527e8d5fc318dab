"""The checker refuses each claim about a function that mpmath shows to be false."""

import ast
from fractions import Fraction
from math import inf, nan
from pathlib import Path

import numpy as np
import pytest
from function_cases import CASES, Case, boxes, gap, graph, points
from random_expressions import SCALE, mp

from pyomo_patterns.certificates import functions
from pyomo_patterns.expressions.fitting import enclosure


def just_beyond(coefficients, above, x, y):
    """The polynomial, moved so that it misses its side of y at x by 1e-30 of its terms."""
    terms = sum(abs(Fraction(c) * Fraction(x) ** k) for k, c in enumerate(coefficients))
    step = gap(coefficients, above, x, y) + (abs(y) + mp.mpf(int(terms) + 1)) / 10**30
    exact = Fraction(int(step.man) * int(mp.sign(step))) * Fraction(2) ** int(step.exp)
    return [Fraction(coefficients[0]) + (-exact if above else exact), *coefficients[1:]]


def moderate(case, rng, lo, hi):
    return [(x, y) for x, y in graph(case, points(rng, lo, hi, 3)) if abs(y) < 1e300]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_side_that_fails_at_one_point(case):
    refused = 0
    for rng, lo, hi in boxes(case, 10 * SCALE, seed=5):
        if pairs := moderate(case, rng, lo, hi):
            f, (at, _), above = case.function, rng.choice(pairs), rng.random() < 0.5
            sides = [(side.coefficients, side.above) for side in enclosure(f, lo, hi, 3)]
            sides += [((f.line(lo, hi, at, above) or (0, 0))[::-1], above), ([0], above)]
            for side in sides:
                x, y = min(pairs, key=lambda pair, side=side: gap(*side, *pair))
                assert not case.confirms(lo, hi, just_beyond(*side, x, y), side[1]), (lo, hi, x)
                refused += 1
    assert refused


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_value_that_is_taken_is_not_excluded(case):
    for rng, lo, hi in boxes(case, 6 * SCALE, seed=6):
        for x, y in moderate(case, rng, lo, hi)[::3]:
            levels = np.nextafter(float(y), [-inf, inf]).tolist()
            assert not case.excludes(lo, hi, *levels, spared=None if x in (lo, hi) else lo), x


@pytest.mark.parametrize(
    "case", [Case("floor"), Case("power"), Case("power", Fraction(2)), Case("exp", Fraction(1))]
)
def test_nothing_holds_for_an_unknown_function(case):
    assert not case.confirms(1, 2, [-100], above=False)
    assert not case.excludes(1, 2, -100, -99)


def test_nothing_holds_for_what_is_no_number():
    assert not Case("exp").confirms(nan, 1, [0], above=False)
    assert not Case("exp").confirms(0, 1, [0, nan], above=False)
    assert not Case("exp").excludes(0, 1, nan, nan)


def test_only_the_guesses_use_a_library_of_real_functions():
    exact = {"inf", "isinf", "isfinite", "isqrt", "nextafter", "comb"}
    for file in Path(functions.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module == "math":
                assert {alias.name for alias in node.names} <= exact, file.name
            elif isinstance(node, ast.Import) and file.name != "guesses.py":
                assert [alias.name for alias in node.names] == ["sys"], file.name
