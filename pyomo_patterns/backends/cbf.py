"""The Conic Benchmark Format, version 3: linear rows, power cones and semidefinite blocks.

A block is a PSDCON, given by its unscaled lower triangle. Bounds become rows.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.program import ConicProgram, triangle


def cbf_text(program: ConicProgram, objective: Floats, maximise: bool) -> str:
    """The file for `program` under `objective`, whose entry 0 is a constant.

    Variable j is column j + 1.
    """
    cones, matrix = program.cones, program.matrix
    count = max(1, len(objective) - 1)  # readers want a variable
    bounds = program.bound_rows(skip_implied=False)
    curved = sum(batch.count * batch.entries for batch in cones.batches())
    scalar = sparse.vstack([matrix[: cones.linear], bounds, matrix[cones.linear + curved :]])
    kinds = {weights: number for number, weights in enumerate(dict.fromkeys(cones.power))}
    domains = [("L=", cones.zero), ("L+", cones.nonnegative + bounds.shape[0])]
    domains += [(f"@{kinds[weights]}:POW", len(weights) + 1) for weights in cones.power]
    domains = [(name, size) for name, size in domains if size]

    sections = ["VER\n3", f"OBJSENSE\n{'MAX' if maximise else 'MIN'}"]
    if kinds:
        lines = [f"{len(kinds)} {sum(map(len, kinds))}"]
        for weights in kinds:
            lines += [str(len(weights)), *(repr(float(weight)) for weight in weights)]
        sections.insert(1, "\n".join(["POWCONES", *lines]))
    sections.append(f"VAR\n{count} 1\nF {count}")
    sides = [batch.side for batch in cones.batches() for _ in range(batch.count)]
    sections += _section("PSDCON", zip(sides))
    if domains:
        lines = [f"{scalar.shape[0]} {len(domains)}", *(f"{name} {n}" for name, n in domains)]
        sections.append("\n".join(["CON", *lines]))

    sections += _section("OBJACOORD", ((j, c) for j, c in enumerate(objective[1:].tolist()) if c))
    if objective[0]:
        sections.append(f"OBJBCOORD\n{objective.item(0)!r}")
    entries = _entries(scalar)
    sections += _section("ACOORD", ((i, j - 1, value) for i, j, value in entries if j))
    sections += _section("BCOORD", ((i, value) for i, j, value in entries if not j))
    places = [
        (block, row, column)
        for block, side in enumerate(sides)
        for row, column in np.transpose(triangle(side)).tolist()
    ]
    entries = _entries(matrix[cones.linear : cones.linear + curved])
    sections += _section(
        "HCOORD", ((places[i][0], j - 1, *places[i][1:], value) for i, j, value in entries if j)
    )
    sections += _section("DCOORD", ((*places[i], value) for i, j, value in entries if not j))
    return "\n\n".join(sections) + "\n"


def _entries(matrix: sparse.sparray) -> list[tuple[int, int, float]]:
    listed = sparse.coo_array(matrix, copy=True)
    listed.sum_duplicates()
    listed.eliminate_zeros()
    return list(zip(listed.row.tolist(), listed.col.tolist(), listed.data.tolist(), strict=True))


def _section(keyword: str, records: Iterable[tuple[float, ...]]) -> list[str]:
    """The keyword, the number of records and a line for each; nothing if there are none."""
    lines = [" ".join(map(repr, record)) for record in records]
    return ["\n".join([keyword, str(len(lines)), *lines])] if lines else []
