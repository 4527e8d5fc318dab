"""The moments of a feasible point satisfy every row and bound, in exact arithmetic."""

import random
from fractions import Fraction
from math import prod

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from relaxing import NAMES, PAPER, on_box, relax

import pyomo_patterns as pp
from pyomo_patterns.algebra.rounding import round_up
from pyomo_patterns.modeling.relaxed.record import record_of

BOXES = [(0, 1), (-1, 1), (-2.5, -0.3), (-0.7, 3.1), (0.5, 0.5), (0, 0), (100, 101), (-1e-3, 2e-3)]
FAMILIES = [*([name] for name in NAMES[:-1]), PAPER, ["BF", "constraint_products"], ["auto"]]


def value_at(terms, point):
    return sum(coefficient * prod(point[v] for v in monomial) for coefficient, monomial in terms)


def random_case(rng):
    """A model, and some of its feasible points: corners, and points on faces and inside."""
    boxes = [rng.choice(BOXES) for _ in range(3)]
    m = on_box(**dict(zip("xyz", boxes, strict=True)))
    variables = [m.x, m.y, m.z]
    choices = [lambda a=a, b=b: rng.choice([a, b, rng.uniform(a, b)]) for a, b in boxes]
    if rng.random() < 0.3:
        m.z.domain, m.z.bounds, choices[2] = pyo.Binary, (0, 1), lambda: rng.randint(0, 1)
    points = [[Fraction(choose()) for choose in choices] for _ in range(4)]

    def polynomial(count, degree):
        return [
            (rng.uniform(-1, 1), rng.choices(range(3), k=rng.randint(1, degree)))
            for _ in range(count)
        ]

    goal = [*polynomial(5, 4), (1.0, [0, 0, 0, 0]), (1.0, [1, 1, 1, 1])]
    m.cost = pyo.Objective(expr=value_at(goal, variables), sense=rng.choice([1, -1]))
    body = polynomial(3, 2)
    most = max(value_at([(Fraction(c), monomial) for c, monomial in body], p) for p in points)
    m.limit = pyo.Constraint(expr=value_at(body, variables) <= round_up(most))
    if rng.random() < 0.3:
        a, b, _ = points[0]
        points = [point for point in points if point[0] == a or point[1] == b]
        m.cross = pyo.Constraint(expr=(m.x - float(a)) * (m.y - float(b)) == 0)
    return m, points


def exact_moments(m, point):
    """The value of each of the relaxed model's variables, by its id."""
    record, point = record_of(m), list(point)
    for (terms,) in (definition.arguments for definition in record.reading.graph.definitions):
        point.append(value_at([(Fraction(c), monomial) for monomial, c in terms.items()], point))
    linear = record.linear
    frame, lifting = linear.relaxed.frame, linear.relaxed.lifting
    local = [
        (value - Fraction(centre)) / Fraction(radius or 1)
        for value, centre, radius in zip(point, frame.centre, frame.radius, strict=True)
    ]
    scales = map(Fraction, linear.units / lifting.column_scale)
    columns = zip(linear.columns, lifting.assembly.monomials, scales, strict=True)
    values = {id(v): scale * prod(local[i] for i in monomial) for v, monomial, scale in columns}
    return values | {id(v): value for v, value in zip(record.variables, point, strict=True)}


def exactly(expression, values):
    if isinstance(expression, LinearExpression):
        return sum(exactly(term, values) for term in expression.args)
    if isinstance(expression, MonomialTermExpression):
        return Fraction(expression.arg(0)) * values[id(expression.arg(1))]
    return values[id(expression)] if id(expression) in values else Fraction(expression)


@pytest.mark.filterwarnings("ignore::pyomo_patterns.AccuracyWarning")
@pytest.mark.parametrize("cuts", ["tight", "static", "none"])
@pytest.mark.parametrize("patterns", FAMILIES, ids="+".join)
def test_no_row_cuts_off_a_feasible_point(patterns, cuts, seeds=range(3)):
    for seed in seeds:
        m, points = random_case(random.Random(f"{patterns} {cuts} {seed}"))
        relax(m, patterns=patterns, cuts=cuts)
        rows = list(m.polypat.component_data_objects(pyo.Constraint))
        cutoff = pp.relaxation(m).cutoff
        for point in points:
            m.x.value, m.y.value, m.z.value = map(float, point)
            if cutoff is not None and int(m.cost.sense) * (pyo.value(m.cost) - cutoff) > 0:
                continue
            values = exact_moments(m, point)
            for moment in m.polypat.moment.values():
                assert moment.lb <= values[id(moment)] <= moment.ub, moment.name
            for row in rows:
                value = exactly(row.body, values)
                assert row.lb is None or row.lb <= value, row.name
                assert row.ub is None or value <= row.ub, row.name
            lifted = float(exactly(pp.relaxation(m).objective.expr, values))
            assert lifted == pytest.approx(pyo.value(m.cost), rel=1e-9, abs=1e-6)


def test_a_moments_name_says_what_it_stands_for():
    m = on_box(lambda x, y, z: x**5 * y - x * z**3 + y**2, x=(0, 50), y=(-1, 1), z=(0, 1e-3))
    relax(m, patterns=PAPER, cuts="none")
    point = {"x": Fraction(7), "y": Fraction(-2, 3), "z": Fraction(1, 1234)}
    values = exact_moments(m, list(point.values()))
    for label, moment in m.polypat.moment.items():
        formula = label.removeprefix("copy of ").partition("#")[0].replace("^", "**")
        assert eval(formula, dict(point)) == values[id(moment)]
