"""The record of a search's progress, which doubles as its printed table."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

_RECORD_EVERY = 0.05
"""Seconds between two snapshots, unless there is a new incumbent."""

_PRINT_EVERY = 1.0
"""The same for two lines of the log."""

_HEADER = f"{'seconds':>8} {'nodes':>8} {'open':>7} {'incumbent':>16} {'bound':>16} {'gap':>9}"


class Snapshot(NamedTuple):
    """The state of a search, in the sense of the model's objective."""

    seconds: float
    nodes: int
    incumbent: float
    bound: float


class Progress:
    """Keeps snapshots in `history`, and prints some of them to `log`."""

    def __init__(self, log: Callable[[str], None] | None, sense: Callable[[float], float]) -> None:
        self.history: list[Snapshot] = []
        self._log, self._sense = log, sense
        self._started = time.monotonic()
        self._printed = -math.inf
        self._shown: tuple[float, ...] = ()

    def is_due(self, incumbent: float) -> bool:
        if not self.history or self._sense(incumbent) != self.history[-1].incumbent:
            return True
        last = self.history[-1].seconds
        return time.monotonic() - self._started - last >= max(_RECORD_EVERY, last / 100)

    def record(self, nodes: int, waiting: int, incumbent: float, bound: float, last: bool) -> None:
        seconds = time.monotonic() - self._started
        now = Snapshot(seconds, nodes, self._sense(incumbent), self._sense(bound))
        news = not self.history or now.incumbent != self.history[-1].incumbent
        repeats = self._shown == now[1:]
        if self._log and not repeats and (last or news or seconds - self._printed >= _PRINT_EVERY):
            if not self.history:
                self._log(_HEADER)
            values = f"{now.incumbent:16.9g} {now.bound:16.9g}"
            known = math.isfinite(incumbent - bound)
            gap = (
                f"{(incumbent - bound) / max(abs(incumbent), 1e-6):9.2e}" if known else f"{'-':>9}"
            )
            self._log(f"{seconds:8.2f} {nodes:8d} {waiting:7d} {values} {gap}")
            self._printed, self._shown = seconds, now[1:]
        self.history.append(now)

    def summarise(self, parts: Sequence[tuple[str, float, int, int]]) -> None:
        """Print each part's time and successes."""
        if self._log and parts:
            self._log(f"\n{'part':<24} {'seconds':>8} {'calls':>8} {'successes':>10}")
            for name, seconds, calls, successes in parts:
                self._log(f"{name:<24} {seconds:8.2f} {calls:8d} {successes:10d}")
