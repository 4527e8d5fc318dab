"""The search against enumeration, sampling and SCIP, as a whole and one method at a time."""

import itertools
import math

import numpy as np
import pytest

from benchmarks import peers, search
from benchmarks.instances import dense, polynomial, small_problem, sparse, to_model
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.reductions.presolve.rewriting import presolve
from pyomo_patterns.search.context import BERNSTEIN, LINEAR, QUICK_CONIC, Context
from pyomo_patterns.search.tree import Tree

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `solve` silences NumPy

METHODS = pytest.mark.parametrize("method", [BERNSTEIN, LINEAR, QUICK_CONIC], ids=lambda m: m.name)


def least_value(instance, points):
    """Of the objective in the minimised sense, over the feasible rows of `points`."""
    x, feasible = points.T.astype(float), np.ones(len(points), bool)
    for constraint in instance["constraints"]:
        body = polynomial(constraint["terms"], x)
        lower, upper = constraint["lb"], constraint["ub"]
        feasible &= (lower is None or body >= lower - 1e-9) & (
            upper is None or body <= upper + 1e-9
        )
    values = search.sign(instance) * polynomial(instance["objective"], x)
    return values[feasible].min(initial=math.inf)


def context_of(instance, presolved=False):
    problem = read_model(to_model(instance), Limits()).graph
    problem = presolve(problem, Limits()).problem if presolved else problem
    return Context(problem, Goal(LocalSearch(problem), Gaps(1e-4, 1e-6)), Limits(), Ledger())


@pytest.mark.parametrize("seed", range(40))
def test_small_problems_agree_with_scip(seed):
    pytest.importorskip("pyscipopt")
    instance = small_problem(seed)
    ours, theirs = search.polypat(instance, None), peers.scip(instance, 60)
    assert ours["status"] == theirs["status"]
    assert ours["value"] == pytest.approx(theirs["value"], rel=2e-4, abs=1e-5)
    assert not search.is_wrong(instance, ours, [theirs])


@pytest.mark.parametrize("seed", range(40, 70))
def test_integer_problems_agree_with_enumeration(seed):
    instance = small_problem(seed)
    for variable in instance["variables"]:
        variable["type"] = "I"
    ranges = [range(v["lb"], v["ub"] + 1) for v in instance["variables"]]
    optimum = least_value(instance, np.array(list(itertools.product(*ranges))))
    ours = search.polypat(instance, None)
    assert ours["status"] == ("infeasible" if optimum == math.inf else "optimal")
    assert search.sign(instance) * ours["value"] == pytest.approx(optimum, rel=1e-4, abs=1e-6)
    assert search.sign(instance) * ours["bound"] <= optimum + 1e-12


@METHODS
@pytest.mark.parametrize("seed", range(12))
def test_no_sample_of_a_node_beats_its_bound(method, seed):
    instance, rng = small_problem(seed), np.random.default_rng(seed)
    context = context_of(instance)
    problem, warm_start = context.problem, None
    lower, upper = problem.lower, problem.upper
    for _ in range(4):  # each box lies inside the last, and inherits its cuts
        points = rng.uniform(lower, upper, (2000, problem.size))
        points = np.where(problem.integer, points.round(), points)
        result = context.bounder(method).bound(Node(lower, upper, warm_start=warm_start))
        assert result.bound <= least_value(instance, points) + 1e-8
        lower, upper, warm_start = (
            points[:4].min(axis=0),
            points[:4].max(axis=0),
            result.warm_start,
        )


@METHODS
@pytest.mark.parametrize("box", [(0, 1), (-1, 1), (-1, 2)])
def test_each_method_alone_finds_the_minimum_of_a_grid(method, box):
    instance = dense(2, 6, box, seed=box[1] - box[0])
    grid = np.stack(np.meshgrid(*[np.linspace(*box, 601)] * 2), axis=-1).reshape(-1, 2)
    least = least_value(instance, grid)
    context = context_of(instance, presolved=True)
    tree = Tree(context, method, [context.root.copy()])
    tree.run(lambda: tree.processed < 2000)
    assert tree.finished
    assert context.goal.target <= tree.bound <= least
    assert context.goal.value == pytest.approx(least, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_reduction_keeps_a_point_as_good_as_any_sample(seed):
    instance = sparse(4, 4, 7, (-1, 2), seed)
    context, rng = context_of(instance), np.random.default_rng(seed)
    lower, upper = np.sort(rng.uniform(-1, 2, (2, 4)), axis=0)
    points = rng.uniform(lower, upper, (3000, 4))
    least = least_value(instance, points)
    context.goal.search.best = Point(least + 1e-9, None)
    node = Node(lower, upper)
    for propagator in (context.fbbt, *context.propagators):
        propagator.tighten(node)
    assert node.bound <= least_value(instance, points.clip(node.lower, node.upper)) <= least + 1e-12


def test_a_multilinear_objective_is_settled_at_the_vertices():
    instance = dense(8, 4, (-1, 2))
    instance["objective"] = [t for t in instance["objective"] if all(k == 1 for _, k in t[1])]
    optimum = least_value(instance, np.array(list(itertools.product((-1, 2), repeat=8))))
    ours = search.polypat(instance, None)
    assert (ours["status"], ours["nodes"]) == ("optimal", 1)
    assert ours["bound"] <= optimum == pytest.approx(ours["value"], rel=1e-12)
