"""Run section 7 of the paper again: width ratios, box plots, and a verdict on each claim."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from benchmarks.paper.claims import checks, claims
from benchmarks.paper.figures import box_plots
from benchmarks.paper.sets import LARGE, SETS
from benchmarks.paper.table import complete
from benchmarks.paper.widths import RELAXATIONS, TRUE


def _arguments(given):
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="3 vectors, dense sets up to degree 7, and no SCIP")
    add("--vectors", type=int, help="coefficient vectors for each set (default: 100)")
    add("--large", type=int, help="vectors for the dense sets of degree 9 to 13, if fewer")
    add("--scip", type=int, help="how many vectors of each set SCIP solves too (default: 2)")
    add("--output", type=Path, default=Path("results/paper"), help="a run resumes from here")
    arguments = parser.parse_args(given)
    if arguments.vectors is None:
        arguments.vectors = 3 if arguments.quick else 100
    if arguments.large is None:
        arguments.large = 0 if arguments.quick else arguments.vectors
    if arguments.scip is None:
        arguments.scip = 0 if arguments.quick else 2
    if arguments.vectors < 1:
        parser.error("--vectors must be at least 1")
    return arguments


def _print_means(table):
    methods = (*RELAXATIONS, TRUE)
    print("\nMean nu. A star marks a stand-in for the paper's set.\n")
    print(f"{'set':9} vectors", *(f"{method:>7}" for method in methods))
    for name in table.sets:
        means = (f"{table.nu(name, m).mean():{max(7, len(m))}.3f}" for m in methods)
        print(f"{name:9} {len(table.nu(name, TRUE)):7}", *means)


def _print_findings(findings, yes, no):
    print()
    for statement, holds, evidence in findings:
        print(f"{yes if holds else no:9}  {statement}\n{'':9}  {evidence}")


def main(given=None):
    """Return 1 if a check of our own numbers fails. A refuted claim is only a result."""
    arguments = _arguments(given)
    counts = {name: arguments.large if name in LARGE else arguments.vectors for name in SETS}
    arguments.output.mkdir(parents=True, exist_ok=True)
    try:
        table = complete(arguments.output / "widths.csv", counts, arguments.scip)
    except KeyboardInterrupt:
        raise SystemExit("\nInterrupted. The same command resumes.") from None

    _print_means(table)
    _print_findings(claims(table), "confirmed", "refuted")
    _print_findings(checked := list(checks(table)), "passed", "FAILED")
    if arguments.scip > 0 and not find_spec("pyscipopt"):
        print("\nNothing was checked with SCIP: pyscipopt is not installed.")
    if find_spec("matplotlib"):
        print("\nBox plots:", *box_plots(table, arguments.output))
    else:
        print("\nNo box plots: matplotlib is not installed.")
    return int(not all(check.holds for check in checked))


if __name__ == "__main__":
    raise SystemExit(main())
