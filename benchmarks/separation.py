"""One conic solve and eigenvector cuts, against the paper's cutting planes with LP oracles.

    python -m benchmarks.separation [--repeats 3] [--solver highs] [--seeds 1]

Each time is CPU time from the Pyomo model to the proven bound, and the least of the repeats.
The run with the oracle "lp" has every advantage that the others have: the same warm persistent
solver, the multilinear facets from the start, aged cuts, and warm, batched subproblems.

"eigen" is timed twice: to the default tolerance, and until its bound is as tight as that of "lp".
"""

import argparse
import statistics
import time

import pyomo.environ as pyo

import pyomo_patterns as pp
from benchmarks.instances import dense, sparse, to_model

FAMILY = "ML+AC+CH+SC"
TARGETS = {"pp.bound": 15, "eigen": 4, "eigen, to lp's bound": 4}

SAME_BOUND = 1e-6
"""Relative. Bounds this close are equally tight, as far as the solvers' tolerances can tell."""


def separate(model, solver, oracle, enough=float("inf")):
    def stop_when_tight(entry):
        if entry.bound >= enough:
            entry.stop()

    pyo.TransformationFactory("polypat.relax").apply_to(model, patterns=FAMILY, cuts="none")
    callback = stop_when_tight if enough < float("inf") else None
    return pp.Separator(model, solver, oracle).solve(callback).bound


def timed(method, instance, repeats):
    seconds = []
    for _ in range(repeats):
        model = to_model(instance)
        started = time.process_time()
        bound = method(model)
        seconds.append(time.process_time() - started)
    return min(seconds), bound


def compare(instance, solver, repeats):
    """Print a line. Return each method's speed-up, and whether its bound is as tight."""
    base, base_bound = timed(lambda m: separate(m, solver, "lp"), instance, repeats)
    enough = base_bound - SAME_BOUND * max(1.0, abs(base_bound))
    methods = [
        lambda m: pp.bound(m, patterns=FAMILY).value,
        lambda m: separate(m, solver, "eigen"),
        lambda m: separate(m, solver, "eigen", enough),
    ]
    runs = [timed(method, instance, repeats) for method in methods]
    cells = (f"{seconds:7.2f} {bound:10.4f} {base / seconds:5.1f}x" for seconds, bound in runs)
    print(f"{instance['name']:<22}{base:7.2f} {base_bound:10.4f} |", " |".join(cells), flush=True)
    return [(base / seconds, bound >= enough) for seconds, bound in runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--solver", default="highs")
    arguments = parser.parse_args()
    instances = []
    for seed in range(arguments.seeds):
        instances += [dense(3, degree, seed=seed) for degree in range(5, 14)]
        instances += [sparse(20, 4, 200, seed=seed), sparse(200, 6, 1000, seed=seed)]

    separate(to_model(dense(2, 3)), arguments.solver, "lp")  # imports are no part of any run
    print(f"{'seconds, bound':<22}{'lp':>18} |", " |".join(f"{name:>25}" for name in TARGETS))
    rows = [compare(instance, arguments.solver, arguments.repeats) for instance in instances]
    for (name, target), column in zip(TARGETS.items(), zip(*rows, strict=True), strict=True):
        mean = statistics.geometric_mean(ratio for ratio, _ in column)
        tight = sum(as_tight for _, as_tight in column)
        verdict = "met" if mean >= target and tight == len(column) else "MISSED"
        print(
            f"{name}: {mean:.1f} times as fast in geometric mean, as tight on {tight} of "
            f"{len(column)}. Target {target}: {verdict}."
        )


if __name__ == "__main__":
    main()
