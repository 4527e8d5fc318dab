"""What the default family promises."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_patterns as pp
from benchmarks import peers
from benchmarks.instances import dense, on_box, polynomial, small_problem, sparse, to_model
from pyomo_patterns.relaxation import pipeline
from tests.hard_inputs import HARD_INPUTS

PAPER = ["ML", "AC", "CH", "SC"]
RELAX = pyo.TransformationFactory("polypat.relax")


def rosenbrock(size):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(size), bounds=(-2, 2))
    terms = (100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(size - 1))
    m.objective = pyo.Objective(expr=sum(terms))
    return m


def sampled_minimum(instance):
    """By SciPy's local search from the best of many random points."""
    from scipy.optimize import minimize

    box = [(v["lb"], v["ub"]) for v in instance["variables"]]
    points = np.random.default_rng(0).uniform(*np.transpose(box), (4000, len(box)))
    starts = points[np.argsort(polynomial(instance["objective"], points.T))[:8]]
    return min(
        minimize(lambda x: polynomial(instance["objective"], x), s, bounds=box).fun for s in starts
    )


def steps(model, **options):
    lines = str(pp.relaxation(RELAX.create_using(model, **options))).splitlines()
    return [line.split(maxsplit=1)[1] for line in lines if line.split()[0] == "auto"]


@pytest.mark.parametrize("size", [10, 1000])
def test_rosenbrock(size):
    assert -1e-3 <= pp.bound(rosenbrock(size)).value <= 0


def test_the_six_hump_camel():
    (camel,) = (case for case in HARD_INPUTS if case.name == "six_hump_camel")
    assert pp.bound(camel.model()).value == pytest.approx(camel.optimum, abs=1e-5)


def test_dense_quartics_around_zero():
    closed = 0
    for seed in range(10):
        instance = dense(6, 4, (-1, 1), seed)
        value, best = pp.bound(to_model(instance)).value, sampled_minimum(instance)
        assert value <= best
        closed += best - value <= 1e-3 * max(1, abs(best))
    assert closed >= 8


@pytest.mark.parametrize("effort", ["low", "medium"])
@pytest.mark.parametrize("seed", range(10))
def test_it_is_never_weaker_than_the_papers_family(effort, seed):
    box = [(0, 1), (-1, 1), (-1, 2), (30, 31), (-2, -0.5)][seed % 5]
    for instance in (small_problem(seed), sparse(4, 5, 12, box, seed)):
        model, sign = to_model(instance), 1 if instance["sense"] == "min" else -1
        ours, paper = (pp.bound(model, effort=effort, patterns=p).value for p in ("auto", PAPER))
        assert sign * ours >= sign * paper or ours == pytest.approx(paper, rel=2e-6, abs=2e-6)


@pytest.fixture
def conic_steps_alone(monkeypatch):
    monkeypatch.setattr(pipeline, "suits_root", lambda *_: False)


@pytest.mark.usefixtures("conic_steps_alone")
def test_it_stops_as_soon_as_the_gap_is_closed():
    first, last = steps(to_model(on_box("chain", [(0,), (0, 0), (0, 0, 0)], 1, (-1, 2), 0)))
    assert (first.split(":")[0], last) == ("the basic family", "the gap is closed")
    assert steps(rosenbrock(5))[1].startswith("moments of degree 4 on 4 cliques of up to 2")


def test_it_adds_violated_patterns_where_no_cover_is_affordable():
    pytest.importorskip("pyscipopt")
    instance = sparse(30, 4, 60, (-1, 1))
    model = to_model(instance)
    chosen = steps(model, effort="low")
    assert chosen == steps(model, effort="low")
    assert any(step.startswith("added") for step in chosen)
    paper, ours = (pp.bound(model, patterns=p, effort="low").value for p in (PAPER, "auto"))
    assert paper + 1e-3 < ours <= peers.scip(instance, 60)["value"] + 1e-5


@pytest.mark.usefixtures("conic_steps_alone")
def test_linear_equalities_shrink_the_moment_matrix(solver_named):
    instance = dense(6, 4)
    rng = np.random.default_rng(1)
    for row in rng.uniform(-1, 1, (3, 6)).tolist():
        terms = [[c, [[i, 1]]] for i, c in enumerate(row)]
        instance["constraints"].append({"lb": sum(row) / 2, "ub": sum(row) / 2, "terms": terms})
    model = to_model(instance)
    result = pp.bound(model)
    assert result.value == pytest.approx(pp.bound(model, patterns="moment").value, abs=1e-4)
    assert pp.verify(result.certificate, model) == result.value

    RELAX.apply_to(model)
    assert {"moment", "multilinear"} <= {pattern.name for pattern in pp.relaxation(model).patterns}
    written = solver_named("highs").solve(model).problem.lower_bound
    assert written == pytest.approx(result.value, abs=1e-5)


def test_a_huge_power_is_tied_to_its_variable(solver_named):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1))
    m.objective = pyo.Objective(expr=m.x**999)
    RELAX.apply_to(m, cuts="static")
    m.x.fix(1)
    assert solver_named("highs").solve(m).problem.lower_bound == pytest.approx(1, abs=1e-4)
