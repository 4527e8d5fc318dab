"""Both transformations on models with quotients, roots, functions and missing bounds."""

import random
from decimal import Decimal
from fractions import Fraction
from math import prod

import mpmath
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn
from relaxing import PAPER, file_optimum, on_box, relax

import pyomo_patterns as pp
from benchmarks import lp
from pyomo_patterns.modeling.relaxed.record import record_of

STRENGTHEN = pyo.TransformationFactory("polypat.strengthen")

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_patterns.AccuracyWarning")

PARTS = [
    lambda x, y, z, lib: x * y / (x + z),
    lambda x, y, z, lib: x / (x + z),
    lambda x, y, z, lib: y / (1 + z**2),
    lambda x, y, z, lib: lib.sqrt(x) * y,
    lambda x, y, z, lib: lib.sqrt(x * z + y**2),
    lambda x, y, z, lib: z**1.5 - x**0.25,
    lambda x, y, z, lib: (x + 1) ** -2,
    lambda x, y, z, lib: abs(y - x) * z,
    lambda x, y, z, lib: lib.exp(y - x),
    lambda x, y, z, lib: lib.log(1 + x * z),
    lambda x, y, z, lib: lib.sin(3 * y) * x,
    lambda x, y, z, lib: (x + y - z) ** 3,
]
"""For x and z from 0, so that roots and denominators reach 0."""


def exact(number):
    top, bottom = Fraction(number).as_integer_ratio()
    return mpmath.mpf(top) / bottom


def defined_value(definition, values):
    first, *rest = (
        sum(exact(c) * prod(values[v] for v in m) for m, c in argument.items())
        for argument in definition.arguments
    )
    if definition.operation in ("polynomial", "quotient"):
        return first / prod(rest)
    if definition.operation == "xlogx":
        return first * mpmath.log(first)
    if definition.parameter is not None:
        return first ** exact(definition.parameter)
    return (
        abs(first)
        if definition.operation == "abs"
        else getattr(mpmath, definition.operation)(first)
    )


def lifted_point(model, point):
    """The value of each of the relaxed model's variables, by its id."""
    record = record_of(model)
    linear, values = record.linear, list(point)
    for definition in record.reading.graph.definitions:
        values.append(defined_value(definition, values))
    frame, lifting = linear.relaxed.frame, linear.relaxed.lifting
    local = [
        (value - centre) / (radius or 1)
        for value, centre, radius in zip(values, frame.centre, frame.radius, strict=True)
    ]
    scales = (linear.units / lifting.column_scale).tolist()
    columns = zip(linear.columns, lifting.assembly.monomials, scales, strict=True)
    found = {id(v): scale * prod(local[i] for i in monomial) for v, monomial, scale in columns}
    variables = [*record.reading.variables, *linear.defined]
    return found | dict(zip(map(id, variables), values, strict=True))


def value_at(expression, values):
    parts = generate_standard_repn(expression)
    terms = zip(parts.linear_coefs, parts.linear_vars, strict=True)
    return parts.constant + mpmath.fsum(c * values[id(v)] for c, v in terms)


def assert_all_hold(model, values):
    noise = mpmath.mpf(10) ** -40
    parts = [(v, values[id(v)]) for v in model.polypat.component_data_objects(pyo.Var)]
    rows = model.polypat.component_data_objects(pyo.Constraint)
    for part, value in (*parts, *((row, value_at(row.body, values)) for row in rows)):
        assert part.lb is None or part.lb <= value + noise, part.name
        assert part.ub is None or value - noise <= part.ub, part.name


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


@pytest.mark.parametrize("seed", range(len(PARTS)))
@pytest.mark.parametrize("options", [{"effort": "low"}, {"patterns": PAPER, "cuts": "static"}])
def test_the_lifted_point_of_a_feasible_point_satisfies_every_row(options, seed):
    rng = random.Random(seed)
    boxes = (0, rng.choice([1, 2.7])), rng.choice([(-1, 2), (0.3, 0.9), (-2, 0)]), (0, 1.3)
    points = [
        [exact(rng.choice([a, b, a + 1e-12, rng.uniform(a, b)])) for a, b in boxes]
        for _ in range(6)
    ]
    points = [point for point in points if point[0] + point[2]]
    goal, row = PARTS[seed % len(PARTS)], rng.choice(PARTS)
    m = on_box(**dict(zip("xyz", boxes, strict=True)))
    # Quotients whose denominators reach 0 get their ranges from rows.
    m.ranges = pyo.ConstraintList()
    for part in (goal, row):
        levels = [float(part(*point, mpmath)) for point in points]
        m.ranges.add((min(levels) - 1e-9, part(m.x, m.y, m.z, pyo), max(levels) + 1e-9))
    m.cost = pyo.Objective(expr=goal(m.x, m.y, m.z, pyo) + m.x * m.y, sense=rng.choice([1, -1]))
    relax(m, **options)
    assert record_of(m).linear.relaxed.domain.cutoff is None
    for point in points:
        values = lifted_point(m, point)
        assert_all_hold(m, values)
        expected = float(goal(*point, mpmath) + point[0] * point[1])
        assert float(value_at(m.polypat.objective.expr, values)) == pytest.approx(
            expected, abs=1e-9
        )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("patterns", ["auto", ["BF", "constraint_products"]])
def test_no_row_cuts_off_a_solution_typed_in_decimals(patterns, seed, tmp_path):
    rng = random.Random(seed)
    a, b, c = (Decimal(rng.randint(1, 99)) / 10 for _ in range(3))
    x, y, n = (
        Decimal(rng.randint(1, 999)) / 100,
        Decimal(rng.randint(1, 99)) / 10,
        rng.randint(1, 5),
    )
    m = on_box(x=(0, 10), y=(0, 10), n=(0, 5))
    m.n.domain = pyo.Integers
    m.rows = pyo.ConstraintList()
    m.rows.add(float(a) * m.x * m.y + float(b) * m.n == float(a * x * y + b * n))
    m.rows.add(float(c) * m.n**2 + 100 <= float(c * n**2 + 100))
    m.rows.add(float(b) * m.x + 1000 == float(b * x + 1000))
    m.cost = pyo.Objective(expr=m.x * m.y - 100 * m.n)
    relax(m, patterns=patterns, effort="low")
    assert_all_hold(m, lifted_point(m, list(map(exact, (x, y, n)))))
    assert file_optimum(m, tmp_path / "m.lp") <= float(x * y - 100 * n) + 1e-5


def mixed():
    """A root, a quotient and abs. Each part has its own variables."""
    m = on_box(x=(0, 4), y=(1, 3), z=(-1, 2))
    m.cost = pyo.Objective(expr=m.x - 2 * pyo.sqrt(m.x) + m.y + 4 / m.y + abs(m.z - 1))
    return m


def utility():
    m = on_box(x=(0.1, 5), y=(0.1, 5))
    m.budget = pyo.Constraint(expr=m.x + 2 * m.y <= 4)
    m.cost = pyo.Objective(expr=pyo.log(m.x) + pyo.log(m.y), sense=pyo.maximize)
    return m


def share():
    """The denominator reaches 0, where the model has no value, and so must not gain."""
    m = on_box(x=(0, 1), y=(0, 1), t=(0, 5))
    m.floor = pyo.Constraint(expr=m.y <= m.x)
    m.cap = pyo.Constraint(expr=m.t == m.y / (m.x + m.y))
    m.cost = pyo.Objective(expr=m.x**2 - m.x + m.t)
    return m


def paraboloid():
    return on_box(lambda x, y: (x - 1) ** 2 + (y - 2) ** 2 + x * y, x=(None, None), y=(None, None))


def waves():
    return on_box(lambda x: pyo.sin(x) + pyo.sin(10 * x / 3), x=(2.7, 7.5))


OPTIMA = {mixed: 3, utility: 0.6931471806, share: -0.25, paraboloid: 1, waves: -1.899599349}


@pytest.mark.parametrize("build", OPTIMA)
def test_the_file_has_the_bound(build, tmp_path):
    m = build()
    relax(m)
    bound = pp.relaxation(m).bound
    assert 0 <= int(m.cost.sense) * (OPTIMA[build] - bound) + 1e-9 <= 2e-3
    assert file_optimum(m, tmp_path / "m.lp", labels=True) == pytest.approx(bound, abs=1e-5)


@pytest.mark.parametrize("build", OPTIMA)
def test_a_strengthened_model_keeps_its_optimum(build):
    pytest.importorskip("pyscipopt")
    found = lp.strengthened(build, OPTIMA[build], 60)
    assert found["status"] == "optimal"
    assert found["value"] == pytest.approx(OPTIMA[build], rel=2e-4)


@pytest.mark.parametrize("part", [*PARTS, lambda x, y, z, lib: x * lib.log(x) + lib.tanh(y)])
def test_the_ties_say_what_each_variable_stands_for(part):
    m = on_box(lambda x, y, z: part(x, y, z, pyo), x=(0.5, 2), y=(-1, 1), z=(0, 1))
    STRENGTHEN.apply_to(m, cuts="none")
    values = lifted_point(m, list(map(exact, (0.7, -0.4, 0.9))))
    for variable in m.component_data_objects(pyo.Var):
        variable.set_value(float(values[id(variable)]), skip_validation=True)
    assert set(getattr(m.polypat, "defined", ())) <= set(m.polypat.tie)
    assert min(tie.slack() for tie in m.polypat.tie.values()) > -1e-9
    assert pyo.value(m.polypat.objective) == pytest.approx(pyo.value(m.cost))


def test_the_new_variables_are_named_after_their_expressions():
    m = on_box(lambda x, y: x / y + pyo.sqrt(x + y) + pyo.exp(x), x=(0, 1), y=(1, 2))
    relax(m, cuts="none")
    assert set(m.polypat.defined) == {"x/y", "(x+y)", "sqrt(x+y)", "exp(x)"}
    assert m.polypat.defined["x/y"].bounds == pytest.approx((0, 1))


def test_the_other_modes_lift_nothing():
    m = on_box(lambda x, y: x * y, x=(0, 1), y=(1, 2))
    m.ratio = pyo.Constraint(expr=m.x / m.y >= 0.25)
    with pytest.raises(pp.PatternsError, match="ratio"):
        relax(m, nonpolynomial="error")
    for mode, bound in (("keep", 0), ("drop", 0), ("lift", 0.25)):
        relax(m, nonpolynomial=mode)
        assert m.ratio.active == (mode == "keep")
        assert hasattr(m.polypat, "defined") == (mode == "lift")
        assert pp.relaxation(m).bound == pytest.approx(bound, abs=1e-5)


def test_named_patterns_run_on_the_expanded_support():
    def written(objective):
        m = on_box(objective, x=(0, 1), y=(-1, 2))
        relax(m, patterns=PAPER, cuts="none")
        return set(m.polypat.moment), set(pp.relaxation(m).patterns)

    assert written(lambda x, y: (x + y) ** 2 * x) == written(
        lambda x, y: x**3 + 2 * x**2 * y + x * y**2
    )


def test_a_piecewise_function_stays_exact(solver_named):
    m = on_box(lambda x, y: y + (x - 1) ** 2, x=(0, 2), y=(0, 3))
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2], f_rule=[0.5, 3, 1], pw_constr_type="EQ", pw_repn="SOS2"
    )
    relax(m)
    assert pp.relaxation(m).bound < 1
    solver_named("scip_direct").solve(m)
    assert pyo.value(m.polypat.objective) == pytest.approx(1.5, abs=1e-4)
