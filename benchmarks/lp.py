"""The LP that ``polypat.relax`` writes, in four solvers; and SCIP on strengthened models.

Times are CPU seconds, and integers are relaxed in the LPs. To compare with another version,
run this with that version first on the path, and pass its results as ``--baseline``.
"""

import math
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_patterns as pp
from benchmarks import instances, lp_solvers, peers
from benchmarks.lp_cases import CASES, awkward_problem
from benchmarks.runner import arguments, load, run_all, table

RELAX = pyo.TransformationFactory("polypat.relax")
STRENGTHEN = pyo.TransformationFactory("polypat.strengthen")

CARRIED, CLOSED, SLACK = 1e-4, 1e-3, 1e-5
"""Relative to the value, or absolute below 1: an LP has the bound; a bound closes the gap; two
values are the same."""

WRONG = 5e-4
"""Twice SCIP's gap, and room for its tolerance on the constraints."""

MOVED = 0.05
"""The share by which each coefficient of the objective is moved."""


def excess(value, reference, sign):
    """How much tighter than `reference` the bound `value` is, as a share of it."""
    return sign * (value - reference) / max(1, abs(reference))


def written(model, folder):
    """The file of the model with its integers relaxed."""
    integers = [
        (v, v.domain, v.bounds) for v in model.component_data_objects(pyo.Var) if v.is_integer()
    ]
    for variable, _, bounds in integers:
        variable.domain, variable.bounds = pyo.Reals, bounds
    model.write(str(file := Path(folder) / "model.lp"))
    for variable, domain, _ in integers:
        variable.domain = domain
    return file


def relaxed_lp(build, best, instance=None):
    """Relax a model, and give its file to each solver."""
    model = build()
    (objective,) = model.component_data_objects(pyo.Objective)
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pp.AccuracyWarning)
        RELAX.apply_to(model)
    row = {"status": "done", "seconds": time.process_time() - started}
    row |= {"bound": pp.relaxation(model).bound, "best": best, "sign": int(objective.sense)}
    row["rows"] = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    row["warned"] = any("linear program" in str(warning.message) for warning in caught)
    with tempfile.TemporaryDirectory() as folder:
        file = written(model, folder)
        for name, solve in lp_solvers.SOLVERS.items():
            row[name] = solve(file, allowed_seconds(row, name))
        if instance:
            row |= changed_lps(model, instance, folder, 3 * allowed_seconds(row, "HiGHS"))
    return row


def allowed_seconds(row, solver):
    return max(1.0, row["seconds"]) * (1 if solver == "HiGHS" else 3)


def changed_lps(model, instance, folder, seconds):
    """The optima after each change, for `model` and for the expression tree with static cuts."""

    def optimum(relaxed):
        value = lp_solvers.highs(written(relaxed, folder), seconds)[0]
        return relaxed.objective.sense * math.inf if value == "infeasible" else value

    tree = instances.to_model(instance)
    with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning):
        RELAX.apply_to(tree, patterns="expression_tree", cuts="static")
    changes = {"moved": move_objective, "halved": halve_range}
    found = {
        name: [change(m, instance, optimum) for m in (model, tree)]
        for name, change in changes.items()
    }
    if all(variable["type"] == "B" for variable in instance["variables"]):
        found["binary"] = at_binary_point(model, instance, optimum)
    return found


def move_objective(model, instance, optimum):
    signs = np.random.default_rng(0).choice([-1, 1], len(instance["objective"])).tolist()
    terms = [
        [c * (1 + MOVED * s), m] for (c, m), s in zip(instance["objective"], signs, strict=True)
    ]
    relaxation = pp.relaxation(model)
    before = relaxation.objective.expr
    relaxation.objective.expr = relaxation.moment(instances.polynomial(terms, model.x))
    value = optimum(model)
    relaxation.objective.expr = before
    return value


def halve_range(model, instance, optimum):
    bodies = [instance["objective"], *(c["terms"] for c in instance["constraints"])]
    curved = {v for terms in bodies for _, m in terms if sum(k for _, k in m) > 1 for v, _ in m}
    variable = model.x[int(np.random.default_rng(0).choice(sorted(curved)))]
    before = variable.bounds
    variable.setub(sum(before) / 2)
    value = optimum(model)
    variable.bounds = before
    return value


def at_binary_point(model, instance, optimum):
    """The LP's optimum with all variables fixed at random, and the objective there."""
    point = np.random.default_rng(0).integers(2, size=len(model.x)).tolist()
    for variable, value in zip(model.x.values(), point, strict=True):
        variable.bounds = value, value
    return optimum(model), instances.polynomial(instance["objective"], point)


def strengthened(build, best, seconds):
    """SCIP on the strengthened model. The transformation counts against `seconds`."""
    import pyscipopt

    model, started = build(), time.process_time()
    (objective,) = model.component_data_objects(pyo.Objective)
    with warnings.catch_warnings(action="ignore", category=pp.AccuracyWarning):
        STRENGTHEN.apply_to(model, time_limit=seconds / 2)
    spent, peer = time.process_time() - started, pyscipopt.Model()
    peer.hideOutput()
    peer.setParam("timing/clocktype", 1)
    with tempfile.TemporaryDirectory() as folder:
        peer.readProblem(model.write(str(Path(folder) / "model.nl"))[0])
    row = peers.run_scip(peer, max(0.0, seconds - spent))
    return row | {"best": best, "sign": int(objective.sense)}


def strengthened_random(seed, seconds):
    """The same, with the optimum that SCIP finds on the original as the best known value."""
    instance = awkward_problem(seed)
    original = peers.scip(instance, seconds)
    row = strengthened(partial(instances.to_model, instance), original["attained"], seconds)
    return row | {"original": original["status"], "original_bound": original["bound"]}


def is_wrong(row):
    """Whether SCIP's bound passes a known point, or its value a bound on the original."""
    best, sign, bound = row["best"], row["sign"], row.get("original_bound")
    if row.get("original") == "infeasible":
        return math.isfinite(row["value"])
    too_good = bound is not None and excess(row["value"], bound, sign) < -WRONG
    return too_good or (best is not None and excess(row["bound"], best, sign) > WRONG)


def carries(row, solver):
    value, seconds = row[solver]
    solved = isinstance(value, float) and seconds <= allowed_seconds(row, solver)
    return solved and excess(value, row["bound"], row["sign"]) >= -CARRIED


def passes(row, solver):
    value = row[solver][0]
    beyond = isinstance(value, float) and excess(value, row["best"], row["sign"]) > SLACK
    return beyond or value == "infeasible"


def closes(row):
    return excess(row["bound"], row["best"], row["sign"]) >= -CLOSED


def as_tight(row, change):
    ours, tree = row[change]
    if None in (ours, tree) or math.isinf(tree):
        return ours is not None and tree in (ours, None)
    return excess(ours, tree, row["sign"]) >= -SLACK


def line(measure, rows, test):
    """How many of the rows pass, and the first few that fail."""
    failing = [name for name, row in rows.items() if not test(row)]
    shown = ", ".join(failing[:8]) + (", ..." if len(failing) > 8 else "")
    return [measure, f"{len(rows) - len(failing)} of {len(rows)}", shown]


def of_tool(results, tool):
    return {name: row for (name, own), row in results.items() if own == tool}


def report_lps(results, baseline):
    started = of_tool(results, "lp")
    rows = {name: row for name, row in started.items() if row["status"] == "done"}
    lines = [line("Relaxed without an error", started, lambda row: row["status"] == "done")]
    for solver in lp_solvers.SOLVERS:
        lines.append(line(f"{solver} has the bound in time", rows, partial(carries, solver=solver)))
    changed = {name: row for name, row in rows.items() if "moved" in row}
    binary = {name: row["binary"] for name, row in rows.items() if "binary" in row}
    lines += [
        line(
            "No solver passes the optimum",
            rows,
            lambda r: not any(passes(r, s) for s in lp_solvers.SOLVERS),
        ),
        line("No warning that the LP is weaker", rows, lambda row: not row["warned"]),
        line("Objective moved: as tight as the tree", changed, partial(as_tight, change="moved")),
        line("Range halved: as tight as the tree", changed, partial(as_tight, change="halved")),
        line(
            "Exact at a binary point",
            binary,
            lambda p: p[0] is not None and abs(excess(*p, 1)) <= SLACK,
        ),
        [*line("Bound within 1e-3", rows, closes)[:2], ""],
    ]
    if earlier := {n: r for n, r in of_tool(baseline, "lp").items() if n in rows and "bound" in r}:
        lines.append([*line("The same, baseline", earlier, closes)[:2], ""])
    return lines


def report_strengthened(results, baseline, headline):
    lines = []
    for tool, kind in (("strengthen", "public"), ("random", "random")):
        started = of_tool(results, tool)
        rows = {name: row for name, row in started.items() if "best" in row}
        lines.append(line(f"SCIP does not abort, {kind}", started, lambda row: "best" in row))
        lines.append(line(f"SCIP is not wrong, {kind}", rows, lambda row: not is_wrong(row)))
    for title, source in (("SCIP proves, headline", results), ("The same, baseline", baseline)):
        rows = of_tool(source, "strengthen")
        if rows := {
            n: r for n, r in rows.items() if n in headline and (n, "strengthen") in results
        }:
            lines.append([*line(title, rows, lambda row: row["status"] == "optimal")[:2], ""])
    return lines


def main():
    parser = arguments(__doc__, "lp")
    tools = ["lp", "strengthen", "random"]
    parser.add_argument("--tools", nargs="+", choices=tools, default=tools)
    parser.add_argument("--every", type=int, default=1, help="take every n-th public instance")
    parser.add_argument("--random", type=int, default=300, help="the number of random models")
    parser.add_argument("--baseline", type=Path, help="the results of another version")
    given = parser.parse_args()
    index = instances.public_index()[:: given.every]
    models = {name: (*case, None) for name, case in CASES.items()}
    for instance in map(instances.public, (row["name"] for row in index)):
        build = partial(instances.to_model, instance)
        models[instance["name"]] = build, instance["best_known"], instance
    tasks = {}
    for name, (build, best, instance) in models.items():
        tasks[name, "lp"] = partial(relaxed_lp, build, best, instance)
        tasks[name, "strengthen"] = partial(strengthened, build, best, given.seconds)
    for seed in range(given.random):
        tasks[f"random-{seed}", "random"] = partial(strengthened_random, seed, given.seconds)
    tasks = {
        key: task for key, task in tasks.items() if key[1] in given.tools and given.match in key[0]
    }

    RELAX.apply_to(instances.to_model(instances.dense(2, 4)))  # loads what loads on first use
    results = run_all(tasks, given.output, given.jobs, patience=900)
    baseline = load(given.baseline) if given.baseline else {}
    headline = {row["name"] for row in index if row["headline"] == "True"}
    lines = report_lps(results, baseline) + report_strengthened(results, baseline, headline)
    print(table(["Measure", "Result", "Exceptions"], [x for x in lines if x[1] != "0 of 0"]))


if __name__ == "__main__":
    main()
