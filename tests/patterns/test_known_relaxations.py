"""Patterns against the classical relaxations that they stand for, written out here."""

from itertools import product

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
from relaxing import file_optimum, on_box, relax, relaxed_copy
from scipy import sparse
from scipy.optimize import linprog

import pyomo_patterns as pp


def exponents(degree):
    return [e for e in product(range(degree + 1), repeat=3) if sum(e) <= degree]


def putinar_bound(f, inequalities, equalities, order):
    """The largest c with f - c = sum of g * (sum of squares) + sum of h * (any polynomial).

    A polynomial is a dictionary from exponent vectors to coefficients.
    """
    row = {e: number for number, e in enumerate(exponents(2 * order))}

    def column(polynomial, shift, factor=1.0):
        entries = np.zeros(len(row))
        for e, coefficient in polynomial.items():
            entries[row[tuple(np.add(e, shift))]] = factor * coefficient
        return entries

    free, gram, cones = [column({(0, 0, 0): 1}, 0)], [], [clarabel.ZeroConeT(len(row))]
    for h in equalities:
        free += [column(h, e) for e in exponents(2 * order - max(map(sum, h)))]
    for g in [{(0, 0, 0): 1}, *inequalities]:
        basis = exponents((2 * order - max(map(sum, g))) // 2)
        cones.append(clarabel.PSDTriangleConeT(len(basis)))
        for j, b in enumerate(basis):
            gram += [column(g, np.add(a, b), 1 if a == b else 2**0.5) for a in basis[: j + 1]]
    unit = np.eye(len(free) + len(gram))
    matrix = sparse.csc_matrix(np.vstack([np.transpose(free + gram), -unit[len(free) :]]))
    side = np.append(column(f, 0), np.zeros(len(gram)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(unit.shape), -unit[0], matrix, side, cones, settings
    )
    return -solver.solve().obj_val


def in_pyomo(polynomial, m):
    return sum(c * m.x**i * m.y**j * m.z**k for (i, j, k), c in polynomial.items())


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize(("degree", "order", "seed"), [(2, 1, 3), (2, 1, 5), (3, 2, 0), (4, 2, 1)])
def test_moment_is_dual_to_sums_of_squares(degree, order, seed, constrained):
    rng, boxes = np.random.default_rng(seed), {"x": (-1, 2), "y": (0, 1), "z": (-1.5, 1)}
    f = {e: rng.uniform(-1, 1) for e in exponents(degree)}
    g = {(1, 1, 0): -1, (0, 0, 2): 1, (0, 0, 0): -0.3}
    h = {(2, 0, 0): 1, (0, 1, 1): 1, (0, 0, 0): -0.5}
    m = on_box(**boxes)
    m.cost = pyo.Objective(expr=in_pyomo(f, m))
    if constrained:
        m.g = pyo.Constraint(expr=in_pyomo(g, m) >= 0)
        m.h = pyo.Constraint(expr=in_pyomo(h, m) == 0)
    inequalities = [
        {tuple(2 * unit): -1, tuple(unit): a + b, (0, 0, 0): -a * b}
        for unit, (a, b) in zip(np.eye(3, dtype=int), boxes.values(), strict=True)
    ]
    if order == 1:  # every moment is held to its range too, which matters at this order
        extremes = np.array(list(product(*([*box, 0] for box in boxes.values()))))
        for e in exponents(2)[1:]:
            ends = np.prod(extremes**e, axis=1)
            inequalities += [{e: 1, (0, 0, 0): -min(ends)}, {e: -1, (0, 0, 0): max(ends)}]
    expected = putinar_bound(f, inequalities + [g] * constrained, [h] * constrained, order)
    assert pp.bound(m, patterns=pp.Moment(order=order)).value == pytest.approx(expected, abs=1e-5)


def test_moment_on_cliques_solves_rosenbrock():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(10), bounds=(-2, 2))
    m.cost = pyo.Objective(
        expr=sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(9))
    )
    relax(m, patterns="moment")
    assert [len(pattern.generators) for pattern in pp.relaxation(m).patterns] == [2] * 9
    assert -1e-2 < pp.relaxation(m).bound <= 0


@pytest.mark.parametrize("seed", range(6))
def test_expression_tree_is_mccormick(seed):
    rng = np.random.default_rng(seed)
    ranges = {name: tuple(np.sort(rng.uniform(-2, 2, 2)).tolist()) for name in "xyz"}
    m = on_box(**ranges)
    products = {"xy": ("x", "y"), "yz": ("y", "z"), "xyz": ("xy", "z"), "xxy": ("xx", "y")}
    names = [*"xyz", "xx", *products]
    cost = rng.uniform(-1, 1, len(names)).tolist()
    m.cost = pyo.Objective(
        expr=sum(c * pyo.prod(map(m.component, n)) for c, n in zip(cost, names, strict=True))
    )

    unit = dict(zip(names, np.eye(len(names)), strict=True))
    low, high = ranges["x"]
    ranges["xx"] = (np.clip(0, low, high) ** 2, max(low**2, high**2))
    rows = [(2 * t * unit["x"] - unit["xx"], t * t) for t in np.linspace(low, high, 1000)]
    rows.append((unit["xx"] - (low + high) * unit["x"], -low * high))
    for name, (u, v) in products.items():
        corners = np.outer(ranges[u], ranges[v])
        ranges[name] = corners.min(), corners.max()
        for i, j in product((0, 1), repeat=2):
            a, b, sign = ranges[u][i], ranges[v][j], 1 if i == j else -1
            rows.append((sign * (a * unit[v] + b * unit[u] - unit[name]), sign * a * b))
    expected = linprog(cost, *zip(*rows, strict=True), bounds=[ranges[n] for n in names]).fun
    assert pp.bound(m, patterns="expression_tree").value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("half_width", [1, 2])
def test_a_circuit_proves_motzkin(half_width, tmp_path):
    box = (-half_width, half_width)
    m = on_box(lambda x, y: x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, x=box, y=box)
    by_hand = pp.Circuit([m.x**2 * m.y**2, 1, m.x**4 * m.y**2, m.x**2 * m.y**4])
    for patterns in ("circuit", by_hand):
        assert -1e-6 <= pp.bound(m, patterns=patterns).value <= 0
        written = file_optimum(relaxed_copy(m, patterns=patterns), tmp_path / "m.lp")
        assert written == pytest.approx(0, abs=1e-6)


def test_a_shifted_circuit():
    m = on_box(lambda x, y: y * (x**4 - 4 * x + 3), x=(-2, 2), y=(0, 3))
    circuit = pp.Circuit([m.x, 1, m.x**4])
    assert -1e-5 <= pp.bound(m, patterns=pp.Shifted(circuit, by=m.y)).value <= 0
    with pytest.raises(pp.PatternsError, match="nonnegative"):
        pp.bound(m, patterns=pp.Shifted(circuit, by=m.x))


@pytest.mark.parametrize("equality", [True, False])
def test_constraint_products_close_a_gap(equality):
    """Times x, the constraint gives x y <= x - x^2, which is at most 1/4. McCormick has 1/2."""
    m = on_box(lambda x, y: x * y, pyo.maximize, x=(0, 1), y=(0, 1))
    m.c = pyo.Constraint(expr=(1 if equality else None, m.x + m.y, 1))
    family = ["multilinear", pp.Chain(m.x, 2)]
    assert pp.bound(m, patterns=family).value == pytest.approx(0.5)
    assert pp.bound(m, patterns=[*family, "constraint_products"]).value == pytest.approx(0.25)


def test_products_of_an_equality_are_not_reused_for_an_inequality():
    m = on_box(lambda x, y: x * y + x**2, x=(0.5, 1), y=(0, 1))
    m.c = pyo.Constraint(expr=m.x + m.y == 1)
    earlier = pp.relaxation(relaxed_copy(m, patterns=["ML", "constraint_products"]))
    assert pp.bound(m, patterns=earlier.patterns).value == earlier.bound
    m.c.set_value(m.x + m.y <= 1)
    with pytest.raises(pp.PatternsError, match="does not fit"):
        pp.bound(m, patterns=earlier.patterns)


@pytest.mark.parametrize(
    ("alias", "name"), [("McCormick", "expression_tree"), ("rlt", "bound_factor")]
)
def test_the_classical_names_lead_to_their_patterns(alias, name):
    m = relaxed_copy(on_box(lambda x, y: x**2 * y - x * y, x=(0, 2), y=(-1, 1)), patterns=alias)
    assert {pattern.name for pattern in pp.relaxation(m).patterns} == {name}
