"""The three oracles, against reference values, sampled moments and brute-force distances."""

from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from separation_models import (
    FAMILY,
    PATTERN_TYPES,
    REFERENCES,
    constrained,
    feasible_grid,
    relaxed,
)

import pyomo_patterns as pp
from benchmarks.instances import to_model
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.program import Request, Solution
from pyomo_patterns.modeling.conic.conic_model import column_labels
from pyomo_patterns.modeling.relaxed.record import record_of
from pyomo_patterns.separation.lp import DistanceLP, LinearOracle
from pyomo_patterns.separation.oracle import EigenOracle
from pyomo_patterns.separation.polytopes import delta_vertices, enclose
from pyomo_patterns.separation.sos import SquaresOracle, distances

ORACLES = ["eigen", "sos", "lp"]


def name_of(instance):
    return instance["name"]


def lifting_of(model):
    return record_of(model).linear.relaxed.lifting


@pytest.mark.parametrize("oracle", ["eigen", "sos"])
@pytest.mark.parametrize("instance", REFERENCES, ids=name_of)
def test_reaches_the_reference_values(instance, oracle):
    width = instance["singleton_width"]
    for family, value in instance["relaxations"].items():
        model = relaxed(to_model(instance), family)
        result = pp.Separator(model, oracle=oracle, tolerance=1e-5).solve()
        assert result.status == "optimal", family
        assert value - 1e-3 * width <= result.bound <= value + 1e-6 * width, family


def test_the_lp_oracle_approaches_the_reference_values_from_below():
    gaps = np.array(
        [
            [
                (instance["relaxations"][FAMILY] - result.bound) / instance["singleton_width"]
                for intervals in (1, 3, 9, 81)
                for model in [relaxed(to_model(instance))]
                for result in [
                    pp.Separator(model, "highs", "lp", 1e-5, intervals=intervals).solve()
                ]
            ]
            for instance in REFERENCES
            if len(instance["variables"]) == 2
        ]
    )
    assert gaps.min() >= -1e-6
    assert np.diff(gaps).max() <= 1e-4  # each covering refines the one before
    assert all(finer < coarser / 2 for coarser, finer in pairwise(gaps.mean(axis=0)))
    assert gaps[:, -1].max() <= 1e-3


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("kind", PATTERN_TYPES)
def test_every_pattern_type(kind, oracle):
    for sense in (pyo.minimize, pyo.maximize):
        model = constrained(sense)
        patterns = PATTERN_TYPES[kind](model)
        conic = sense * pp.bound(model, patterns=patterns).value
        best = min(sense * model.objective() for _ in feasible_grid(model, 21))
        result = pp.Separator(relaxed(model, patterns), oracle=oracle, tolerance=1e-5).solve()
        assert result.status == "optimal"
        assert sense * result.bound <= best
        if kind != "auto":  # which chooses differently when it may solve
            assert sense * result.bound <= conic + 1e-5
            assert sense * result.bound >= conic - (1.0 if oracle == "lp" else 5e-3)


@pytest.mark.parametrize("kind", PATTERN_TYPES)
def test_cuts_hold_at_feasible_points_whatever_the_subsolver_returns(kind, monkeypatch):
    rng = np.random.default_rng(0)
    model = constrained()
    state = record_of(relaxed(model, PATTERN_TYPES[kind](model))).linear.relaxed
    lifting = state.lifting
    points = [state.frame.to_local(np.array(point)) for point in feasible_grid(model, 25)]
    moments = np.array([lifting.moments(point) for point in points]).T
    solve = dispatch.solve

    def sloppy(*arguments):
        exact = solve(*arguments)
        noise = rng.normal(0, 0.05, len(exact.dual))
        return Solution(exact.status, exact.primal, exact.dual + noise)

    monkeypatch.setattr(dispatch, "solve", sloppy)
    for oracle in (EigenOracle(lifting), SquaresOracle(lifting), LinearOracle(lifting, 3)):
        for _ in range(3):
            point = rng.uniform(lifting.program.lower, lifting.program.upper)
            rows = oracle.separate(point, 1e-6).rows
            assert len(rows) or not (lifting.program.cones.semidefinite and kind == "chain")
            assert (rows.matrix @ moments >= rows.lower[:, None] - 1e-14).all()


def test_a_failing_conic_solver_leaves_eigenvector_cuts(monkeypatch):
    conic = pp.bound(constrained(), patterns=FAMILY).value
    monkeypatch.setattr(dispatch, "solve", lambda *_: Solution("failed"))
    result = pp.Separator(relaxed(constrained()), oracle="sos", tolerance=1e-5).solve()
    assert result.bound == pytest.approx(conic, abs=5e-3)


def test_delta_has_the_vertices_of_the_paper():
    vertices, _ = delta_vertices(np.array([1.0]), np.array([3.0]), 2, 1)
    assert vertices[0] == pytest.approx(np.array([[1, 1, 1], [1, 3, 5], [1, 3, 9]]))


def test_an_lp_cut_holds_exactly_where_it_touches():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0.1, 0.9))
    model.objective = pyo.Objective(expr=model.x**7)
    lifting = lifting_of(relaxed(model, pp.Chain(model.x, 7)))
    oracle, rng = LinearOracle(lifting, 9), np.random.default_rng(1)
    for _ in range(20):
        rows = oracle.separate(rng.uniform(lifting.program.lower, lifting.program.upper), 1e-6).rows
        for x in map(Fraction, np.linspace(0.1, 0.9, 10).tolist()):
            columns = zip(lifting.assembly.monomials, lifting.column_scale, strict=True)
            moments = [x ** len(monomial) / Fraction(scale) for monomial, scale in columns]
            assert np.dot(list(map(Fraction, rows.matrix.toarray()[0])), moments) >= rows.lower[0]


def brute_force_distance(samples, point):
    """The l1 distance from `point` to the hull of the rows of `samples`."""
    count, size = samples.shape
    equations = np.block(
        [[samples.T, np.eye(size), -np.eye(size)], [np.ones(count), np.zeros(2 * size)]]
    )
    cost = np.append(np.zeros(count), np.ones(2 * size))
    return linprog(cost, A_eq=equations, b_eq=np.append(point, 1)).fun


X_GRID, Y_GRID = np.linspace(-1, 1.5, 301), np.linspace(0.5, 2, 301)
SHAPES = {
    "singleton": (lambda m: "singleton", X_GRID, Y_GRID[[0, -1]]),
    "multilinear": (lambda m: pp.Multilinear([m.x, m.y]), X_GRID[[0, -1]], Y_GRID[[0, -1]]),
    "even chain": (lambda m: pp.Chain(m.x, 4), X_GRID, Y_GRID[:1]),
    "odd chain": (lambda m: pp.Chain(m.x * m.y, 3), X_GRID, Y_GRID[-1:]),
    "shifted_chain": (lambda m: "shifted_chain", X_GRID, Y_GRID[[0, -1]]),
    "shifted": (lambda m: pp.Shifted(pp.Chain(m.x, 4), by=m.y), X_GRID, Y_GRID[[0, -1]]),
    "linked": (lambda m: pp.Shifted(pp.Chain(m.x, 2), m.y, True), X_GRID, Y_GRID[[0, -1]]),
    "expression_tree": (lambda m: "expression_tree", X_GRID, Y_GRID[[0, -1]]),
    "bound_factor": (lambda m: pp.BoundFactor([m.x, m.y], (1, 1)), X_GRID[::300], Y_GRID[::300]),
    "submonoid": (lambda m: pp.Submonoid([m.x], order=2), X_GRID, Y_GRID[:1]),
    "moment": (lambda m: pp.Moment([m.y], order=3), X_GRID[:1], Y_GRID),
    "circuit": (lambda m: pp.Circuit([m.x, 1, m.x**2]), X_GRID, Y_GRID[:1]),
}


def shape_model(kind):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-1, 1.5)), pyo.Var(bounds=(0.5, 2))
    model.objective = pyo.Objective(expr=model.x**3 * model.y)
    return relaxed(model, SHAPES[kind][0](model))


def sampled(kind, exponents):
    _, xs, ys = SHAPES[kind]
    rows = [[np.prod(np.array(point)[list(m)]) for m in exponents] for point in product(xs, ys)]
    if kind == "circuit":  # it has the ranges, but no secant
        rows += [[x if m == (0,) else 1.5**2 for m in exponents] for x in (-1, 1.5)]
    return np.array(rows)


@pytest.mark.parametrize("kind", SHAPES)
def test_the_distance_is_the_brute_force_one(kind):
    model, rng = shape_model(kind), np.random.default_rng(2)
    state = record_of(model).linear.relaxed
    lifting, pattern = state.lifting, pp.relaxation(model).patterns[0]
    exponents = [monomial for monomial in dict.fromkeys(pattern.exponents) if monomial]
    columns = [lifting.assembly.index[monomial] for monomial in exponents]
    samples = sampled(kind, exponents)
    units = np.array([np.prod(state.frame.radius[list(m)]) for m in exponents])
    units *= lifting.column_scale[columns]
    block = pp.Separator(model).subproblem(pattern)
    assert len(block.v) == len(exponents)
    members = np.array([member is pattern for member in lifting.assembly.members])

    for _ in range(3):
        point = rng.uniform(-1.5, 1.5, len(lifting.column_scale))
        for column, unit in zip(columns, units, strict=True):
            block.v[column_labels(state)[column]].value = point[column] * unit
        pyo.SolverFactory("polypat.clarabel").solve(block)
        expected = brute_force_distance(samples, point[columns] * units)
        assert block.distance() == pytest.approx(expected, abs=1e-3)
        if kind == "singleton":
            continue
        expected = brute_force_distance(samples / units, point[columns])
        assert distances(lifting, members, point, Request())[0][0] == pytest.approx(
            expected, abs=1e-4
        )
        if kind != "circuit":
            group = next(g for g in lifting.assembly.groups if g.members[0] == 0)
            polytopes = enclose(lifting, group, 400)[:1]
            normals, sides = DistanceLP(polytopes).solve(point)
            distance = sides[0] - normals[0] @ point[polytopes.columns[0]]
            assert distance == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("kind", ["submonoid", "moment", "own", "constraint_products"])
def test_an_inexact_description_is_no_further_than_the_moment_body(kind):
    model, rng = constrained(), np.random.default_rng(3)
    relaxed(model, PATTERN_TYPES[kind](model))
    grid = list(feasible_grid(model, 31))
    for pattern in pp.relaxation(model).patterns[:3]:
        block = pp.Separator(model).subproblem(pattern)
        texts = [label.replace("^", "**") for label in block.v]
        samples = np.array([[eval(text, {"x": x, "y": y}) for text in texts] for x, y in grid])
        for point in (samples[::7].mean(axis=0), rng.uniform(-2, 2, len(texts))):
            for parameter, value in zip(block.v.values(), point.tolist(), strict=True):
                parameter.value = value
            pyo.SolverFactory("polypat.clarabel").solve(block)
            assert -1e-5 <= block.distance() <= brute_force_distance(samples, point) + 1e-5


def test_a_subproblem_needs_a_pattern_of_the_family():
    model = shape_model("even chain")
    with pytest.raises(pp.PatternsError, match="patterns"):
        pp.Separator(model).subproblem(pp.Chain(model.y, 2))
