"""When a bound is good enough: the best point so far, and the gap that counts as closed."""

import math
from dataclasses import dataclass

from pyomo_patterns.points.local_search import LocalSearch


@dataclass(frozen=True)
class Gaps:
    relative: float
    absolute: float

    def tolerance(self, value: float) -> float:
        """How far a bound may be below `value`, whichever of the two the gap is relative to."""
        if not math.isfinite(value):
            return 0.0
        share = 1 - 1 / (1 + self.relative)
        return max(self.absolute, share * abs(value))


@dataclass(frozen=True)
class Goal:
    search: LocalSearch
    gaps: Gaps

    @property
    def value(self) -> float:
        return self.search.best.value

    @property
    def tolerance(self) -> float:
        return self.gaps.tolerance(self.value)

    @property
    def target(self) -> float:
        """A bound of at least this closes the gap."""
        return self.value - self.tolerance
