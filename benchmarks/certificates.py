"""Certificates for the public instances and a folder of .nl files: their size and their times.

Each one goes through a file, and is checked against its model. With --optima they are for global
optima, of the small models and the headline instances that the solver proves in a second.
Otherwise they are for the default bound. The exit status is 1 if one fails to verify to the
reported value, or if a bound passes the best known value. A second call resumes.
"""

import math
import os
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path
from time import process_time

import pyomo.environ as pyo

import pyomo_patterns as pp
from benchmarks import instances, model_tables, models, search
from benchmarks.runner import arguments, peak_megabytes, run_all, table

QUICK_SECONDS, REL_GAP = 1.0, 1e-4
"""An optimum that the solver proves in so much CPU time should get a certificate at this gap."""

LOAD = 3.0
"""The solver's limit on the wall clock is this many times as long, for a machine that is busy."""

PHASES = ("solve", "write", "load", "verify")


def timed(function, *given, **options):
    started = process_time()
    return function(*given, **options), process_time() - started


def model_of(instance):
    return pp.read(instance["file"]) if "file" in instance else instances.to_model(instance)


def measure(instance, path, **options):
    """A row of results. Times are CPU seconds."""
    model = model_of(instance)
    try:
        with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning):
            bound, solve = timed(pp.bound, model, **options)
    except pp.PatternsError as error:
        return {"status": "refused", "message": str(error)[:200]}
    _, write = timed(lambda: bound.certificate.save(path))
    size = path.stat().st_size
    certificate, read = timed(pp.Certificate.load, path, max_bytes=size)
    try:
        value, check = timed(pp.verify, certificate, model)
        fault = "" if value == bound.value else f"verified {float(value)}"
    except pp.CertificateError as error:
        check, fault = math.nan, str(error)
    best, sign = instance["best_known"], 1 if instance["sense"] == "min" else -1
    slack = model_tables.SLACK if "file" in instance else search.SLACK
    if sign * (bound.value - best) > slack * max(1, abs(best)):
        fault = f"passes the best known value {best}"
    row = dict(zip(PHASES, (solve, write, read, check), strict=True))
    row["leaves"] = (len(certificate._argument.nodes) + 1) // 2
    return row | {"status": bound.status, "bytes": size, "fault": fault}


def is_quick(instance):
    model, solver = model_of(instance), pyo.SolverFactory("polypat")
    options = {"time_limit": LOAD * QUICK_SECONDS, "load_solutions": False}
    results, seconds = timed(solver.solve, model, **options)
    return pyo.check_optimal_termination(results) and seconds <= QUICK_SECONDS


def run(instance, seconds, optima):
    if optima and not is_quick(instance):
        return {"status": "skipped"}
    with tempfile.TemporaryDirectory() as folder:
        options = {"time_limit": seconds, "rel_gap": REL_GAP if optima else None}
        row = measure(instance, Path(folder, "proof.json"), **options)
    return row | {"megabytes": peak_megabytes()}


def sets(given):
    """The instances under each title."""
    rows = [
        row for row in instances.public_index() if row["headline"] == "True" or not given.optima
    ]
    found = {"headline" if given.optima else "public": [instances.public(r["name"]) for r in rows]}
    if given.folder:
        small = [row for row in models.index(given.folder) if row["size"] == "small"]
        found["small"] = [row | {"file": given.folder / f"{row['name']}.nl"} for row in small]
    return {
        title: [member for member in members if given.match in member["name"]][:: given.every]
        for title, members in found.items()
    }


def is_certified(row, given):
    """A global optimum has to be found, written, read and checked within the time limit."""
    if row.get("fault", True):
        return False
    in_time = sum(row[phase] for phase in PHASES) <= given.seconds
    return not given.optima or (row["status"] == "optimal" and in_time)


def summary(title, rows, given):
    """The median and the greatest of each measure, over the certified models."""
    good = [row for row in rows if is_certified(row, given)]
    measures = [
        [row["leaves"] for row in good],
        [row["bytes"] / 1000 for row in good],
        [row["solve"] + row["write"] for row in good],
        [row["load"] + row["verify"] for row in good],
    ]
    cells = [f"{statistics.median(m):,.3g}; {max(m):,.5g}" if m else "" for m in measures]
    return [title, len(rows), f"{len(good)} ({len(good) / len(rows):.0%})", *cells]


def report(results, given):
    runs = {key: row for key, row in results.items() if row["status"] != "skipped"}
    rows = [
        summary(title, [row for key, row in runs.items() if key[1] == title], given)
        for title in dict.fromkeys(title for _, title in runs)
    ]
    titles = ["Models", "Runs", "Certified", "Leaves", "kB", "Solve and write, s", "Verify, s"]
    print(table(titles, rows))
    print("Each pair is the median and the greatest. Times are CPU seconds.")
    for (name, _), row in runs.items():
        if not is_certified(row, given):
            print(f"{name}: {row['status']} {row.get('fault') or row.get('message', '')}")


def main(argv=None):
    parser = arguments(__doc__, "certificates")
    parser.set_defaults(seconds=60.0)
    folder = os.environ.get("POLYPAT_MODELS")
    parser.add_argument("--folder", type=Path, default=folder, help="or set POLYPAT_MODELS")
    parser.add_argument("--optima", action="store_true", help="certify global optima")
    parser.add_argument("--every", type=int, default=1, help="take every n-th model")
    given = parser.parse_args(argv)
    tasks = {
        (instance["name"], f"{title}, {'optima' if given.optima else 'default bound'}"): partial(
            run, instance, given.seconds, given.optima
        )
        for title, members in sets(given).items()
        for instance in members
    }
    models.import_libraries()
    results = run_all(tasks, given.output, given.jobs, 10 * given.seconds + 30)
    report(results, given)
    broken = (row["status"] in ("error", "crashed") or row.get("fault") for row in results.values())
    return int(any(broken))


if __name__ == "__main__":
    raise SystemExit(main())
