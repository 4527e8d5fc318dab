"""The progress of a separation or of a search."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.plot._common import BLUE, GREY, RED, axes
from pyomo_patterns.search.progress import Snapshot
from pyomo_patterns.separation.rounds import Result, Round

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def progress(result: Any, ax: "Axes | None" = None) -> "Axes":
    """Draw how the bound moved during a run.

    `result` is what ``Separator.solve`` returned, which is drawn by round, or what the solver
    ``polypat`` returned, which is drawn by time with its incumbent. Infinite values are left out.
    """
    if isinstance(result, Result):
        ax = axes(ax)
        _draw_rounds(ax, result.history)
    else:
        history = _search_history(result)
        ax = axes(ax)
        _draw_search(ax, history)
    ax.set_ylabel("objective")
    ax.legend(frameon=False)
    return ax


def _search_history(results: Any) -> Sequence[Snapshot]:
    try:
        history: Sequence[Snapshot] = results.extra_info["history"]
    except (AttributeError, KeyError, TypeError):
        raise PatternsError(
            "Expected the result of Separator.solve or of SolverFactory('polypat').solve. "
            f"This {type(results).__name__} holds no history."
        ) from None
    return history


def _finite(values: Iterable[float | None]) -> list[float]:
    return [v if v is not None and math.isfinite(v) else math.nan for v in values]


def _draw_rounds(ax: "Axes", history: Sequence[Round]) -> None:
    numbers = [step.number for step in history]
    ax.plot(numbers, _finite(s.bound for s in history), ".-", color=BLUE, label="proven bound")
    if with_integers := [step for step in history if step.source != "lp"]:
        ax.plot(
            [step.number for step in with_integers],
            _finite(step.solver_bound for step in with_integers),
            ".--",
            color=GREY,
            label="MILP solver's bound, not proven",
        )
    ax.set_xlabel("round")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def _draw_search(ax: "Axes", history: Sequence[Snapshot]) -> None:
    seconds = [state.seconds for state in history]
    incumbents = _finite(state.incumbent for state in history)
    bounds = _finite(state.bound for state in history)
    for values, colour, label in (incumbents, RED, "incumbent"), (bounds, BLUE, "proven bound"):
        ax.step(seconds, values, where="post", color=colour, label=label)
        ax.plot(seconds[-1:], values[-1:], ".", color=colour)
    ax.fill_between(seconds, bounds, incumbents, step="post", color=GREY, alpha=0.12, linewidth=0)
    ax.set_xlabel("seconds")
    ax.set_xlim(left=0)
