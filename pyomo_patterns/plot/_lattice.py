"""The exponent lattice with its patterns, as in the paper's figures."""

from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.handle import Relaxation
from pyomo_patterns.modeling.relaxed.labels import local_names
from pyomo_patterns.plot._common import BLUE, RED, axes, record_behind
from pyomo_patterns.plot._projection import (
    Point,
    Projection,
    Shape,
    busiest_pair,
    nonlinear_variables,
    project,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = {
    "multilinear": ("#e69f00", 0.12),
    "axis_chain": ("#009e73", -0.16),
    "chain": ("#8e4fb0", 0.14),
    "shifted_chain": ("#3aa6dd", 0.12),
    "moment": ("#6b6b6b", 0.0),
}
"""A colour, and how far an arc bends, in lattice steps: into a region, or away from the axes."""

_OTHER_STYLES = (("#cc6699", 0.2), ("#8c6d31", -0.2), ("#1b7f8c", 0.06), ("#88991a", -0.06))

_UNCROWDED = 8
"""With more shapes of one type than this, their lines grow thinner and their fill fainter."""

_MOST_STEPS = 25
"""Along an axis, for which each lattice line is drawn."""


def patterns(
    relaxation: Relaxation, ax: "Axes | None" = None, *, variables: Sequence[Any] | None = None
) -> "Axes":
    """Draw the support as red discs, the auxiliary moments as blue rings, and the patterns.

    A pattern on a line is a run of arcs that touches exactly its members. Any other is a shaded
    region, whose outline touches the members on its boundary.

    With more than two variables, each exponent is projected onto the pair `variables`, by default
    the two that share the most monomials. A point is then red if any monomial of the support falls
    on it. Where ``auto`` has shifted a variable, the axis says so, as in ``(x-3)``.
    """
    record = record_behind(relaxation)
    relaxed = record.linear.relaxed
    assembly = relaxed.lifting.assembly
    pair = busiest_pair(assembly) if variables is None else _numbers(relaxation, variables)
    ax = axes(ax)

    projection = project(assembly, pair)
    span = _draw_lattice(ax, projection)
    _draw_points(ax, projection, size=float(np.clip(350 / span, 4, 55)))
    others = cycle(_OTHER_STYLES)
    for name, shapes in projection.shapes.items():
        _draw_shapes(ax, name, shapes, *(_STYLES.get(name) or next(others)))

    names = local_names(assembly.problem.names, relaxed.frame)
    for axis, variable in zip((ax.xaxis, ax.yaxis), pair, strict=False):
        axis.set_label_text(f"exponent of {names[variable]}", parse_math=False)
    if len(pair) < 2:
        ax.set_yticks([])
    if (count := len({*nonlinear_variables(assembly), *pair})) > 2:
        ax.set_title(f"projected from {count} variables", fontsize="medium")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _numbers(relaxation: Relaxation, variables: Any) -> list[int]:
    known = {id(variable): number for number, variable in enumerate(relaxation.variables)}
    listed = variables if isinstance(variables, list | tuple) else ()
    numbers = [known.get(id(variable), -1) for variable in listed]
    if len(numbers) != 2 or numbers[0] == numbers[1] or -1 in numbers:
        raise PatternsError("variables must be two different variables of the relaxed model.")
    return numbers


def _draw_lattice(ax: "Axes", projection: Projection) -> int:
    """Set up the axes, and return the number of steps along the longer one."""
    ends = np.max([*projection.support, *projection.auxiliary], axis=0).tolist()
    ax.set(xlim=(-0.5, ends[0] + 0.5), ylim=(-0.5, ends[1] + 0.5), aspect="equal", axisbelow=True)
    if max(ends) <= _MOST_STEPS:
        ax.set(xticks=range(ends[0] + 1), yticks=range(ends[1] + 1))
    else:
        ax.locator_params(integer=True, min_n_ticks=1)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.tick_params(length=0)
    for spine in ax.spines.values():
        spine.set_visible(False)
    return max(*ends, 1)


def _draw_points(ax: "Axes", projection: Projection, size: float) -> None:
    for label, points, face, edge in (
        ("support", projection.support, RED, RED),
        ("auxiliary", projection.auxiliary, "white", BLUE),
    ):
        if points:
            x, y = np.transpose(sorted(points))
            ax.scatter(x, y, size, facecolors=face, edgecolors=edge, zorder=3, label=label)


def _draw_shapes(ax: "Axes", name: str, shapes: list[Shape], colour: str, bend: float) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    curves, regions = [], []
    for shape in shapes:
        lower, upper = _half_hull(shape), _half_hull(shape[::-1])
        if lower == upper[::-1]:
            is_upright = shape[0][0] == shape[-1][0]
            curves.append(_arcs(upper if is_upright else lower, bend))
        else:
            curves.append(_arcs(lower + upper[1:], bend))
            regions.append(curves[-1])
    width = max(0.4, 1.6 * min(1.0, _UNCROWDED / len(shapes)) ** 0.4)
    ax.add_collection(LineCollection(curves, colors=colour, linewidths=width, label=name))
    if regions:
        alpha = 0.1 * min(1.0, _UNCROWDED / 2 / len(regions))
        ax.add_collection(PolyCollection(regions, facecolors=colour, alpha=alpha, zorder=0.9))


def _half_hull(points: Shape) -> list[Point]:
    """The members on the boundary from the first point to the last, with the rest on its left."""
    hull: list[Point] = []
    for x, y in points:
        while len(hull) > 1:
            (a, b), (c, d) = hull[-2:]
            if (c - a) * (y - b) >= (d - b) * (x - a):
                break
            hull.pop()
        hull.append((x, y))
    return hull


def _arcs(points: list[Point], bend: float) -> Floats:
    """Parabolas from each point to the next. A longer one bends further, to clear other points."""
    t = np.linspace(0, 1, 17)[:, None]
    pieces = []
    for start, end in pairwise(np.array(points, float)):
        step = end - start
        left = np.array([-step[1], step[0]]) / np.hypot(*step) ** 0.5
        pieces.append(start + t * step + 4 * t * (1 - t) * bend * left)
    return np.concatenate(pieces)
