import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_patterns as pp
from benchmarks import search
from benchmarks.instances import dense, small_problem, to_model

STRENGTHEN = pyo.TransformationFactory("polypat.strengthen")


@pytest.mark.parametrize("seed", [*range(8), 129, 227])
def test_the_optimum_stays_the_same(seed, solver_named):
    instance = small_problem(seed)
    expected = search.polypat(instance, None)
    model = STRENGTHEN.create_using(to_model(instance), effort="low")
    results = solver_named("scip_direct").solve(
        model, load_solutions=expected["status"] == "optimal"
    )
    assert str(results.solver.termination_condition) == expected["status"]
    if expected["status"] == "optimal":
        assert pyo.value(model.objective) == pytest.approx(expected["value"], rel=2e-4, abs=1e-4)
        linear = pp.relaxation(model).objective
        assert pyo.value(linear) == pytest.approx(expected["value"], rel=2e-4, abs=1e-4)


@pytest.mark.parametrize("box", [(0, 1), (-3, 50), (100, 100.5)])
def test_the_ties_make_the_objective_exact_at_any_point(box, solver_named):
    model = to_model(dense(2, 4, box))
    STRENGTHEN.apply_to(model)
    for variable, value in zip(
        model.x.values(), np.random.default_rng(0).uniform(*box, 2), strict=True
    ):
        variable.fix(value)
    solver_named("highs").solve(model)
    assert pyo.value(pp.relaxation(model).objective) == pytest.approx(pyo.value(model.objective))


def test_a_variable_without_a_moment_of_its_own_is_tied_too(solver_named):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 300))
    model.objective = pyo.Objective(expr=model.x**4 - 5e4 * model.x**2)
    STRENGTHEN.apply_to(model, patterns="chain")
    model.x.fix(200)
    solver_named("highs").solve(model)
    assert pyo.value(pp.relaxation(model).objective) == pytest.approx(pyo.value(model.objective))


def test_the_linear_rows_alone_have_our_bound(solver_named):
    model = to_model(dense(4, 4, (-1, 1)))
    STRENGTHEN.apply_to(model)
    model.polypat.tie.deactivate()
    results = solver_named("highs").solve(model)
    assert results.problem.lower_bound == pytest.approx(pp.relaxation(model).bound, rel=1e-5)


def test_it_can_be_undone_and_drops_nothing():
    model = to_model(dense(2, 3))
    model.wave = pyo.Constraint(expr=pyo.sin(model.x[0]) <= model.x[1])
    with pytest.raises(pp.PatternsError, match="changes the model"):
        STRENGTHEN.apply_to(model, nonpolynomial="drop")
    token = STRENGTHEN.apply_to(model, nonpolynomial="keep")
    assert model.wave.active
    STRENGTHEN.apply_to(model, reverse=token)
    assert model.objective.active
    assert model.component("polypat") is None
