"""Problems as plain data, for the benchmarks and the tests.

An instance is a dictionary with the keys name, sense ("min" or "max"), variables (each with
name, lb, ub and type "C", "I" or "B"), objective and constraints (each with lb, ub and terms).
A polynomial is a list of terms ``[coefficient, [[variable number, power], ...]]``. The public
instances are not a part of the project. Their folder has a file ``bounded/<name>.json`` for each,
with the further key best_known, and an ``index.csv`` with the columns name, folder, family,
headline ("True" or "False"), variables and constraints.
"""

import csv
import json
import os
from collections import Counter
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

PUBLIC = Path(os.environ.get("POLYPAT_INSTANCES", Path(__file__).parents[2] / "shared/instances"))

_DOMAINS = {"C": pyo.Reals, "I": pyo.Integers, "B": pyo.Binary}


def public_index():
    """The rows of index.csv for the instances whose nonlinear variables have bounds."""
    index = PUBLIC / "index.csv"
    if not index.exists():
        raise SystemExit(f"No {index}. Set POLYPAT_INSTANCES to the folder of public instances.")
    with index.open(newline="") as file:
        return [row for row in csv.DictReader(file) if row["folder"] == "bounded"]


def public(name, folder="bounded"):
    return json.loads((PUBLIC / folder / f"{name}.json").read_text())


def on_box(name, monomials, size, box, seed):
    """Coefficients uniform in [-1, 1] on `monomials`, each a tuple of variable numbers."""
    coefficients = np.random.default_rng(seed).uniform(-1, 1, len(monomials)).tolist()
    return {
        "name": name,
        "sense": "min",
        "variables": [
            {"name": f"x{i}", "lb": box[0], "ub": box[1], "type": "C"} for i in range(size)
        ],
        "objective": [
            [coefficient, sorted(map(list, Counter(monomial).items()))]
            for coefficient, monomial in zip(coefficients, monomials, strict=True)
        ],
        "constraints": [],
    }


def dense(size, degree, box=(0, 1), seed=0):
    """All monomials in `size` variables up to `degree`."""
    monomials = [
        m for d in range(degree + 1) for m in combinations_with_replacement(range(size), d)
    ]
    return on_box(f"dense-n{size}-d{degree}", monomials, size, box, seed)


def _drawn(terms, degree, choose_variables, rng):
    monomials = {}
    while len(monomials) < terms:
        factors = rng.choice(choose_variables(), rng.integers(1, degree + 1))
        monomials[tuple(sorted(factors.tolist()))] = None
    return list(monomials)


def sparse(size, degree, terms, box=(0, 1), seed=0, width=3):
    """Random monomials, each in at most `width` of the variables."""
    rng = np.random.default_rng([seed, 1])
    monomials = _drawn(terms, degree, lambda: rng.choice(size, width, replace=False), rng)
    return on_box(f"sparse-n{size}-d{degree}-t{terms}", monomials, size, box, seed)


def banded(terms, degree=6, box=(0, 1), seed=0):
    """Ten terms to a variable, each in three of five neighbouring variables."""
    rng, size = np.random.default_rng([seed, 2]), terms // 10 + 4
    monomials = {}
    while len(monomials) < terms:
        chosen = rng.integers(size - 4) + rng.choice(5, 3, replace=False)
        factors = np.append(chosen, rng.choice(chosen, rng.integers(degree - 2)))
        monomials[tuple(sorted(factors.tolist()))] = None
    return on_box(f"banded-t{terms}", list(monomials), size, box, seed)


def polynomial(terms, x):
    """The value of a polynomial at `x`, which may hold numbers or any tool's variables."""
    total = 0
    for coefficient, factors in terms:
        for variable, power in factors:
            coefficient = coefficient * (x[variable] if power == 1 else x[variable] ** power)
        total += coefficient
    return total


def to_model(instance):
    """A ConcreteModel with the components x, objective and constraints."""
    variables = instance["variables"]
    model = pyo.ConcreteModel(instance["name"])
    model.x = pyo.Var(
        range(len(variables)),
        bounds=lambda _, i: (variables[i]["lb"], variables[i]["ub"]),
        domain=lambda _, i: _DOMAINS[variables[i]["type"]],
    )
    x = list(model.x.values())
    sense = pyo.minimize if instance["sense"] == "min" else pyo.maximize
    model.objective = pyo.Objective(expr=polynomial(instance["objective"], x), sense=sense)
    model.constraints = pyo.ConstraintList()
    for constraint in instance["constraints"]:
        lower, body, upper = constraint["lb"], polynomial(constraint["terms"], x), constraint["ub"]
        model.constraints.add((body, lower) if lower == upper else (lower, body, upper))
    return model


def small_problem(seed):
    """A few variables, some integer, under a few constraints. About one in six is infeasible."""
    rng = np.random.default_rng([seed, 3])
    size, variables = int(rng.integers(1, 6)), []
    for i in range(size):
        kind, lower = rng.choice(list("CCCIB")), int(rng.integers(-3, 2))
        box = (0, 1) if kind == "B" else (lower, lower + int(rng.integers(1, 5)))
        variables.append({"name": f"x{i}", "lb": box[0], "ub": box[1], "type": str(kind)})

    def terms(degree):
        monomials = [
            rng.choice(size, rng.integers(1, degree + 1)) for _ in range(rng.integers(2, 8))
        ]
        return [
            [round(rng.uniform(-2, 2), 2), sorted(map(list, Counter(monomial.tolist()).items()))]
            for monomial in monomials
        ]

    inside = [rng.uniform(v["lb"], v["ub"]) for v in variables]
    inside = [x if v["type"] == "C" else round(x) for x, v in zip(inside, variables, strict=True)]
    constraints = []
    for _ in range(rng.integers(4)):
        body, kind = terms(3), rng.integers(5)
        level = round(polynomial(body, inside) + rng.normal(), 2)
        sides = (level, level) if kind == 0 else (level, None) if kind % 2 else (None, level)
        constraints.append({"lb": sides[0], "ub": sides[1], "terms": body})
    return {
        "name": f"small-{seed}",
        "sense": str(rng.choice(["min", "max"])),
        "variables": variables,
        "objective": terms(int(rng.integers(2, 6))),
        "constraints": constraints,
    }
