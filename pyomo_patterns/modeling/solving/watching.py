"""The options `target` and `callback`: what watches a run, and what the callback is shown."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pyomo.common.collections import ComponentMap

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.points.jumps import clear_of_jumps
from pyomo_patterns.points.local_search import Point
from pyomo_patterns.search.solve import Ending

_CALL_EVERY = 0.1
"""Seconds between two calls of the callback, unless there is a better point."""


@dataclass(frozen=True)
class Report:
    """The state of a run, for its callback. Values are in the objective's sense."""

    seconds: float
    nodes: int
    incumbent: float | None
    """The objective at the best point, if there is one."""
    bound: float
    point: ComponentMap | None = field(repr=False)
    """The variables' values there. The model itself is left alone until the run ends."""
    improved: bool
    """Whether the point is new since the last call."""
    stop: Callable[[], None] = field(repr=False)
    """Call it to end the run, with the ending ``"stopped"``."""


class Watcher:
    """A plan's watch. `target` is for minimising, and `values_of` gives a point's variables."""

    def __init__(
        self,
        graph: Problem,
        target: float,
        callback: Callable[[Report], object] | None,
        values_of: Callable[[Floats], ComponentMap],
    ) -> None:
        self._graph, self._target, self._callback = graph, target, callback
        self._values_of, self._point = values_of, None
        self._value, self._bound = math.inf, -math.inf
        self._started, self._due = time.monotonic(), -math.inf
        self.ending: Ending | None = None
        """Why the run has to stop."""

    def __call__(self, best: Point, bound: float, nodes: int, last: bool = False) -> bool:
        improved, now = best.value < self._value, time.monotonic()
        self._value = min(self._value, best.value)
        self._bound = min(bound if last else max(self._bound, bound), self._value)
        if self._callback and self.ending != "stopped" and (improved or last or now >= self._due):
            if improved and (x := clear_of_jumps(self._graph, best).x) is not None:
                self._point = self._values_of(x)
            sense = self._graph.in_user_sense
            values = None if self._point is None else sense(self._value), sense(self._bound)
            self._callback(
                Report(now - self._started, nodes, *values, self._point, improved, self._stop)
            )
            self._due = time.monotonic() + _CALL_EVERY
        if self._value < math.inf and self._value <= self._target:
            self.ending = self.ending or "target"
        return self.ending is not None

    def _stop(self) -> None:
        self.ending = "stopped"
