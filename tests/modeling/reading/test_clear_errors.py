"""Bad input gets a PatternsError that names the cause, and the model stays as it was."""

import pickle
import re

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from relaxing import on_box, printed, relax, relaxed_copy

import pyomo_patterns as pp


def model():
    m = on_box(lambda x, y, *_: x**3 - x * y, x=(0, 2), y=(-1, 1), free=(0, None), blank=(0, 1))
    m.blank.fix()
    m.empty = pyo.Param(mutable=True)
    m.zero = pyo.Param(initialize=0, mutable=True)
    m.unset = pyo.Expression()
    m.simulator = pyo.ExternalFunction(abs)
    return m


def assert_refused(m, message, **options):
    before = printed(m)
    for action in (relax, relaxed_copy, pp.bound):
        with pytest.raises(pp.PatternsError, match=message):
            action(m, **options)
        assert printed(m) == before


@pytest.mark.parametrize(
    ("relation", "message"),
    [
        (lambda m: float("nan") * m.x**2 <= 1, "NaN in constraint bad"),
        (lambda m: float("inf") * m.x**2 <= 1, "infinite number in constraint bad"),
        (lambda m: m.empty * m.x**2 <= 1, "Param empty in constraint bad has no value"),
        (lambda m: m.blank * m.x <= 1, "fixed variable blank .* has no value"),
        (lambda m: m.unset * m.x <= 1, "Expression in constraint bad has no value"),
        (lambda m: m.simulator(m.x) <= m.y, "bad .* cannot be lifted: .* function simulator"),
        (lambda m: m.x / m.zero <= 1, "division by zero in constraint bad"),
        (lambda m: pyo.log(m.zero) * m.x <= 1, "log.* in constraint bad"),
        (lambda m: m.x ** -(10**400) <= 1, "constraint bad"),
        (lambda m: 1e300 * m.x**100 <= 1, r"x\^100 overflows"),
    ],
)
def test_a_bad_constraint(relation, message):
    m = model()
    m.bad = pyo.Constraint(expr=relation(m))
    assert_refused(m, message)


@pytest.mark.parametrize(
    ("relation", "part"),
    [
        (lambda m: m.x**-1 <= 1, "negative power -1"),
        (lambda m: m.x**0.5 <= 1, "fractional power 0.5"),
        (lambda m: m.y / m.x <= 1, "division by a variable"),
        (lambda m: 2**m.x <= 1, "variable in an exponent"),
        (lambda m: pyo.sin(m.x) <= m.y, "function sin"),
        (lambda m: pyo.floor(m.x) <= m.y, "function floor"),
        (lambda m: pyo.Expr_if(m.x >= m.y, m.x, m.y) <= 1, "condition on a variable"),
    ],
)
def test_what_is_no_polynomial_is_refused_on_request(relation, part):
    m = model()
    m.bad = pyo.Constraint(expr=relation(m))
    assert_refused(m, f"bad .* {part}.* Leave out the option nonpolynomial", nonpolynomial="error")


def test_a_named_pattern_needs_bounds():
    m = model()
    m.bad = pyo.Constraint(expr=m.free**2 >= 1)
    assert_refused(m, r"free \(no upper bound\)", patterns="chain")


def test_a_refusal_counts_the_components_and_its_remedy_works():
    m = model()
    m.steps = pyo.Constraint(range(5), rule=lambda m, k: m.simulator(m.x) <= k + 1)
    m.smooth = pyo.Constraint(expr=pyo.exp(m.x) <= 3)
    with pytest.raises(pp.PatternsError, match=r"5 components .* 2 more.* or 'drop'") as caught:
        pp.bound(m)
    error = pickle.loads(pickle.dumps(caught.value))
    assert [fault.subject for fault in error.faults] == [f"constraint steps[{k}]" for k in range(5)]
    for remedy in ("keep", "drop"):
        assert pp.bound(m, nonpolynomial=remedy).value <= 0

    m.cost.expr += m.simulator(m.y)
    with pytest.raises(pp.PatternsError, match=r"6 components .* nonpolynomial='keep'\.$"):
        relax(m)
    relax(m, nonpolynomial="keep")
    assert m.cost.active


def test_errors_carry_their_fields():
    with pytest.raises(pp.PatternsError) as caught:
        pp.bound(model(), max_degree=2)
    assert (caught.value.option, caught.value.size, caught.value.limit) == ("max_degree", 3, 2)
    with pytest.raises(pp.PatternsError) as caught:
        pp.bound(model(), effort="huge")
    assert (caught.value.name, caught.value.valid) == ("huge", ("low", "medium", "high"))


@pytest.mark.parametrize("side", [lambda m: m.empty, lambda m: 1 / m.zero])
def test_a_side_or_a_bound_without_a_value(side):
    m = model()
    m.bad = pyo.Constraint(expr=m.x * m.y <= side(m))
    with pytest.raises(pp.PatternsError, match="constraint bad"):
        relax(m)
    m.bad.deactivate()
    m.x.setub(side(m))
    with pytest.raises(pp.PatternsError, match="bounds of x"):
        relax(m)


def test_components_that_cannot_be_relaxed():
    m = model()
    m.second = pyo.Objective(expr=m.x)
    assert_refused(m, "several active objectives: cost, second")
    m.second.deactivate()
    m.either = Disjunct()
    assert_refused(m, r"Disjunct either .* gdp\.bigm", nonpolynomial="keep")
    m.either.deactivate()
    m.truth = pyo.BooleanVar()
    m.logic = pyo.LogicalConstraint(expr=m.truth)
    assert_refused(m, "LogicalConstraint logic", nonpolynomial="error")
    m.either.activate()
    m.either.aim = pyo.Objective(expr=m.y)
    assert_refused(m, "cannot hold an objective .* either.aim")


def test_the_suggested_transformations_work():
    m = on_box(lambda x, y: -x - 2 * y, x=(0, 2), y=(0, 3))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.either = Disjunction(expr=[[m.y <= 0.5], [m.x >= 1]])
    with pytest.raises(pp.PatternsError) as caught:
        pp.bound(m, nonpolynomial="error")
    for name in re.findall(r"\w+\.\w+", str(caught.value)):
        pyo.TransformationFactory(name).apply_to(m)
    assert pp.bound(m, abs_gap=1e-6).value == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda m: {"pattern": "ML"}, "Did you mean 'patterns'"),
        (lambda m: {"patterns": "multilnear"}, "Did you mean 'multilinear'"),
        (lambda m: {"effort": "hihg"}, "Did you mean 'high'"),
        (lambda m: {"patterns": {"ML", "CH"}}, "not a set"),
        (lambda m: {"patterns": pp.Chain}, "names and Pattern objects"),
        (lambda m: {"patterns": pp.Chain(m.x + m.y, 2)}, "not a monomial"),
        (lambda m: {"patterns": pp.Chain(m.x, 2.5)}, "positive integer"),
        (lambda m: {"patterns": pp.Chain([], 2)}, "one generator"),
        (lambda m: {"patterns": pp.Chain(m.free, 2)}, "lack a finite"),
        (lambda m: {"patterns": pp.BoundFactor([m.x, m.y], 2)}, "one degree for each"),
        (lambda m: {"patterns": pp.Moment(m.x * m.y)}, "on variables"),
        (lambda m: {"patterns": pp.Circuit([m.x**3, 1, m.x**2])}, "inside the simplex"),
        (lambda m: {"patterns": pp.Circuit([m.y, 1, m.y**3])}, "nonnegative"),
        (lambda m: {"time_limit": -1}, "at least 0"),
        (lambda m: {"max_degree": 2.5}, "an integer"),
        (lambda m: {"options": 3}, "dictionary"),
        (lambda m: {"targets": "cost"}, "not a Pyomo component"),
        (lambda m: {"targets": m.x}, "no block, constraint or objective"),
    ],
)
def test_a_bad_option(options, message):
    m = model()
    assert_refused(m, message, **options(m))


def test_components_of_another_model():
    m, other = model(), model()
    assert_refused(m, "not one of this model's", patterns=pp.Chain(other.x, 2))
    assert_refused(m, "not a part of the model", targets=other.cost)


def test_an_error_keeps_the_earlier_relaxation():
    m = model()
    relax(m)
    m.bad = pyo.Constraint(expr=m.empty * m.x**2 >= 1)
    assert_refused(m, "empty")
    assert pp.relaxation(m).bound is not None


@pytest.mark.parametrize("action", [relax, relaxed_copy, pp.bound, pp.relaxation])
def test_something_that_is_no_model(action):
    with pytest.raises(pp.PatternsError, match="Expected a Pyomo model"):
        action(None)
