"""The graph has a value exactly where Pyomo has one, and then the same."""

import math
from fractions import Fraction
from functools import reduce
from itertools import product

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, evaluate_expression
from random_expressions import SCALE, lifted, mp, random_model, random_points, terms_at
from relaxing import on_box

import pyomo_patterns as pp
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model


def graph_of(model):
    return read_model(model, Limits()).graph


def pyomo_value(expression):
    """The value, or None if some part of the expression has no real one."""
    if not getattr(expression, "is_expression_type", bool)():
        return pyo.value(expression)
    arguments = [pyomo_value(argument) for argument in expression.args]
    if None in arguments:
        return None
    try:
        value = evaluate_expression(expression.create_node_with_local_data(tuple(arguments)))
    except (ArithmeticError, ValueError):
        return None
    return None if isinstance(value, complex) else value


def both_values(model, graph, values):
    """The objective and the rows' bodies, by Pyomo and by the graph; None where undefined."""
    for name, value in zip(graph.names, values, strict=False):
        model.find_component(name).set_value(value, skip_validation=True)
    rows = [pyomo_value(row.body) for row in model.component_data_objects(pyo.Constraint)]
    cost, point = pyomo_value(model.cost.expr), lifted(graph, values)
    theirs = None if None in (cost, *rows) else [cost * model.cost.sense, *rows]
    return theirs, point and [float(mp.fsum(terms_at(p, point))) for p in graph.polynomials()]


def is_delicate(graph, values):
    """Whether rounding decides: a part is huge, or next to an edge without being on it."""
    for shift in (1e-13, -1e-13):
        point = lifted(graph, values) or lifted(graph, [x + shift for x in values]) or []
        if any(abs(v) > 1e6 or 0 < abs(v - mp.nint(v)) < 1e-9 for v in point[len(values) :]):
            return True
    return False


def test_random_expressions():
    defined = undefined = 0
    for seed in range(150 * SCALE):
        m = random_model(seed)
        try:
            graph = graph_of(m)
        except pp.PatternsError:  # a part such as 1/(x - x), which has a value nowhere
            for variable in (m.x, m.y, m.z):
                variable.value = 0.5
            assert None in (pyomo_value(m.cost.expr), pyomo_value(m.row.body)), seed
            continue
        for values in random_points(seed, 6):
            theirs, ours = both_values(m, graph, values)
            if ours != (theirs and pytest.approx(theirs, rel=1e-7, abs=1e-7)):
                assert is_delicate(graph, values), (seed, values, theirs, ours)
            defined, undefined = defined + bool(ours), undefined + (not ours)
    assert min(defined, undefined) > 200


EDGES = {
    "x/x": lambda x, y: x / x,
    "a quotient that cancels": lambda x, y: y / x - y / x,
    "0 log(x)": lambda x, y: 0 * pyo.log(x) + y,
    "0/x": lambda x, y: (y - y) / x,
    "log(x)^0": lambda x, y: pyo.log(x) ** 0,
    "sqrt(x)^2": lambda x, y: pyo.sqrt(x) ** 2,
    "(x^2)^0.5": lambda x, y: (x**2) ** 0.5,
    "x^(1/3)": lambda x, y: x ** (1 / 3),
    "x^-2.0": lambda x, y: x**-2.0,
    "1/(1/x)": lambda x, y: 1 / (1 / x),
    "1/(x^2 y)": lambda x, y: 1 / (x * x * y),
    "exp(log(x))": lambda x, y: pyo.exp(pyo.log(x)),
    "log(x y)": lambda x, y: pyo.log(x * y),
    "sqrt(x y)": lambda x, y: pyo.sqrt(x * y),
    "x log(x)": lambda x, y: x * pyo.log(x),
    "x log(-x)": lambda x, y: x * pyo.log(-x),
    "x log(x/y)": lambda x, y: x * pyo.log(x / y),
    "a maximum that is always x + 1": lambda x, y: MaxExpression((x + 1, x + 0 * pyo.sqrt(y))),
}


@pytest.mark.parametrize("name", EDGES)
def test_the_domain_is_that_of_the_expression_as_written(name):
    m = on_box(EDGES[name], x=(-8, 8), y=(-8, 8))
    graph = graph_of(m)
    for values in product([-8, -1, 0, 0.5, 8], repeat=2):
        theirs, ours = both_values(m, graph, values)
        assert ours == (theirs and pytest.approx(theirs)), values


@pytest.mark.parametrize("box", [(0, 1), (0, 6), (2, 5)])
@pytest.mark.parametrize(
    "power",
    [lambda x, n: x**n, lambda x, n: (x - 1) ** (n + 1), lambda x, n: (-2) ** n + 0**n * x],
)
def test_a_whole_exponent_keeps_the_bases_that_are_not_positive(power, box):
    m = on_box(power, x=(-3, 2), n=box)
    m.n.domain = pyo.Integers
    graph = graph_of(m)
    for values in product([-3, -0.5, 0, 1, 2], range(box[0], box[1] + 1)):
        theirs, ours = both_values(m, graph, values)
        assert ours == pytest.approx(theirs), values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "base", [lambda x: pyo.acosh(x) + 1, lambda x: (x + 1) / (3 - x), lambda x: 1 + (x - 2) ** 2]
)
def test_a_base_that_is_positive_by_interval_arithmetic(base):
    m = on_box(lambda x, y: base(x) ** y, x=(1, 2.5), y=(-9, 9))
    m.y.domain = pyo.Integers
    theirs, ours = both_values(m, graph_of(m), [1.5, -3])
    assert ours == pytest.approx(theirs)


def test_a_constant_base_of_zero_or_one():
    m = on_box(lambda y: 0**y + 1 ** (y - 2), y=(0.5, 3))
    assert graph_of(m).objective == {(): 1}
    m.y.setlb(0)
    m.cost.sense = pyo.maximize
    assert pp.bound(m, abs_gap=1e-6).incumbent == 2


def test_fixed_variables_and_params_count_with_their_present_values():
    m = on_box(x=(1, 2), y=(1, 2))
    m.p = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=m.x**m.p * pyo.log(m.y) + m.x / m.y)
    assert graph_of(m).names[2:] == ("log(y)", "x/y")
    m.y.fix(math.e)
    assert graph_of(m).definitions == ()
    m.p = -0.5
    assert graph_of(m).names == ("x", "x^-0.5")


@pytest.mark.parametrize(
    ("exponent", "typed"),
    [(0.6, "3/5"), (1 / 3, "1/3"), (1 - 0.3, "7/10"), (-1.852, "-463/250"), (math.pi, math.pi)],
)
def test_an_exponent_is_the_fraction_that_was_typed(exponent, typed):
    (definition,) = graph_of(on_box(lambda x: x**exponent, x=(1, 2))).definitions
    assert definition.parameter == Fraction(typed)


def test_defined_variables_are_named_as_written_and_shared():
    def cost(x, y):
        return x / (y + 1) + pyo.sqrt(1 + y) + y ** (1 / 3) + abs(x) * abs(x) + x * pyo.log(x)

    names = graph_of(on_box(cost, x=(1, 2), y=(1, 2))).names
    assert names[2:] == ("(y+1)", "x/(y+1)", "sqrt(y+1)", "y^(1/3)", "abs(x)", "xlogx(x)")


def test_a_polynomial_in_monomials_has_no_definitions():
    m = on_box(lambda x, y: 3 * (x * y - 2 * x**3) / 4 - (2 * y) ** 2, x=(1, 2), y=(1, 2))
    assert graph_of(m).definitions == ()


@pytest.mark.parametrize(
    ("step", "number"),
    [(lambda e, x: pyo.sin(e), lambda e, x: math.sin(e)), (lambda e, x: x / (1 + e),) * 2],
)
def test_deep_nesting(step, number):
    depth = 2000
    m = on_box(lambda x: reduce(step, [x] * depth, x), x=(1, 2))
    graph = graph_of(m)
    (value,) = terms_at(graph.objective, lifted(graph, [1.5]))
    assert float(value) == pytest.approx(reduce(number, [1.5] * depth, 1.5))
    assert max(map(len, graph.names)) <= 60
