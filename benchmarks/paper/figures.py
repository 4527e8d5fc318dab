"""Box plots of nu, as in the paper's figures 9, 10 and 12."""

import math

from benchmarks.paper.sets import DENSE, EXAMPLES, SPARSE
from benchmarks.paper.widths import FAMILIES, RELAXATIONS, TRUE

_GROUPS = {"paper-plane": EXAMPLES | SPARSE, "paper-dense": DENSE}
_METHODS = (*RELAXATIONS, TRUE)
_COLOURS = ["#a9c8e8"] * len(FAMILIES) + ["#8fd0b8", "#eba39d"]


def box_plots(table, folder):
    """Write a PNG file for each group of sets, and return the paths."""
    from matplotlib.figure import Figure

    paths = []
    for title, group in _GROUPS.items():
        names = [name for name in group if name in table.sets]
        rows = 1 if len(names) <= 3 else 2
        figure = Figure(figsize=(10, 2.7 * rows + 0.3), layout="constrained")
        grid = figure.subplots(rows, math.ceil(len(names) / rows), sharey=True, squeeze=False)
        for ax, name in zip(grid.flat, names, strict=False):
            _draw(ax, table, name)
        figure.supxlabel(r"width ratio $\nu$", fontsize="medium")
        paths.append(folder / f"{title}.png")
        figure.savefig(paths[-1], dpi=100)
    return paths


def _draw(ax, table, name):
    from matplotlib import cbook

    places = range(len(_METHODS), 0, -1)
    for place, method, colour in zip(places, _METHODS, _COLOURS, strict=True):
        (box,) = cbook.boxplot_stats(table.nu(name, method))
        ax.hlines(place, box["whislo"], box["whishi"], color="black", linewidth=0.7, zorder=1)
        ax.barh(place, box["iqr"], 0.6, box["q1"], color=colour, edgecolor="black", linewidth=0.7)
        ax.vlines(box["med"], place - 0.3, place + 0.3, color="black", linewidth=1.4)
        ax.plot(box["fliers"], [place] * len(box["fliers"]), ".", color="grey", markersize=2.5)
        if method == TRUE:
            ax.axvline(box["med"], color=colour, linewidth=0.8, zorder=0)
    ax.set_yticks(places, _METHODS)
    ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    ax.set_xlim(0, 1.04)
    title = name.replace("*", " stand-in").replace("dense ", "dense, n = 3, d = ")
    ax.set_title(f"{title}\n{len(table.nu(name, TRUE))} vectors", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
