"""Seeded small models with the structure that each kind of cut or reduction looks for.

A statement gives the objective and then rows that must be nonnegative. It works on Pyomo's
variables and on NumPy's arrays alike, so samples judge it without any of our code.
"""

import itertools
import random
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo


class Case(NamedTuple):
    statement: object
    boxes: list
    integer: range

    def model(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.boxes)), bounds=lambda _, i: self.boxes[i])
        for i in self.integer:
            m.x[i].domain = pyo.Integers
        objective, *rows = self.statement(list(m.x.values()), pyo)
        m.cost = pyo.Objective(expr=objective)
        m.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i] >= 0)
        return m

    def samples(self, count, lower=None, upper=None):
        """Feasible points of a box, many of them on its faces, and their values."""
        lower, upper = np.array(self.boxes, float).T if lower is None else (lower, upper)
        shares = np.random.default_rng(0).uniform(-0.2, 1.2, (count, len(lower)))
        points = (lower + shares * (upper - lower)).clip(lower, upper)
        points[:, self.integer] = points[:, self.integer].round()
        with np.errstate(all="ignore"):
            values, *rows = self.statement(points.T, np)
            feasible = np.isfinite(values) & np.all(
                [row >= 0 for row in [1 + 0 * values, *rows]], 0
            )
        return points[feasible], values[feasible]


def numbers(rng, count, low, high):
    return [round(rng.uniform(low, high), 2) for _ in range(count)]


def dot(weights, terms):
    return sum(weight * term for weight, term in zip(weights, terms, strict=True))


def fixed_charges(rng):
    """Flows that binaries switch on through loose big-M rows."""
    n = 4
    costs, charges, sizes = numbers(rng, n, 0.5, 2), numbers(rng, n, 2, 9), numbers(rng, n, 2, 6)
    yields, demand, loss = numbers(rng, n, 0.6, 1.4), rng.uniform(2, 5), rng.choice([0, 0.1])

    def statement(x, lib):
        on, flow = x[:n], x[n:]
        yield dot(charges, on) + dot(costs, flow) + loss * flow[0] * flow[1]
        yield dot(yields, flow) - demand
        yield from (sizes[i] * on[i] - flow[i] for i in range(n))
        yield flow[2] - flow[3] + 100 * (1 - on[0]) - 0.5

    return Case(statement, [(0, 1)] * n + [(0, 7)] * n, range(n))


def knapsacks(rng):
    n = 6
    gains, rows = numbers(rng, n, 1, 9), [numbers(rng, n, 0.5, 7) for _ in range(3)]

    def statement(x, lib):
        yield x[0] * x[1] - dot(gains, x)
        yield from (round(1.3 * sum(row), 1) - dot(row, x) for row in rows)

    return Case(statement, [(0, 3)] * (n - 1) + [(0, 2.5)], range(n - 1))


def sparse_cut(rng):
    n = 12
    edges = [(i, (i + step) % n) for i in range(n) for step in (1, 5)]
    weights = numbers(rng, len(edges), -1, 1)

    def statement(x, lib):
        yield dot(weights, [x[a] + x[b] - 2 * x[a] * x[b] for a, b in edges])
        yield n - 1 - sum(x)

    return Case(statement, [(0, 1)] * n, range(n))


def dense_quadratic(rng):
    n = 6
    pairs = list(itertools.combinations_with_replacement(range(n), 2))
    weights, ends = numbers(rng, len(pairs), -1, 1), numbers(rng, n, -2, 0.5)

    def statement(x, lib):
        yield dot(weights, [x[a] * x[b] for a, b in pairs])
        yield 4 - sum(x)

    return Case(statement, [(end, end + 2.3) for end in ends], range(0))


def least_squares(rng):
    n = 4
    rows = [numbers(rng, n + 1, -2, 2) for _ in range(n + 1)]

    def statement(x, lib):
        yield sum((dot(row[:n], x) - 3 * row[n]) ** 2 for row in rows) + 0.3 * x[0] ** 2
        yield 30.5 - sum(v**2 for v in x)

    return Case(statement, [(-4, 5)] * n, range(n - 1))


def cones(rng):
    a, costs = numbers(rng, 4, 0.3, 2), numbers(rng, 5, 0.2, 2)

    def statement(x, lib):
        yield dot(costs, [x[0], x[1], x[2], -x[3], x[4]])
        yield x[0] * x[1] - a[0] - a[1] * x[3] ** 2
        yield x[2] ** 2 - a[2] * x[3] ** 2 - x[4] ** 2
        yield x[0] + x[2] - lib.sqrt(a[3] * x[4] ** 2 + (x[3] - 1) ** 2)

    return Case(statement, [(0, 6)] * 3 + [(-2, 3)] * 2, range(0))


def signomials(rng):
    n = 4
    costs, down = numbers(rng, n, 0.3, 2), numbers(rng, n, -1.5, -0.1)
    up, mixed = numbers(rng, n, 0.05, 0.4), numbers(rng, n, -1, 1.5)

    def product(x, powers):
        return x[0] ** powers[0] * x[1] ** powers[1] * x[2] ** powers[2] * x[3] ** powers[3]

    def statement(x, lib):
        yield dot(costs, x) + 5 * product(x, down) + 0.2 * product(x, mixed)
        yield product(x, up) - 1.3
        yield 4 - x[1] / (x[2] * x[3])

    return Case(statement, [(1, 6)] + [(0.2, 5)] * 3, range(1))


def functions(rng):
    a = numbers(rng, 6, 0.5, 2)

    def statement(x, lib):
        yield a[0] * lib.sin(3 * x[1]) * x[2] + lib.exp(a[1] * x[2] - x[0]) - lib.log(x[1] + x[0])
        yield a[2] + lib.cos(x[1] * x[2]) - a[3] * x[1] / (1 + x[2] ** 2)
        yield a[4] + lib.tanh(x[2]) - abs(x[0] - a[5])

    return Case(statement, [(0, 3), (0, 4), (-2, 2)], range(1))


def hidden_convexity(rng):
    a = numbers(rng, 6, 0.5, 2)

    def statement(x, lib):
        spread = lib.log(lib.exp(a[0] * x[0] - x[1]) + lib.exp(x[1] - x[2]) + a[1])
        yield spread + (x[0] - a[2]) ** 2 / x[2] - a[3] * x[2] * lib.log(1 + x[1] / x[2]) + x[1]
        yield 3 + a[4] - lib.sqrt(1 + (x[0] - x[1]) ** 2 + a[5] * x[2] ** 2)

    return Case(statement, [(-2, 3), (0, 4), (0.2, 3)], range(0))


def switched_units(rng):
    costs, bends = numbers(rng, 3, 1, 3), numbers(rng, 3, 0.5, 2)

    def statement(x, lib):
        on, load = x[:3], x[3:]
        yield dot(costs, on) + dot(bends, [load[0] ** 2, load[1] ** 2, lib.exp(load[2])]) - costs[1]
        yield load[0] + 2 * lib.log(1 + load[1]) + load[2] - 2
        yield from (4 * on[0] - load[0], 4 * on[1] - load[1], 4 * on[2] - load[2])

    return Case(statement, [(0, 1)] * 3 + [(0, 4)] * 3, range(3))


def polar_flow(rng):
    a = numbers(rng, 4, 0.5, 2)

    def statement(x, lib):
        v, w, t = x
        c, s = v * w * lib.cos(t), v * w * lib.sin(t)
        yield a[0] * (v**2 + w**2) - 2 * a[1] * c - a[2] * s - lib.cos(t) - a[3] * lib.sin(t)
        yield s + v**2 - c - 0.2

    return Case(statement, [(0.8, 1.2), (0.8, 1.2), (-3, 3)], range(0))


FAMILIES = {
    fixed_charges: {"implied bound cuts", "MIR cuts"},
    knapsacks: {"MIR cuts"},
    sparse_cut: {"cycle cuts"},
    dense_quadratic: {"triangle cuts", "pattern cuts"},
    least_squares: {"chords"},
    cones: {"cone cuts"},
    signomials: {"tangent planes"},
    functions: {"tangents"},
    hidden_convexity: {"tangent planes"},
    switched_units: {"perspective cuts"},
    polar_flow: {"circle cuts"},
}
"""Each with the cuts that it is meant to bring out."""


def case_of(family, seed):
    drawn = family(random.Random(seed))
    return drawn._replace(statement=lambda x, lib: list(drawn.statement(x, lib)))
