"""What the pictures share: their colours, and the checks of their arguments."""

from typing import TYPE_CHECKING

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.handle import Relaxation
from pyomo_patterns.modeling.relaxed.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RED = "#c8281e"
BLUE = "#1f5fa8"
GREEN = "#2e7d32"
GREY = "#777777"


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new figure. Call it before importing from matplotlib."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise PatternsError(
            "Plotting needs matplotlib. Install the extra: pip install 'pyomo_patterns[plot]'."
        ) from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise PatternsError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def record_behind(relaxation: object) -> Record:
    if not isinstance(relaxation, Relaxation):
        raise PatternsError(
            f"Expected the handle that relaxation(model) returns, not {type(relaxation).__name__}."
        )
    return relaxation._record
