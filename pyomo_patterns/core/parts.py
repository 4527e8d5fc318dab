"""What a reduction or a cut guarantees, and what its user demands.

Each part declares its guarantee at the top of its class. The transformations, `bound` and the
search each state a demand, and get exactly the parts that meet it.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar


class Keeps(IntEnum):
    """Which feasible points survive, from the fewest to all."""

    AN_OPTIMUM = 0
    """At least one optimal point, unless the incumbent is optimal."""
    UNDER_CUTOFF = 1
    """All whose objective is at most the cutoff. So without a cutoff, all."""
    ALL = 2


class Part:
    """A reduction or a separator."""

    name: ClassVar[str]
    """As the log shows it."""
    keeps: ClassVar[Keeps]
    needs_integrality: ClassVar[bool]
    """Whether it is of no use without integers. Others may round, where a variable is integer."""
    checkable: ClassVar[bool]
    """Whether it reports its steps to the recorder, so that the checker can follow them."""


@dataclass(frozen=True)
class Demand:
    keeps: Keeps = Keeps.AN_OPTIMUM
    """With `Keeps.ALL` there is no cutoff, so the parts that would use one lose no point."""
    integrality: bool = True
    """Whether parts may rely on it."""
    certificate: bool = False
    branches: bool = True
    """Whether a tree follows, to which the root may leave work."""

    def admits(self, part: type[Part]) -> bool:
        if part.keeps < min(self.keeps, Keeps.UNDER_CUTOFF):
            return False
        if part.needs_integrality and not self.integrality:
            return False
        return part.checkable or not self.certificate


FOR_SEARCH = Demand()
"""Every part serves a search that records no certificate."""
