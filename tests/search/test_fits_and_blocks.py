"""Taylor models and blocks, against samples and against the blocks solved one by one."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from random_expressions import SCALE, random_model
from scipy import optimize
from small_models import assert_proven, graph_of, model_of

from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.core.kernels.taylor import Models, box_least_squares
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.tape import Tape
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.feasibility import Judge
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.reductions.presolve.rewriting import presolve
from pyomo_patterns.search.context import Context
from pyomo_patterns.search.taylor import TaylorNodes

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TIMES = np.linspace(0.1, 5, 12).tolist()

CURVES = [
    lambda a, b, c, t, lib: a * lib.exp(-b * t) + c,
    lambda a, b, c, t, lib: (a + t) / (b + c * t - 1),
    lambda a, b, c, t, lib: a * lib.sin(b * t + c),
    lambda a, b, c, t, lib: a * lib.tanh(b * t - c) + lib.atan(c * t),
    lambda a, b, c, t, lib: a * (b + t) ** -1.5 + lib.log(c + t) * lib.cosh(b - 1),
]


def misfit(curve, rest):
    seen = [curve(1.0, 1.5, 0.7, t, np) + 0.05 * math.sin(99 * t) for t in TIMES]

    def objective(a, b, c, lib=pyo):
        squares = sum((curve(a, b, c, t, lib) - y) ** 2 for t, y in zip(TIMES, seen, strict=True))
        return squares + rest * curve(a, b, c, 1.0, lib)

    return objective


def test_a_model_encloses_each_step_of_a_random_expression():
    rng, tight = np.random.default_rng(0), 0
    for seed in range(200 * SCALE):
        try:
            graph = graph_of(random_model(seed))
        except (PatternsError, ArithmeticError, ValueError):
            continue
        tape, n = Tape(graph, [Constraint(graph.objective)]), graph.size - len(graph.definitions)
        if not n or (tape.leaves >= n).any():
            continue
        centre, radius = rng.uniform(-1, 2, n), 10 ** rng.uniform(-3, 0.3, n)
        models, (low, high) = Models(tape, n), np.outer([-np.inf, np.inf], np.ones(tape.size))
        models.rows[:n, 0], models.rows[range(n), range(1, n + 1)] = centre, radius
        low[:n], high[:n] = centre - radius, centre + radius
        models.run(low, high)
        steps, judge = tape.steps[tape.steps[:, 0] < graph.size, 0], Judge(graph)
        rows = models.rows[steps, :-n]
        for d in rng.uniform(-1.3, 1.3, (15, n)).clip(-1, 1):
            true = judge.complete(centre + radius * d)[steps]
            basis = np.concatenate([[1], d, np.outer(d, d)[np.triu_indices(n)]])
            excess = np.abs(rows[:, :-1] @ basis - true) - rows[:, -1]
            assert not (excess > 1e-11 * (1 + np.abs(true))).any()
        tight += np.count_nonzero(rows[:, -1] < 1e-3)
    assert tight > 100


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("rest", [0, -3])
def test_a_taylor_bound_never_passes_a_sampled_value(curve, rest):
    objective, rng, close = misfit(curve, rest), np.random.default_rng(0), 0
    graph = graph_of(model_of(lambda *x: [objective(*x) + 0 * sum(x)], *[(0, 3)] * 3))
    problem = presolve(graph, Limits()).problem
    order = [int(name[2]) for name in problem.names[:3]]
    goal = Goal(LocalSearch(problem), Gaps(0.0, 0.0))
    context = Context(problem, goal, Limits(), Ledger())
    context.improve = lambda point: None
    nodes = TaylorNodes(context, goal.search.fit)
    for _ in range(40 * SCALE):
        centre, radius = rng.uniform(0, 3, 3), 10 ** rng.uniform(-3, 0.3)
        lower, upper = (centre - radius).clip(0), (centre + radius).clip(0, 3)
        points = rng.uniform(centre - 2 * radius, centre + 2 * radius, (300, 3)).clip(lower, upper)
        least, node = np.nanmin(objective(*points.T, np)), Node(lower[order], upper[order])
        nodes.process(node)
        assert node.bound <= least + 1e-12 * abs(least)
        close += node.bound > least - 1e-3 * abs(least)
    assert close > 5


def test_the_linear_fit_on_a_box_agrees_with_scipy():
    rng = np.random.default_rng(0)
    for _ in range(30):
        a, b = rng.normal(size=(9, 4)) * 10 ** rng.uniform(-2, 1, 4), rng.normal(size=9)
        expected = optimize.lsq_linear(a, b, (-1, 1), "bvls").x
        assert box_least_squares(a.T @ a, -a.T @ b) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("curve", CURVES[::2])
def test_a_fit_is_proven_global(curve):
    objective = misfit(curve, 0)
    best = optimize.minimize(lambda x: objective(*x, np), [1, 1.5, 0.7], tol=1e-12).fun
    model = model_of(lambda *x: [objective(*x)], *[(0, 3)] * 3)
    assert "Taylor nodes" in assert_proven(model, best, node_limit=5000)


def test_a_fit_over_calendar_years_reaches_its_best_point():
    seen = {2011: 255, 2012: 349, 2013: 449, 2014: 554, 2015: 658}

    def statement(size, rate, shift):
        return [sum((size * pyo.exp(rate * t + shift) - y) ** 2 for t, y in seen.items())]

    model = model_of(statement, *[(None, None)] * 3)
    pyo.SolverFactory("polypat").solve(model, node_limit=100)
    assert pyo.value(model.objective) == pytest.approx(1238.332776, rel=1e-5)


def scenarios(numbers, shared=None, integer=False):
    """Pools that have one capacity each, or else `shared` as the range of a common one."""

    def statement(*v):
        cost, rows, capacity = 0, [], v[-1] if shared else 150
        for k, number in enumerate(numbers):
            a, b, px, py, cx, cy, q = v[7 * k : 7 * k + 7]
            want, price = 100 + 50 * number, 13 + number / 3
            cost += 6 * a + price * b + cx - 5 * cy - 9 * px - 15 * py + 3 * capacity
            rows += [a + b == px + py, 3 * a + b == q * (px + py), a + b <= capacity]
            rows += [q * px + 2 * cx <= 2.5 * (px + cx), q * py + 2 * cy <= 1.5 * (py + cy)]
            rows += [px + cx <= want, py + cy <= 200]
        return cost, *rows

    boxes = ([(0, 300)] * 6 + [(1, 3)]) * len(numbers) + [shared] * bool(shared)
    return model_of(statement, *boxes, integer=[len(boxes) - 1] * integer)


def optimum_of(model):
    assert pyo.check_optimal_termination(pyo.SolverFactory("polypat").solve(model, rel_gap=1e-7))
    return pyo.value(model.objective)


def test_independent_blocks_have_the_sum_of_their_optima():
    optima = [optimum_of(scenarios([k])) for k in range(10)]
    assert "blocks" in assert_proven(scenarios([*range(10)] * 3), 3 * sum(optima), node_limit=2000)


@pytest.mark.parametrize("integer", [False, True])
def test_scenarios_that_share_a_variable_have_the_optimum_of_one_of_each_kind(integer):
    optimum = 4 * optimum_of(scenarios([0, 4, 9], (10, 300), integer))
    assert_proven(scenarios([0, 4, 9] * 4, (10, 300), integer), optimum, node_limit=20_000)
