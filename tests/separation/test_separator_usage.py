"""Options, errors, and models that the user changed after relaxing them."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from separation_models import FAMILY, constrained, feasible_grid, need, plain, relaxed

import pyomo_patterns as pp
from pyomo_patterns.modeling.separating.persistent import Persistent


def square(bounds=(-1, 2), **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds, **options)
    m.objective = pyo.Objective(expr=m.x**2 - m.x)
    return m


def tight(model, **options):
    return pp.Separator(model, tolerance=1e-6, **options).solve()


def assert_just_below(result, optimum, gap=1e-4):
    assert result.status == "optimal"
    assert optimum - gap <= result.bound <= optimum


def test_narrowed_bounds_and_fixed_variables_count():
    model = relaxed(square())
    model.x.setlb(1.5)
    assert_just_below(tight(model), 0.75)
    model.x.fix(1.75)
    assert_just_below(tight(model), 1.75**2 - 1.75)


def test_a_variable_outside_the_relaxation_may_move():
    model = square()
    model.spare = pyo.Var(bounds=(0, 1))
    relaxed(model).spare.bounds = (2, 3)
    model.own = pyo.Constraint(expr=model.x >= model.spare - 1)
    assert_just_below(tight(model), 0)


def test_the_users_rows_count():
    model = relaxed(square())
    model.p = pyo.Param(initialize=3, mutable=True)
    model.own = pyo.Constraint(expr=pyo.inequality(-5, model.p * model.x + 1, 0))
    assert_just_below(tight(model), Fraction(4, 9))
    model.own.set_value(-model.x / 3 <= -0.5)
    assert_just_below(tight(model), 0.75)


def test_a_new_objective_does_not_inherit_the_old_bound():
    model = relaxed(square(), cuts="tight")
    r = pp.relaxation(model)
    r.objective.expr = r.moment(model.x**2 - 3 * model.x)
    assert_just_below(tight(model), -2.25)
    r.objective.deactivate()
    model.t = pyo.Var()
    model.below = pyo.Constraint(expr=model.t <= r.moment(model.x - model.x**2) / 3)
    model.new = pyo.Objective(expr=model.t, sense=pyo.maximize)
    assert Fraction(1, 12) <= tight(model).bound <= 1 / 12 + 1e-4


def test_a_flipped_sense():
    model = relaxed(square(), cuts="tight")
    pp.relaxation(model).objective.sense = pyo.maximize
    assert 2 <= tight(model).bound <= 2 + 1e-9


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_separated_on_its_own(copy):
    model = relaxed(square())
    pp.Separator(model, max_rounds=2).solve()
    twin, before = copy(model), model.nconstraints()
    assert_just_below(tight(twin), -0.25)
    assert model.nconstraints() == before


@pytest.mark.parametrize("oracle", ["eigen", "sos", "lp"])
def test_binaries_and_a_box_far_from_zero(oracle):
    m = pyo.ConcreteModel()
    m.b, m.x = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(1000, 1002))
    m.objective = pyo.Objective(expr=(m.x - 1000.5) ** 2 + m.b**2 * (m.x - 1001.5) + 1)
    result = tight(relaxed(m, "auto"), oracle=oracle)
    assert result.status == "optimal"
    assert -0.8 <= result.bound <= -0.25


def test_the_written_file_has_the_cuts(tmp_path):
    import highspy

    model = relaxed(plain())
    result = pp.Separator(model).solve()
    model.write(str(tmp_path / "cut.lp"))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "cut.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(result.bound, abs=1e-6)


def test_reversing_takes_the_cuts_away():
    model, transformation = square(), pyo.TransformationFactory("polypat.relax")
    token = transformation.apply_to(model, cuts="none")
    pp.Separator(model).solve(lambda entry: entry.number == 1 and entry.add_cut(model.x <= 1))
    transformation.apply_to(model, reverse=token)
    assert model.nconstraints() == 0


def test_wrong_duals_cannot_give_a_wrong_bound(monkeypatch):
    rng, model = np.random.default_rng(0), constrained()
    best = min(model.objective() for _ in feasible_grid(model))
    monkeypatch.setattr(Persistent, "duals", lambda _, rows: rng.normal(0, 100, len(rows)))
    result = pp.Separator(relaxed(model), tolerance=1e-5).solve()
    assert pp.bound(model, patterns=FAMILY).value - 5e-3 <= result.bound <= best


def test_a_kept_constraint_counts_only_for_the_solver():
    model = square()
    model.kept = pyo.Constraint(expr=pyo.exp(model.x) <= 1)
    relaxed(model, nonpolynomial="keep")
    with pytest.raises(pp.PatternsError, match="cannot take"):
        pp.Separator(model).solve()
    result = pp.Separator(model, need("scip_persistent"), tolerance=1e-5).solve()
    assert_just_below(result, -0.25, 1e-3)
    assert result.solver_bound == pytest.approx(0, abs=1e-3)


def test_degenerate_models():
    constant = square()
    constant.objective.expr = 5
    assert_just_below(tight(relaxed(constant)), 5, 1e-9)
    none = square()
    none.del_component("objective")
    none.circle = pyo.Constraint(expr=none.x**2 == 2)
    assert_just_below(tight(relaxed(none)), 0, 1e-9)
    empty = square()
    empty.unused = pyo.Var(bounds=(5, 3))
    assert (tight(relaxed(empty)).status, tight(empty).bound) == ("infeasible", math.inf)
    assert_just_below(tight(relaxed(square((2, 2)))), 2, 1e-9)


def test_only_the_solver_sees_that_no_integer_fits():
    model = square(domain=pyo.Integers)
    model.narrow = pyo.Constraint(expr=(model.x - 0.5) ** 2 <= 0.1)
    result = tight(relaxed(model))
    assert (result.status, result.solver_bound) == ("infeasible", math.inf)
    assert result.bound == pytest.approx(-0.25, abs=1e-4)


def test_limits_and_the_log(capsys):
    model = relaxed(plain())
    conic = pp.bound(model, patterns=FAMILY).value
    timed = pp.Separator(model, time_limit=0).solve()
    assert (timed.status, timed.rounds) == ("time_limit", 0)
    counted = pp.Separator(model, max_rounds=2, tee=True).solve()
    assert (counted.status, counted.rounds) == ("round_limit", 2)
    assert -math.inf < timed.bound < counted.bound < conic
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [
        *("round", "1", "2", "round_limit:")
    ]


def test_a_tolerance_below_the_solvers_ends_as_inaccurate():
    result = pp.Separator(relaxed(square((-1, 1.7))), tolerance=1e-9).solve()
    assert result.status == "inaccurate"
    assert "feasibility tolerance" in result.message
    assert -0.25 - 1e-5 <= result.bound <= -0.25


def test_a_stale_model_is_refused():
    model = relaxed(square())
    separator = pp.Separator(model)
    with pytest.raises(pp.PatternsError, match="stale"):
        separator.solve(lambda entry: model.x.setub(3))
    with pytest.raises(pp.PatternsError, match="stale"):
        separator.solve()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"solver": "nothing"}, "knows no solver"),
        ({"solver": "glpk"}, "not persistent"),
        ({"solver": 3}, "not persistent"),
        ({"oracle": "eigne"}, "Did you mean 'eigen'"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": math.nan}, "tolerance"),
        ({"intervals": 0}, "intervals"),
        ({"max_round": 3}, "max_rounds"),
    ],
)
def test_bad_options(arguments, words):
    with pytest.raises(pp.PatternsError, match=words):
        pp.Separator(relaxed(square()), **arguments)


def test_a_missing_solver(monkeypatch):
    instance = pyo.SolverFactory("highs")
    monkeypatch.setattr(instance, "available", lambda *_: False)
    with pytest.raises(pp.PatternsError, match="not installed"):
        pp.Separator(relaxed(square()), instance)


def test_bad_models():
    with pytest.raises(pp.PatternsError, match="not relaxed"):
        pp.Separator(square())
    model = relaxed(square())
    with pytest.raises(pp.PatternsError, match="callback"):
        pp.Separator(model).solve(3)
    model.objective.activate()
    with pytest.raises(pp.PatternsError, match="several"):
        pp.Separator(model).solve()
    pp.relaxation(model).objective.deactivate()
    with pytest.raises(pp.PatternsError, match="not linear"):
        pp.Separator(model).solve()


@pytest.mark.parametrize(
    "cut", [lambda m: m.x**2 <= 1, lambda m: m.x, lambda m: "x", lambda m: square().x <= 1]
)
def test_a_bad_cut_is_refused_and_leaves_no_trace(cut):
    model = relaxed(square())
    with pytest.raises(pp.PatternsError, match="cut"):
        pp.Separator(model).solve(lambda entry: entry.add_cut(cut(model)))
    result = tight(model)
    assert_just_below(result, -0.25)
    with pytest.raises(pp.PatternsError, match="over"):
        result.history[0].stop()


def test_rounded_decimals_in_a_linear_row_prove_no_infeasibility():
    """As typed the row says x <= 0, and in floats x <= -2e-6."""
    m = square((0, 1))
    m.given = pyo.Var([0, 1], initialize={0: 10000000000.1, 1: 0.2})
    m.given.fix()
    m.row = pyo.Constraint(expr=m.x + m.given[0] + m.given[1] <= 10000000000.3)
    assert Fraction(10000000000.3) - Fraction(10000000000.1) - Fraction(0.2) < -1e-6
    assert -1e-3 <= tight(relaxed(m)).bound <= 0


def test_a_bounded_program_is_not_called_unbounded():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.objective = pyo.Objective(expr=-m.x)
    m.rows = pyo.ConstraintList(rule=[m.x - m.y <= 1, m.y <= (1 - 1e-9) * m.x])
    pyo.TransformationFactory("polypat.relax").apply_to(m)
    result = pp.Separator(m).solve()
    assert result.status != "unbounded"
    assert result.bound == pytest.approx(-1e9, rel=1e-6)
