"""On random models with quotients, roots and functions, each bound holds and has its proof."""

import warnings
from contextlib import suppress

import pytest
from random_expressions import SCALE, random_model, random_points

import pyomo_patterns as pp


def attained(m, seed):
    """The objective, by Pyomo and for minimising, at points that are clearly feasible."""
    for m.x.value, m.y.value, m.z.value in random_points(seed, 200):
        with suppress(ArithmeticError, ValueError, TypeError):  # outside a function's domain
            if float(m.row.body()) > 1e-9:
                yield m.cost.sense * float(m.cost())


@pytest.mark.parametrize("options", [{"effort": "low"}, {"rel_gap": 0.01}], ids=["root", "tree"])
def test_no_point_beats_a_bound_and_each_certificate_verifies(options):
    compared = 0
    for seed in range(12 * SCALE):
        m = random_model(seed, depth=2 + seed % 2)
        try:
            with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning):
                b = pp.bound(m, time_limit=0.5, **options)
        except pp.PatternsError:
            continue
        assert pp.verify(b.certificate, m) == b.value, seed
        if values := list(attained(m, seed)):
            best = min(values)
            assert m.cost.sense * b.value <= best + 1e-9 * max(1, abs(best)), seed
            compared += 1
    assert compared >= 5
