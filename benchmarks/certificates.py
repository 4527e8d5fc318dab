"""Verify a certificate for every bounded public instance, and time that against the solve.

    python -m benchmarks.certificates [--time-limit SECONDS] [--patterns NAMES] [INSTANCE ...]

Each certificate goes through a file, and is checked against its model. The exit status is 1 if
one fails to verify to the reported value, or if a bound passes the best known value.

    python -m benchmarks.certificates --proven RESULTS.jsonl [...] [--folder FOLDER]

certifies global optima instead. It takes the models that the solver proved within 1 s in these
results of `benchmarks.models` (whose .nl files are in FOLDER) or of `benchmarks.search` (the
headline instances). Its own results are kept in --output, and a second call resumes.
"""

import argparse
import math
import os
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path
from time import process_time

import pyomo_patterns as pp
from benchmarks import instances, models
from benchmarks.runner import load, peak_megabytes, run_all, table

BEST_KNOWN_SLACK = 1e-5
"""Relative. The best known points are feasible only to about 1e-6."""

QUICK_SECONDS, REL_GAP = 1.0, 1e-4
"""An optimum that the solver proves in this time should get a certificate at this gap."""


def timed(function, *arguments, **options):
    started = process_time()
    return function(*arguments, **options), process_time() - started


def measure(instance, path, **options):
    """A row of the table. Times are CPU seconds."""
    model = pp.read(instance["file"]) if "file" in instance else instances.to_model(instance)
    with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning):
        bound, solve = timed(pp.bound, model, **options)
    _, write = timed(lambda: bound.certificate.save(path))
    certificate, read = timed(pp.Certificate.load, path)
    try:
        value, check = timed(pp.verify, certificate, model)
        fault = "" if value == bound.value else f"verified {float(value)}"
    except pp.CertificateError as error:
        check, fault = math.nan, str(error)
    best, sign = instance["best_known"], 1 if instance["sense"] == "min" else -1
    slack = models.SLACK if "file" in instance else BEST_KNOWN_SLACK
    if sign * (bound.value - best) > slack * max(1, abs(best)):
        fault = f"passes the best known value {best}"
    seconds = {"solve": solve, "write": write, "load": read, "verify": check}
    return seconds | {"bound": bound, "bytes": path.stat().st_size, "fault": fault}


def measure_tree(instance, seconds):
    with tempfile.TemporaryDirectory() as folder:
        row = measure(instance, Path(folder, "proof.json"), rel_gap=REL_GAP, time_limit=seconds)
    bound = row.pop("bound")
    leaves = (len(bound.certificate._argument.nodes) + 1) // 2
    return row | {"status": bound.status, "leaves": leaves, "megabytes": peak_megabytes()}


def quickly_proven(paths, folder):
    """The small models of `folder` and the headline instances that the results show as quick."""
    quick = {
        name
        for path in paths
        for (name, tool), row in load(path).items()
        if tool == "polypat" and row["status"] == "optimal" and row["seconds"] <= QUICK_SECONDS
    }
    headline = [row["name"] for row in instances.public_index() if row["headline"] == "True"]
    small = [row for row in models.index(folder) if row["size"] == "small"] if folder else []
    return {
        "small": [i | {"file": folder / f"{i['name']}.nl"} for i in small if i["name"] in quick],
        "headline": [instances.public(name) for name in headline if name in quick],
    }


def is_certified(row):
    return row["status"] == "optimal" and not row["fault"]


def _summary(title, rows):
    """The median and the greatest of each measure, over the certified models."""
    good = [row for row in rows if is_certified(row)]
    measures = [
        [row["leaves"] for row in good],
        [row["bytes"] / 1000 for row in good],
        [row["solve"] + row["write"] for row in good],
        [row["load"] + row["verify"] for row in good],
    ]
    cells = [f"{statistics.median(m):,.4g}, {max(m):,.6g}" if m else "" for m in measures]
    return [title, len(rows), f"{len(good)} ({len(good) / len(rows):.0%})", *cells]


def trees(given):
    sets = quickly_proven(given.proven, given.folder)
    tasks = {
        (instance["name"], title): partial(measure_tree, instance, given.time_limit)
        for title, members in sets.items()
        for instance in members
        if not given.names or instance["name"] in given.names
    }
    models.import_libraries()
    results = run_all(tasks, given.output, given.jobs, 10 * given.time_limit + 30)
    groups = {title: [row for key, row in results.items() if key[1] == title] for title in sets}
    titles = ["Models", "Runs", "Certified", "Leaves", "kB", "Solve and write, s", "Verify, s"]
    print(table(titles, [_summary(title, rows) for title, rows in groups.items() if rows]))
    print("Each pair is the median and the greatest. Times are CPU seconds.")
    for (name, _), row in results.items():
        if not is_certified(row):
            print(f"{name}: {row['status']} {row.get('fault') or row.get('message', '')}")
    return int(any(row.get("fault") for row in results.values()))


def roots(given):
    options = {"time_limit": given.time_limit, "patterns": given.patterns}

    phases, rows = ("solve", "write", "load", "verify"), []
    print(f"{'instance':28} {'status':10} {'bound':>14}", *(f"{p:>7}" for p in (*phases, "kB")))
    with tempfile.TemporaryDirectory() as folder:
        for name in given.names or [row["name"] for row in instances.public_index()]:
            row = measure(instances.public(name), Path(folder, "proof.json"), **options)
            rows.append(row)
            print(
                f"{name:28} {row['bound'].status:10} {row['bound'].value:14.7g}",
                *(f"{row[phase]:7.3f}" for phase in phases),
                f"{row['bytes'] / 1000:7.0f} {row['fault']}",
                flush=True,
            )
    ratios = [row["verify"] / row["solve"] for row in rows if not row["fault"]]
    print(f"\n{len(ratios)} of {len(rows)} certificates verify to the reported value.")
    if ratios:
        print(f"verify / solve: median {statistics.median(ratios):.2f}, worst {max(ratios):.2f}")
    return int(len(ratios) < len(rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="INSTANCE")
    parser.add_argument("--time-limit", type=float, default=60, help="for each bound")
    parser.add_argument("--patterns", default="auto")
    parser.add_argument("--proven", nargs="+", type=Path, metavar="RESULTS")
    parser.add_argument("--folder", type=Path, default=os.environ.get("POLYPAT_MODELS"))
    parser.add_argument("--output", type=Path, default=Path("results") / "certificates.jsonl")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, with --proven")
    given = parser.parse_args()
    return trees(given) if given.proven else roots(given)


if __name__ == "__main__":
    raise SystemExit(main())
