"""Each heuristic alone, from the root's LP, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from point_models import graph_of
from scipy import sparse

from pyomo_patterns.backends.highs import LinearRows
from pyomo_patterns.backends.highs_milp import integer_points
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import NO_POINT, LocalSearch
from pyomo_patterns.reductions.presolve.rewriting import presolve
from pyomo_patterns.search.context import Context
from pyomo_patterns.search.heuristics.diving import Diving
from pyomo_patterns.search.heuristics.local import LocalDescent
from pyomo_patterns.search.heuristics.relaxed_rounding import RelaxedRounding
from pyomo_patterns.search.heuristics.rins import Rins
from pyomo_patterns.search.heuristics.rounding import Rounding
from pyomo_patterns.search.heuristics.tabu import Tabu
from pyomo_patterns.search.heuristics.undercover import Undercover

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `solve` silences NumPy

KINDS = pytest.mark.parametrize("kind", [Rounding, RelaxedRounding, Tabu, Diving, Rins])


def assignment(seed, n=5):
    """A quadratic assignment problem, and the values of all its points."""
    flow, distance = np.random.default_rng(seed).integers(0, 9, (2, n, n)).tolist()
    pairs = list(itertools.permutations(range(n), 2))

    def statement(*x):
        cost = sum(
            flow[i][j] * distance[a][b] * x[n * i + a] * x[n * j + b]
            for (i, j), (a, b) in itertools.product(pairs, pairs)
        )
        lines = [x[n * i : n * i + n] for i in range(n)] + [x[i::n] for i in range(n)]
        return [cost, *(sum(line) == 1 for line in lines)]

    values = [
        sum(flow[i][j] * distance[p[i]][p[j]] for i, j in pairs)
        for p in itertools.permutations(range(n))
    ]
    return graph_of(statement, *[(0, 1)] * n**2, integer=range(n**2)), sorted(values)


def plants(seed, n=7, demand=2.5):
    """Plants with a fixed and a quadratic cost, of which the open ones share a demand."""
    fixed, steep = np.random.default_rng(seed).uniform(1, 4, (2, n)).round(2)

    def statement(*x):
        runs, makes = x[:n], x[n:]
        cost = sum(fixed[i] * runs[i] + steep[i] * makes[i] ** 2 for i in range(n))
        return [cost, sum(makes) == demand, *(makes[i] <= 9 * runs[i] for i in range(n))]

    subsets = map(np.array, itertools.product([False, True], repeat=n))
    values = [fixed[s].sum() + demand**2 / (1 / steep[s]).sum() for s in subsets if s.any()]
    return graph_of(statement, *[(0, 1)] * n, *[(0, 9)] * n, integer=range(n)), sorted(values)


def at_the_root(graph):
    problem = presolve(graph, Limits()).problem
    context = Context(problem, Goal(LocalSearch(problem), Gaps(1e-4, 1e-6)), Limits(), Ledger())
    node = context.root.copy()
    return context, node, context.lp.bound(node)


def after_calls(kind, graph, calls):
    context, node, result = at_the_root(graph)
    heuristic = kind(context)
    for _ in range(calls):
        if heuristic.applies(result):
            with context.searching(kind.name):
                heuristic.run(node, result)
    return context, node, result


@KINDS
def test_a_heuristic_finds_an_assignment_and_leaves_the_node_alone(kind):
    graph, values = assignment(0, n=4)
    context, node, result = after_calls(kind, graph, 2)
    assert context.goal.value in values
    for box in (node, context.root):
        assert (box.lower == 0).all() and (box.upper == 1).all() and box.bound == -math.inf
    assert context.lp.program.solve().value == pytest.approx(result.estimate, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_tabu_search_reaches_the_best_assignment(seed):
    graph, values = assignment(seed)
    assert after_calls(Tabu, graph, 6)[0].goal.value == values[0]


@pytest.mark.parametrize(("kind", "rank"), [(Diving, 12), (Rins, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_the_continuous_variables_are_optimal_for_a_good_choice_of_integers(kind, rank, seed):
    graph, values = plants(seed)
    value = after_calls(kind, graph, 8)[0].goal.value
    assert any(value == pytest.approx(good, rel=1e-4) for good in values[: rank + 1])


def test_fixing_a_cover_solves_a_cutting_problem():
    """Two patterns, each used so often and holding so many of each of two widths."""

    def statement(m, n, a, b, c, d):
        fit = 3 * a + 5 * b <= 16, 3 * c + 5 * d <= 16
        return [m + n, *fit, m * a + n * c >= 17, m * b + n * d >= 9]

    feasible = (
        x[0] + x[1] for x in itertools.product(range(6), repeat=6) if all(statement(*x)[1:])
    )
    graph = graph_of(statement, *[(0, 5)] * 6, integer=range(6))
    assert after_calls(Undercover, graph, 6)[0].goal.value == min(feasible)


def test_a_switch_that_only_the_nonlinear_rows_need_is_turned_on():
    """The LP meets x y >= 1 with x = y = 0.1 and z = 0, but the true rows need z >= 1."""

    def statement(on, z, x, y):
        return [10 * on + z, z <= 100 * on, x * y >= 1, x + y <= 1 + z]

    graph = graph_of(statement, (0, 1), (0, 100), (0, 10), (0, 10), integer=[0])
    assert after_calls(RelaxedRounding, graph, 1)[0].goal.value == pytest.approx(11)


@KINDS
def test_a_second_run_spends_the_same_effort_on_the_same_point(kind):
    first, second = (after_calls(kind, assignment(1, n=4)[0], 2)[0] for _ in range(2))
    assert first.ledger.effort == second.ledger.effort
    assert first.goal.search.best.x.tolist() == second.goal.search.best.x.tolist()


@KINDS
def test_a_heuristic_waits_for_its_share_of_the_effort_and_not_beyond_the_deadline(kind):
    context, node, result = at_the_root(assignment(2, n=4)[0])
    heuristic, ledger = kind(context), context.ledger
    ledger.effort = 0.0
    heuristic.run(node, result)
    context.goal.search.best = NO_POINT
    assert not heuristic.is_due(node, result)
    ledger.effort = 1000.0
    assert heuristic.is_due(node, result)
    ledger.deadline = Deadline.after(0)
    assert not heuristic.is_due(node, result)


def test_local_search_leaves_a_symmetric_start():
    """Four points on a circle, as far apart as can be. No descent parts two that coincide."""

    def statement(t, *c):
        points = list(zip(c[::2], c[1::2], strict=True))
        pairs = itertools.combinations(points, 2)
        apart = (t <= (a - c) ** 2 + (b - d) ** 2 for (a, b), (c, d) in pairs)
        return [-t, *apart, *(x**2 + y**2 == 1 for x, y in points)]

    context = at_the_root(graph_of(statement, (0, 4), *[(-2, 2)] * 8))[0]
    context.fbbt.tighten(context.root)
    start = context.goal.search.judge.complete(np.array([0.0, *[1, 0] * 4]))
    context.ledger.effort = 1.0
    with context.searching(LocalDescent.name):
        context.local.improve(start)
    assert context.goal.value == pytest.approx(-2)


def knapsack(n, cutoff=math.inf, effort=math.inf, deadline=NEVER):
    """Costs close to the weights make it hard. Returns them too."""
    weights = np.random.default_rng(0).integers(100, 1000, (3, n)).astype(float)
    cost, room = -weights.sum(axis=0) - 50, weights.sum(axis=1) // 2
    rows = LinearRows(sparse.csr_array(weights), np.full(3, -np.inf), room)
    box, integer = (np.zeros(n), np.ones(n)), np.ones(n, bool)
    return integer_points(cost, box, rows, integer, cutoff, effort, deadline), cost, weights, room


def test_a_milp_gives_its_best_point_first():
    found, cost, weights, room = knapsack(10)
    points = np.array(list(itertools.product((0, 1), repeat=10)))
    least = (points @ cost)[(points @ weights.T <= room).all(axis=1)].min()
    assert found.finished
    assert cost @ found.points[0] == pytest.approx(least, rel=1e-3)


def test_a_milp_stops_when_its_effort_or_the_time_is_spent():
    found = knapsack(60, effort=0.05)[0]
    assert found.points and not found.finished
    assert found.effort < 0.2
    late = knapsack(60, deadline=Deadline.after(0))[0]
    assert not late.finished and late.effort < 0.01
