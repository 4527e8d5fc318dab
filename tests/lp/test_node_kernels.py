"""The kernels of a node, against plain NumPy and exact arithmetic."""

import itertools
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import sparse

from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.kernels.boxes import narrow_by_slopes
from pyomo_patterns.core.kernels.scores import PseudoCosts
from pyomo_patterns.lp.kernels.planes import cone_planes
from pyomo_patterns.lp.kernels.rows import Table

COLUMNS = 9
SEEDS = pytest.mark.parametrize("seed", range(5))


def compressed(dense):
    matrix = sparse.csr_array(dense)
    return Compressed(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)


def dense(start, index, value, *_):
    return sparse.csr_array((value, index, start), (len(start) - 1, COLUMNS)).toarray()


def random_table(random, count=40):
    """A table that had to grow, with its atoms and its recipes as dense arrays."""
    atoms = random.normal(size=(12, COLUMNS)) * (random.random((12, COLUMNS)) < 0.5)
    recipes = random.random((count, 12)) * (random.random((count, 12)) < 0.3)
    matrix, factors = compressed(atoms), compressed(np.eye(COLUMNS, dtype=np.int32)[:, 1:])
    errors = np.zeros(len(matrix.data))
    source = SimpleNamespace(matrix=matrix, factors=factors, errors=errors, columns=COLUMNS)
    scale = np.ones(COLUMNS)
    table = Table(source, 2, scale)
    for reason, part in enumerate(np.split(recipes, 4)):
        table.append(compressed(part), reason)
    ends = 10.0 ** random.uniform(-3, 3, COLUMNS - 1)
    table.scale_columns(-ends, ends, ends)
    table.scale_rows(0)
    return table, atoms, recipes, scale


@SEEDS
def test_rows_are_the_weighted_atoms_and_are_scaled_without_rounding(seed):
    table, atoms, recipes, scale = random_table(np.random.default_rng(seed))
    rows = dense(*table.rows())
    assert rows == pytest.approx(recipes @ atoms)
    *matrix, lower, upper = table.scaled_rows(1)
    wanted = (rows * scale * table.row_scales()[:, None])[1:]
    assert np.array_equal(dense(*matrix)[:, 1:], wanted[:, 1:])
    assert np.abs(wanted[:, 1:]).max() <= 1
    assert np.array_equal(lower, -wanted[:, 0])
    assert upper[0] == lower[0] and np.isinf(upper[1:]).all()
    assert not table.scale_rows(0)


@SEEDS
def test_only_old_rows_with_basic_slacks_are_deleted(seed):
    random = np.random.default_rng(seed)
    table, atoms, recipes, _ = random_table(random)
    weights, is_basic = 1.0 * (random.random(40) < 0.3), random.random(40) < 0.7
    is_old = (weights == 0) & (np.arange(40) >= 5)
    assert [table.grow_older(weights, 5, 1) for _ in range(2)] == [0, is_old.sum()]
    deleted = table.delete(np.append(3, -1 - np.flatnonzero(is_basic)).astype(np.int32), 1)
    kept = ~(is_old & is_basic)
    assert deleted.tolist() == np.flatnonzero(~kept).tolist()
    assert dense(*table.rows()) == pytest.approx((recipes @ atoms)[kept])
    assert table.reasons().tolist() == np.repeat(range(4), 10)[kept].tolist()


@SEEDS
@pytest.mark.parametrize("is_ray", [False, True])
def test_the_dual_bound_is_just_below_the_exact_one(seed, is_ray):
    random = np.random.default_rng(seed)
    table, atoms, recipes, _ = random_table(random)
    cost, weights = random.normal(size=COLUMNS), random.random(40)
    low, high = np.sort(random.normal(size=(2, COLUMNS)), axis=0)
    table.scale_cost(cost, np.zeros(COLUMNS))
    bound, slopes = table.dual_bound(weights, low, high, is_ray)
    exact = np.vectorize(Fraction, otypes=[object])
    residual = exact(cost * (not is_ray)) - exact(weights) @ exact(recipes) @ exact(atoms)
    least = np.minimum(residual * exact(low), residual * exact(high)).sum()
    assert least - Fraction(1, 10**10) < bound <= least
    assert (abs(exact(slopes)) <= abs(residual)).all()
    assert slopes == pytest.approx(residual.astype(float))


@SEEDS
def test_reduced_costs_keep_exactly_the_whole_points_within_the_gap(seed):
    slopes = np.random.default_rng(seed).normal(size=6)
    lower, upper = np.full(6, -3.0), np.full(6, 4.0)
    narrow_by_slopes(lower, upper, lower.copy(), upper.copy(), slopes, np.ones(6, np.uint8), 2.5)
    for v, slope in enumerate(slopes):
        kept = [x for x in range(-3, 5) if slope * (x - (-3 if slope > 0 else 4)) <= 2.5]
        assert (lower[v], upper[v]) == (kept[0], kept[-1])


def test_pseudo_costs_rank_the_fractional_integers():
    costs = PseudoCosts(4)
    for variable, side, gain in [(0, 0, 2.0), (0, 1, 4.0), (1, 0, 6.0)]:
        costs.add(variable, side, gain)
    point = np.array([0.25, 1.5, 3.0, 0.5])
    sure, unsure = costs.fractional(point, np.arange(3), None, 1e-6, 1)
    assert sure == [(-(0.25 * 2) * (0.75 * 4), 0)]
    assert unsure == [(-(0.5 * 6) * (0.5 * 4), 1)]  # the side never seen gets the mean


def test_a_spatial_split_takes_the_largest_error_unless_a_variable_is_overdue():
    def chosen(*upper):
        kinds, errors = np.array([1, 1, 0], np.uint8), np.array([1.0, 2.0, 3.0])
        return PseudoCosts(3).spatial(
            np.zeros(3), np.array(upper), errors, np.ones(3), kinds, False
        )

    assert [chosen(1.0, 0.5, 1.0), chosen(1.0, 1e-4, 1.0), chosen(0.0, 0.0, 1.0)] == [1, 0, -1]


@SEEDS
def test_a_cone_plane_separates_a_point_from_the_cone(seed):
    random = np.random.default_rng(seed)
    matrix, axis = np.diag([-1.0, -1.0, 1.0]), np.array([0.0, 0.0, 1.0])
    layout = np.array([0, 3], np.int32), np.arange(3, dtype=np.int32)
    outside = np.array([1.0, random.normal(), 0.5])
    values, _, wanted = cone_planes(*layout, matrix.ravel(), np.tile(axis, (4, 1)), outside)
    points = random.normal(size=(500, 3))
    points[:, 2] = np.hypot(points[:, 0], points[:, 1])
    assert wanted[0]
    assert values @ outside < 0 <= (points @ values).min()


def test_rounding_cuts_see_through_the_big_m_of_a_layout():
    """Rods on a line must not overlap. Without cuts, the root's bound on their distances is 0."""
    lengths, pairs = [2, 3, 5, 4], list(itertools.combinations(range(4), 2))
    m = pyo.ConcreteModel()
    m.x, m.distance = pyo.Var(range(4), bounds=(0, 30)), pyo.Var(pairs, bounds=(0, 30))
    m.left, m.rows = pyo.Var(pairs, domain=pyo.Binary), pyo.ConstraintList()
    for i, j in pairs:
        for apart, off in [(m.x[j] - m.x[i], 1 - m.left[i, j]), (m.x[i] - m.x[j], m.left[i, j])]:
            m.rows.add(m.distance[i, j] >= apart)
            m.rows.add(apart >= (lengths[i] + lengths[j]) / 2 - 40 * off)
    m.objective = pyo.Objective(expr=sum(m.distance.values()))
    packed = (np.cumsum(order) - np.divide(order, 2) for order in itertools.permutations(lengths))
    best = min(sum(abs(x[i] - x[j]) for i, j in pairs) for x in packed)
    solver, quiet = SolverFactory("polypat"), {"raise_exception_on_nonoptimal_result": False}
    root = solver.solve(m, node_limit=1, load_solutions=False, **quiet)
    assert best / 2 < root.objective_bound <= best
    assert solver.solve(m).incumbent_objective == pytest.approx(best, rel=1e-4)
