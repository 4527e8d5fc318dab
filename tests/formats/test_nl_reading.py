"""`pp.read` gives the model that the file describes."""

import codecs
import gzip
import io
import math
import pickle
import random

import pyomo.environ as pyo
import pytest
from nl_files import EVERYTHING, as_binary, hyperbola, saved, with_objective, written

import pyomo_patterns as pp


def printed(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def test_every_segment_means_what_the_format_says(tmp_path):
    m = pp.read(saved(tmp_path, EVERYTHING))
    x = list(m.x.values())
    assert type(m) is pyo.ConcreteModel
    assert [v.value for v in x] == [0.5, None, 7.5, None, None, None, None]
    assert [v.bounds for v in x] == [
        *[(-1, 2), (None, 3), (0, None), (-2, 2), (0.5, 0.5), (0, 1), (None, None)]
    ]
    assert [i for i, v in enumerate(x) if v.is_integer()] == [2, 3, 5, 6]
    assert x[5].domain is pyo.Binary
    sides = [(c.lb, c.ub) for c in m.c.values()]
    assert sides == [(-1, 4), (None, 8), (-9, None), (1, 1), (None, None)]
    assert [c.equality for c in m.c.values()] == [False, False, False, True, False]

    a, b, c, d, e, f, g = point = [0.3, -0.7, 4, 2, 0.5, 1, -3]
    m.x.set_values(dict(enumerate(point)))
    first = 2 * b + a**2
    assert [row.body() for row in m.c.values()] == pytest.approx(
        [
            first / (c + 1.5),
            math.sin(b) - (70000 - first) + 0.25,
            a * b - math.sqrt(c),
            e - f + g / 8,
            3 * e + g,
        ],
        rel=1e-14,
    )
    assert [(o.active, o.sense, o()) for o in m.objective.values()] == [
        (True, pyo.maximize, pytest.approx(first * d - 2 * g)),
        (False, pyo.minimize, 4 + 11.75 * f),
    ]
    (ordered,) = m.sos2.values()
    assert ordered.level == 2
    assert [v.index() for v, _ in sorted(ordered.get_items(), key=lambda i: i[1])] == [1, 4, 0]
    assert printed(pickle.loads(pickle.dumps(m))) == printed(m.clone()) == printed(m)


COMMENTED = EVERYTHING.replace("\n", "  # größe o2 変数\n")
FORMS = {
    "binary": as_binary(EVERYTHING),
    "big-endian": as_binary(EVERYTHING, ">"),
    "gzipped": gzip.compress(EVERYTHING.encode()),
    "gzipped binary": gzip.compress(as_binary(EVERYTHING)),
    "Windows": EVERYTHING.replace("\n", "\r\n"),
    "old Mac": EVERYTHING.replace("\n", "\r"),
    "byte-order mark": codecs.BOM_UTF8 + EVERYTHING.encode(),
    "UTF-16": COMMENTED.encode("utf-16"),
    "comments": COMMENTED,
    "Latin-1 comments": COMMENTED.encode("latin-1", "ignore"),
    "comment lines": "# first\n" + EVERYTHING.replace("\n", "\n\n# note\n") + "# last",
    "exponents": EVERYTHING.replace("11.75", "+1175E-2").replace("n0.25", "n.25"),
    "infinite bounds": EVERYTHING.replace("\n1 3.0\n", "\n0 -Infinity 3.0\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_a_file_changes_nothing(tmp_path, form):
    expected = printed(pp.read(saved(tmp_path, EVERYTHING)))
    assert printed(pp.read(saved(tmp_path, FORMS[form]))) == expected


X, Y = 0.5, 1.75
OPERATORS = {
    "o1 v0 o1 v1 n1": X - (Y - 1),
    "o3 n1 o3 v0 v1": Y / X,
    "o5 n2 v0": 2**X,
    "o76 v1 n3": Y**3,
    "o77 v1": Y**2,
    "o78 n3 v1": 3**Y,
    "o6 v1 v0": Y - X,
    "o6 v0 v1": 0,
    "o11 3 v1 v0 n1": X,
    "o12 3 v0 n1 v1": Y,
    "o0 v0 o12 2 n1 n2": X + 2,
    "o15 o16 v1": Y,
    "o0 o13 v1 o2 n10 o14 v0": 11,
    "o54 0": 0,
    "o54 1 v0": X,
    "o2 v0 o44 o3 n1 n2": X * math.exp(0.5),
    "o35 o22 v0 v1 v0 v1": X,
    "o35 o29 v0 v1 v0 v1": Y,
    "o35 o30 v0 n0.5 v0 v1": Y,
    "o35 o21 o23 n0 v0 o28 v0 v1 v0 v1": Y,
    "o35 o20 o24 v0 v1 o34 o24 v0 n1 v0 v1": X,
    "o35 o70 3 o22 v0 v1 n1 o22 n1 n2 v0 v1": X,
    "o35 o71 2 n0 o29 v0 v1 v0 v1": Y,
    "o35 o22 n2 n1 v0 v1": Y,
}


@pytest.mark.parametrize("expression", OPERATORS)
def test_an_operator_has_its_value(tmp_path, expression):
    m = pp.read(saved(tmp_path, with_objective(expression)))
    m.x.set_values({0: X, 1: Y})
    assert m.objective() == pytest.approx(OPERATORS[expression], rel=1e-14)


@pytest.mark.parametrize(
    ("counts", "in_row", "in_objective"),
    [
        ("3 6 1", [1, 2], [3, 4, 5]),  # AMPL and Pyomo state where the blocks end
        ("6 3 1", [3, 4, 5], [1, 2]),
        ("3 4 1", [1, 2], [3, 4, 5]),  # JuMP states their sizes
        ("4 3 1", [3, 4, 5], [1, 2]),
        ("3 3 1", [3, 4], [1, 2]),
    ],
)
def test_each_writer_s_integers_are_found(tmp_path, counts, in_row, in_objective):
    def squares(block):
        return f"o54\n{len(block) + 1}\n" + "".join(f"o77\nv{i}\n" for i in [0, *block])

    header = f"g3 1 1 0\n 7 1 1 0 0 0\n 1 1\n 0 0\n {counts}\n 0 0 0 1\n 0 0 0 1 1\n 0 0\n 0 0\n"
    rows = f" 0 0 0 0 0\nC0\n{squares(in_row)}O0 0\n{squares(in_objective)}r\n1 9\n"
    m = pp.read(saved(tmp_path, header + rows + "b\n" + "3\n" * 7))
    assert {i for i, v in m.x.items() if v.is_integer()} == {in_row[-1], in_objective[-1]}


@pytest.mark.parametrize(("body", "value"), [("n0", 0), ("n1.5", 1.5), ("o77 v0", 1)])
@pytest.mark.parametrize(
    ("line", "lower", "upper"),
    [("0 2 1", 2, 1), ("0 1 2", 1, 2), ("2 1", 1, math.inf), ("1 1", -math.inf, 1), ("4 1", 1, 1)],
)
def test_a_constant_or_contradictory_row_stays(tmp_path, body, value, line, lower, upper):
    text = with_objective(f"v0 C0 {body}").replace(" 2 0 1", " 2 1 1") + f"r\n{line}\n"
    m = pp.read(saved(tmp_path, text))
    m.x[0].value = 1
    assert m.c[0].slack() == min(value - lower, upper - value)


def test_nothing_is_multiplied_out(tmp_path):
    m = pp.read(saved(tmp_path, with_objective("o2 o5 o0 v0 n1 n9 o3 v1 v1")))
    assert str(m.objective.expr) == "(x[0] + 1.0)**9.0*(x[1]/x[1])"


ANYWHERE = [pyo.sin, pyo.cos, pyo.tan, pyo.atan, pyo.tanh, pyo.asinh, abs]
INSIDE_UNIT = [pyo.asin, pyo.acos, pyo.atanh, pyo.exp, pyo.sinh, pyo.cosh]
ABOVE_ONE = [pyo.log, pyo.log10, pyo.sqrt, pyo.acosh, lambda e: e**-1.3, lambda e: 1 / e]


def random_expression(draw, leaves, depth):
    if not depth or draw.random() < 0.2:
        return draw.uniform(-3, 3) * draw.choice(leaves) + draw.choice([0, 1.5])
    a, b = (random_expression(draw, leaves, depth - 1) for _ in range(2))
    return draw.choice(
        [
            *[a + b, a - b, a * b, -a, a**2, a / (1 + b**2), (2 + pyo.sin(a)) ** pyo.cos(b)],
            draw.choice(ANYWHERE)(a),
            draw.choice(INSIDE_UNIT)(0.9 * pyo.sin(a)),
            draw.choice(ABOVE_ONE)(1.5 + a**2),
            pyo.Expr_if(pyo.inequality(-1, draw.choice(leaves), 1), a, b),
        ]
    )


def random_model(draw):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), ["a", "b c", "d,e"])
    for v in m.v.values():
        v.domain = draw.choice([pyo.Reals, pyo.Reals, pyo.Integers, pyo.Binary])
        v.bounds = draw.choice([(None, None), (-2, None), (None, 5), (-4, 4)])
    variables = list(m.v.values())
    m.shared = pyo.Expression(expr=random_expression(draw, draw.sample(variables, 2), 2))
    m.row = pyo.ConstraintList()
    for sides in draw.choices([(-1, 2.5), (None, 3), (0.1, None), (2, 2)], k=3):
        body = random_expression(draw, [*draw.sample(variables, 2), m.shared], draw.randrange(4))
        m.row.add((sides[0], body, sides[1]))
    cost = random_expression(draw, draw.sample(variables, 3), 3) + sum(variables)
    m.cost = pyo.Objective(expr=cost, sense=draw.choice([pyo.minimize, pyo.maximize]))
    return m


@pytest.mark.parametrize("seed", range(40))
def test_a_random_model_survives_writing_and_reading(tmp_path, seed):
    draw = random.Random(seed)
    m = random_model(draw)
    twin = pp.read(written(tmp_path, m))
    assert twin.cost.sense == m.cost.sense
    for _ in range(3):
        for index, v in m.v.items():
            assert (twin.v[index].bounds, twin.v[index].is_integer()) == (v.bounds, v.is_integer())
            v.set_value(draw.uniform(-2, 2), skip_validation=True)
            twin.v[index].set_value(v.value, skip_validation=True)
        assert twin.cost() == pytest.approx(m.cost(), rel=1e-9, abs=1e-9)
        for index, row in m.row.items():  # the writer moves constants to the sides
            slacks = (twin.row[index].lslack(), twin.row[index].uslack())
            assert slacks == pytest.approx((row.lslack(), row.uslack()), rel=1e-9, abs=1e-9)


def test_scip_finds_the_same_optimum_in_the_file_and_in_the_model(tmp_path, solver_named):
    solver, m = solver_named("scip_direct"), hyperbola()
    m.y = pyo.Var(range(3), bounds=(0, 1))
    m.choice = pyo.SOSConstraint(var=m.y, sos=1)
    m.profit.expr += sum((i + 1) * y for i, y in m.y.items())
    path = written(tmp_path, m)
    twin, peer = pp.read(path), pytest.importorskip("pyscipopt").Model()
    peer.hideOutput()
    peer.readProblem(str(path))
    peer.optimize()
    solver.solve(twin)
    assert twin.profit() == pytest.approx(peer.getObjVal(), abs=1e-5)
    assert twin.profit() == pytest.approx(-4 + 3, abs=1e-5)


@pytest.mark.parametrize(
    ("opening", "closing", "value"), [("o16 ", "", 0.5), ("o0 v1 ", "", 0.5), ("o2 ", " n-1", 0.5)]
)
def test_deep_nesting_needs_no_recursion(tmp_path, opening, closing, value):
    depth = 20_000
    m = pp.read(saved(tmp_path, with_objective(f"{opening * depth}o41 v0{closing * depth}")))
    m.x.set_values({0: math.asin(value), 1: 0})
    assert m.objective() == pytest.approx(value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_become_components(tmp_path, encoding):
    columns = ["flow['Köln',1]", "größe", "flow['New York',-2]", "name", "größe", "a\x1b[0m", "q[]"]
    rows = ["cap[1]", "cap[2]", "größe", "write", "cap", "profit", "spare"]
    for ending, names in (("col", columns), ("row", rows)):
        saved(tmp_path, "\r\n".join(names).encode(encoding), f"model.{ending}")
    m = pp.read(saved(tmp_path, gzip.compress(EVERYTHING.encode()), "model.nl.gz"))
    assert m.flow["Köln", 1].bounds == (-1, 2)
    assert m.flow["New York", -2].is_integer()
    assert (m.größe.ub, m.name_2.ub, m.größe_4.ub) == (3, 2, 0.5)
    assert (m.cap[1].ub, m.cap[2].ub, m.größe_2.lb, m.write_2.lb) == (4, 8, -9, 1)
    assert (m.profit.active, m.spare.active, m.name) == (True, False, "model")
    names = [v.name for v in m.component_data_objects(pyo.Var)]
    assert len(set(names)) == len(columns)
    assert all(name.isprintable() for name in names)


def test_any_attribute_of_a_model_may_be_a_name(tmp_path):
    names = sorted({*dir(pyo.ConcreteModel()), *dir(pyo.Block())})
    saved(tmp_path, "\n".join(names), "model.col")
    m = pp.read(saved(tmp_path, with_objective("o77 v0", len(names))))
    assert m.clone().nvariables() == len(names)
