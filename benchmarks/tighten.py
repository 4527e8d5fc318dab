"""``polypat.tighten`` beside Pyomo's FBBT, and what SCIP gains from it.

The folder is as for `benchmarks.models`, and its small models are taken. Times are CPU seconds.
"""

import math
import os
import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_patterns as pp
from benchmarks import model_tools, models
from benchmarks.lp import excess
from benchmarks.relaxed_files import PASSED
from benchmarks.runner import arguments, run_all, shifted_geometric_mean, table, timed
from pyomo_patterns.modeling.files import writing

OUTSIDE = 1e-5
"""A point is lost if it is this share of its size, or of 1, outside the new bounds."""


def box(model):
    ends = np.array([v.bounds for v in model.x.values()], float)
    return np.where(np.isnan(ends), (-np.inf, np.inf), ends).T


def narrowing(path, tighten):
    """The model, the mean share of each finite range that is left, and the bounds gained."""
    model = pp.read(path)
    before = box(model)
    with timed() as row:
        tighten(model)
    after, widths = box(model), before[1] - before[0]
    finite = np.isfinite(widths) & (widths > 0)
    row["left"] = (
        float(np.mean((after[1] - after[0])[finite] / widths[finite])) if finite.any() else 1
    )
    return model, row | {"gained": int(np.isinf(before).sum() - np.isinf(after).sum())}


def scip(model, seconds):
    with tempfile.TemporaryDirectory() as folder:
        writing.write(model, file := Path(folder) / "written.nl")
        return model_tools.scip(file, seconds)


def measure(path, seconds):
    transformation = pyo.TransformationFactory("polypat.tighten")
    model, ours = narrowing(path, transformation.apply_to)
    row = {"status": "done", "tighten": ours}
    try:
        row["fbbt"] = narrowing(path, fbbt)[1]
    except Exception:  # it raises on some models that are feasible
        row["fbbt"] = {"left": 1, "gained": 0, "cpu_seconds": 0.0}
    original, (lower, upper) = pp.read(path), box(model)
    row |= {"before": scip(original, seconds), "after": scip(model, seconds)}
    quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = SolverFactory("polypat").solve(original, time_limit=seconds / 2, **quiet)
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
        x = np.array([v.value for v in original.x.values()], float)
        row["outside"] = float(np.nanmax(np.maximum(lower - x, x - upper) / np.maximum(1, abs(x))))
    return row


def report(instances, results):
    rows = [results[instance["name"], "tighten"] for instance in instances]
    done = [row for row in rows if row["status"] == "done"]
    lines = [
        [
            tool,
            f"{statistics.mean(row[tool]['left'] for row in done):.1%}",
            sum(row[tool]["gained"] for row in done),
            f"{statistics.median(row[tool]['cpu_seconds'] for row in done):.2f}",
        ]
        for tool in ("fbbt", "tighten")
    ]
    print(table([f"{len(done)} models", "Of a range is left", "Bounds gained", "Seconds"], lines))
    lines = [
        [
            when,
            sum(row[when]["status"] == "optimal" for row in done),
            f"{shifted_geometric_mean([row[when].get('cpu_seconds', 0) for row in done]):.3f}",
            f"{shifted_geometric_mean([row[when].get('nodes', 0) for row in done], 10):.0f}",
        ]
        for when in ("before", "after")
    ]
    print(table(["SCIP", "Proven", "Mean seconds", "Mean nodes"], lines))
    print(f"{sum('outside' in row for row in done)} best points were compared with the bounds.")
    for instance, row in zip(instances, rows, strict=True):
        name, best, bound = (
            instance["name"],
            instance["best_known"],
            row.get("after", {}).get("bound"),
        )
        if row["status"] != "done":
            print(f"{name}: {row['status']} {row.get('message', '')}")
        if row.get("outside", 0) > OUTSIDE:
            print(f"{name}: the best point is {row['outside']:.1g} outside the bounds")
        if (
            bound is not None
            and math.isfinite(best)
            and excess(bound, best, instance["sign"]) > PASSED
        ):
            print(f"{name}: SCIP's bound {bound} passes {best}; before: {row['before']['bound']}")


def main():
    parser = arguments(__doc__, "tighten")
    parser.add_argument("--folder", type=Path, default=os.environ.get("POLYPAT_MODELS"))
    parser.add_argument("--every", type=int, default=1, help="take every n-th model")
    given = parser.parse_args()
    if given.folder is None:
        parser.error("--folder or POLYPAT_MODELS must name a folder that holds index.csv")
    small = [i for i in models.index(given.folder) if i["size"] == "small"]
    instances = [i for i in small[:: given.every] if given.match in i["name"]]
    paths = {instance["name"]: given.folder / f"{instance['name']}.nl" for instance in instances}
    tasks = {
        (name, "tighten"): partial(measure, path, given.seconds) for name, path in paths.items()
    }
    models.import_libraries()
    report(instances, run_all(tasks, given.output, given.jobs, patience=4 * given.seconds + 30))


if __name__ == "__main__":
    main()
