"""Models and solvers that the tests of the separator and the conic relaxation share."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_patterns as pp
from benchmarks.instances import dense, to_model

FAMILY = "ML+AC+CH+SC"
REFERENCES = json.loads((Path(__file__).parents[1] / "data/relaxation_values.json").read_text())


def relaxed(model, patterns=FAMILY, cuts="none", **options):
    pyo.TransformationFactory("polypat.relax").apply_to(
        model, patterns=patterns, cuts=cuts, **options
    )
    return model


def need(name):
    if name not in pyo.SolverFactory or not pyo.SolverFactory(name).available(False):
        pytest.skip(f"{name} is not available")
    return name


def plain():
    return to_model(dense(2, 5, (-1, 1), seed=3))


def constrained(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(bounds=(-1, 2))
    m.y = y = pyo.Var(bounds=(0.5, 3))
    m.objective = pyo.Objective(expr=x**4 - x**2 * y + y**2 / 3 - x * y + 7, sense=sense)
    m.disc = pyo.Constraint(expr=x**2 + y**2 <= 5)
    m.line = pyo.Constraint(expr=pyo.inequality(0.75, x + y, 2.5))
    return m


def mixed_integer():
    """Convex and separable, so that chains lose nothing at an integer point."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), domain=pyo.Integers, bounds=(-3, 3))
    centres = [0.4, -1.3, 1.7]
    m.objective = pyo.Objective(expr=sum((m.n[i] - c) ** 2 for i, c in enumerate(centres)))
    m.total = pyo.Constraint(expr=sum(m.n.values()) == 2)
    return m


MIXED_INTEGER_OPTIMUM = 0.6**2 + 0.3**2 + 0.3**2


@dataclass(frozen=True)
class Arrow(pp.Pattern):
    """A user's own type."""

    def describe(self):
        return (pp.Localizer(((), (0,), (1,))), pp.Localizer(((), (0,)), upper=(1,)))


PATTERN_TYPES = {
    **{
        name: lambda m, name=name: name
        for name in ["singleton", "multilinear", "chain", "shifted_chain", "submonoid", "moment"]
    },
    "bound_factor": lambda m: "bound_factor",
    "expression_tree": lambda m: "expression_tree",
    "auto": lambda m: "auto",
    "constraint_products": lambda m: [pp.Moment(order=2), "constraint_products"],
    "circuit": lambda m: [
        pp.Circuit([m.x**2 * m.y, m.x**4, m.y**2]),
        pp.Circuit([m.x * m.y, 1, m.x**4, m.y**2]),
    ],
    "shifted": lambda m: [pp.Shifted(pp.Chain(m.x, 4), by=m.y), "axis_chain"],
    "linked": lambda m: pp.Shifted(pp.Chain(m.x, 4), by=m.y, linked=True),
    "own": lambda m: [Arrow([m.x, m.y]), "axis_chain"],
}


def feasible_grid(model, points=41):
    """Set x and y of `constrained` to each feasible point of a grid in turn."""
    for x in np.linspace(*model.x.bounds, points).tolist():
        for y in np.linspace(*model.y.bounds, points).tolist():
            if x**2 + y**2 <= 5 and 0.75 <= x + y <= 2.5:
                model.x.value, model.y.value = x, y
                yield x, y
