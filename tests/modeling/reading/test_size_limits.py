"""What is too large is refused before the work starts, and what is merely long works."""

import tracemalloc
from functools import reduce
from math import prod

import pyomo.environ as pyo
import pytest
from relaxing import NAMES, file_optimum, on_box, relax, relaxed_copy

import pyomo_patterns as pp

REFUSAL_BYTES = 50e6
"""Work that had started would soon allocate more than this."""


def model(size, objective):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(-1, 1))
    m.cost = pyo.Objective(expr=objective(list(m.x.values())))
    return m


def squares(x):
    return sum(v**2 for v in x)


@pytest.mark.parametrize(
    ("objective", "patterns", "option"),
    [
        (lambda x: sum(x) ** 20, "ML", "max_terms"),
        (lambda x: (x[0] + x[1] + 1) ** 1000, "ML", "max_terms"),
        (lambda x: sum((sum(x) + k) ** 4 for k in range(999)), "ML", "max_terms"),
        (lambda x: prod(1 + v for v in x), "ML", "max_terms"),
        (lambda x: x[0] ** 1e9, "auto", "max_degree"),
        (lambda x: ((x[0] + 1) ** 100) ** 100, "ML", "max_degree"),
        (squares, pp.Moment(order=10), "max_pattern_size"),
        (squares, pp.Moment(order=10**9), "max_degree"),
        (squares, pp.Chain([(0,)], 10**9), "max_pattern_size"),
        (squares, pp.Chain([(0,) * 900], 20), "max_degree"),
        (squares, pp.Multilinear([(v,) for v in range(50)]), "max_pattern_size"),
    ],
)
def test_refusal_comes_before_the_work(objective, patterns, option):
    m = model(50, objective)
    tracemalloc.start()
    try:
        with pytest.raises(pp.PatternsError, match=f"Raise the option {option}"):
            relax(m, patterns=patterns)
        assert tracemalloc.get_traced_memory()[1] < REFUSAL_BYTES
    finally:
        tracemalloc.stop()


def test_a_huge_clique_is_refused():
    with pytest.raises(pp.PatternsError, match="least size of one moment pattern"):
        pp.bound(model(40, prod), patterns="moment", max_pattern_size=500)


def test_static_cuts_of_a_wide_matrix_are_sparse():
    m = model(120, squares)
    tracemalloc.start()
    try:
        relax(m, patterns=pp.Moment(order=1), cuts="static")
        assert tracemalloc.get_traced_memory()[1] < REFUSAL_BYTES
    finally:
        tracemalloc.stop()


def test_a_constant_that_is_squared_again_and_again():
    m = on_box(x=(0, 1))
    m.p = pyo.Param(initialize=1.1, mutable=True)
    m.cost = pyo.Objective(expr=reduce(lambda e, _: e * e, range(60), m.p) * m.x)
    with pytest.raises(pp.PatternsError, match="too large or too long"):
        pp.bound(m)


def test_limits_can_be_raised_and_lowered():
    m = model(1, lambda x: -(x[0] ** 2000))
    assert pp.bound(m, patterns="singleton", max_degree=2000).value == pytest.approx(-1)
    with pytest.raises(pp.PatternsError, match="max_terms"):
        pp.bound(model(3, lambda x: sum(x) ** 4), patterns="ML", max_terms=10)


def test_a_pessimistic_estimate_refuses_nothing():
    m = model(4, lambda x: reduce(lambda e, _: e * (prod(x) + 1), range(60), 1))
    assert pp.bound(m, patterns="singleton").value <= 0


@pytest.mark.parametrize("place", ["objective", "constraint", "named"])
def test_five_thousand_nested_steps(place, tmp_path):
    m = on_box(x=(-1, 1), y=(0, 1), t=(-9, 9))
    nested, step = m.x, m.x**2 - m.y
    for _ in range(5000):
        nested = 0.5 * (nested + step)  # tends to x^2 - y
    if place == "named":
        m.named = pyo.Expression(expr=nested)
        nested = m.named
    if place == "constraint":
        m.c = pyo.Constraint(expr=m.t >= nested)
    m.cost = pyo.Objective(expr=m.t if place == "constraint" else nested)
    twin = relaxed_copy(m, patterns="chain")
    assert pp.relaxation(twin).bound == pytest.approx(-1)
    assert file_optimum(twin, tmp_path / "m.lp") == pytest.approx(-1)
    assert all(v.model() is twin for v in pp.relaxation(twin).variables)


def test_a_long_horner_form():
    m = model(1, lambda x: reduce(lambda e, _: e * x[0] + 1, range(1500), 1))
    with pytest.raises(pp.PatternsError, match="max_degree"):
        pp.bound(m, patterns="singleton")
    assert pp.bound(m, patterns="singleton", max_degree=1500).value == pytest.approx(1 - 750)


def test_an_expression_that_shares_its_parts():
    m = model(2, lambda x: reduce(lambda e, _: 0.25 * e + 0.75 * e, range(200), x[0] * x[1]))
    assert pp.relaxation(relaxed_copy(m, patterns="ML")).bound == pytest.approx(-1)


@pytest.mark.parametrize("name", ["auto", *NAMES])
def test_a_product_of_forty_variables(name):
    m = model(40, prod)
    if name in ("bound_factor", "moment"):
        with pytest.raises(pp.PatternsError, match="max_pattern_size"):
            relax(m, patterns=name)
    else:
        relax(m, patterns=name)
        assert -1 - 1e-6 <= pp.relaxation(m).bound <= -1
