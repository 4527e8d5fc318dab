"""Long searches with one worker, with two, and on a Dask cluster of two. Use an idle machine."""

import argparse

from dask.distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from benchmarks import instances
from benchmarks.runner import table
from benchmarks.search import polypat
from pyomo_patterns.deadline import Deadline

SEARCHES = [
    instances.sparse(45, 5, 200, (-1, 1), seed=0, width=4),
    instances.sparse(25, 6, 150, (-1, 1), seed=1, width=4),
]


def on_dask(instance, seconds):
    """The cluster starts outside the time."""
    local = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        client.run(Deadline.after, 0)  # which loads the package on each worker
        return polypat(instance, seconds, workers=2, executor=client.get_executor())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("public", nargs="*", help="public instances to take instead")
    parser.add_argument("--seconds", type=float, default=300.0, help="the time limit of one run")
    given, rows = parser.parse_args(), []
    for instance in [instances.public(name) for name in given.public] or SEARCHES:
        with threadpool_limits(1):
            runs = [polypat(instance, given.seconds, workers=count) for count in (1, 2)]
            runs.append(on_dask(instance, given.seconds))
        cells = (f"{run['seconds']:.1f} s, {run['nodes']} nodes, {run['status']}" for run in runs)
        rows.append([instance["name"], *cells])
    print(table(["Instance", "One worker", "Two workers", "Dask"], rows))


if __name__ == "__main__":
    main()
