"""Long searches with one worker and with two. Run it on an otherwise idle machine."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks import instances
from benchmarks.runner import table
from benchmarks.search import polypat

SEARCHES = [
    instances.sparse(45, 5, 200, (-1, 1), seed=0, width=4),
    instances.sparse(25, 6, 150, (-1, 1), seed=1, width=4),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("public", nargs="*", help="public instances to take instead")
    parser.add_argument("--seconds", type=float, default=300.0, help="the time limit of one run")
    given, rows = parser.parse_args(), []
    for instance in [instances.public(name) for name in given.public] or SEARCHES:
        with threadpool_limits(1):
            one, two = (polypat(instance, given.seconds, workers=count) for count in (1, 2))
        runs = (
            f"{run['seconds']:.1f} s, {run['nodes']} nodes, {run['status']}" for run in (one, two)
        )
        rows.append([instance["name"], *runs, f"{one['seconds'] / two['seconds']:.2f}"])
    print(table(["Instance", "One worker", "Two workers", "Speed-up"], rows))


if __name__ == "__main__":
    main()
