"""A ``pyomo.kernel`` model goes through every entry point, as its ConcreteModel does."""

import pickle

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from relaxing import PAPER, on_box, relax, relaxed_copy

import pyomo_patterns as pp


def cost(x, y):
    return x**4 - 2 * x**2 * y + x / y - x


def concrete(integer=False):
    m = on_box(cost, x=(-1, 2), y=(1, 3))
    m.y.domain = pyo.Integers if integer else pyo.Reals
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 7)
    m.line = pyo.Constraint(expr=m.x + 2 * m.y <= 6)
    return m


def kernel(integer=False):
    k = pmo.block()
    k.x = pmo.variable(lb=-1, ub=2)
    k.y = pmo.variable(lb=1, ub=3, domain_type=pmo.IntegerSet if integer else pmo.RealSet)
    k.radius = pmo.parameter(7)
    k.cost = pmo.objective(cost(k.x, k.y))
    k.rows = pmo.constraint_list([pmo.constraint(k.x**2 + k.y**2 <= k.radius)])
    k.line = pmo.linear_constraint([k.x, k.y], [1, 2], ub=6)
    return k


def active(k):
    return [component.name for component in k.components()]


@pytest.mark.parametrize("options", [{"effort": "low"}, {"patterns": PAPER}])
def test_relaxing_solving_and_undoing(solver_named, options):
    k, bound = kernel(), pp.bound(concrete(), **options).value
    before = active(k)
    token = relax(k, **options)
    for model in (pickle.loads(pickle.dumps(k)), k.clone(), k):
        r = pp.relaxation(model)
        solver_named("glpk").solve(model)
        assert [r.bound, r.objective()] == pytest.approx([bound] * 2, abs=1e-4)
        assert pyo.value(r.moment(model.cost.expr)) == pytest.approx(r.objective())
        assert "in the block polypat" in str(r)
    assert pp.bound(k, **options).value == pytest.approx(bound)
    k.radius.value = 8
    with pytest.raises(pp.PatternsError, match="stale"):
        _ = r.bound
    relax(k, **options)
    assert pp.relaxation(k).bound < bound
    relax(k, reverse=token)
    assert active(k) == before


def test_a_copy_takes_the_originals_targets_and_generators():
    k = kernel()
    twin = relaxed_copy(k, patterns=["ML", pp.Chain(k.x, 6)], targets=[k.cost])
    assert k.cost.active and not twin.cost.active and twin.rows[0].active
    assert pp.relaxation(twin).moment(twin.x**6) is not None


@pytest.mark.parametrize("integer", [False, True])
def test_the_separator(integer):
    def run(model):
        def cut(round):
            if round.number == 1:
                round.add_cut(pp.relaxation(model).moment(model.x**2) <= 1.5)

        relax(model, patterns=PAPER, cuts="none")
        result = pp.Separator(model, max_age=1, tolerance=1e-5).solve(cut)
        assert result.status == "optimal"
        return result.bound, result.solver_bound, pp.relaxation(model).objective()

    assert run(kernel(integer)) == pytest.approx(run(concrete(integer)), abs=2e-3)


def test_the_separator_keeps_to_an_sos(solver_named):
    k = kernel()
    k.sos = pmo.sos1([k.x, k.y])
    relax(k, patterns=PAPER, cuts="none")
    pp.Separator(k, solver_named("scip_persistent")).solve()
    assert k.x.value == pytest.approx(0, abs=1e-6)


def test_the_solver_and_a_strengthened_model():
    m, k = concrete(), kernel()
    pyo.SolverFactory("polypat").solve(m)
    strengthened = pyo.TransformationFactory("polypat.strengthen").create_using(k, patterns="ML")
    for model in (k, strengthened):
        assert pyo.check_optimal_termination(pyo.SolverFactory("polypat").solve(model))
        assert model.cost() == pytest.approx(m.cost(), abs=2e-3)
