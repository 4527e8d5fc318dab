"""What each heuristic, cut, reduction and local method is worth: the solver without it, in turn.

The folders are as for `benchmarks.models`. A part is turned off only on models where it ran and
had a success, or, for a step of presolve, changed the problem. Times are CPU seconds.
"""

import math
from functools import partial
from pathlib import Path
from unittest import mock

import pyomo_patterns as pp
from benchmarks import model_tools, models
from benchmarks.runner import arguments, run_all, shifted_geometric_mean, table
from pyomo_patterns.core.parts import Demand, Part
from pyomo_patterns.limits import Limits
from pyomo_patterns.lp.squares import SumsOfSquares, with_squares
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.points import local_solve
from pyomo_patterns.reductions.presolve.rewriting import presolve
from pyomo_patterns.search.heuristics import catalogue

ESSENTIAL = ("FBBT", "pattern cuts", "tangents")
"""Without these there is no relaxation to speak of."""

LOCAL_METHODS = {"SQP": "sqp", "interior point": "interior", "linear steps": None}


def descendants(kind):
    for child in kind.__subclasses__():
        yield child
        yield from descendants(child)


def without_part(name):
    admits = Demand.admits
    return mock.patch.object(Demand, "admits", lambda d, p: p.name != name and admits(d, p))


def without_method(name):
    ranked = local_solve.LocalSolver._ranked
    return mock.patch.object(
        local_solve.LocalSolver,
        "_ranked",
        lambda *given: [method for method in ranked(*given) if method.name != name],
    )


def switches():
    """For each name, a function that gives the context in which that part is off."""
    models.import_libraries()
    names = {vars(kind).get("name") for kind in descendants(Part)} - {None, *ESSENTIAL}
    found = {name: partial(without_part, name) for name in sorted(names)}
    for kind in vars(catalogue).values():
        if isinstance(kind, type) and isinstance(vars(kind).get("name"), str):
            found[kind.name] = partial(mock.patch.object, kind, "is_due", return_value=False)
    return found | {name: partial(without_method, own) for name, own in LOCAL_METHODS.items()}


def presolved(graph):
    problem = presolve(graph, Limits()).problem
    return list(problem.polynomials()), problem.lower.tolist(), problem.upper.tolist()


def with_all(path, seconds, parts):
    """The usual run, and the names of the parts that it made use of."""
    asked, admits = set(), Demand.admits
    with mock.patch.object(Demand, "admits", lambda d, p: asked.add(p.name) or admits(d, p)):
        graph = read_model(pp.read(path), Limits(), "lift", None).graph
        usual, in_presolve = presolved(graph), sorted(asked)
    row = model_tools.polypat(path, seconds)
    used = {name for name, _, _, successes in row.get("parts", ()) if successes}
    used |= {*LOCAL_METHODS} if graph.constraints else set()
    problem = presolve(graph, Limits()).problem
    used |= {SumsOfSquares.name} if with_squares(problem) is not problem else set()
    for name in in_presolve:
        with parts[name]():
            used |= {name} if presolved(graph) != usual else set()
    return row | {"used": sorted(used)}


def without(path, seconds, switch):
    with switch():
        return model_tools.polypat(path, seconds)


def gap(row):
    """Relative, and at most 1."""
    value, bound = row.get("value", math.inf), row.get("bound", math.inf)
    is_finite = math.isfinite(value) and math.isfinite(bound)
    return min(1.0, abs(value - bound) / max(1.0, abs(value))) if is_finite else 1.0


def summary(rows, seconds):
    proven = [row["status"] in ("optimal", "infeasible") for row in rows]
    times = [
        row["cpu_seconds"] if done else seconds for row, done in zip(rows, proven, strict=True)
    ]
    gaps = [0.0 if done else gap(row) for row, done in zip(rows, proven, strict=True)]
    return sum(proven), f"{sum(gaps) / len(rows):.1%}", f"{shifted_geometric_mean(times):.2f}"


def main():
    parser = arguments(__doc__, "parts")
    parser.set_defaults(seconds=1.5)
    parser.add_argument("folders", type=Path, nargs="+", help="each with .nl files and index.csv")
    parser.add_argument("--every", type=int, default=3, help="take every n-th small model")
    parser.add_argument("--most", type=int, default=12, help="models for each part")
    given = parser.parse_args()
    parts, run = switches(), partial(run_all, path=given.output, jobs=given.jobs, patience=60)
    paths = {
        row["name"]: folder / f"{row['name']}.nl"
        for folder in given.folders
        for row in [row for row in models.index(folder) if row["size"] == "small"][:: given.every]
    }
    usual = run({(n, "all"): partial(with_all, p, given.seconds, parts) for n, p in paths.items()})
    lines = []
    for part in (part for part in parts if given.match in part):
        names = [name for name in paths if part in usual[name, "all"].get("used", ())]
        names = names[:: math.ceil(len(names) / given.most) or 1]
        off = run(
            {(n, part): partial(without, paths[n], given.seconds, parts[part]) for n in names}
        )
        if names:
            both = [usual[name, "all"] for name in names], list(off.values())
            cells = zip(*(summary(rows, given.seconds) for rows in both), strict=True)
            lines.append([part, len(names), *(f"{on}, {off}" for on, off in cells)])
        else:
            lines.append([part, 0, "", "", ""])
    print(table(["Part", "Models", "Proven with, without", "Mean gap", "Mean seconds"], lines))


if __name__ == "__main__":
    main()
