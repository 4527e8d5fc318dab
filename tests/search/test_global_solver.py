"""The solver as a user meets it: Pyomo's conventions, limits, and things that go wrong."""

import io
import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError

import pyomo_patterns as pp
from benchmarks.instances import sparse, to_model
from pyomo_patterns.backends import dispatch, highs
from pyomo_patterns.backends.program import Solution
from pyomo_patterns.search.processing import Processor
from tests.hard_inputs import HARD_INPUTS

OPTIMAL = TerminationCondition.convergenceCriteriaSatisfied
HS071 = 17.0140173  # Hock and Schittkowski, problem 71


def solve(model, **options):
    lenient = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
    return SolverFactory("polypat").solve(model, **lenient | options)


def hs071():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5))
    m.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return m


def long_search():
    return to_model(sparse(60, 5, 500, (-1, 1), width=4))


def printed(model):
    stream = io.StringIO()
    model.pprint(ostream=stream)
    return stream.getvalue()


@pytest.mark.parametrize("case", HARD_INPUTS, ids=lambda case: case.name)
def test_inputs_that_have_broken_other_tools(case):
    results = solve(case.model())
    if math.isinf(case.optimum):
        assert results.termination_condition == TerminationCondition.provenInfeasible
        return
    assert results.termination_condition == OPTIMAL
    assert results.incumbent_objective == pytest.approx(case.optimum, rel=1e-4, abs=1e-6)
    assert case.sense * (results.objective_bound - case.optimum) <= case.uncertainty


def test_the_model_gets_the_solution_and_no_other_change():
    m = hs071()
    m.unused = pyo.Var(bounds=(0, 1), initialize=0.25)
    before = printed(m)
    results = SolverFactory("polypat").solve(m)
    assert results.solution_status == SolutionStatus.optimal
    assert pyo.value(m.objective) == pytest.approx(results.incumbent_objective, rel=1e-12)
    assert HS071 * (1 - 1e-4) <= results.objective_bound <= HS071 + 1e-7
    assert pyo.value(m.product.body) >= 25 - 1e-6
    assert pyo.value(m.sphere.body) == pytest.approx(40, abs=1e-6)
    assert m.unused.value == 0.25

    fresh = m.clone()
    for variable in fresh.x.values():
        variable.value = None
    fresh.unused.stale = False
    assert printed(fresh) == before


def test_a_solution_can_be_loaded_later():
    m = hs071()
    results = solve(m)
    assert m.x[0].value is None
    results.solution_loader.load_vars()
    assert m.x[0].value == pytest.approx(1)


def test_the_legacy_interface_takes_options_in_every_spelling():
    solver = pyo.SolverFactory("polypat")
    for options in ({"node_limit": 1}, {"options": {"node_limit": 1}}):
        results = solver.solve(long_search(), **options)
        assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
        assert results.extra_info["nodes"] == 1
    for options in ({"timelimit": 0}, {"time_limit": 0}):
        results = solver.solve(long_search(), **options)
        assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit

    m = hs071()
    results = solver.solve(m, load_solutions=False)  # no earlier limit is remembered
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound <= HS071 <= results.problem.upper_bound + 1e-7
    assert pickle.loads(pickle.dumps(results)).problem.lower_bound == results.problem.lower_bound
    m.solutions.load_from(results)
    assert pyo.value(m.objective) == pytest.approx(HS071)


def test_maximising_reports_an_upper_bound():
    m = hs071()
    m.objective.set_value(-m.objective.expr)
    m.objective.sense = pyo.maximize
    results = solve(m)
    assert results.incumbent_objective == pytest.approx(-HS071)
    assert results.incumbent_objective <= results.objective_bound <= -HS071 * (1 - 1e-4)


@pytest.mark.parametrize("gaps", [{"rel_gap": 1e-8, "abs_gap": 0}, {"rel_gap": 0, "abs_gap": 0.5}])
def test_optimal_means_that_the_gap_is_met(gaps):
    results = solve(hs071(), **gaps)
    assert results.termination_condition == OPTIMAL
    allowed = max(gaps["abs_gap"], gaps["rel_gap"] * HS071)
    assert 0 <= results.incumbent_objective - results.objective_bound <= allowed


def test_a_gap_of_zero_is_no_time_limit():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.objective = pyo.Objective(expr=0.1 * m.x**2)
    results = solve(m, rel_gap=0, abs_gap=0)
    is_met = results.objective_bound == results.incumbent_objective
    assert results.termination_condition == (
        OPTIMAL if is_met else TerminationCondition.minStepLength
    )
    assert 0.1 - 1e-9 <= results.objective_bound <= 0.1
    assert is_met or "Rounding" in results.extra_info.message


def test_missing_bounds_are_named_and_not_refused():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.objective = pyo.Objective(expr=m.x * pyo.sin(m.x) + m.z)
    results = solve(m, node_limit=20)
    assert results.solution_status == SolutionStatus.feasible
    assert results.objective_bound == -math.inf
    assert "Missing bounds keep the gap open, on x." in results.extra_info.message


def test_infeasibility_follows_each_interface():
    m = hs071()
    m.impossible = pyo.Constraint(expr=m.x[0] * m.x[1] >= 19.5)
    legacy = pyo.SolverFactory("polypat").solve(m)
    assert legacy.solver.termination_condition == pyo.TerminationCondition.infeasible
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory("polypat").solve(m)
    with pytest.raises(NoFeasibleSolutionError):
        SolverFactory("polypat").solve(m, raise_exception_on_nonoptimal_result=False)
    assert m.x[0].value is None


def test_an_unbounded_model():
    m = hs071()
    m.t = pyo.Var()
    m.below = pyo.Constraint(expr=m.t <= m.x[0] * m.x[1])
    m.objective.set_value(m.t)
    results = solve(m)
    assert results.termination_condition == TerminationCondition.unbounded
    assert results.objective_bound == -math.inf


@pytest.mark.parametrize("relation", [lambda t, f: t >= f, lambda t, f: 3 * t == 3 * f])
def test_an_objective_carried_by_a_free_variable(relation):
    m = hs071()
    m.t = pyo.Var()
    m.carries = pyo.Constraint(expr=relation(m.t, m.objective.expr))
    m.objective.set_value(2 * m.t)
    SolverFactory("polypat").solve(m)
    assert m.t.value == pytest.approx(HS071)
    assert min(m.carries.lslack(), m.carries.uslack()) >= -1e-9


def test_models_without_a_polynomial_objective():
    m = hs071()
    m.del_component(m.objective)
    SolverFactory("polypat").solve(m)
    assert pyo.value(m.sphere.body) == pytest.approx(40, abs=1e-6)

    knapsack = pyo.ConcreteModel()
    knapsack.x = x = pyo.Var(range(3), domain=pyo.NonNegativeIntegers)
    knapsack.objective = pyo.Objective(expr=7 * x[0] + 9 * x[1] + 2 * x[2], sense=pyo.maximize)
    knapsack.weight = pyo.Constraint(expr=4 * x[0] + 5 * x[1] + 2 * x[2] <= 17)
    assert solve(knapsack).objective_bound == 30
    assert solve(pyo.ConcreteModel()).termination_condition == OPTIMAL


def test_a_narrow_box_far_from_zero():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1000, 1000.001))
    s = 1000 * (m.x - 1000)
    m.objective = pyo.Objective(expr=(s - 0.3) ** 2 * (s - 0.9) ** 2 + 0.01 * (s - 0.3) ** 2)
    results = SolverFactory("polypat").solve(m)
    assert -1e-6 <= results.objective_bound <= 0
    assert m.x.value == pytest.approx(1000.0003, abs=1e-5)


def test_what_the_solver_cannot_take_is_named():
    m = hs071()
    with pytest.raises(pp.PatternsError, match="Did you mean 'node_limit'"):
        solve(m, nodelimit=1)
    with pytest.raises(pp.PatternsError, match="get_executor"):
        solve(m, executor="dask")
    m.simulator = pyo.ExternalFunction(abs)
    m.steps = pyo.Constraint(expr=m.simulator(m.x[0]) <= 2)
    with pytest.raises(pp.PatternsError, match="steps is not a polynomial") as caught:
        solve(m)
    assert "nonpolynomial=" not in str(caught.value)


@pytest.mark.parametrize("calls", [0, 1, 3])
def test_an_interrupt_inside_a_node_leaves_a_valid_bound(monkeypatch, calls):
    model = to_model(sparse(20, 5, 60, (-1, 1)))
    optimum = solve(model).incumbent_objective
    bound, left = Processor._bound, iter(range(calls))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return bound(*arguments)

    monkeypatch.setattr(Processor, "_bound", interrupted)
    results = solve(model)
    assert results.termination_condition == TerminationCondition.interrupted
    assert results.solution_status == SolutionStatus.feasible
    assert -math.inf < results.objective_bound <= optimum


def _crash(*_):
    raise RuntimeError("The back end is broken.")


def test_one_back_end_stands_in_for_the_other(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "solve", lambda *_: Solution("failed"))
        assert solve(hs071()).objective_bound == pytest.approx(HS071, rel=1e-4)
    monkeypatch.setattr(highs.highspy.Highs, "run", _crash)
    assert solve(hs071()).objective_bound == pytest.approx(HS071, rel=1e-4)


def test_without_any_back_end_the_bound_is_weak_and_not_called_optimal(monkeypatch):
    monkeypatch.setattr(dispatch, "solve", lambda *_: Solution("failed"))
    monkeypatch.setattr(highs.highspy.Highs, "run", _crash)
    results = solve(hs071())
    assert results.termination_condition == TerminationCondition.error
    assert results.objective_bound < HS071 * (1 - 1e-4) < results.incumbent_objective


@pytest.mark.parametrize("values", [(1, 1), (3, 7), (-2, 5), (9, 4)])
@pytest.mark.parametrize("fixed", [False, True])
def test_rounded_decimals_do_not_make_a_model_infeasible(values, fixed):
    """In exact arithmetic on these floats, no pair of integers meets the equation."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(
        range(2), domain=pyo.Integers, bounds=lambda _, i: (values[i] - (not fixed), values[i])
    )
    m.x = pyo.Var(bounds=(-1, 2))
    level = round(0.1 * values[0] + 0.2 * values[1] + 0.7 * values[0] * values[1], 1)
    m.decimals = pyo.Constraint(expr=0.1 * m.n[0] + 0.2 * m.n[1] + 0.7 * m.n[0] * m.n[1] == level)
    m.objective = pyo.Objective(expr=m.x**4 - 2 * m.x**2 + m.n[0])
    assert solve(m).incumbent_objective == pytest.approx(values[0] - 1, abs=1e-3)
    result = pp.bound(m)
    assert pp.verify(result.certificate, m) == result.value <= values[0] - 1


def test_a_binary_that_makes_a_denominator_zero_is_excluded():
    m = pyo.ConcreteModel()
    m.off, m.flow = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.row = pyo.Constraint(expr=m.flow / (1 - m.off) <= 5)
    m.cost = pyo.Objective(expr=m.flow - m.off)
    results = pyo.SolverFactory("polypat").solve(m, node_limit=20)
    assert results.solver.termination_condition == "optimal"
    assert (m.off.value, m.flow.value) == (0, 0)


@pytest.mark.parametrize("digits", [7, 8, 11, 14])
def test_the_first_point_within_the_tolerance_is_not_taken_for_the_optimum(digits):
    """The rows miss each other a little, so every node is empty and any point may come first."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(-2, 2), initialize=1), *(pyo.Var(bounds=(0, 1)) for _ in "yz")
    m.thirds = pyo.Constraint(expr=m.y + m.z == round(2 / 3, digits))
    m.again = pyo.Constraint(expr=3 * m.y + 3 * m.z == 2)
    m.wells = pyo.Objective(expr=(m.x**2 - 1) ** 2 + m.x / 4)
    m.y.value = m.z.value = 1 / 3
    results = pyo.SolverFactory("polypat").solve(m)
    assert results.solver.termination_condition == "optimal"
    assert m.x.value == pytest.approx(-1.03, abs=0.01)
