"""Small models whose certificates hold every kind of term, with their optima."""

import copy
import json
import math
from fractions import Fraction

import pyomo.environ as pyo

import pyomo_patterns as pp


def build(objective, x=(0, 1), y=(0, 1), constraints=lambda x, y: (), domain=pyo.Reals, **sense):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x, domain=domain), pyo.Var(bounds=y, domain=domain)
    m.o = pyo.Objective(expr=objective(m.x, m.y), **sense)
    m.c = pyo.ConstraintList()
    for relation in constraints(m.x, m.y):
        m.c.add(relation)
    return m


FREE, BOTH = (None, None), (-2, 2)

CASES = {
    "chain": (
        lambda: build(lambda x, y: x**4 - 2 * x**2 + x * y / 3, BOTH, (0, 0)),
        ["chain"],
        -1,
    ),
    "maximum": (
        lambda: build(
            lambda x, y: x * y, constraints=lambda x, y: [x + y == 1], sense=pyo.maximize
        ),
        ["moment"],
        Fraction(1, 4),
    ),
    "circuit": (
        lambda: build(lambda x, y: x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, BOTH, BOTH),
        ["circuit"],
        0,
    ),
    "ball": (
        lambda: build(
            lambda x, y: x * y, FREE, FREE, lambda x, y: [(x - 1) ** 2 + (y - 2) ** 2 <= 1]
        ),
        ["multilinear"],
        0,
    ),
    "binary": (
        lambda: build(lambda x, y: 3 * x**2 * y - x**3 - 2 * y, domain=pyo.Binary),
        ["multilinear"],
        -2,
    ),
    "integer": (
        lambda: build(
            lambda x, y: x * y, FREE, (-1.5, 1.5), lambda x, y: [x**2 <= 5], domain=pyo.Integers
        ),
        ["multilinear"],
        -2,
    ),
    "free": (
        lambda: build(lambda x, y: y, BOTH, FREE, lambda x, y: [3 * y >= x**2 - 2 * x - 2]),
        ["chain"],
        -1,
    ),
    "infeasible": (
        lambda: build(lambda x, y: x, constraints=lambda x, y: [x * y >= 0.6, x + y <= 1]),
        ["multilinear"],
        math.inf,
    ),
}
"""A function that builds the model, the patterns, and the optimum, which they attain."""


def as_json(certificate, folder):
    """The file's content without its checksum, so that the checker has to find any fault."""
    certificate.save(folder / "saved.json")
    document = json.loads((folder / "saved.json").read_text())
    del document["sha256"]
    return document


def stored(path):
    """As `as_json`, for a file of any version."""
    return {key: value for key, value in json.loads(path.read_text()).items() if key != "sha256"}


def from_json(document, folder):
    (folder / "edited.json").write_text(json.dumps(document))
    return pp.Certificate.load(folder / "edited.json")


def places(value, path=()):
    """Each value in a document, with the keys that lead to it."""
    if path:
        yield path, value
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*path, key))


def edited(document, path, value):
    changed = copy.copy(document)
    changed[path[0]] = edited(document[path[0]], path[1:], value) if path[1:] else value
    return changed
