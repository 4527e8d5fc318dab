"""Each local method on problems with published optima, and the derivatives that they use."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from point_models import FREE, POSITIVE, graph_of
from pyomo.environ import exp, log, sin, sqrt

from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.backends import uno
from pyomo_patterns.backends.interior_point import InteriorPoint
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.points import linear_steps
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.points.scaled import ScaledProgram

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `solve` silences NumPy

METHODS = pytest.mark.parametrize("method", ["sqp", "interior", "linear", "soft", "firm"])
PENALTIES = {"soft": 30.0, "firm": 1e3}
ELASTIC = pytest.mark.parametrize("method", PENALTIES)


def hs071(a, b, c, d):
    return [a * d * (a + b + c) + c, a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40]


def hs007(x, y):
    return [log(1 + x**2) - y, (1 + x**2) ** 2 + y**2 == 4]


def hs034(x, y, z):
    return [-x, y >= exp(x), z >= exp(y)]


# Hock and Schittkowski's problems, with their boxes, starts and optima.
PROBLEMS = [
    (hs071, [(1, 5)] * 4, [1, 5, 5, 1], 17.0140173),
    (hs007, [FREE] * 2, [2, 2], -np.sqrt(3)),
    (hs034, [(0, 100), (0, 100), (0, 10)], [0, 1.05, 2.9], -np.log(np.log(10))),
]


def program_of(statement, boxes, start):
    search = LocalSearch(graph_of(statement, *boxes))
    start = search.judge.complete(np.array(start, float))
    return search, ScaledProgram(search.smooth, search.smooth.within(search.box), start)


def run(method, program, deadline=NEVER):
    origin = np.zeros(len(program.lower))
    if method == "linear":
        return linear_steps.solve(program, origin, 100, deadline)[0]
    if method in PENALTIES:
        return InteriorPoint(program, PENALTIES[method]).solve(origin, 200, deadline, np.inf)
    pytest.importorskip("unopy")
    return uno.solve(program, origin, method, 100, deadline)


@METHODS
@pytest.mark.parametrize(("statement", "boxes", "start", "optimum"), PROBLEMS)
def test_a_method_reaches_the_optimum_in_silence(method, statement, boxes, start, optimum, capfd):
    search, program = program_of(statement, boxes, start)
    assert search.consider(program.point(run(method, program).z))
    assert search.best.value == pytest.approx(optimum, rel=1e-5)
    assert capfd.readouterr() == ("", "")


@METHODS
def test_a_method_stops_at_the_deadline(method):
    found = run(method, program_of(*PROBLEMS[0][:3])[1], Deadline.after(0))
    assert found.iterations <= 2
    assert not found.converged


@ELASTIC
def test_elastic_rows_may_repeat_each_other_and_leave_no_interior(method):
    def statement(x, y):
        return [(x - 2) ** 2 + (y - 1) ** 2, x * y == 0, 2 * x * y == 0, x + y >= 1]

    search, program = program_of(statement, [(0, 5)] * 2, [3, 0.5])
    assert search.consider(program.point(run(method, program).z))
    assert search.best.value == pytest.approx(1, abs=1e-6)


@ELASTIC
def test_the_penalty_grows_until_it_outweighs_a_large_multiplier(method):
    def statement(x, y):
        return [-x, 1e-4 * x + y**2 + y <= 1e-4, y - 1e-9 * x**2 >= 0]

    search, program = program_of(statement, [(0, 1e6), (-0.4, 1)], [0.5, 0.5])
    assert search.consider(program.point(run(method, program).z))
    assert search.best.value == pytest.approx(-1, rel=1e-4)


@ELASTIC
def test_a_start_beside_a_kink_does_not_run_away(method):
    """The steep root gets a small scale there, so that violating its row seems to pay."""

    def statement(x, y):
        corners = [(0, 0), (2, 0), (1, np.sqrt(3))]
        return [sum(sqrt((x - a) ** 2 + (y - b) ** 2) for a, b in corners)]

    search, program = program_of(statement, [FREE] * 2, [1e-5, 1e-5])
    assert search.consider(program.point(run(method, program).z))
    assert search.best.value == pytest.approx(2 * np.sqrt(3))


@ELASTIC
def test_a_solve_without_a_point_ends_early_at_the_least_violation(method):
    def statement(x, y, z):
        return [x, x**2 + y**2 + z**2 <= 1, x + y + z >= 1.8]

    _, program = program_of(statement, [FREE] * 3, [0.3, 0.1, 0])
    found = run(method, program)
    assert not found.converged
    assert found.iterations < 80
    assert program.point(found.z) == pytest.approx([0.59] * 3, abs=0.02)


def test_a_descent_from_the_centre_of_a_sphere_reaches_thomsons_optimum():
    def statement(*x):
        points = [x[k : k + 3] for k in range(0, len(x), 3)]
        energy = sum(
            1 / sqrt(sum((a - b) ** 2 for a, b in zip(p, q, strict=True)))
            for p, q in combinations(points, 2)
        )
        return [energy, *(sum(a**2 for a in p) == 1 for p in points)]

    search = LocalSearch(graph_of(statement, *[(-1, 1)] * 36))
    assert search.descend(np.zeros(search.problem.size))
    assert search.best.value == pytest.approx(49.165253058)


def test_derivatives_agree_with_differences():
    def statement(x, y, z):
        return [x * exp(y * z) + sqrt(x + z), sin(x * y) / z >= -3, (x - 2 * y) ** 3 * z == 1]

    program, random = (
        program_of(statement, [(0.5, 2)] * 3, [1, 1.2, 0.7])[1],
        np.random.default_rng(0),
    )
    size, count = len(program.lower), len(program.equality)
    z, weights = random.uniform(0, 0.05, size), random.normal(size=count)

    def jacobian(z):
        dense = np.zeros((count, size))
        np.add.at(dense, program.jacobian, program.slopes(z))
        return dense

    def differences(function):
        return np.array([function(z + h) - function(z - h) for h in 1e-6 * np.eye(size)]).T / 2e-6

    hessian = np.zeros((size, size))
    np.add.at(hessian, program.hessian, program.curvatures(z, weights))
    assert jacobian(z) == pytest.approx(differences(program.values), abs=1e-7)
    assert hessian == pytest.approx(np.tril(differences(lambda z: weights @ jacobian(z))), abs=1e-7)


def test_a_long_chain_of_equations_is_solved():
    """x[i+1] = x[i]^2 / 2 + 1/4 tends to 1 - sqrt(1/2), wherever in [0, 1] it starts."""

    def statement(*x):
        rows = (b == a**2 / 2 + 0.25 for a, b in pairwise(x))
        return [x[-1] + (x[0] - 0.5) ** 2, *rows]

    search = LocalSearch(graph_of(statement, *[(0, 1)] * 600))
    assert search.descend(np.full(search.problem.size, 0.9))
    assert search.best.value == pytest.approx(1 - np.sqrt(0.5), rel=1e-7)


def test_many_dependent_rows_are_polished():
    points, pairs = np.random.default_rng(0).normal(size=(30, 4)), list(combinations(range(30), 2))

    def statement(*x):
        def gap(y, i, j):
            return sum((y[4 * i + k] - y[4 * j + k]) ** 2 for k in range(4))

        return [x[0], *(gap(x, i, j) == gap(points.ravel(), i, j) for i, j in pairs)]

    search = LocalSearch(graph_of(statement, *[FREE] * 120))
    assert search.consider(search.judge.complete(points.ravel() * (1 + 1e-6)))
    at = search.judge.measure(search.best.x)
    assert search.judge.violations(at.values).max() < 1e-11


def test_integers_are_rounded_and_stay():
    graph = graph_of(lambda n, x: [(x - 5) ** 2, x <= 2 * n], (0, 9), POSITIVE, integer=[0])
    search = LocalSearch(graph)
    assert search.descend(np.pad([1.8, 0], (0, graph.size - 2)))
    assert search.best.x[:2].tolist() == pytest.approx([2, 4])


def test_a_row_with_thousands_of_terms_is_polished():
    count = 6_000
    rows = [Constraint({**{(v, v): 1 for v in range(count)}, (): -count}, equality=True)]
    rows += [Constraint({(v,): 1, (v + 1,): -1}, equality=True) for v in range(0, count, 2)]
    names, box = tuple(map(str, range(count))), (np.zeros(count), np.full(count, 2.0))
    search = LocalSearch(Problem(names, *box, np.zeros(count, bool), {(0,): 1}, tuple(rows)))
    assert search.consider(np.full(count, 1 + 1e-6))
    assert search.best.x == pytest.approx(1, abs=1e-11)
