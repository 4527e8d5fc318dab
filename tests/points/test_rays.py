"""A model is called unbounded only along a curve that is checked exactly."""

import numpy as np
import pytest
from point_models import FREE, POSITIVE, graph_of
from pyomo.environ import asin, exp, log, sin, sqrt, tanh
from scipy.optimize import linprog

from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.points.rays import is_unbounded

UNIT = (0, 1)


def case(statement, boxes, point, integer=()):
    return statement, boxes, point, integer


UNBOUNDED = {
    "cubic": case(lambda x: [x**3], [FREE], [0]),
    "product": case(lambda x, y: [-x * y], [POSITIVE] * 2, [0, 0]),
    "triple product": case(lambda x, y, z: [x * y * z], [FREE] * 3, [0, 0, 0]),
    "bounded factor": case(lambda x, y: [x * y], [POSITIVE, (-1, 1)], [0, 0]),
    "hyperbola": case(lambda x, y: [x, x * y >= 1], [FREE] * 2, [1, 1]),
    "on a hyperbola": case(lambda x, y: [-x, x * y == 1], [FREE, UNIT], [1, 1]),
    "parabola": case(lambda x, y: [-x, y >= x**2], [FREE] * 2, [0, 0]),
    "chain": case(lambda x, y, z: [-x, y == x**2, z == x * y + 1], [FREE] * 3, [0, 0, 1]),
    "saddle": case(lambda x, y: [x**2 + 12 * y**2 - 7 * x * y], [FREE] * 2, [0, 0]),
    "valley": case(lambda x, y: [(0.1 * x - 0.3 * y) ** 2 - x], [FREE] * 2, [0, 0]),
    "cone": case(lambda x, y: [y - 2 * x, x**2 + 1 <= y**2], [FREE, POSITIVE], [0, 1]),
    "decimals": case(
        lambda x, y, z: [-x, 0.1 * x + 0.2 * y == 0.3 * z, x == y, y == z], [FREE] * 3, [0, 0, 0]
    ),
    "irrational point": case(
        lambda x, y, z: [-x * y, y**2 == 2, x + y == 3 * z],
        [FREE, POSITIVE, FREE],
        [0, 2**0.5, 2**0.5 / 3],
    ),
    "integers": case(lambda x, y: [-x, 3 * x == 7 * y + 1], [FREE] * 2, [5, 2], (0, 1)),
    "integer parabola": case(lambda x, y: [-x, 2 * y == x**2], [FREE] * 2, [2, 2], (0, 1)),
    "pole": case(lambda x: [1 / x], [(-1, 1)], [1]),
    "pole at a bound": case(lambda x: [1 / (x - 2)], [(0, 2)], [1]),
    "log at zero": case(lambda x: [log(x)], [UNIT], [1]),
    "log": case(lambda x: [-log(x)], [POSITIVE], [1]),
    "root": case(lambda x, y: [-y, y <= sqrt(x)], [FREE] * 2, [1, 0]),
    "exp": case(lambda x: [x**4 - exp(x)], [FREE], [0]),
    "decay": case(lambda x: [x + exp(x)], [FREE], [0]),
    "wave": case(lambda x: [x + 5 * sin(x)], [FREE], [0]),
    "abs": case(lambda x, y: [-abs(x - y)], [FREE, UNIT], [0, 0]),
}

BOUNDED = {
    "thin wedge": case(lambda x, y: [-x, x - y <= 1, y <= (1 - 1e-9) * x], [POSITIVE] * 2, [0, 0]),
    "level as typed": case(lambda x, y: [0.3 * y - 0.1 * x, x == 3 * y], [FREE] * 2, [0, 0]),
    "cancelled cost": case(lambda x: [0.1 * x + 0.2 * x - 0.3 * x], [FREE], [0]),
    "cancelled row": case(
        lambda x, y: [y, 0.1 * x + 0.2 * x - 0.3 * x + y >= 0], [FREE] * 2, [0, 0]
    ),
    "slight curvature": case(lambda x: [1e-20 * x**2 - x], [FREE], [0]),
    "wide box": case(lambda x, y: [-x - y, y <= x], [(0, 1e20), POSITIVE], [0, 0]),
    "slope within the tolerance": case(
        lambda x, y: [-x * (y - 1), y**2 - 2 * y + 1 <= 0], [POSITIVE, FREE], [0, 1 + 1e-8]
    ),
    "infimum": case(lambda x, y: [x, x * y >= 1], [POSITIVE] * 2, [1, 1]),
    "integer divisors": case(lambda x, y: [-x, x * y == 6], [FREE] * 2, [2, 3], (0, 1)),
    "integer pole": case(lambda x: [1 / x], [(-3, 3)], [1], (0,)),
    "irrational slope": case(lambda x, y: [-x, x**2 == 2 * y**2], [FREE] * 2, [0, 0], (0, 1)),
    "domain of a root": case(lambda x: [x + 0 * sqrt(x + 3)], [FREE], [0]),
    "domain of asin": case(lambda x: [x + asin(x)], [FREE], [0]),
    "log against a line": case(lambda x: [x - 100 * log(x)], [POSITIVE], [1]),
    "exp against a power": case(lambda x: [exp(x) - x**9], [POSITIVE], [0]),
    "exp against exp": case(lambda x: [exp(2 * x) - exp(x)], [FREE], [0]),
    "saturation": case(lambda x: [-tanh(x) - x / (1 + abs(x))], [FREE], [0]),
    "entropy": case(lambda x: [x * log(x)], [POSITIVE], [1]),
    "motzkin": case(lambda x, y: [x**2 * y**2 * (x**2 + y**2 - 3)], [FREE] * 2, [0, 0]),
}


def verdict(statement, boxes, point, integer):
    graph = graph_of(statement, *boxes, integer=integer)
    point = np.pad(np.array(point, float), (0, graph.size - len(point)))
    assert LocalSearch(graph).consider(point)
    return is_unbounded(graph, point)[0]


@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_curve_is_found(name):
    assert verdict(*UNBOUNDED[name])


@pytest.mark.parametrize("name", BOUNDED)
def test_a_bounded_model_has_no_curve(name):
    assert not verdict(*BOUNDED[name])


def test_a_ray_needs_a_feasible_point():
    graph = graph_of(lambda x, y: [x, y**2 <= -1], FREE, FREE)
    assert not is_unbounded(graph, np.zeros(2))[0]


@pytest.mark.parametrize("seed", range(12))
def test_linear_programs_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    a, cost = random.normal(size=(7, 6)).round(3), random.normal(size=6).round(3)
    point = random.random(6)
    sides = a @ point + (np.arange(7) > 1)

    def statement(*x):
        bodies = [sum(c * v for c, v in zip(row, x, strict=True)) for row in (cost, *a)]
        rows = zip(bodies[1:], sides, strict=True)
        return [bodies[0], *(b <= s if i > 1 else b == s for i, (b, s) in enumerate(rows))]

    boxes = [FREE] * 4 + [POSITIVE] * 2
    status = linprog(cost, a[2:], sides[2:], a[:2], sides[:2], boxes).status
    assert verdict(statement, boxes, point, ()) == (status == 3)
