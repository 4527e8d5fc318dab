"""Models whose LPs are hard to write well, and random ones that test a solver's tolerances."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

from benchmarks.instances import polynomial, small_problem
from examples import power_flow


def alkylation():
    """The profit of an alkylation unit, with its two denominators cleared."""
    m = pyo.ConcreteModel()
    box = {
        "olefin": (10, 2000),
        "recycle": (0, 16000),
        "acid": (0, 120),
        "product": (0, 5000),
        "makeup": (0, 2000),
        "strength": (85, 93),
        "octane": (90, 95),
        "ratio": (3, 12),
        "dilution": (1.2, 4),
        "rating": (145, 162),
    }
    m.v = pyo.Var(list(box), bounds=box)
    olefin, recycle, acid, product, makeup, strength, octane, r, dilution, rating = m.v.values()
    m.rows = pyo.ConstraintList()
    m.rows.add(product == olefin * (1.12 + 0.13167 * r - 0.00667 * r**2))
    m.rows.add(acid * (98 - strength) == 0.001 * product * dilution * strength)
    m.rows.add(octane == 57.425 + 1.098 * r - 0.038 * r**2 + 0.325 * strength)
    m.rows.add(r * olefin == recycle + makeup)
    m.rows.add(makeup == 1.22 * product - olefin)
    m.rows.add(dilution == 35.82 - 0.222 * rating)
    m.rows.add(rating == 3 * octane - 133)
    spent = 5.04 * olefin + 0.035 * recycle + 10 * acid + 3.36 * makeup
    m.profit = pyo.Objective(expr=0.063 * product * octane - spent, sense=pyo.maximize)
    return m


def valley(reach):
    """A quartic valley in epigraph form. Its terms grow to ``100 * reach**4``."""
    m = pyo.ConcreteModel()
    m.a = pyo.Var(bounds=(0, reach))
    m.b = pyo.Var(bounds=(0, None))
    m.level = pyo.Var()
    m.total = pyo.Constraint(expr=m.a + m.b >= 5)
    m.cap = pyo.Constraint(expr=m.b <= 3)
    m.above = pyo.Constraint(expr=100 * (m.a**2 - m.b) ** 2 + (m.b - 1) ** 2 <= m.level)
    m.cost = pyo.Objective(expr=m.level)
    return m


def narrow_cubic():
    """An equation on a narrow box far from 0, which leaves one value for x."""
    m = pyo.ConcreteModel()
    m.n = n = pyo.Var(bounds=(-1, 2), domain=pyo.Integers)
    m.x = x = pyo.Var(bounds=(-64, -63.75))
    m.cost = pyo.Objective(expr=2.25 * n + 0.25 * n**2 + 0.5 * n * x, sense=pyo.maximize)
    m.level = pyo.Constraint(expr=-0.75 * x**2 - 7 * x - 2 * x**3 == 516325.78692626953)
    return m


CASES = {
    "power flow": (power_flow.power_flow, power_flow.BEST_KNOWN),
    "alkylation": (alkylation, 1161.3366023684166),
    "valley to 1e3": (partial(valley, 1e3), 104),
    "valley to 1e6": (partial(valley, 1e6), 104),
    "narrow cubic": (narrow_cubic, 29.890625),
}
"""How to build each, and its best known value."""


def awkward_problem(seed):
    """A `small_problem`. For an odd seed it gets boxes that are narrow, wide or far from 0, and
    constraints that pass through a point of the box, which makes it feasible."""
    instance = small_problem(seed)
    if seed % 2 == 0:
        return instance
    rng, point = np.random.default_rng([seed, 4]), []
    for variable in instance["variables"]:
        if variable["type"] != "C":
            point.append(int(rng.integers(variable["lb"], variable["ub"] + 1)))
            continue
        lower = float(rng.choice([-64, -8, -1, 0, 0.5, 16]))
        width = float(rng.choice([0.25, 1, 4, 32]))
        variable.update(lb=lower, ub=lower + width)
        point.append(lower + width * int(rng.integers(33)) / 32)
    for constraint in instance["constraints"]:
        constraint["terms"] = [[round(4 * c) / 4 or 1, m] for c, m in constraint["terms"]]
        level = polynomial(constraint["terms"], point)
        both = rng.random() < 0.3
        for side in ("lb", "ub"):
            constraint[side] = level if both or constraint[side] is not None else None
    return instance
