"""Long searches with one worker and with two, also on Dask if asked. Use an idle machine."""

import argparse
import statistics
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
from threadpoolctl import threadpool_limits

import pyomo_patterns as pp
from benchmarks import instances
from benchmarks.runner import table, timed
from pyomo_patterns.deadline import Deadline

SEARCHES = [
    instances.sparse(45, 5, 200, (-1, 1), seed=0, width=4),
    instances.sparse(25, 6, 150, (-1, 1), seed=1, width=4),
]


@contextmanager
def dask_executor():
    from dask.distributed import Client, LocalCluster

    local = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        client.run(Deadline.after, 0)  # which loads the package on each worker
        yield client.get_executor()


def run(build, seconds, **options):
    """The time of the solve alone, and a cell of the table."""
    model = build()
    with threadpool_limits(1), timed() as times:
        results = pyo.SolverFactory("polypat").solve(model, time_limit=seconds, **options)
    ending, nodes = results.solver.termination_condition, results.extra_info["nodes"]
    return times["seconds"], f"{times['seconds']:.1f} s, {nodes} nodes, {ending}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help=".nl files to take instead")
    parser.add_argument("--seconds", type=float, default=60.0, help="the time limit of one run")
    parser.add_argument("--dask", action="store_true", help="also on a Dask cluster of two")
    given, rows, ratios = parser.parse_args(), [], []
    models = {path.stem: partial(pp.read, path) for path in given.files}
    models = models or {found["name"]: partial(instances.to_model, found) for found in SEARCHES}
    for name, build in models.items():
        runs = [run(build, given.seconds, workers=count) for count in (1, 2)]
        if given.dask:
            with dask_executor() as executor:
                runs.append(run(build, given.seconds, workers=2, executor=executor))
        rows.append([name, *(cell for _, cell in runs)])
        ratios.append(runs[0][0] / runs[1][0])
    print(table(["Model", "One worker", "Two workers", *["Dask"] * given.dask], rows))
    print(f"Two workers are {statistics.median(ratios):.2f} times as fast in the median.")


if __name__ == "__main__":
    main()
