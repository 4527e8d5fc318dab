"""The global solver beside SCIP and Gurobi: one thread, the same limits, a process a run.

The public instances are expanded into monomials, which hides structure that the others use.
"""

import math
import time
from collections import defaultdict
from functools import partial

import pyomo.environ as pyo

import pyomo_patterns  # noqa: F401
from benchmarks import instances, peers
from benchmarks.runner import arguments, run_all, shifted_geometric_mean, table

SLACK = 1e-5
"""The best known values belong to points that are feasible to about 1e-6."""

DENSE = [(3, 5), (3, 9), (3, 13), (5, 6), (8, 4), (12, 3)]
SPARSE = [
    (6, 13, 20),
    (10, 8, 40),
    (15, 5, 100),
    (20, 6, 60),
    (30, 4, 100),
    (40, 3, 120),
    (40, 5, 80),
]
BOXES = [(0, 1), (-1, 1), (-1, 2)]


def polypat(instance, seconds, **options):
    model, solver = instances.to_model(instance), pyo.SolverFactory("polypat")
    started = time.perf_counter()
    results = solver.solve(model, time_limit=seconds, **options)
    elapsed, ending = time.perf_counter() - started, str(results.solver.termination_condition)
    ends = results.problem.lower_bound, results.problem.upper_bound
    bound, value = ends if instance["sense"] == "min" else ends[::-1]
    point = (variable.value or 0 for variable in model.x.values())
    return {
        "attained": None if value is None else peers.attained(instance, point),
        "status": ending if ending in ("optimal", "infeasible") else "limit",
        "value": math.inf * sign(instance) if value is None else value,
        "bound": bound,
        "seconds": elapsed,
        "nodes": results.extra_info["nodes"],
    }


TOOLS = {"polypat": polypat, "scip": peers.scip, "gurobi": peers.gurobi}


def sign(instance):
    return 1 if instance["sense"] == "min" else -1


def public_sets():
    sets = defaultdict(list)
    for row in instances.public_index():
        instance = instances.public(row["name"])
        if row["headline"] == "True":
            sets["headline"].append(instance)
            if row["constraints"] == "0":
                sets["headline, box only"].append(instance)
        else:
            sets[row["family"]].append(instance)
    return sets


def generated_sets():
    sets = {}
    for seed, box in enumerate(BOXES):
        drawn = [instances.dense(*shape, box, seed) for shape in DENSE]
        drawn += [instances.sparse(*shape, box, seed) for shape in SPARSE]
        sets[f"generated on {list(box)}"] = [{**i, "name": f"{i['name']}-box{seed}"} for i in drawn]
    return sets


SETS = {
    "public": public_sets,
    "generated": generated_sets,
    "small": lambda: {"small random": [instances.small_problem(seed) for seed in range(300)]},
}


def gap(row):
    if row["status"] not in ("optimal", "limit") or math.isinf(row["value"] - row["bound"]):
        return math.inf
    return abs(row["value"] - row["bound"]) / max(1.0, abs(row["value"]))


def is_wrong(instance, row, others):
    """Whether a bound passes a value that someone attained, or our point is not as reported."""
    known = [other["attained"] for other in others if other.get("attained") is not None]
    known += [instance["best_known"]] if "best_known" in instance else []
    best = min((sign(instance) * value for value in known), default=math.inf)
    slack = SLACK * max(1.0, abs(best))
    is_our_point = "nodes" in row and math.isfinite(row["value"])
    if is_our_point and (row["attained"] is None or abs(row["attained"] - row["value"]) > slack):
        return True
    return "bound" in row and sign(instance) * row["bound"] > best + slack


def report(sets, tools, results, seconds):
    rows, doubts = [], []
    for title, members in sets.items():
        for tool in tools:
            runs = [(i, results[i["name"], tool]) for i in members if (i["name"], tool) in results]
            runs = [(i, row) for i, row in runs if row["status"] != "error" or tool != "gurobi"]
            if not runs:
                continue
            proven = [row["status"] in ("optimal", "infeasible") for _, row in runs]
            times = [
                row["seconds"] if p else seconds for (_, row), p in zip(runs, proven, strict=True)
            ]
            ours = [results.get((i["name"], "polypat"), row) for i, row in runs]
            both = [
                gap(own) < gap(row)
                for own, (_, row), p in zip(ours, runs, proven, strict=True)
                if not p and own["status"] == "limit"
            ]
            rows.append(
                [
                    title,
                    tool,
                    f"{sum(proven)} of {len(runs)}",
                    f"{shifted_geometric_mean(times):.2f}",
                    ""
                    if tool == "polypat" or "polypat" not in tools
                    else f"{sum(both)} of {len(both)}",
                ]
            )
            for instance, row in runs:
                others = [results.get((instance["name"], other), {}) for other in tools]
                if is_wrong(instance, row, others):
                    doubts.append(f"{tool} on {instance['name']}: {row}")
    print(table(["Set", "Solver", "Proven", "Seconds", "Open for both: our gap smaller"], rows))
    longest = max(
        (row.get("seconds", 0) for (_, tool), row in results.items() if tool == "polypat"),
        default=0,
    )
    print(f"Seconds: geometric mean shifted by 0.1. The longest run of polypat: {longest:.2f} s.")
    print("Wrong answers:", *(sorted(set(doubts)) or ["none"]), sep="\n  ")


def main():
    parser = arguments(__doc__, "search")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--every", type=int, default=1, help="take every n-th instance of a set")
    given = parser.parse_args()
    sets = {
        title: [instance for instance in members if given.match in instance["name"]][:: given.every]
        for name in given.sets
        for title, members in SETS[name]().items()
    }
    tasks = {
        (instance["name"], tool): partial(TOOLS[tool], instance, given.seconds)
        for members in sets.values()
        for instance in members
        for tool in given.tools
    }
    results = run_all(tasks, given.output, given.jobs, 3 * given.seconds + 30)
    report(sets, given.tools, results, given.seconds)


if __name__ == "__main__":
    main()
