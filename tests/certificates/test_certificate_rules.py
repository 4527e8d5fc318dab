"""Each rule of version 2, on certificates written by hand and on random claims."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from certified_models import from_json

import pyomo_patterns as pp
from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.checker import check

X, Y, Z = [0], [1], [2]
ONLY_X, ONLY_Y = [[1, X]], [[1, Y]]
INTERVALS, NO_POINT = {"leaf": {"form": 0, "sum": {}}}, {}


def variable(name, lower=None, upper=None, integer=False):
    return {"name": name, "lower": lower, "upper": upper, "integer": integer}


def document(variables, objective, bound, nodes, rows=(), definitions=(), forms=()):
    """Each of `rows` is nonnegative. The last of `variables` have the `definitions`."""
    first = len(variables) - len(definitions)
    keys = "operation", "arguments", "parameter"
    return {
        "format": "pyomo_patterns certificate",
        "version": 2,
        "sense": "minimize",
        "bound": bound,
        "assumptions": [],
        "variables": variables,
        "definitions": [
            {"variable": v, **dict(zip(keys, parts, strict=False))}
            for v, parts in enumerate(definitions, first)
        ],
        "objective": objective,
        "constraints": [{"name": "c", "relation": ">=", "body": body} for body in rows],
        "omitted": [],
        "forms": [form if isinstance(form, dict) else {"polynomial": form} for form in forms],
        "nodes": list(nodes),
    }


def after(*steps, ending=INTERVALS):
    return ending | {"steps": list(steps)}


def using(row, weight=1):
    return {"leaf": {"form": 0, "sum": {"products": [[weight, row, []]]}}}


def between_integers(split=(0, 0, 1), integer=True, nodes=None):
    """No integer, of any size, lies in [1/4, 3/4]."""
    nodes = nodes or [{"split": list(split)}, *(after(["row", i, []], ending={}) for i in (0, 1))]
    rows = [[4, X], [-1, []]], [[-4, X], [3, []]]
    return document([variable("x", integer=integer)], [], "infeasible", nodes, rows)


def square_below_cutoff(cutoff=4, bound=-3, end=-3):
    """min x + x^2 for a free x. The cutoff row plus (x + 2)^2 is 8 + 3 x."""
    square = {"products": [[1, 0, []], [1, None, [], [[], X], [[2, 1]]]]}
    steps = ["cutoff", cutoff, 0], ["sum", square, [[X, ">=", end]]]
    return document([variable("x")], [[1, X], [1, [0, 0]]], bound, [after(*steps)])


def exponential(line=(1, 1), side=">=", span=None, operation="exp"):
    """min exp(x) - x on [-1, 1]."""
    variables = [variable("x", -1, 1), variable("y")]
    node = after(["enclosure", 1, side, list(line), span], ending=using(0))
    return document(variables, [[1, Y], [-1, X]], 0.5, [node], (), [(operation, [ONLY_X])])


def shifted_square(form=((1, [0, 0]), (2, X), (1, [])), shift=1):
    """min (x + 1)^2 on [1, 2], multiplied out."""
    variables, line = [variable("x", 1, 2), variable("y")], [[1, X], [shift, []]]
    leaf = {"leaf": {"form": 1, "sum": {}}}
    return document(variables, [[1, [1, 1]]], 4, [leaf], (), [("polynomial", [line])], [form])


def restated(body=((1, X), (-2, []))):
    """min x where y = x + 1 is at least 3."""
    variables, line = [variable("x"), variable("y")], [[1, X], [1, []]]
    node = after(["restatement", 0, body], ending=using(-1))
    return document(variables, ONLY_X, 2, [node], [[[1, Y], [-3, []]]], [("polynomial", [line])])


def roots(left=(0, 1), right=(2,)):
    """x * x^(1/2) - x^(3/2) is 0."""
    variables = [variable("x", 0), variable("y"), variable("z")]
    leaf = {"leaf": {"form": 0, "sum": {"multiples": [[0, [[1, []]]]]}}}
    node = after(["powers", 0, left, right], ending=leaf)
    powers = [("power", [ONLY_X], exponent) for exponent in (0.5, 1.5)]
    return document(variables, [[1, [0, 1]], [-1, Z]], 0, [node], (), powers)


def absolute(position=2):
    """abs(x) + x is at least 0."""
    node = after(["consequence", 1, position], ending=using(0))
    variables = [variable("x"), variable("y")]
    return document(variables, [[1, X], [1, Y]], 0, [node], (), [("abs", [ONLY_X])])


def whole_denominator(end=3, integer=True, lower=0):
    """min y = 3 x, which is a denominator and so is not 0."""
    variables = [variable("x", lower, 5, integer), variable("y"), variable("z")]
    definitions = ("polynomial", [[[3, X]]]), ("quotient", [[[1, []]], ONLY_Y])
    node = after(["definition", 2, [[Y, ">=", end]]])
    return document(variables, ONLY_Y, end, [node], (), definitions)


def carried(weight=1, row=0, sign=1):
    """min y where y >= x^2. The form is the objective less that row."""
    body, form = [[sign, Y], [-sign, [0, 0]]], {"polynomial": [[1, [0, 0]]]}
    form["weights"] = [[row, weight]]
    leaf = {"leaf": {"form": 1, "sum": {}}}
    return document([variable("x"), variable("y")], ONLY_Y, 0, [leaf], [body], (), [form])


def rounded(bound=4.5, integer=True, least=2.25):
    """min 2 x + 1/2 for an integer x, where the row says that 2 x is at least `least`."""
    objective, row = [[2, X], [0.5, []]], [[2, X], [-least, []]]
    return document([variable("x", integer=integer)], objective, bound, [using(0)], [row])


def rounded_cutoff(cutoff=2.5):
    """The same from x >= 2. Only a value of at most 5/2 would beat the bound."""
    node = after(["cutoff", cutoff, 0], ["row", -1, []], ending=NO_POINT)
    return document([variable("x", 2, None, True)], [[2, X], [0.5, []]], 4.5, [node])


def rounded_row(least=3, integer=True, relation=">="):
    """min x + y, where 4 x + 4 y is at least 3. Only x is free, and y lies in [0, 1]."""
    variables, node = [variable("x", integer=True), variable("y", 0, 1, integer)], using(1)
    row = {"name": "c", "relation": relation, "body": [[4, X], [4, Y], [-least, []]]}
    nodes = [after(["rounding", 0], ending=node)]
    return document(variables, [[1, X], [1, Y]], 1, nodes) | {"constraints": [row]}


def odd_multiple_of_four(least=3, relation="=="):
    nodes = [after(["rounding", 0], ["row", 1, []], ending=NO_POINT)]
    return rounded_row(least, relation=relation) | {"nodes": nodes, "bound": 7}


def row_of_a_sibling(row=None):
    first = after(["cutoff", 0, 0], ending=INTERVALS)
    nodes = [{"split": [0, 0, 0]}, first, INTERVALS if row is None else using(row)]
    return document([variable("x", -1, 1)], ONLY_X, -1, nodes)


SOUND = (
    between_integers,
    square_below_cutoff,
    exponential,
    shifted_square,
    restated,
    roots,
    absolute,
    whole_denominator,
    carried,
    rounded,
    rounded_cutoff,
    rounded_row,
    odd_multiple_of_four,
    row_of_a_sibling,
)
NODES = between_integers()["nodes"]
BACKWARD = {"variable": 0, "operation": "exp", "arguments": [ONLY_Y]}
FORGED = [
    (between_integers(nodes=NODES[:2]), "a leaf of its tree is missing"),
    (between_integers() | {"nodes": []}, "a leaf of its tree is missing"),
    (between_integers(nodes=[*NODES, NODES[2]]), "belongs to no split"),
    (between_integers(nodes=[*NODES[:2], NO_POINT]), "its bounds leave points"),
    (between_integers(nodes=[NODES[0], NODES[2], NODES[1]]), "no point is left"),
    (between_integers(nodes=[INTERVALS]), "does not prove infeasibility"),
    (between_integers(split=(0, -1, 1)), "gap in the range of x"),
    (between_integers(split=(0, -0.5, 0.5)), "gap in the range of x"),
    (between_integers(integer=False), "gap in the range of x, which is continuous"),
    (between_integers(nodes=[NODES[0] | INTERVALS]), "not both"),
    (square_below_cutoff(cutoff=-4), "better than its cutoff"),
    (square_below_cutoff(bound="infeasible"), "better than its cutoff"),
    (square_below_cutoff(end=-1), "bound of x is not proven"),
    (exponential(line=(1.001, 1)), "enclosure of y is not confirmed"),
    (exponential(side="<="), "enclosure of y is not confirmed"),
    (exponential(operation="sin"), "enclosure of y is not confirmed"),
    (exponential(operation="unheard of"), "enclosure of y is not confirmed"),
    (exponential(operation="polynomial"), "only a function"),
    (exponential(operation="quotient"), "wrong arguments"),
    (exponential(span=[0, 1]), "does not span"),
    (exponential() | {"definitions": [BACKWARD]}, "wrong arguments"),
    (exponential() | {"definitions": 2 * exponential()["definitions"]}, "defined twice"),
    (exponential() | {"definitions": []}, "no definition"),
    (shifted_square(form=[[1, [0, 0]], [3, X]]), "form of the objective differs"),
    (shifted_square(shift=0.5), "form of the objective differs"),
    (shifted_square() | {"forms": []}, "form of the objective is missing"),
    (restated([[1, X], [-3, []]]), "restated row differs"),
    (restated([[-1, X], [2, []]]), "restated row differs"),
    (roots(left=(0, 0)), "two powers differ"),
    (roots() | {"definitions": absolute()["definitions"]}, "no power of its base"),
    (absolute(position=1), "unbounded"),
    (absolute(position=3), "does not have the row"),
    (whole_denominator(end=3.5), "bound of y is not proven"),
    (whole_denominator(integer=False), "bound of y is not proven"),
    (whole_denominator(lower=-1), "bound of y is not proven"),
    (carried(weight=2), "form of the objective differs"),
    (carried(weight=-1, sign=-1), "weight is negative"),
    (carried(row=-1), "no constraint"),
    (rounded(bound=4.501), "does not prove its bound"),
    (rounded(least=2), "does not prove its bound"),
    (rounded(integer=False), "does not prove its bound"),
    (rounded_cutoff(2.499), "better than its cutoff"),
    (rounded_row(least=0), "does not prove its bound"),
    (rounded_row(integer=False), "not in integer variables"),
    (odd_multiple_of_four(least=4), "no point is left"),
    (odd_multiple_of_four(relation=">="), "no point is left"),
    (row_of_a_sibling(0), "row number below 0"),
    (row_of_a_sibling(-1), "row number below 0"),
]


@pytest.mark.parametrize("make", SOUND)
def test_a_sound_certificate_verifies_and_survives_a_file(make, tmp_path):
    certificate = from_json(make(), tmp_path)
    assert pp.verify(certificate) == (math.inf if make is between_integers else make()["bound"])
    certificate.save(tmp_path / "again.json")
    assert pp.Certificate.load(tmp_path / "again.json") == certificate


@pytest.mark.parametrize(("forged", "cause"), FORGED, ids=[cause for _, cause in FORGED])
def test_each_rule_of_version_2_stops_a_forgery(forged, cause, tmp_path):
    with pytest.raises(pp.CertificateError, match=cause):
        pp.verify(from_json(forged, tmp_path))


def test_a_bound_that_is_rounded_up_is_the_least_value_at_integers():
    generator, variables = random.Random(0), (data.Variable("x", -9, 9, True),)
    for _ in range(100):
        a, b, end = (Fraction(generator.randint(1, 12), generator.randint(1, 4)) for _ in "abc")
        sign, row = generator.choice([1, -1]), data.Constraint("c", False, {(0,): 1, (): 4 - end})
        claim = variables, sign < 0, {(0,): sign * a, (): sign * b}, (row,), (), ()
        leaf = data.Leaf(0, data.Sum(products=(data.Product(a, 0),)))
        tree, least = data.Tree((data.Node((), leaf),)), a * math.ceil(end - 4) + b
        check(data.Statement(*claim, sign * least), tree)
        with pytest.raises(pp.CertificateError, match="does not prove its bound"):
            check(data.Statement(*claim, sign * (least + Fraction(1, 10**9))), tree)


def test_a_deep_tree_needs_no_recursion_and_reports_its_progress(tmp_path):
    nodes = [node for i in range(3000) for node in ({"split": [0, i, i + 1]}, INTERVALS)]
    deep = document([variable("x", 0, None, True)], ONLY_X, 0, [*nodes, INTERVALS])
    certificate, shares = from_json(deep, tmp_path), []
    assert pp.verify(certificate, max_work=1, progress=shares.append) == 0
    assert shares == sorted(set(shares)) and 100 < len(shares) <= 1001 and shares[-1] == 1
    assert "leaves: 3001" in repr(certificate)
    with pytest.raises(pp.CertificateError, match=r"no single identity.* 3001 leaves"):
        certificate.to_sympy()
    with pytest.raises(pp.PatternsError, match="progress must be"):
        pp.verify(certificate, progress=True)


def _tower(height):
    """Squares of squares of x + 1, with a form of the objective that is far from it."""
    variables = [variable(f"x{i}", 0, 1) for i in range(height + 1)]
    squares = [("polynomial", [[[1, [i, i]], [1, []]]]) for i in range(height)]
    return document(variables, [[1, [height]]], 0, [INTERVALS], (), squares, [ONLY_X])


_WIDE = [variable(f"x{i}", 0, 1) for i in range(8000)]
_HUGE_SPLIT = {"split": [0, *["1/0x" + "f" * 100_000] * 2]}
COSTLY = {
    "a tower of definitions": _tower(60),
    "a long enclosure": exponential(line=[1] * 20_000),
    "a power of a huge split": document(
        _WIDE[:1], [[1, [0] * 50]], 0, [_HUGE_SPLIT, INTERVALS, INTERVALS]
    ),
    "a monomial in all variables": document(
        _WIDE, [], 0, [after(["row", 0, [[X, ">=", 0.5]]])], [[[1, list(range(8000))]]]
    ),
}


@pytest.mark.parametrize("kind", COSTLY)
def test_costly_steps_are_refused(kind, tmp_path):
    with pytest.raises(pp.CertificateError, match="far more work"):
        pp.verify(from_json(COSTLY[kind], tmp_path), max_work=50_000)


ENDS = [-math.inf, -2, -1, 0, 0, 1, 2, math.inf]
GRID = [Fraction(n, d) for n in (-40, -4, -3, -2, -1, 0, 1, 2, 3, 4, 40) for d in (1, 2)]
VALUES = {
    "quotient": lambda x, y: x / y if y else None,
    "abs": lambda x, y: abs(y),
    "power": lambda x, y: y**-2 if y else None,
}


def _random_claim(generator):
    """A box in x, y and z, a definition of z or a row in x and y, and a step from that."""
    variables = []
    for name in "xyz":
        lower, upper = sorted(generator.sample(ENDS, 2))
        variables.append(data.Variable(name, lower, upper, generator.random() < 0.2))
    limit = data.Limit((generator.randrange(3),), generator.random() < 0.5, generator.choice(GRID))
    bounds = (limit,) if generator.random() < 0.9 else ()
    statement = data.Statement(tuple(variables), False, {}, (), (), (), -math.inf)
    if operation := generator.choice([None, None, "quotient", *VALUES]):
        arguments = ({(0,): 1},) * (operation == "quotient") + ({(1,): 1},)
        definition = data.Definition(2, operation, arguments, -2 if operation == "power" else None)
        return statement._replace(definitions=(definition,)), data.ByDefinition(2, bounds)
    monomials = generator.sample([(), (0,), (1,), (0, 0), (0, 1), (0, 1, 1), (1, 1, 1)], 2)
    body = {monomial: generator.choice([-2, -1, 1, 2]) for monomial in monomials}
    row = data.Constraint("c", generator.random() < 0.3, body)
    return statement._replace(constraints=(row,)), data.ByRow(0, bounds)


def _points(statement):
    def allows(v, value):
        _, lower, upper, integer = statement.variables[v]
        return lower <= value <= upper and (value.denominator == 1 or not integer)

    for x, y in itertools.product(*({a for a in GRID if allows(v, a)} for v in (0, 1))):
        for _, operation, _, _ in statement.definitions:
            if (z := VALUES[operation](x, y)) is not None and allows(2, z):
                yield x, y, z
        for _, equality, body in statement.constraints:
            g = sum(c * math.prod((x, y)[v] for v in monomial) for monomial, c in body.items())
            if g == 0 or (g > 0 and not equality):
                yield from ((x, y, z) for z in (-2, 0, 2) if allows(2, z))


def test_a_step_that_is_accepted_loses_no_point():
    generator, accepted = random.Random(0), 0
    for _ in range(2500):
        statement, step = _random_claim(generator)
        if any(
            end >= statement.variables[v].upper if upper else end <= statement.variables[v].lower
            for (v,), upper, end in step.bounds
        ):
            continue
        try:
            check(statement, data.Tree((data.Node((step,), None),)))
        except pp.CertificateError:
            continue
        accepted += 1
        for point in _points(statement):
            ((v,), upper, end), *_ = step.bounds or pytest.fail(f"{statement} has {point}")
            assert point[v] <= end if upper else point[v] >= end, (statement, step, point)
    assert accepted > 200
