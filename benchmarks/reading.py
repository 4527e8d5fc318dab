"""The time and the memory of `pp.read` on files of one shape, each ten times the one before.

With --folder, it reads every .nl file there instead.
"""

import argparse
import gc
import tempfile
import time
import tracemalloc
from pathlib import Path

import pyomo_patterns as pp
from benchmarks.runner import table

REPEATS = 3
"""The time is the least of this many readings."""


def _file(variables, rows, objective):
    """The text of a model whose rows and objective are given in prefix order, with spaces."""
    header = [
        "g3 1 1 0",
        f"{variables} {len(rows)} 1 0 0",
        *(f"{len(rows)} 1", "0 0", f"{variables} {variables} {variables}", "0 0 0 1"),
        *("0 0 0 0 0", "0 0", "0 0", "0 0 0 0 0"),
    ]
    bodies = [line for i, row in enumerate(rows) for line in (f"C{i}", *row.split())]
    sides = ["r", *["1 5"] * len(rows), "b", *["0 1 2"] * variables]
    return "\n".join([*header, *bodies, "O0 0", *objective.split(), *sides, ""])


def many_rows(n):
    return _file(n, [f"o0 o2 v{i} v{(i + 1) % n} o43 v{i}" for i in range(n)], "v0")


def long_sum(n):
    return _file(n, [], f"o54 {n} " + " ".join(f"o2 n0.5 o2 v{i} v{i // 2}" for i in range(n)))


def deep_nesting(n):
    return _file(1, [], "o0 n1.5 o2 v0 " * n + "v0")


def measured(path):
    """The CPU seconds of one reading, and the most megabytes that it allocates."""
    times = []
    for _ in range(REPEATS):
        gc.collect()
        started = time.process_time()
        model = pp.read(path)
        times.append(time.process_time() - started)
        del model
    tracemalloc.start()
    pp.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak / 1e6


def scaling(size):
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.nl"
        for shape in (many_rows, long_sum, deep_nesting):
            figures = []
            for n in (size, 10 * size):
                path.write_text(shape(n))
                figures.append((path.stat().st_size / 1e6, *measured(path)))
            cells = [f"{a:.3g} to {b:.3g} ({b / a:.1f}x)" for a, b in zip(*figures, strict=True)]
            lines.append([shape.__name__.replace("_", " ").capitalize(), *cells])
    print(table(["Shape", "File, MB", "CPU seconds", "Memory, MB"], lines))


def read_all(folder):
    paths, refused, started = sorted(folder.glob("*.nl")), 0, time.process_time()
    for path in paths:
        try:
            pp.read(path)
        except pp.PatternsError as error:
            refused += 1
            print(error)
    seconds = time.process_time() - started
    print(f"Read {len(paths) - refused} of {len(paths)} files in {seconds:.1f} CPU seconds.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=5_000, help="the terms of the smaller file")
    parser.add_argument("--folder", type=Path)
    given = parser.parse_args()
    if given.folder:
        read_all(given.folder)
    else:
        scaling(given.size)


if __name__ == "__main__":
    main()
