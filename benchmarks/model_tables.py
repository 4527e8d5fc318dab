"""The results of `benchmarks.models` as Markdown tables, and the check of every answer."""

import math
import statistics
from collections import defaultdict
from typing import NamedTuple

from benchmarks.model_tools import ROOTS, SOLVERS
from benchmarks.peers import ABSOLUTE_GAP, RELATIVE_GAP
from benchmarks.runner import shifted_geometric_mean, table

SLACK = 3e-4
"""Relative to max(1, |value|). Best known values belong to points that are feasible only to a
tolerance, and so do the solvers' own."""

NEAR = 0.01
"""A point or a bound is near the best known value within this much of max(1, |value|)."""

_TITLES = {
    "polypat": "`polypat`",
    "scip": "SCIP",
    "gurobi": "Gurobi",
    "scip-pyomo": "SCIP after `pp.read`",
    "bound": "`pp.bound`",
    "scip-root": "SCIP's root",
}
_OURS = ("polypat", "bound")
_POLYNOMIAL = ("quadratic", "polynomial")
_FAILURES = ("error", "crashed")


class Run(NamedTuple):
    """`rows` holds the result of every tool on the instance."""

    instance: dict
    tool: str
    rows: dict

    @property
    def row(self):
        return self.rows[self.tool]

    def of(self, tool):
        return self._replace(tool=tool)

    def excess(self, value):
        """By how much `value` is worse than the best known one, relative to that."""
        best = self.instance["best_known"]
        return self.instance["sign"] * (value - best) / max(1.0, abs(best))

    def is_proven(self):
        return self.tool in self.rows and self.row["status"] == "optimal"

    def is_near(self):
        return "value" in self.row and self.excess(self.row["value"]) <= NEAR

    def gap(self):
        """From the bound to the best known value."""
        bound = self.row.get("bound", math.inf)
        return max(0.0, -self.excess(bound)) if math.isfinite(bound) else math.inf

    def fault(self):
        """Why the answer is wrong, or None."""
        if "bound" not in self.row:
            return None
        return self._contradiction() or (self._own_fault() if self.tool == "polypat" else None)

    def _contradiction(self):
        status, bound = self.row["status"], self.row["bound"]
        known = {"the best known value": self.instance["best_known"]}
        known |= {f"{tool}'s point": row.get("attained") for tool, row in self.rows.items()}
        for source, value in known.items():
            if value is None or math.isinf(value):
                continue
            if status in ("infeasible", "unbounded", "infeasible or unbounded"):
                return f"{status}, but {source} is {value:.9g}"
            if self.instance["sign"] * (bound - value) > SLACK * max(1.0, abs(value)):
                return f"the bound {bound:.9g} is beyond {source}, {value:.9g}"
        return None

    def _own_fault(self):
        row, value = self.row, self.row["value"]
        if not math.isfinite(value):
            return "optimal without a point" if self.is_proven() else None
        if row["attained"] is None:
            return f"the point violates the model by {row['violation']:.3g}"
        if abs(row["attained"] - value) > SLACK * max(1.0, abs(value)):
            return f"the value is {value:.9g}, but the point has {row['attained']:.9g}"
        gap = abs(value - row["bound"])
        if self.is_proven() and gap > max(ABSOLUTE_GAP, RELATIVE_GAP * abs(value)):
            return f"optimal with a gap of {gap:.3g}"
        return None


def groups(instances):
    """The title and the members of each line of a table: by size, and within that by kind."""
    for size in sorted({instance["size"] for instance in instances}, reverse=True):
        members = [instance for instance in instances if instance["size"] == size]
        kinds = {instance["kind"] for instance in members}
        polynomial = [kind for kind in _POLYNOMIAL if kind in kinds]
        lines = [[kind] for kind in polynomial] + [polynomial] * (len(polynomial) > 1)
        lines += [[kind] for kind in sorted(kinds - {*polynomial})]
        for line in lines:
            title = f"{size.capitalize()}, {' and '.join(line)}"
            yield title, [instance for instance in members if instance["kind"] in line]
        if len(kinds) > 1 and kinds != {*polynomial}:
            yield f"{size.capitalize()}, all", members


def _count(holds):
    """A cell that counts runs. It says "of n" if the tool did not take every model of the line."""

    def cell(runs, size):
        taken = sum(run.row["status"] != "refused" for run in runs)
        return f"{sum(map(holds, runs))}" + (f" of {taken}" if taken < size else "")

    return cell


def _mean_seconds(runs):
    seconds = [run.row["seconds"] for run in runs if "seconds" in run.row]
    return f"{shifted_geometric_mean(seconds):.2f} s" if seconds else "no run"


def _seconds_beside_ours(runs, size):
    both = [run for run in runs if run.is_proven() and run.of("polypat").is_proven()]
    ours = _mean_seconds([run.of("polypat") for run in both])
    return f"{ours} against {_mean_seconds(both)}, on {len(both)}" if both else ""


def _mishaps(runs, size):
    wrong = sum(run.fault() is not None for run in runs)
    statuses = [run.row["status"] for run in runs]
    return f"{wrong}, {statuses.count('refused')}, {sum(s in _FAILURES for s in statuses)}"


def _extremes(runs, size):
    """A run that was killed has no figures, so the cell says how many those were."""
    rows = [run.row for run in runs]
    overrun = max(row.get("seconds", 0) - row.get("time_limit", math.inf) for row in rows)
    megabytes = max(row.get("megabytes", 0) for row in rows)
    crashed = sum(row["status"] == "crashed" for row in rows)
    return f"{max(overrun, 0):.2f} s, {megabytes:,.0f} MB" + f"; {crashed} crashed" * (crashed > 0)


def _root_quality(runs, size):
    gaps = [run.gap() for run in runs]
    median = f"{gap:.1%}" if math.isfinite(gap := statistics.median(gaps)) else "infinite"
    near = sum(gap <= NEAR for gap in gaps)
    return f"{sum(map(math.isfinite, gaps))}, {near}, {median}, {_mean_seconds(runs)}"


def _root_beside_ours(runs, size):
    pairs = [(run.of("bound").gap(), run.gap()) for run in runs if "bound" in run.rows]
    tighter = sum(ours + SLACK < theirs for ours, theirs in pairs)
    weaker = sum(theirs + SLACK < ours for ours, theirs in pairs)
    return f"{tighter}, {len(pairs) - tighter - weaker}, {weaker}" if pairs else ""


_TABLES = (
    ("Proven optimal", SOLVERS, _count(Run.is_proven)),
    ("A point within 1% of the best known value", SOLVERS, _count(Run.is_near)),
    (
        "The time of `polypat` against the other's, where both prove the optimum",
        [tool for tool in SOLVERS if tool not in _OURS],
        _seconds_beside_ours,
    ),
    ("Root bounds: finite, within 1%, the median gap, and the time", ROOTS, _root_quality),
    ("`pp.bound` is tighter, the same, weaker", ["scip-root"], _root_beside_ours),
    ("Wrong answers, refusals, failures", SOLVERS | ROOTS, _mishaps),
    ("The longest overrun of the time limit, and the most memory", SOLVERS | ROOTS, _extremes),
)


def _print_table(title, tools, cell, instances, runs):
    tools = [tool for tool in tools if any(run.tool == tool for run in runs)]
    lines = []
    for name, members in groups(instances):
        names = {instance["name"] for instance in members}
        own = [run for run in runs if run.instance["name"] in names]
        columns = [[run for run in own if run.tool == tool] for tool in tools]
        cells = [cell(column, len(members)) if column else "" for column in columns]
        lines += [[name, len(members), *cells]] * any(cells)
    if lines:
        print(f"{title}:\n", table(["Models", "Count", *map(_TITLES.get, tools)], lines), sep="\n")


def _speed(row):
    """The nodes, how many of them a second, and the share of the time that HiGHS took."""
    if "nodes" not in row or not row["seconds"]:
        return ["", "", ""]
    highs = [f"{part[1] / row['seconds']:.0%}" for part in row.get("parts", ()) if "HiGHS" in part]
    return [row["nodes"], f"{row['nodes'] / row['seconds']:.0f}", "".join(highs)]


def _print_details(runs):
    formats = {"value": ".9g", "bound": ".9g", "seconds": ".2f", "megabytes": ".0f"}
    lines, parts = [], defaultdict(list)
    for run in runs:
        row, instance = run.row, run.instance
        figures = [format(row[key], form) if key in row else "" for key, form in formats.items()]
        start = [f"`{instance['name']}`", f"{instance['best_known']:.9g}", _TITLES[run.tool]]
        lines.append([*start, row["status"], *figures, *_speed(row)])
        for name, *account in row.get("parts", ()):
            parts[name].append(account)
    titles = ["Model", "Best known", "Tool", "Status", "Value", "Bound", "Seconds", "MB"]
    print(table([*titles, "Nodes", "Nodes a second", "In HiGHS"], lines))
    totals = [[*map(sum, zip(*each, strict=True)), name] for name, each in parts.items()]
    lines = [[name, f"{time:.2f}", *counts] for time, *counts, name in sorted(totals, reverse=True)]
    if lines:
        print(table(["Part of `polypat`", "Seconds", "Calls", "Successes"], lines))


def _print_lists(runs):
    lists = {
        title: [] for title in ("Wrong answers", "Our refusals", "Failures", "New best values")
    }
    for run in runs:
        row, name = run.row, f"{run.tool} on {run.instance['name']}"
        if cause := run.fault():
            lists["Wrong answers"].append(f"{name}: {cause}")
        if row["status"] == "refused" and run.tool in _OURS:
            lists["Our refusals"].append(f"{name}: {row['message']}")
        if row["status"] in _FAILURES:
            lists["Failures"].append(f"{name}: {row.get('message', row['status'])}")
        if row.get("attained") is not None and run.excess(row["attained"]) < -SLACK:
            values = f"{row['attained']:.9g} against {run.instance['best_known']:.9g}"
            lists["New best values"].append(f"{name}: {values}")
    for title, lines in lists.items():
        print(f"{title}:", *(sorted(lines) or ["none"]), sep="\n  ")


def report(instances, rows, details=False):
    """Print all that `rows`, by (instance, tool), holds on the instances."""
    results = defaultdict(dict)
    for (name, tool), row in rows.items():
        results[name][tool] = row
    runs = [
        Run(instance, tool, results[instance["name"]])
        for instance in instances
        for tool in _TITLES
        if tool in results[instance["name"]]
    ]
    if details:
        _print_details(runs)
    for title, tools, cell in _TABLES:
        _print_table(title, tools, cell, instances, runs)
    print("Times are geometric means shifted by 0.1 s. Gaps are relative to max(1, |best known|).")
    _print_lists(runs)
