"""The global solver beside SCIP and Gurobi on a folder of .nl files, and the root bounds.

The folder holds NAME.nl for each line of its index.csv, whose columns include name, size, kind,
sense (min or max) and best_known. Each run has its own process and one thread. Results are kept
in --output, and a second call runs only what is missing there.
"""

import csv
import importlib
import math
import os
import pkgutil
import statistics
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path

import pyomo_patterns as pp
from benchmarks.model_tools import ROOTS, SOLVERS
from benchmarks.runner import arguments, load, run_all, shifted_geometric_mean, table

TOOLS = SOLVERS | ROOTS
OURS = ("polypat", "bound")

SLACK = 3e-4
"""Relative to max(1, |value|). Best known values belong to points that are feasible only to a
tolerance, and so do the solvers' own."""

NEAR = 0.01
"""A point or a bound is near the best known value within this much of max(1, |value|)."""


def index(folder):
    with (folder / "index.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        row["sign"] = 1 if row["sense"] == "min" else -1
        row["best_known"] = float(row["best_known"] or row["sign"] * math.inf)
    return rows


def chosen(instances, given):
    if unknown := set(given.names or ()) - {instance["name"] for instance in instances}:
        raise SystemExit(f"Not in the index: {', '.join(sorted(unknown))}.")
    wanted = {"name": given.names, "kind": given.kind, "size": given.size}
    instances = [
        instance
        for instance in instances
        if given.match in instance["name"]
        and all(not values or instance[column] in values for column, values in wanted.items())
    ]
    return instances[given.offset :: given.every]


def import_libraries():
    """Before the fork, so that no run pays for an import."""
    own = [module.name for module in pkgutil.walk_packages(pp.__path__, f"{pp.__name__}.")]
    for name in [*own, "scipy.optimize", "clarabel", "highspy", "pyscipopt", "gurobipy"]:
        if not any(unused in name for unused in ("plot", "mosek", "__main__", "identity")):
            with suppress(ImportError):
                importlib.import_module(name)


def excess(instance, value):
    """By how much `value` is worse than the best known one, relative to that."""
    best = instance["best_known"]
    return instance["sign"] * (value - best) / max(1.0, abs(best))


def fault(instance, tool, runs):
    """Why the tool's answer is wrong, or None. `runs` holds every tool's row on the instance."""
    row, sign = runs[tool], instance["sign"]
    if "bound" not in row:
        return None
    known = {f"{name}'s point": other.get("attained") for name, other in runs.items()}
    known["the best known value"] = instance["best_known"]
    for source, value in known.items():
        if value is None or math.isinf(value):
            continue
        if row["status"] in ("infeasible", "unbounded", "infeasible or unbounded"):
            return f"{row['status']}, but {source} is {value:.9g}"
        if sign * (row["bound"] - value) > SLACK * max(1.0, abs(value)):
            return f"the bound {row['bound']:.9g} is beyond {source}, {value:.9g}"
    if tool == "polypat" and math.isfinite(value := row["value"]):
        if row["attained"] is None:
            return f"the point violates the model by {row['violation']:.3g}"
        if abs(row["attained"] - value) > SLACK * max(1.0, abs(value)):
            return f"the value is {value:.9g}, but the point has {row['attained']:.9g}"
    return None


def is_proven(row):
    return row["status"] == "optimal"


def groups(instances):
    """The instances by size and kind, then by size."""
    sets = defaultdict(list)
    for instance in sorted(instances, key=lambda instance: instance["kind"]):
        sets[instance["size"], instance["kind"]].append(instance)
    for instance in instances:
        sets[instance["size"], "all"].append(instance)
    return sorted(sets.items(), key=lambda item: item[0][0], reverse=True)


def _pairs(members, tool, results):
    return [(i, results[i["name"]][tool]) for i in members if tool in results[i["name"]]]


def _mean_seconds(rows):
    return f"{shifted_geometric_mean([row['seconds'] for row in rows]):.2f}"


def _extremes(runs):
    longest = max(row.get("seconds", 0) for _, row in runs)
    return [f"{longest:.1f}", f"{max(row.get('megabytes', 0) for _, row in runs):.0f}"]


def _solver_cells(runs, tool, results):
    both = [
        (row, ours)
        for instance, row in runs
        if (ours := results[instance["name"]].get("polypat")) and is_proven(ours) and is_proven(row)
    ]
    times = ""
    if both and tool != "polypat":
        theirs, own = zip(*both, strict=True)
        times = f"{_mean_seconds(theirs)} against {_mean_seconds(own)}, on {len(both)}"
    return [
        sum(is_proven(row) for _, row in runs),
        sum("value" in row and excess(i, row["value"]) <= NEAR for i, row in runs),
        times,
    ]


def _root_cells(runs, tool, results):
    gaps = [_root_gap(instance, row) for instance, row in runs]
    leads = [
        _root_gap(instance, ours) - gap
        for (instance, _), gap in zip(runs, gaps, strict=True)
        if tool != "bound" and (ours := results[instance["name"]].get("bound"))
    ]
    finished = [row for _, row in runs if "seconds" in row]
    return [
        sum(map(math.isfinite, gaps)),
        sum(gap <= NEAR for gap in gaps),
        f"{median:.2%}" if math.isfinite(median := statistics.median(gaps)) else "infinite",
        f"{sum(d > SLACK for d in leads)}, {sum(d < -SLACK for d in leads)}" if leads else "",
        _mean_seconds(finished) if finished else "",
    ]


def _root_gap(instance, row):
    return max(0.0, -excess(instance, row["bound"])) if "bound" in row else math.inf


def print_table(instances, tools, results, titles, cells):
    rows = []
    for (size, kind), members in groups(instances):
        for tool in tools:
            if runs := _pairs(members, tool, results):
                refused = sum(row["status"] == "refused" for _, row in runs)
                counts = [f"{size}, {kind}", tool, len(runs), refused]
                rows.append([*counts, *cells(runs, tool, results), *_extremes(runs)])
    if rows:
        print(table(["Models", "Tool", "Runs", "Refused", *titles, "Longest, s", "Most MB"], rows))


def print_lists(instances, tools, results):
    lists = {title: [] for title in ("Wrong answers", "Our refusals", "Errors", "New best values")}
    for instance in instances:
        runs = results[instance["name"]]
        for tool in runs.keys() & tools:
            row, run = runs[tool], f"{tool} on {instance['name']}"
            if cause := fault(instance, tool, runs):
                lists["Wrong answers"].append(f"{run}: {cause}")
            if row["status"] == "refused" and tool in OURS:
                lists["Our refusals"].append(f"{run}: {row['message']}")
            if row["status"] in ("error", "crashed"):
                lists["Errors"].append(f"{run}: {row.get('message', row['status'])}")
            if row.get("attained") is not None and excess(instance, row["attained"]) < -SLACK:
                values = f"{row['attained']:.9g} against {instance['best_known']:.9g}"
                lists["New best values"].append(f"{run}: {values}")
    for title, lines in lists.items():
        print(f"{title}:", *(sorted(lines) or ["none"]), sep="\n  ")


def report(instances, tools, rows):
    results = defaultdict(dict)
    for (name, tool), row in rows.items():
        results[name][tool] = row
    titles = ["Proven", "Point within 1%", "Seconds against polypat's, where both prove"]
    print_table(instances, [t for t in SOLVERS if t in tools], results, titles, _solver_cells)
    titles = ["Finite", "Within 1%", "Median gap", "Tighter, weaker than ours", "Seconds"]
    print_table(instances, [t for t in ROOTS if t in tools], results, titles, _root_cells)
    print("Seconds: geometric mean shifted by 0.1. Gaps are relative to max(1, |best known|).")
    print_lists(instances, tools, results)


def main(argv=None):
    parser = arguments(__doc__, "models")
    folder = os.environ.get("POLYPAT_MODELS")
    parser.add_argument("--folder", type=Path, default=folder, help="or set POLYPAT_MODELS")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(SOLVERS))
    parser.add_argument("--kind", nargs="+", help="only these values of the column kind")
    parser.add_argument("--size", nargs="+", help="only these values of the column size")
    parser.add_argument("--names", nargs="+", help="only these instances")
    parser.add_argument("--every", type=int, default=1, help="of those, take every n-th")
    parser.add_argument("--offset", type=int, default=0, help="starting with this one")
    parser.add_argument("--report", action="store_true", help="run nothing, and print the tables")
    given = parser.parse_args(argv)
    if given.folder is None or not (given.folder / "index.csv").is_file():
        parser.error("--folder or POLYPAT_MODELS must name a folder that holds index.csv")
    instances = chosen(index(given.folder), given)
    tasks = {
        (name, tool): partial(TOOLS[tool], given.folder / f"{name}.nl", given.seconds)
        for name in (instance["name"] for instance in instances)
        for tool in given.tools
    }
    if not given.report:
        import_libraries()
        run_all(tasks, given.output, given.jobs, 3 * given.seconds + 30)
    report(instances, given.tools, load(given.output))


if __name__ == "__main__":
    main()
