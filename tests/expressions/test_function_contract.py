"""What every function promises, against mpmath at 50 digits and against the checker."""

import math
from math import inf

import numpy as np
import pytest
from function_cases import CASES, boxes, gap, graph, points
from random_expressions import SCALE, mp

from pyomo_patterns.expressions.fitting import degree_for, enclosure

pytestmark = pytest.mark.parametrize("case", CASES, ids=str)


def with_a_part(rng, lo, hi):
    """The box and a part of it, since a checker's box can be tighter than the producer's."""
    return [(lo, hi), sorted(rng.choices(points(rng, lo, hi) or [lo], k=2))]


def smooth_points(case):
    return [x for x in (-2.3, -0.7, -0.2, 0.3, 0.9, 1.4, 2.9) if case.truth(x) is not None]


def test_values_and_derivatives_agree_with_mpmath(case):
    f, xs = case.function, smooth_points(case)
    for order, method in enumerate([f.value, f.derivative, f.second_derivative]):
        expected = [float(mp.diff(case.truth, x, order)) for x in xs]
        assert f.sample(xs, order) == pytest.approx(expected, rel=1e-12, abs=1e-30)
        assert [method(x) for x in xs] == pytest.approx(expected, rel=1e-12, abs=1e-30)


def test_there_is_no_value_outside_the_domain(case):
    f, xs = case.function, [-1e300, -2.0, -1.0, -0.5, -0.0, 0.0, 0.5, 1.0, 2.0, 1e300]
    missing = [case.truth(x) is None for x in xs]
    for method in (f.value, f.derivative, f.second_derivative):
        assert [math.isnan(method(x)) for x in xs] == missing
    assert [f.range(x, x)[0] > f.range(x, x)[1] for x in xs] == missing


def test_range(case):
    for rng, lo, hi in boxes(case, 25 * SCALE):
        low, high = case.function.range(lo, hi)
        assert all(low <= y <= high for _, y in graph(case, points(rng, lo, hi))), (lo, hi)
        for part in with_a_part(rng, lo, hi):
            assert case.confirms(*part, [low], False), (lo, hi, part)
            assert case.confirms(*part, [high], True), (lo, hi, part)
            assert low <= high or case.excludes(*part, -inf, inf), (lo, hi, part)


def test_inverse(case):
    for rng, lo, hi in boxes(case, 25 * SCALE, seed=1):
        pairs = graph(case, points(rng, lo, hi))
        levels = [float(y) for _, y in pairs] + [-inf, inf, -inf, inf, 0.0, 1.0, -1.0, 2.0]
        ylo, yhi = sorted(rng.choices(levels, k=2))
        a, b = case.function.inverse(lo, hi, ylo, yhi)
        context = (lo, hi, ylo, yhi, a, b)
        # At 50 digits a value may round onto a level that it only approaches.
        kept = [x for x, y in pairs if ylo < y < yhi or (x in (0, 1) and y in (ylo, yhi))]
        assert all(a <= x <= b for x in kept), context
        assert a > b or lo <= a <= b <= hi, context
        slabs = [(lo, hi, None)] if a > b else [(lo, a, a), (b, hi, b)]
        for start, end, spared in slabs:
            for part in with_a_part(rng, start, end):
                assert case.excludes(*part, ylo, yhi, spared), (context, part)


def test_inverse_is_sharp(case):
    for x in smooth_points(case):
        y = float(case.truth(x))
        a, b = case.function.inverse(x - 0.05, x + 0.05, y - 1e-14 * abs(y), y + 1e-14 * abs(y))
        assert x - 1e-11 < a <= x <= b < x + 1e-11


def test_curvature(case):
    for rng, lo, hi in boxes(case, 15 * SCALE, seed=2):
        bend = case.function.curvature(lo, hi)
        pairs = [(mp.mpf(x), y) for x, y in graph(case, points(rng, lo, hi)) if abs(x) < 1e4]
        for (a, u), (b, v), (c, w) in zip(pairs, pairs[1:], pairs[2:], strict=False):
            chord = (u * (c - b) + w * (b - a)) / (c - a)
            assert bend * (chord - v) >= -1e-45 * max(abs(u), abs(w)), (lo, hi)
    for x in smooth_points(case):
        expected = 1 if case.operation == "abs" else mp.sign(mp.diff(case.truth, x, 2))
        assert case.function.curvature(x - 0.05, x + 0.05) == expected


@pytest.mark.parametrize("above", [False, True])
def test_line(case, above):
    for rng, lo, hi in boxes(case, 15 * SCALE, seed=3):
        xs = points(rng, lo, hi)
        at = rng.choice(xs or [0.0])
        line = case.function.line(lo, hi, at, above)
        if line is None:
            low, high = case.function.range(lo, hi)
            assert low > high or math.isinf(high if above else low), (lo, hi, at)
            continue
        near = [x for step in (1e-8, 1e-4) for x in (at - step, at + step) if lo <= x <= hi]
        for x, y in graph(case, xs + near):
            assert gap(line[::-1], above, x, y) >= 0, (lo, hi, at, x)
        for part in with_a_part(rng, lo, hi):
            assert case.confirms(*part, line[::-1], above), (lo, hi, at, line, part)


@pytest.mark.parametrize("above", [False, True])
def test_a_line_supports_the_envelope(case, above):
    """The envelope of a fine sample is the best of all chords, which brute force finds."""
    sign = -1 if above else 1
    for lo, hi in [(-0.9, 0.6), (-0.3, 0.95), (0.2, 1.4), (-2.0, 7.5), (1.8, 4.4), (-9.0, 8.0)]:
        low, high = case.function.range(lo, hi)
        x = np.linspace(lo, hi, 400)
        y = sign * np.array([case.function.value(at) for at in x])
        if np.isnan(y).any() or not high - low < 1e4:
            continue
        for i in (0, 30, 140, 260, 370, 399):
            a, b, u, v = x[: i + 1, None], x[i:], y[: i + 1, None], y[i:]
            envelope = (u + (v - u) * (x[i] - a) / np.maximum(b - a, 1e-300)).min()
            slope, intercept = case.function.line(lo, hi, x[i], above)
            assert sign * (slope * x[i] + intercept) > envelope - 3e-3 * (high - low), (lo, hi, i)


@pytest.mark.parametrize("above", [False, True])
def test_the_error_of_a_line_is_quadratic_in_the_width(case, above):
    smooth_at_zero = case.operation.startswith(("sin", "cos", "tan", "asin", "acos", "atan"))
    for x in smooth_points(case) + [0.0] * (smooth_at_zero and case.operation != "acosh"):
        y, bend = case.truth(x), abs(mp.diff(case.truth, x, 2))
        for width in (1e-3, 1e-5):
            line = case.function.line(x - width, x + width / 2, x, above)
            assert gap(line[::-1], above, x, y) <= (bend + width) * width**2 + 1e-13 * abs(y)


def test_enclosure(case):
    for rng, lo, hi in boxes(case, 6 * SCALE, seed=4):
        degree = rng.choice([1, 2, 3, 4, 6, 11, 24][: 7 if SCALE > 1 else 5])
        sides = enclosure(case.function, lo, hi, degree)
        pairs = graph(case, points(rng, lo, hi)) if sides else []
        for coefficients, above in sides:
            assert len(coefficients) <= degree + 1
            assert all(gap(coefficients, above, x, y) >= 0 for x, y in pairs), (lo, hi, degree)
            part = rng.choice(with_a_part(rng, lo, hi))
            assert case.confirms(*part, coefficients, above), (lo, hi, degree, part)


def test_an_enclosure_of_the_chosen_degree_meets_the_error(case):
    x = 1.4 if case.operation == "acosh" else 0.9
    lo, hi, error = x - 0.09, x + 0.06, 1e-6 * abs(float(case.truth(x)))
    sides = enclosure(case.function, lo, hi, degree_for(case.function, lo, hi, error))
    assert [side.above for side in sides] == [False, True]
    for side in sides:
        assert all(0 <= gap(*side, x, y) <= error for x, y in graph(case, np.linspace(lo, hi, 20)))
        assert case.confirms(lo, hi, *side)
