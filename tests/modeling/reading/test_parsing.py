"""What the reader makes of a model, against Pyomo's own evaluation and by hand."""

from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from relaxing import PAPER, file_optimum, on_box, relax

import pyomo_patterns as pp
from pyomo_patterns.algebra.polynomials import evaluate
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.reformulation.substitution import expanded


def polynomials_of(model):
    return expanded(read_model(model, Limits(), "error").graph, Limits())


def ingredients():
    m = on_box(x=(-1, 2), y=(0, 3), fixed=(None, None))
    m.fixed.fix(2)
    m.p = pyo.Param(initialize=3, mutable=True)
    m.q = pyo.Param([1, 2], initialize={1: 0.5, 2: 0}, mutable=True)
    m.named = pyo.Expression(expr=m.x * m.y - 1)
    m.largest = pyo.ExternalFunction(max)
    return m


POLYNOMIALS = {
    "float exponent": lambda m: m.x**3.0,
    "numpy numbers": lambda m: m.x ** np.int64(2) * np.float32(0.5) + m.y ** np.float64(3),
    "Param exponent": lambda m: (m.x + m.y) ** m.p + m.x ** (m.p + 1),
    "fixed exponent": lambda m: m.x**m.fixed,
    "zero exponent": lambda m: m.x**0 + (m.x * m.y) ** m.q[2],
    "fixed divisor": lambda m: m.x**2 / m.fixed + m.y / (m.p + m.fixed),
    "divisor that cancels": lambda m: m.x / (m.y - m.y + 2),
    "function of fixed": lambda m: pyo.sin(m.fixed) * m.x**2 + abs(-m.fixed) + pyo.exp(m.q[1]),
    "power of constants": lambda m: m.fixed ** m.q[1] * m.x + m.p ** (-m.fixed) * m.y**2,
    "other functions": lambda m: m.largest(m.fixed, 5) * m.x + MaxExpression((m.p, 1)) * m.y,
    "Expr_if": lambda m: pyo.Expr_if(m.fixed >= 1, m.x**3, pyo.sin(m.x)),
    "Expr_if, else": lambda m: pyo.Expr_if(m.p == 1, pyo.log(m.y), m.x * m.y),
    "Expr_if, linear": lambda m: pyo.Expr_if(m.fixed == 2, m.x, m.x**3),
    "named, shared": lambda m: m.named**2 - m.named * (m.named + m.x),
    "negation": lambda m: -(-(m.x * (m.y - 2)) * -m.named),
    "quicksum": lambda m: pyo.quicksum(m.q[i] * v for i in (1, 2) for v in (m.x, m.y)) ** 2,
    "constant": lambda m: m.p * m.fixed,
}


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_the_polynomial_has_the_expressions_values(name):
    m = ingredients()
    m.cost = pyo.Objective(expr=POLYNOMIALS[name](m))
    problem = polynomials_of(m)
    assert problem.names[:2] == ("x", "y")
    for point in np.random.default_rng(0).uniform([-1, 0.1], [2, 3], (5, 2)).tolist():
        m.x.value, m.y.value = point
        assert float(evaluate(problem.objective, point)) == pytest.approx(pyo.value(m.cost))


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_a_constraint_with_it_can_be_written_as_an_lp(name, tmp_path):
    m = ingredients()
    m.t = pyo.Var()
    m.cost = pyo.Objective(expr=m.t)
    m.epigraph = pyo.Constraint(expr=m.t >= POLYNOMIALS[name](m))
    relax(m, patterns=PAPER)
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(pp.relaxation(m).bound, abs=1e-4)


def test_units_count_as_one():
    pytest.importorskip("pint")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2), units=pyo.units.m)
    m.cost = pyo.Objective(expr=m.x**2 - 2 * pyo.units.m * m.x)
    assert polynomials_of(m).objective == {(0, 0): 1, (0,): -2}


def test_arithmetic_is_exact():
    m = on_box(lambda x: (x + 0.1) ** 2 + 1e17 * x**3 + x**3 / 3 - 1e17 * x**3, x=(0, 1))
    tenth = Fraction(0.1)
    expected = {(): tenth**2, (0,): 2 * tenth, (0, 0): 1, (0, 0, 0): Fraction(1, 3)}
    assert polynomials_of(m).objective == expected


def test_a_variable_that_cancels_needs_no_bounds():
    m = on_box(lambda x, y: (x + y) ** 2 - y**2 - 2 * x * y, x=(1, 2), y=(None, None))
    assert pp.bound(m).value == pytest.approx(1)


def test_each_finite_side_is_one_constraint():
    m = on_box(x=(0, 1))
    m.ranged = pyo.Constraint(expr=(1, m.x**2, 2))
    m.equal = pyo.Constraint(expr=(3, m.x**2, 3))
    m.open = pyo.Constraint(expr=m.x**2 <= float("inf"))
    m.moved = pyo.Constraint(expr=m.x >= m.x**2)
    assert [(c.name, c.body, c.equality) for c in polynomials_of(m).constraints] == [
        ("ranged", {(0, 0): 1, (): -1}, False),
        ("ranged", {(0, 0): -1, (): 2}, False),
        ("equal", {(0, 0): 1, (): -3}, True),
        ("moved", {(0, 0): -1, (0,): 1}, False),
    ]


def test_blocks_references_and_inactive_parts():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2, 3])
    for i, block in m.b.items():
        block.inner = pyo.Block()
        block.inner.x = pyo.Var(bounds=(0, 10))
        block.inner.c = pyo.Constraint(expr=block.inner.x**2 <= i**2)
    m.b[3].deactivate()
    m.xs, m.cs = pyo.Reference(m.b[:].inner.x), pyo.Reference(m.b[1].inner.c)
    m.off = pyo.Constraint(expr=pyo.sin(m.xs[1]) >= 2)
    m.off.deactivate()
    m.cost = pyo.Objective(expr=sum(m.xs.values()), sense=pyo.maximize)
    problem = polynomials_of(m)
    assert (problem.size, len(problem.constraints)) == (3, 2)
    assert pp.bound(m, patterns="chain").value == pytest.approx(1 + 2 + 10)


def test_an_instance_of_an_abstract_model():
    abstract = pyo.AbstractModel()
    abstract.goods = pyo.Set()
    abstract.price = pyo.Param(abstract.goods)
    abstract.x = pyo.Var(abstract.goods, bounds=(0, 5))
    abstract.cost = pyo.Objective(rule=lambda m: sum(x**2 - m.price[i] * x for i, x in m.x.items()))
    with pytest.raises(pp.PatternsError, match="create_instance"):
        relax(abstract)
    m = abstract.create_instance({None: {"goods": {None: ["a", "b"]}, "price": {"a": 2, "b": 4}}})
    relax(m, patterns=PAPER)
    assert pp.relaxation(m).bound == pytest.approx(-5)
