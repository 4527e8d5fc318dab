"""Whatever is done to a certificate, a statement that passes the checker is true."""

import itertools
import json
import math
from fractions import Fraction
from pathlib import Path

import pytest
from certified_models import CASES, edited, from_json, places, stored

import pyomo_patterns as pp

VERSION_1 = Path(__file__).with_name("version1")
GRID = [Fraction(i, 2) for i in range(-6, 9)]


def value(polynomial, point):
    return sum(Fraction(c) * math.prod(point[v] for v in monomial) for c, monomial in polynomial)


def counterexample(document):
    """A feasible point that beats the bound, found by reading the JSON alone."""
    axes = []
    for variable in document["variables"]:
        low, high = variable["lower"], variable["upper"]
        values = {*GRID, *(Fraction(end) for end in (low, high) if end is not None)}
        values = [x for x in values if (low is None or x >= low) and (high is None or x <= high)]
        axes.append([x for x in values if x.denominator == 1 or not variable["integer"]])
    sign, bound = 1 if document["sense"] == "minimize" else -1, document["bound"]
    for point in itertools.product(*axes):
        if bound == "infeasible" or sign * value(document["objective"], point) < sign * bound:
            rows = ((c["relation"], value(c["body"], point)) for c in document["constraints"])
            if all(g == 0 or (g > 0 and relation == ">=") for relation, g in rows):
                return point
    return None


def mutations(item):
    if isinstance(item, bool):
        return [not item]
    if isinstance(item, int | float):
        return {-item, item + 1, item - 1, item / 2, item + 1e-4, item - 1e-4} - {item}
    if isinstance(item, list):
        return [item[1:], item + item[-1:]] if item else []
    swaps = {">=": ["<=", "=="], "<=": [">="], "==": [">="], None: [0, 1]}
    swaps |= {"minimize": ["maximize"], "maximize": ["minimize"]}
    return [] if isinstance(item, dict) else swaps.get(item, [])


def accepted(document, folder):
    try:
        pp.verify(from_json(document, folder))
    except pp.CertificateError:
        return False
    return True


@pytest.mark.parametrize("name", CASES)
def test_no_mutation_proves_a_false_statement(name, tmp_path):
    document = stored(VERSION_1 / f"{name}.json")
    falsehoods = 0
    for path, item in places(document):
        if path[0] in ("sense", "bound", "variables", "objective", "constraints"):
            for mutant in (edited(document, path, other) for other in mutations(item)):
                try:
                    certificate = from_json(mutant, tmp_path)
                except pp.CertificateError:
                    continue
                if point := counterexample(mutant):
                    falsehoods += 1
                    with pytest.raises(pp.CertificateError):
                        pp.verify(certificate)
                        pytest.fail(f"{path} was accepted, but fails at {point}")
    assert falsehoods > 0


@pytest.mark.parametrize("name", [name for name in CASES if name != "infeasible"])
def test_no_change_to_the_proof_supports_a_bound_beyond_the_optimum(name, tmp_path):
    document = stored(VERSION_1 / f"{name}.json")
    sign = 1 if document["sense"] == "minimize" else -1
    assert not accepted(document | {"bound": "infeasible"}, tmp_path)
    document["bound"] = str(CASES[name][2] + sign * Fraction(1, 10**30))
    assert not accepted(document, tmp_path)
    for path, item in places(document):
        if path[0] in ("steps", "box", "sum"):
            for other in mutations(item):
                assert not accepted(edited(document, path, other), tmp_path), (path, other)


def forgery(**fields):
    """min x on [-1, 1], with the false bound 0 unless `fields` say otherwise."""
    variable = {"name": "x", "lower": -1, "upper": 1, "integer": False}
    document = json.loads((VERSION_1 / "by_hand.json").read_text())
    plain = {"bound": 0, "variables": [variable], "objective": [[1, [0]]], "constraints": []}
    return document | plain | {"steps": [], "box": [[-1, 1, 0, 1]], "sum": {}} | fields


def row(*body):
    return [{"name": "c", "relation": ">=", "body": list(body)}]


def step(*bounds):
    return [{"sum": {"products": [[1, 0, []]]}, "bounds": list(bounds)}]


X, SQUARE, FOURTH = [0], [0, 0], [0, 0, 0, 0]
POSITIVE = {"steps": step([X, ">=", 0]), "box": [[0, 1, 0, 1]]}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sum": {"products": [[-1, None, []]]}}, "weight is negative"),
        ({"sum": {"factors": [[X, ">=", 0]], "products": [[1, None, [0]]]}}, "factor is negative"),
        ({"constraints": row([-1, X]), "sum": {"multiples": [[0, [[-1, []]]]]}}, "as an equality"),
        ({"box": [[0, 1, 0, 1]]}, "narrower"),
        ({"box": [[-1, 1, 0, 0]]}, "radius"),
        ({"box": [[-1, 1, 0, -1]]}, "radius"),
        ({"box": []}, "lacks a box"),
        ({"objective": [[1, SQUARE], [-1, X]]}, "does not prove its bound"),
        ({"sum": {"means": [[[X], [1], [1], X, 0]]}}, "negative part"),
        ({"sum": {"means": [[[[]], [1], [1], X, -1]]}}, "mean is off"),
        ({"sum": {"means": [[[[], SQUARE], [1, 1], [1, 1], X, 2.000001]]}}, "too large"),
        ({"sum": {"means": [[[[], SQUARE], [1, 0], [1, 1], [], -1]]}}, "negative part"),
        ({"sum": {"means": [[[], [], [], X, 1]]}}, "incomplete"),
        ({"sum": {"products": [[1, None, [], [[], X], [[1]]]]}}, "wrong length"),
        ({"bound": "infeasible"}, "does not prove infeasibility"),
        # In each of these rows, 0 is attained beyond the bound that is claimed.
        ({"constraints": row(), **POSITIVE}, "bound of x is not proven"),
        ({"constraints": row([-1, []], [1, SQUARE]), **POSITIVE}, "bound of x is not proven"),
        ({"constraints": row([-1, FOURTH]), "steps": step([X, ">=", 0.5])}, "x is not proven"),
        (
            {"constraints": row([-1, []], [1, SQUARE]), "steps": step([X, ">=", 1])},
            "x is not proven",
        ),
        ({"constraints": row([1, X]), "steps": step([X, ">=", 1e-300])}, "x is not proven"),
        ({"steps": step([X, ">=", 0])}, "row number below 0"),
    ],
)
def test_each_rule_stops_a_forgery(fields, cause, tmp_path):
    with pytest.raises(pp.CertificateError, match=cause):
        pp.verify(from_json(forgery(**fields), tmp_path))


def test_the_forgeries_start_from_a_sound_certificate(tmp_path):
    assert accepted(forgery(bound=-1), tmp_path)
    assert accepted(forgery(constraints=row([1, X]), **POSITIVE), tmp_path)
    assert accepted(
        forgery(bound=-5, sum={"means": [[[[], SQUARE], [1, 1], [1, 1], X, 2]]}), tmp_path
    )


def test_an_integer_is_bounded_only_up_to_the_next_integer(tmp_path):
    whole = [{"name": "x", "lower": -1, "upper": 1, "integer": True}]
    assert accepted(
        forgery(variables=whole, constraints=row([1, X], [0.9, []]), **POSITIVE), tmp_path
    )
    assert not accepted(
        forgery(variables=whole, constraints=row([1, X], [1, []]), **POSITIVE), tmp_path
    )


def test_only_a_binary_is_its_own_square(tmp_path):
    for lower, integer, holds in ((0, True, True), (0, False, False), (-1, True, False)):
        variables = [{"name": "x", "lower": lower, "upper": 1, "integer": integer}]
        objective = [[1, SQUARE], [-1, X]] if lower == 0 else [[-1, SQUARE], [1, X]]
        document = forgery(variables=variables, objective=objective, box=[[lower, 1, 0, 1]])
        assert accepted(document, tmp_path) == holds
