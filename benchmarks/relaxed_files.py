"""The file of ``polypat.relax`` beside SCIP's root, on a folder of .nl files; and in three solvers.

The folder is as for `benchmarks.models`, and its small models are taken. Times are CPU seconds.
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
from benchmarks import lp_solvers, model_tools, models
from benchmarks.lp import excess, written
from benchmarks.runner import arguments, run_all, table, timed
from pyomo_patterns.relaxation.relaxed import OBJECTIVE_ROW

DIFFERENT = 1e-3
"""Two bounds differ if they are this share of the best known value apart, or of 1."""

PASSED = 1e-4
"""A value passes the best known one by more than its rounding and the solvers' tolerances."""

SOLVERS = ("HiGHS", "SCIP", "CBC")


def relaxed_file(path, seconds, solvers):
    """The transformation, its LP in HiGHS, and with `solvers` the LP and the MILP in each."""
    model = pp.read(path)
    try:
        with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning), timed() as row:
            pyo.TransformationFactory("polypat.relax").apply_to(model)
    except pp.PatternsError as error:
        return {"status": "refused", "message": str(error)[:200]}
    handle = pp.relaxation(model)
    row |= {"status": "done", "proven": handle.bound, "notes": handle._relaxed.notes}
    row["rows"] = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    with tempfile.TemporaryDirectory() as folder:
        file = written(model, folder)
        row["lp"] = row["cuts_alone"] = lp_solvers.highs(file, seconds)[0]
        answers = {f"{s} LP": lp_solvers.SOLVERS[s](file, solvers)[0] for s in SOLVERS if solvers}
        if solvers and any(v.is_integer() for v in model.component_data_objects(pyo.Var)):
            model.write(os.fspath(file))
            answers |= {f"{s} MILP": lp_solvers.SOLVERS[s](file, solvers)[0] for s in SOLVERS}
        row["answers"] = answers
        if (OBJECTIVE_ROW, 1) in getattr(model.polypat, "cuts", ()):
            model.polypat.cuts[OBJECTIVE_ROW, 1].deactivate()
            row["cuts_alone"] = lp_solvers.highs(written(model, folder), seconds)[0]
    return row


def compared(instance, results, column):
    """1 if our value is tighter than SCIP's root, -1 if it is weaker, and otherwise 0."""
    ours, scip = (results[instance["name"], tool] for tool in ("relax", "scip-root"))
    sign, best = instance["sign"], instance["best_known"]
    values = ours.get(column), scip.get("bound")
    own, peer = (sign * v if isinstance(v, float) else -math.inf for v in values)
    margin = DIFFERENT * max(1.0, abs(best) if math.isfinite(best) else 1.0)
    return (own > peer + margin) - (own < peer - margin)


def faults(instance, row):
    """The answers that pass the best known value, or call the file infeasible."""
    best, sign = instance["best_known"], instance["sign"]
    answers = {"the proven bound": row.get("proven"), "HiGHS LP": row.get("lp")}
    for solver, value in (answers | row.get("answers", {})).items():
        beyond = isinstance(value, float) and excess(value, best, sign) > PASSED
        if math.isfinite(best) and (beyond or value == "infeasible"):
            yield f"{instance['name']}: {solver} gives {value}, and the best known value is {best}"


def report(instances, results):
    lines = []
    for kind in (*sorted({instance["kind"] for instance in instances}), "all"):
        own = [instance for instance in instances if kind in (instance["kind"], "all")]
        counts = [[compared(i, results, column) for i in own] for column in ("lp", "cuts_alone")]
        times = [
            [results[i["name"], tool].get("cpu_seconds", 0.0) for i in own]
            for tool in ("relax", "scip-root")
        ]
        lines.append(
            [
                kind,
                len(own),
                *(f"{signs.count(1)}, {signs.count(-1)}" for signs in counts),
                *(f"{statistics.median(t):.2f}; {max(t):.1f}" for t in times),
            ]
        )
    header = ["Kind", "Models", "LP tighter, weaker", "Without the objective's row"]
    print(table([*header, "Seconds: median; most", "SCIP's root"], lines))
    for instance in instances:
        row = results[instance["name"], "relax"]
        if row["status"] != "done" or row["lp"] is None:
            print(f"{instance['name']}: no value ({row['status']}) {row.get('message', '')}")
        for fault in faults(instance, row):
            print(fault)


def main():
    parser = arguments(__doc__, "relaxed_files")
    parser.add_argument("--folder", type=Path, default=os.environ.get("POLYPAT_MODELS"))
    parser.add_argument("--every", type=int, default=1, help="take every n-th model")
    parser.add_argument("--offset", type=int, default=0, help="starting with this one")
    limit = "seconds for each solver on the LP and the MILP; with 0 they do not run"
    parser.add_argument("--solvers", type=float, default=1.0, help=limit)
    given = parser.parse_args()
    if given.folder is None:
        parser.error("--folder or POLYPAT_MODELS must name a folder that holds index.csv")
    small = [i for i in models.index(given.folder) if i["size"] == "small"]
    instances = [i for i in small[given.offset :: given.every] if given.match in i["name"]]
    tasks = {}
    for name in (instance["name"] for instance in instances):
        path = given.folder / f"{name}.nl"
        tasks[name, "relax"] = partial(relaxed_file, path, given.seconds, given.solvers)
        tasks[name, "scip-root"] = partial(model_tools.scip_root, path, given.seconds)
    models.import_libraries()
    report(instances, run_all(tasks, given.output, given.jobs, patience=10 * given.seconds + 30))


if __name__ == "__main__":
    main()
