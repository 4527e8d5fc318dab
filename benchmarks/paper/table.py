"""The results as a CSV file that grows row by row, so that a run can resume."""

import csv
import sys
from collections import defaultdict

import numpy as np

from benchmarks.paper.widths import TRUE, Row, measure, methods

_TYPES = tuple(Row.__annotations__.values())


class Table:
    """The rows by set and method, in the order of the vectors."""

    def __init__(self, rows):
        self._rows = defaultdict(list)
        for row in sorted(rows):
            self._rows[row.set, row.method].append(row)
        self.sets = list(dict.fromkeys(row.set for row in rows))

    def rows(self, name, method):
        return self._rows.get((name, method), [])

    def nu(self, name, method):
        return np.array([row.nu for row in self.rows(name, method)])

    def gap_left(self, name, method):
        """Where the mean nu lies between the true one (0) and that of the singletons (1)."""
        true = self.nu(name, TRUE).mean()
        return (self.nu(name, method).mean() - true) / (1 - true) if true < 1 else 0.0


def complete(path, counts, scip_vectors):
    """The table with `counts` vectors by set. What the file at `path` lacks is measured."""
    vectors = max(counts.values())
    known = {row[:3]: row for row in _read(path)}
    wanted = [
        (name, vector, method)
        for vector in range(vectors)
        for name, count in counts.items()
        if vector < count
        for method in methods(with_scip=vector < scip_vectors)
    ]
    missing = [task for task in wanted if task not in known]
    with path.open("a", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow(Row._fields)
        for done, task in enumerate(missing, len(wanted) - len(missing) + 1):
            known[task] = measure(*task)
            writer.writerow(known[task])
            file.flush()
            if task[2] == TRUE:
                _show(f"{done / len(wanted):4.0%}  vector {task[1] + 1} of {vectors}, {task[0]}")
    _show(f"{len(missing)} rows measured, {len(wanted) - len(missing)} read from {path}", "\n")
    return Table([known[task] for task in wanted])


def _read(path):
    """A last line that was cut short is removed from the file."""
    if not path.exists():
        return []
    with path.open("r+b") as file:
        file.truncate(file.read().rfind(b"\n") + 1)
    _, *lines = path.read_text().splitlines() or [""]
    return [
        Row(*(kind(cell) for kind, cell in zip(_TYPES, cells, strict=True)))
        for cells in csv.reader(lines)
    ]


def _show(line, end="\r"):
    print(line.ljust(50), end=end if sys.stderr.isatty() else "\n", file=sys.stderr, flush=True)
