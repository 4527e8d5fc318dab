"""The global solver beside SCIP and Gurobi on a folder of .nl files, and the root bounds.

The folder holds NAME.nl for each line of its index.csv, whose columns include name, size, kind,
sense (min or max) and best_known. Each run has its own process and one thread. Results are kept
in --output, and a second call runs only what is missing there.
"""

import csv
import gc
import importlib
import json
import math
import os
import pkgutil
from contextlib import suppress
from functools import partial
from pathlib import Path

import pyomo_patterns as pp
from benchmarks.model_tables import report
from benchmarks.model_tools import ROOTS, SOLVERS
from benchmarks.runner import arguments, load, run_all

TOOLS = SOLVERS | ROOTS

_LIBRARIES = ("scipy.optimize", "clarabel", "highspy", "unopy", "pyscipopt", "gurobipy")


def index(folder):
    with (folder / "index.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        row["sign"] = 1 if row["sense"] == "min" else -1
        row["best_known"] = float(row["best_known"] or row["sign"] * math.inf)
    return rows


def chosen(instances, given):
    wanted = {"name": given.names, "kind": given.kind, "size": given.size}
    for column, values in wanted.items():
        if unknown := set(values or ()) - {instance[column] for instance in instances}:
            raise SystemExit(f"Not a {column} in the index: {', '.join(sorted(unknown))}.")
    instances = [
        instance
        for instance in instances
        if given.match in instance["name"]
        and all(not values or instance[column] in values for column, values in wanted.items())
    ]
    return instances[given.offset :: given.every]


def import_libraries():
    """Import all before the fork, so that no run pays for it, nor for collecting its objects."""
    own = [module.name for module in pkgutil.walk_packages(pp.__path__, f"{pp.__name__}.")]
    for name in [*own, *_LIBRARIES]:
        if not any(unused in name for unused in ("plot", "mosek", "identity")):
            with suppress(ImportError):
                importlib.import_module(name)
    gc.freeze()


def measure(tool, path, seconds):
    return TOOLS[tool](path, seconds) | {"time_limit": seconds}


def run(instances, given):
    """Run what the file of results lacks, after removing from it what is to be run again."""
    tasks = {
        (name, tool): partial(measure, tool, given.folder / f"{name}.nl", given.seconds)
        for name in (instance["name"] for instance in instances)
        for tool in given.tools
    }
    kept = {
        key: row
        for key, row in load(given.output).items()
        if not (key in tasks and row["tool"] in given.again)
    }
    if other := {row.get("time_limit", given.seconds) for row in kept.values()} - {given.seconds}:
        raise SystemExit(f"{given.output} holds runs of {min(other):g} s. Name another --output.")
    if given.again and given.output.exists():
        given.output.write_text("".join(f"{json.dumps(row)}\n" for row in kept.values()))
    import_libraries()
    run_all(tasks, given.output, given.jobs, patience=3 * given.seconds + 30)


def main(argv=None):
    parser = arguments(__doc__, "models")
    folder = os.environ.get("POLYPAT_MODELS")
    parser.add_argument("--folder", type=Path, default=folder, help="or set POLYPAT_MODELS")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=["polypat", "scip", "gurobi"])
    again = "run these tools again, though the file has their results"
    parser.add_argument("--again", nargs="+", choices=TOOLS, default=[], help=again)
    parser.add_argument("--kind", nargs="+", help="only these values of the column kind")
    parser.add_argument("--size", nargs="+", help="only these values of the column size")
    parser.add_argument("--names", nargs="+", help="only these instances")
    parser.add_argument("--every", type=int, default=1, help="of those, take every n-th")
    parser.add_argument("--offset", type=int, default=0, help="starting with this one")
    parser.add_argument("--report", action="store_true", help="run nothing, and print the tables")
    details = "also print each run, and the time of each part of our search"
    parser.add_argument("--details", action="store_true", help=details)
    given = parser.parse_args(argv)
    if given.folder is None or not (given.folder / "index.csv").is_file():
        parser.error("--folder or POLYPAT_MODELS must name a folder that holds index.csv")
    instances = chosen(index(given.folder), given)
    if not given.report:
        run(instances, given)
    report(instances, load(given.output), given.details)


if __name__ == "__main__":
    main()
