"""When a bound is good enough: the best point so far, and the gap that counts as closed."""

import math
from dataclasses import dataclass
from functools import cached_property

from pyomo_patterns.algebra.tolerances import FEASIBILITY, JUMP
from pyomo_patterns.points.local_search import LocalSearch


@dataclass(frozen=True)
class Gaps:
    relative: float
    absolute: float
    cutoff: float = math.inf
    """A worse point does not count, and a bound above this closes the gap."""

    @cached_property
    def ceiling(self) -> float:
        """A point counts if its value is below this. Like a row, the cutoff has a tolerance."""
        slack = min(FEASIBILITY, self.tolerance(self.cutoff))
        return self.cutoff + max(slack, JUMP * abs(self.cutoff))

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
    def incumbent(self) -> float:
        """The value of the best point, or infinity if none counts."""
        value = self.search.best.value
        return value if value < self.gaps.ceiling else math.inf

    @property
    def value(self) -> float:
        """What a point has to beat. With a cutoff, the search's best point may be worse."""
        return min(self.search.best.value, self.gaps.ceiling)

    @property
    def tolerance(self) -> float:
        value, gaps = self.search.best.value, self.gaps
        if value >= gaps.ceiling and gaps.ceiling < math.inf:
            return (gaps.ceiling - gaps.cutoff) / 2
        return gaps.tolerance(value)

    @property
    def target(self) -> float:
        """A bound of at least this closes the gap."""
        return self.value - self.tolerance
