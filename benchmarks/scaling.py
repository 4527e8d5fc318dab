"""How the time and memory of a relaxation grow with the number of terms.

    python -m benchmarks.scaling [overhead] [growth] [large] [--patterns ML+AC+CH+SC auto]

overhead  From 1,000 terms up, parsing, pattern generation and assembly take less than Clarabel.
growth    Ten times the terms of a banded polynomial cost at most 15 times the time and memory.
large     100,000 terms with cuts="none" fit in 2 GB.

Each measurement runs in a process of its own. Times are CPU seconds, and memory is the peak
resident size. The exit status is 1 if a target is missed.
"""

import argparse
import gc
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time
from unittest.mock import patch

import pyomo.environ as pyo

import pyomo_patterns as pp
from benchmarks import instances
from pyomo_patterns.backends import clarabel, dispatch

PAPER = "ML+AC+CH+SC"
MAX_GROWTH = 15
MAX_MEGABYTES = 2_000

SUPPORTS = {
    "sparse, 1,000 terms": lambda: instances.sparse(200, 6, 1_000),
    "dense, 1,001 terms": lambda: instances.dense(10, 4),
    "banded, 1,000 terms": lambda: instances.banded(1_000),
    "banded, 5,000 terms": lambda: instances.banded(5_000),
}


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def alone(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def split_time(support, patterns):
    """The seconds that pp.bound spends outside Clarabel, and inside it."""
    model, inside = instances.to_model(SUPPORTS[support]()), []

    def timed(program, request, *_):
        started = process_time()
        solution = clarabel.solve(program, request)
        inside.append(process_time() - started)
        return solution

    pp.bound(instances.to_model(instances.dense(2, 4, (-1, 1))), patterns=patterns)  # warms up
    with patch.object(dispatch, "solve", timed):
        started = process_time()
        pp.bound(model, patterns=patterns)
    return process_time() - started - sum(inside), sum(inside)


def cost(terms, patterns, cuts):
    """The seconds of polypat.relax, the megabytes that it adds, and those of the process."""
    transformation = pyo.TransformationFactory("polypat.relax")
    small, model = (instances.to_model(instances.banded(size)) for size in (20, terms))
    transformation.apply_to(small, patterns=patterns, cuts=cuts)  # loads what is loaded lazily
    gc.collect()
    before, started = peak_megabytes(), process_time()
    transformation.apply_to(model, patterns=patterns, cuts=cuts)
    return process_time() - started, peak_megabytes() - before, peak_megabytes()


def overhead(patterns):
    for support in SUPPORTS:
        outside, inside = alone(split_time, support, patterns)
        yield f"{support}: {outside:.2f} s outside Clarabel, {inside:.2f} s in it", outside < inside


def growth(patterns):
    small, big = (alone(cost, terms, patterns, "tight") for terms in (2_000, 20_000))
    for unit, few, many in zip(("s", "MB"), small, big, strict=False):
        text = f"2,000 to 20,000 terms: {few:.1f} to {many:.1f} {unit}, {many / few:.1f} times"
        yield text, many <= MAX_GROWTH * few


def large(patterns):
    seconds, _, megabytes = alone(cost, 100_000, patterns, "none")
    yield f"100,000 terms: {seconds:.1f} s, {megabytes:.0f} MB", megabytes <= MAX_MEGABYTES


def main():
    parts = {part.__name__: part for part in (overhead, growth, large)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="part")
    parser.add_argument("--patterns", nargs="+", default=[PAPER, "auto"])
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    all_met = True
    for patterns in arguments.patterns:
        for name in arguments.parts:
            for text, met in parts[name](patterns):
                print(f"{'met' if met else 'MISSED':<7}{patterns:<13}{text}", flush=True)
                all_met &= met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
