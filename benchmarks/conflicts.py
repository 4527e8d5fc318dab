"""Conflicts for a folder of infeasible .nl files, beside SCIP's IIS: their sizes and their times.

SCIP also checks each of ours. It must find no point for a conflict, and must not prove a minimal
one infeasible without one of its members. The exit status is 1 if it does either, or if a
certificate is refused. A second call resumes.
"""

import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

import pyomo_patterns as pp
from benchmarks.runner import arguments, run_all, table, timed

CHECK_SECONDS = 1.0
"""SCIP's limit for one check."""

ALL_CHECKS_SECONDS = 4.0
"""No more checks of one conflict start after this."""


def scip_model(path):
    import pyscipopt

    peer = pyscipopt.Model()
    peer.hideOutput()
    peer.readProblem(str(path))
    return peer


def scip_verdict(model, members):
    """Whether SCIP finds a point for these members. The other constraints are deactivated."""
    kept = {id(member) for member in members if not isinstance(member, tuple)}
    ends = {(id(member[0]), member[1]) for member in members if isinstance(member, tuple)}
    if not kept:
        twice = [v for v, side in members if side == "lower" and (id(v), "upper") in ends]
        return "infeasible" if any(v.lb > v.ub for v in twice) else "point"
    for constraint in model.component_data_objects(pyo.Constraint):
        (constraint.activate if id(constraint) in kept else constraint.deactivate)()
    box = [(variable, variable.bounds) for variable in model.component_data_objects(pyo.Var)]
    for variable, bounds in box:
        sides = zip(("lower", "upper"), bounds, strict=True)
        variable.bounds = [end if (id(variable), side) in ends else None for side, end in sides]
    with tempfile.TemporaryDirectory() as folder:
        model.write(path := f"{folder}/part.nl", io_options={"linear_presolve": False})
        peer = scip_model(path)
    for variable, bounds in box:
        variable.bounds = bounds
    peer.setParam("limits/time", CHECK_SECONDS)
    with suppress(Exception):  # SCIP raises if all its candidates for branching lack bounds
        peer.optimize()
    if peer.getNSols():
        return "point"
    return "infeasible" if peer.getStatus() == "infeasible" else "undecided"


def ours(path, seconds):
    model = pp.read(path)
    with timed() as times:
        conflict = pp.explain(model, time_limit=seconds)
    try:
        proof = "none" if conflict.certificate is None else "verified"
        if conflict.certificate:
            pp.verify(conflict.certificate, model)
    except pp.CertificateError as error:
        proof = f"refused: {error}"
    for objective in model.component_data_objects(pyo.Objective):
        objective.expr = 0
    members, ends = conflict.constraints + conflict.bounds, time.monotonic() + ALL_CHECKS_SECONDS
    whole, without = scip_verdict(model, members), Counter()
    for k in range(len(members) * conflict.is_minimal):
        has_time = time.monotonic() < ends
        without[scip_verdict(model, members[:k] + members[k + 1 :]) if has_time else "not run"] += 1
    return {
        "status": "minimal" if conflict.is_minimal else "reduced",
        "constraints": len(conflict.constraints),
        "bounds": len(conflict.bounds),
        "certificate": proof,
        "whole": whole,
        "without": without,
        **times,
    }


def scip(path, seconds):
    """SCIP keeps all bounds by default, so only its constraints are counted."""
    peer = scip_model(path)
    for name in ("iis/time", "limits/time"):
        peer.setParam(name, seconds)
    peer.setParam("iis/silent", True)
    with timed() as times:
        found = peer.generateIIS()
    status = "minimal" if found.isSubscipIrreducible() else "reduced"
    return {"status": status, "constraints": found.getSubscip().getNConss(), **times}


def report(results):
    """Print the tables, and return the instances at fault."""
    lines = []
    for tool in sorted({tool for _, tool in results}):
        rows = [row for key, row in results.items() if key[1] == tool]
        done = [row for row in rows if row["status"] == "minimal"]
        medians = (
            f"{statistics.median(row[name] for row in done):.3g}" if done else "-"
            for name in ("constraints", "seconds")
        )
        lines.append([tool, f"{len(done)} of {len(rows)}", *medians])
    print(table(["Tool", "Minimal", "Median constraints", "Median seconds"], lines))
    checked = [row for row in results.values() if "whole" in row]
    print("Certificates:", dict(Counter(row["certificate"] for row in checked)))
    print("SCIP on a conflict:", dict(Counter(row["whole"] for row in checked)))
    print("SCIP without a member:", dict(sum((Counter(r["without"]) for r in checked), Counter())))
    return [
        row["instance"]
        for row in checked
        if row["whole"] == "point" or "infeasible" in row["without"] or ":" in row["certificate"]
    ]


def main():
    parser = arguments(__doc__, "conflicts")
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--tools", nargs="+", default=["polypat", "scip"])
    parser.set_defaults(seconds=20.0)
    given, tools = parser.parse_args(), {"polypat": ours, "scip": scip}
    tasks = {
        (path.stem, tool): partial(tools[tool], path, given.seconds)
        for tool in given.tools
        for path in sorted(given.folder.glob("*.nl"))
        if given.match in path.stem
    }
    if faults := report(run_all(tasks, given.output, given.jobs, 3 * given.seconds + 10)):
        sys.exit(f"At fault: {', '.join(faults)}")


if __name__ == "__main__":
    main()
