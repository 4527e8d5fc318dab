"""Verify a certificate for every bounded public instance, and time that against the solve.

    python -m benchmarks.certificates [--time-limit SECONDS] [--patterns NAMES] [INSTANCE ...]

Each certificate goes through a file, and is checked against its model. The exit status is 1 if
one fails to verify to the reported value, or if a bound passes the best known value.
"""

import argparse
import math
import statistics
import tempfile
import warnings
from pathlib import Path
from time import process_time

import pyomo_patterns as pp
from benchmarks import instances

BEST_KNOWN_SLACK = 1e-5
"""Relative. The best known points are feasible only to about 1e-6."""


def timed(function, *arguments, **options):
    started = process_time()
    return function(*arguments, **options), process_time() - started


def measure(instance, path, **options):
    """A row of the table. Times are CPU seconds."""
    model = instances.to_model(instance)
    with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning):
        bound, solve = timed(pp.bound, model, **options)
    _, write = timed(lambda: bound.certificate.save(path))
    certificate, load = timed(pp.Certificate.load, path)
    try:
        value, check = timed(pp.verify, certificate, model)
        fault = "" if value == bound.value else f"verified {float(value)}"
    except pp.CertificateError as error:
        check, fault = math.nan, str(error)
    best, sign = instance["best_known"], 1 if instance["sense"] == "min" else -1
    if sign * (bound.value - best) > BEST_KNOWN_SLACK * max(1, abs(best)):
        fault = f"passes the best known value {best}"
    seconds = {"solve": solve, "write": write, "load": load, "verify": check}
    return seconds | {"bound": bound, "bytes": path.stat().st_size, "fault": fault}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="INSTANCE")
    parser.add_argument("--time-limit", type=float, default=60, help="for each bound")
    parser.add_argument("--patterns", default="auto")
    given = parser.parse_args()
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


if __name__ == "__main__":
    raise SystemExit(main())
