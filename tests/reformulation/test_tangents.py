"""Tangents hold at every point, and make the bound on a convex model exact."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from random_expressions import SCALE, lifted, mp, random_model, random_points, terms_at
from relaxing import file_optimum, on_box, relaxed_copy
from scipy.optimize import minimize

import pyomo_patterns as pp
from pyomo_patterns.certificates.checker import check
from pyomo_patterns.certificates.data import Node, Norm, Tree
from pyomo_patterns.certificates.origins import state
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.reformulation.rows import with_definition_rows
from pyomo_patterns.reformulation.substitution import expanded
from pyomo_patterns.reformulation.tangents import Tangents

SITES = np.random.default_rng(0).uniform(-1, 1, (5, 3)).round(2).tolist()


def distances(x, root, first_weight):
    weights = [first_weight, 1, 1, 1, 1]
    squares = (sum((a - b) ** 2 for a, b in zip(x, site, strict=True)) for site in SITES)
    return sum(weight * root(square) for weight, square in zip(weights, squares, strict=True))


def test_the_tangents_at_one_point_hold_at_the_others():
    checked = 0
    for seed in range(60 * SCALE):
        try:
            graph = read_model(random_model(seed), Limits()).graph
        except pp.PatternsError:
            continue
        points = [point for values in random_points(seed, 5) if (point := lifted(graph, values))]
        tangents = Tangents(expanded(with_definition_rows(graph), Limits()), Limits())
        rows = [row for point in points[:2] for row in tangents.at(list(map(float, point)))]
        for row in tangents.with_rows(rows).constraints[len(graph.constraints) :]:
            for terms in (terms_at(row.body, point) for point in points):
                assert mp.fsum(terms) >= -1e-30 * (1 + mp.fsum(terms, absolute=True)), seed
        checked += len(rows) * len(points)
    assert checked > 100


@pytest.mark.parametrize(("first_weight", "box"), [(1, (-2, 2)), (1, (None, None)), (9, (-2, 2))])
def test_a_sum_of_distances(first_weight, box, tmp_path):
    """With the large weight, the optimum is at a kink."""
    m = on_box(lambda *x: distances(x, pyo.sqrt, first_weight), x=box, y=box, z=box)
    least = minimize(distances, SITES[0], (math.sqrt, first_weight), method="Nelder-Mead").fun
    certificate = pp.bound(m, effort="low").certificate
    certificate.save(tmp_path / "proof.json")
    assert least - 1e-3 <= pp.verify(pp.Certificate.load(tmp_path / "proof.json"), m) <= least


def test_the_relaxed_model_carries_the_bound(tmp_path):
    m = on_box(lambda x, y: x + y + 2 * pyo.sqrt(x**2 + 4 * (y - 1) ** 2 + 1), x=(-3, 3), y=(-3, 3))
    least = 1 + math.sqrt(4 - 1 - 1 / 4)
    assert file_optimum(relaxed_copy(m), tmp_path / "m.lp") == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize(
    ("root", "side", "fault"),
    [
        (lambda x, y: pyo.sqrt(x**2 + 4 * y**2), {(0,): 0.5, (1,): 1.73}, None),
        (lambda x, y: pyo.sqrt(x**2 + 4 * y**2), {(1,): -2}, None),
        (lambda x, y: pyo.sqrt(x**2 + 4 * y**2), {(0,): 1e-20, (1,): -2}, "too steep"),
        (lambda x, y: pyo.sqrt(x**2 + 4 * y**2), {(): 0.1}, "lacks a term"),
        (lambda x, y: pyo.sqrt(x**2 - y**2), {(0,): 1}, "sum of squares"),
        (lambda x, y: pyo.sqrt(x**2 + x * y), {(0,): 1}, "sum of squares"),
        (lambda x, y: (x**2 + y**2) ** 0.25, {(0,): 1}, "no square root"),
    ],
)
def test_the_checker_holds_a_norm_to_cauchys_inequality(root, side, fault):
    statement = state(read_model(on_box(root, x=(-2, 2), y=(-2, 2)), Limits()).graph, -math.inf)
    tree = Tree((Node((Norm(3, side),), None),))
    if fault is None:
        assert check(statement, tree) is None
    else:
        with pytest.raises(pp.CertificateError, match=fault):
            check(statement, tree)
