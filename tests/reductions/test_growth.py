"""The fastest term bounds a half-line or the side of a pole, and loses no point."""

import numpy as np
import pyomo.environ as pyo
import pytest
from random_expressions import SCALE, random_model
from small_models import assert_proven, graph_of, model_of

from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.reductions.growth import Growth
from pyomo_patterns.reductions.workspace import Workspace
from pyomo_patterns.reformulation.rows import with_definition_rows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(
    ("objective", "box", "optimum"),
    [
        (lambda x: 1 / x**2 - 3 / x, (0, 3), -2.25),
        (lambda x: 1 / (x - 1) ** 2 + 3 / (x - 1), (-2, 1), -2.25),
        (lambda x: 1 / x + pyo.log(x), (0, None), 1.0),
        (lambda x: x**1.5 - 3 * x, (0, None), -4.0),
    ],
)
def test_an_open_range_is_closed(objective, box, optimum):
    assert_proven(model_of(lambda x: [objective(x)], box), optimum, node_limit=500)


def test_a_logarithm_that_falls_without_end_gets_no_bound():
    model = model_of(lambda x: [pyo.log(0.5 * x + 5) + 3 * x**4], (None, None))
    results = pyo.SolverFactory("polypat").solve(model, node_limit=20)
    assert results.problem.lower_bound == -np.inf


def test_no_point_under_the_cutoff_is_lost():
    gains, rng = 0, np.random.default_rng(0)
    for seed in range(120 * SCALE):
        model = random_model(seed)
        model.x.bounds, model.y.bounds = [(None, None), (0, None)][seed % 2], (0, 3)
        try:
            problem = with_definition_rows(graph_of(model))
        except (PatternsError, ArithmeticError, ValueError):
            continue
        search, own = LocalSearch(problem), problem.size - len(problem.definitions)
        far = rng.choice([-1, 1], (40, own)) * 10 ** rng.uniform(-8, 8, (40, own))
        points = far.clip(problem.lower[:own], problem.upper[:own])
        values = np.array([search.judge.value(x) for x in points])
        if (feasible := values < 1e100).any():
            search.best = Point(float(np.median(values[feasible])), None)
            space = Workspace(problem, Goal(search, Gaps(0.0, 0.0)), Limits(), Ledger())
            gains += space.apply(Growth(space), space.root)
            for x in map(search.judge.complete, points[values < search.best.value]):
                assert (x.clip(space.root.lower, space.root.upper) == x).all()
    assert gains > 10
