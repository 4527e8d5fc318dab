"""Gap against time for every family and effort, beside SCIP's root bound.

The share of the gap that a bound leaves is (best known - bound) / (best known - singleton bound).
"""

import math
import statistics
import warnings
from functools import partial
from pathlib import Path

import pyomo_patterns as pp
from benchmarks import instances, peers
from benchmarks.runner import arguments, run_all, shifted_geometric_mean, table
from benchmarks.search import SLACK, sign

PAPER, DEFAULT, HIGH, ROOT = "ML+AC+CH+SC", "auto", "auto, high", "SCIP's root"

NAMES = ["singleton", "ML", "ML+AC", "CH+SC", PAPER, "expression_tree", "bound_factor"]
OPTIONS = {
    **{name: {"patterns": name} for name in [*NAMES, "submonoid", "circuit"]},
    "moment, cliques": {"patterns": "moment"},
    "moment, dense": {"patterns": pp.Moment()},
    "auto, low": {"effort": "low"},
    DEFAULT: {},
    HIGH: {"effort": "high"},
}

CLOSED = 1e-3


def measure(instance, seconds, tool):
    if tool == ROOT:
        return peers.scip(instance, seconds, root_only=True)
    warnings.simplefilter("ignore", pp.AccuracyWarning)
    pp.bound(instances.to_model(instances.dense(2, 4, (-1, 1))))  # loads what loads on first use
    result = pp.bound(instances.to_model(instance), time_limit=seconds, **OPTIONS[tool])
    return {"status": result.status, "bound": result.value, "seconds": result.seconds}


def gap(instance, row):
    """Relative to the best known value. A run that was refused has no bound."""
    best = instance["best_known"]
    return (
        sign(instance) * (best - row["bound"]) / max(1, abs(best)) if "bound" in row else math.inf
    )


def check_targets(sets, results):
    def column(members, tool):
        return [results[instance["name"], tool] for instance in members]

    def gaps(members, tool):
        return list(map(gap, members, column(members, tool)))

    headline, box, quadratic = sets["headline"], sets["box only"], sets["boxqp"]
    ours, theirs = gaps(headline, DEFAULT), gaps(headline, ROOT)
    tighter = sum(a <= max(b, 0) + SLACK for a, b in zip(ours, theirs, strict=True))
    times = [
        [row.get("seconds", math.inf) for row in column(headline, t)] for t in (DEFAULT, PAPER)
    ]
    medians = list(map(statistics.median, times))
    ratios = [a / b for a, b in zip(*times, strict=True)]
    known = {instance["name"]: instance for members in sets.values() for instance in members}
    wrong = [key for key, row in results.items() if gap(known[key[0]], row) < -SLACK]
    lines = [
        ["Default within 1e-3, headline", f"{sum(g <= CLOSED for g in ours)} of {len(ours)}"],
        ["The same, box only", f"{sum(g <= CLOSED for g in gaps(box, DEFAULT))} of {len(box)}"],
        ["Default at least as tight as SCIP's root", f"{tighter} of {len(headline)}"],
        [f"Median seconds, default and {PAPER}", f"{medians[0]:.3f} and {medians[1]:.3f}"],
        ["Median of the ratios of those times", f"{statistics.median(ratios):.1f}"],
        ["Bounds beyond the best known value", wrong or "none"],
    ]
    if quadratic:
        mean = statistics.mean(gaps(quadratic, HIGH))
        lines.append([f"Mean gap on {len(quadratic)} BoxQP instances, high effort", f"{mean:.3%}"])
    print(table(["Measure", "Result"], lines))


def trade_off(sample, results, seconds):
    """For each tool: its mean time, the mean share of the gap left, and the gaps closed."""
    widest = [gap(i, results[i["name"], "singleton"]) for i in sample]
    points = {}
    for tool in [*OPTIONS, ROOT]:
        rows = [results[instance["name"], tool] for instance in sample]
        gaps = list(map(gap, sample, rows))
        shares = [min(1, max(g, 0) / w) for g, w in zip(gaps, widest, strict=True) if w > CLOSED]
        time = shifted_geometric_mean([row.get("seconds", seconds) for row in rows], 0.01)
        points[tool] = (time, statistics.mean(shares), sum(g <= CLOSED for g in gaps))
    lines = [[tool, f"{t:.3f}", f"{share:.1%}", n] for tool, (t, share, n) in points.items()]
    print(table(["Family", "Seconds", "Gap left", f"Within 1e-3, of {len(sample)}"], lines))
    return points


def draw(points, count, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for tool, (seconds, share, _) in points.items():
        colour = "tab:red" if "auto" in tool else "black" if tool == ROOT else "tab:blue"
        axes.plot(seconds, share, "o", color=colour)
        crowded = any(
            1 < t / seconds < 1.5 and 0.85 < s / share < 1.2 for t, s, _ in points.values()
        )
        offset, side = ((-4, -9), "right") if crowded else ((5, 3), "left")
        axes.annotate(tool, (seconds, share), offset, textcoords="offset points", size=8, ha=side)
    axes.set(xscale="log", yscale="log", title=f"{count} public instances of degree 3 or more")
    axes.set(xlabel="seconds, shifted geometric mean", ylabel="mean share of the gap left")
    axes.set_xticks(times := [0.02, 0.05, 0.1, 0.2, 0.5, 1], map(str, times))
    axes.set_yticks(shares := [0.03, 0.1, 0.3, 1], [f"{share:.0%}" for share in shares])
    axes.margins(x=0.15, y=0.1)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def main():
    parser = arguments(__doc__, "bounds")
    parser.add_argument("--every", type=int, default=1, help="plot every n-th headline instance")
    parser.add_argument("--picture", type=Path, default=Path("results/trade_off.png"))
    given = parser.parse_args()
    index = [row for row in instances.public_index() if given.match in row["name"]]
    chosen = {
        "headline": [row for row in index if row["headline"] == "True"],
        "box only": [
            row for row in index if (row["headline"], row["constraints"]) == ("True", "0")
        ],
        "boxqp": [row for row in index if row["family"] == "boxqp" and int(row["variables"]) <= 50],
    }
    sets = {
        title: [instances.public(row["name"]) for row in rows] for title, rows in chosen.items()
    }
    sample = sets["headline"][:: given.every]
    plan = [
        (sets["headline"], [PAPER, DEFAULT, ROOT], given.seconds),
        (sample, [*OPTIONS, ROOT], given.seconds),
        (sets["boxqp"], [HIGH], None),
    ]
    tasks = {
        (instance["name"], tool): partial(measure, instance, seconds, tool)
        for members, tools, seconds in plan
        for instance in members
        for tool in tools
    }
    results = run_all(tasks, given.output, given.jobs, 3 * given.seconds + 120)
    check_targets(sets, results)
    draw(trade_off(sample, results, given.seconds), len(sample), given.picture)


if __name__ == "__main__":
    main()
