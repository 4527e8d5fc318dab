"""The work of each part, counted so that every run makes the same choices.

*Effort* is in seconds on a nominal machine, counted in the units of `prices`. The clock
serves only the time limit and the log.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from time import perf_counter

from pyomo_patterns.deadline import NEVER, Deadline


@dataclass(slots=True)
class Account:
    """What one part of the search has cost and achieved."""

    seconds: float = 0.0
    effort: float = 0.0
    calls: int = 0
    successes: int = 0


class Ledger:
    """The effort of one call so far, and an account for each of its parts."""

    def __init__(self, deadline: Deadline = NEVER) -> None:
        self.deadline = deadline
        self.effort = 0.0
        self.turn_ends = math.inf
        """The effort at which a long LP is suspended, so that another tree can have its turn."""
        self.accounts: defaultdict[str, Account] = defaultdict(Account)
        self._seconds = 0.0

    def open(self) -> tuple[float, float, float]:
        """A mark for `close`, taken before a part starts its work."""
        return perf_counter(), self._seconds, self.effort

    def close(self, part: str, mark: tuple[float, float, float], success: bool = False) -> None:
        """Book a call. Its seconds leave out those of the parts that it called; its effort not."""
        account = self.accounts[part]
        seconds = perf_counter() - mark[0] - (self._seconds - mark[1])
        self._seconds += seconds
        account.seconds += seconds
        account.effort += self.effort - mark[2]
        account.calls += 1
        account.successes += success

    def affords(self, part: str, share: float, credit: float = 0.0) -> bool:
        """Whether a part has used no more than `share` of all effort, plus `credit`."""
        return self.accounts[part].effort <= share * self.effort + credit

    def rows(self) -> tuple[tuple[str, float, int, int], ...]:
        """Name, seconds, calls and successes of each part that ran, the dearest first."""
        rows = [(name, a.seconds, a.calls, a.successes) for name, a in self.accounts.items()]
        return tuple(sorted((row for row in rows if row[2]), key=lambda row: -row[1]))
