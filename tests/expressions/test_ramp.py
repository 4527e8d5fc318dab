"""max(x, 0) and the checker's version of it, against its values on a grid."""

import itertools
from math import inf

from pyomo_patterns.certificates.functions import ramp as checked
from pyomo_patterns.expressions.kernels.elementary import Ramp

BOXES = list(itertools.combinations_with_replacement([-inf, -2.0, -1.0, 0.0, 1.0, 2.0, inf], 2))
GRID = [-1e6, *(k / 2 for k in range(-6, 7)), 1e6]


def within(lo, hi):
    return [x for x in GRID if lo <= x <= hi]


def test_a_line_is_confirmed_exactly_if_it_holds():
    lines = itertools.product([-1, 0, 0.5, 2], [-1, 0, 0.5, 1, 2], [False, True])
    for (lo, hi), (a, b, above) in itertools.product(BOXES, lines):
        if points := within(lo, hi):
            holds = all((a + b * x - max(x, 0)) * (1 if above else -1) >= 0 for x in points)
            assert checked.confirms(lo, hi, (a, b), above) == holds


def test_supporting_lines_hold():
    for (lo, hi), above in itertools.product(BOXES, [False, True]):
        for at in within(lo, hi):
            line = Ramp().line(lo, hi, at, above)
            assert checked.confirms(lo, hi, line[::-1], above) if line else hi == inf == -lo


def test_the_inverse_keeps_every_point():
    for (lo, hi), (ylo, yhi) in itertools.product(BOXES, repeat=2):
        if within(lo, hi) and within(ylo, yhi):
            kept = [x for x in within(lo, hi) if ylo <= max(x, 0) <= yhi]
            assert within(*Ramp().inverse(lo, hi, ylo, yhi)) == kept
            assert checked.excludes(lo, hi, ylo, yhi, None) == (not kept)
