"""Files of ``polypat.relax`` with ``rel_gap``, each solved again by HiGHS from scratch.

The folder is as for `benchmarks.models`. With ``--proven``, only those models are taken that the
solver proved within a second in that file of results. Times are CPU seconds.
"""

import math
import os
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

import pyomo_patterns as pp
from benchmarks import lp_solvers, models
from benchmarks.lp import excess
from benchmarks.relaxed_files import PASSED
from benchmarks.runner import arguments, load, run_all, table, timed

SOLVER_GAP = 1e-4
"""HiGHS's default, which also covers an optimum of 0."""


def refined_file(path, gap, seconds):
    model, relax = pp.read(path), pyo.TransformationFactory("polypat.relax")
    try:
        with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning), timed() as row:
            relax.apply_to(model, rel_gap=gap, time_limit=seconds)
    except pp.PatternsError as error:
        return {"status": "refused", "message": str(error)[:200]}
    handle = pp.relaxation(model)
    pieces = handle._record.pieces
    row |= {"status": pieces.ending, "binaries": pieces.binaries, "cutoff": handle.cutoff}
    row["rows"] = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    with tempfile.TemporaryDirectory() as folder:
        model.write(os.fspath(file := Path(folder) / "model.lp"))
        row["value"], row["highs_seconds"] = lp_solvers.highs(file, seconds / 2)
    return row


def shortfall(instance, row):
    """By what share the file's optimum is weaker than the best known value."""
    value, best = row.get("value"), instance["best_known"]
    if not isinstance(value, float):
        return math.inf
    return max(instance["sign"] * (best - value) - SOLVER_GAP, 0.0) / max(abs(best), 1e-9)


def report(instances, results, gap):
    rows = [(instance, results[instance["name"], "pieces"]) for instance in instances]
    within = [row for instance, row in rows if shortfall(instance, row) <= gap]
    print(f"{len(within)} of {len(rows)} files are within {gap:.2%}. Of those,")
    print(f"{sum(row['cutoff'] is not None for row in within)} rely on a cutoff, and")
    print(f"{sum(not row['binaries'] for row in within)} have no new binary.\n")
    lines = []
    for key in ("binaries", "rows", "cpu_seconds", "highs_seconds"):
        values = [row[key] for row in within] or [math.nan]
        lines.append([key, f"{statistics.median(values):.4g}", f"{max(values):.4g}"])
    print(table(["", "Median", "Most"], lines))
    for instance, row in rows:
        name, value, best = instance["name"], row.get("value"), instance["best_known"]
        beyond = isinstance(value, float) and excess(value, best, instance["sign"]) > PASSED
        if beyond or value == "infeasible":
            print(f"{name}: FAULT: the file gives {value}, and the best known value is {best}")
        elif shortfall(instance, row) > gap:
            print(f"{name}: {row['status']}, {value} for {best} {row.get('message', '')}")


def main():
    parser = arguments(__doc__, "pieces")
    parser.add_argument("--folder", type=Path, default=os.environ.get("POLYPAT_MODELS"))
    parser.add_argument("--proven", type=Path, help="results of benchmarks.models")
    parser.add_argument("--every", type=int, default=1, help="take every n-th model")
    parser.add_argument("--offset", type=int, default=0, help="starting with this one")
    parser.add_argument("--gap", type=float, default=0.01)
    given = parser.parse_args()
    if given.folder is None:
        parser.error("--folder or POLYPAT_MODELS must name a folder that holds index.csv")
    instances = [i for i in models.index(given.folder) if i["size"] == "small"]
    if given.proven:
        runs = {name: row for (name, tool), row in load(given.proven).items() if tool == "polypat"}
        easy = {n for n, r in runs.items() if r["status"] == "optimal" and r["cpu_seconds"] <= 1}
        instances = [instance for instance in instances if instance["name"] in easy]
    instances = [i for i in instances[given.offset :: given.every] if given.match in i["name"]]
    tasks = {
        (name, "pieces"): partial(
            refined_file, given.folder / f"{name}.nl", given.gap, given.seconds
        )
        for name in (instance["name"] for instance in instances)
    }
    models.import_libraries()
    results = run_all(tasks, given.output, given.jobs, patience=3 * given.seconds + 20)
    report(instances, results, given.gap)


if __name__ == "__main__":
    main()
