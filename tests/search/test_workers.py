"""Searches on several workers, some of which fail."""

import math
import os
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import count

import pyomo.environ as pyo
import pytest

from benchmarks.instances import sparse, to_model
from pyomo_patterns.algebra.polynomials import evaluate
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.search import parallel, strategy, tasks
from pyomo_patterns.search.plan import Plan
from pyomo_patterns.search.progress import Progress


def solve(**options):
    results = pyo.SolverFactory("polypat").solve(to_model(sparse(25, 5, 70, (-1, 1))), **options)
    assert pyo.check_optimal_termination(results)
    return results.problem.lower_bound, results.problem.upper_bound


@pytest.fixture(scope="module")
def optimum():
    return solve()[1]


@pytest.fixture(autouse=True)
def only_a_tree_closes_the_gap(monkeypatch):
    """So that the workers have something to do however fast the machine is."""
    monkeypatch.setattr(strategy, "_ALONE", -1.0)
    monkeypatch.setattr(
        strategy.Search,
        "_try_relaxations",
        lambda search: search._advance(search.start_tree(strategy.LINEAR), 0.0),
    )


def check(ends, optimum):
    assert ends[0] <= optimum == pytest.approx(ends[1], rel=1e-4)


class Lossy(ThreadPoolExecutor):
    """Loses the tasks whose numbers satisfy `loses`."""

    def __init__(self, loses):
        super().__init__(2)
        self.loses, self.numbers, self.lost = loses, count(), 0

    def submit(self, *task):
        if not self.loses(next(self.numbers)):
            return super().submit(*task)
        self.lost += 1
        future = Future()
        future.set_exception(ConnectionError("The worker is gone."))
        return future


def test_local_processes(optimum):
    check(solve(workers=2), optimum)


@pytest.mark.parametrize("loses", [lambda n: n % 2 == 0, lambda n: True], ids=["some", "all"])
def test_lost_subtrees_are_done_again(optimum, loses):
    with Lossy(loses) as executor:
        check(solve(executor=executor, workers=2), optimum)
        assert executor.lost
        assert executor.submit(int) is not None  # it is the caller's to shut down


_work = tasks.work


def _die_once(task):
    marker = os.environ["POLYPAT_TEST_MARKER"]
    if not os.path.exists(marker):
        open(marker, "w").close()
        os._exit(1)
    return _work(task)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="The patch reaches only forked workers.")
def test_a_killed_process_is_replaced(optimum, monkeypatch, tmp_path):
    monkeypatch.setenv("POLYPAT_TEST_MARKER", str(tmp_path / "died"))
    monkeypatch.setattr(tasks, "work", _die_once)
    check(solve(workers=2), optimum)
    assert (tmp_path / "died").exists()


def test_the_node_limit_counts_all_workers():
    with ThreadPoolExecutor(2) as executor:
        model = to_model(sparse(60, 5, 200, (-1, 1)))
        results = pyo.SolverFactory("polypat").solve(model, executor=executor, node_limit=12)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert results.extra_info["nodes"] == 12


class Patient(Executor):
    """Waits for each task, so that the search cannot end before the workers have started."""

    def __init__(self, executor):
        self.executor, self.reports = executor, []

    def submit(self, *task):
        future = self.executor.submit(*task)
        self.reports.append(future.result())
        return future


def test_dask(optimum):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = Patient(client.get_executor())
        check(solve(executor=executor, workers=2), optimum)
    assert any(report.processed for report in executor.reports)


def search_of(model):
    graph = read_model(model, Limits()).graph
    search = strategy.Search(graph, Plan(Gaps(1e-4, 1e-6)), Progress(None, float), Ledger())
    return graph, search, search.start_tree(strategy.LINEAR)


def test_beside_the_root_workers_bring_a_feasible_point():
    graph, search, tree = search_of(to_model(sparse(25, 5, 70, (-1, 1))))
    with Lossy(lambda number: number == 0) as executor:
        crew = parallel.Crew(search.context, 2, executor)
        crew.employ(tree, math.inf)
    crew.stop()
    best = search.goal.search.best
    assert (executor.lost, tree.processed, tree.waiting) == (1, 0, 1)
    assert best.value == pytest.approx(float(evaluate(graph.objective, best.x.tolist())))
    assert ((graph.lower <= best.x) & (best.x <= graph.upper)).all()


def test_a_node_that_a_worker_has_keeps_the_bound_down(optimum):
    _, search, tree = search_of(to_model(sparse(25, 5, 70, (-1, 1))))
    tree.run(lambda: tree.waiting < 2)
    lent = tree.lend(2)
    tree.run(lambda: True)
    assert not (tree.has_work or tree.finished)
    assert tree.bound == min(node.bound for node in lent) < optimum
    tree.take_back(lent, lent)
    tree.run(lambda: True)
    assert tree.finished
    check((tree.bound, search.goal.value), optimum)
