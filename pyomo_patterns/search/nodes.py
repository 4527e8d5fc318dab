"""A node of the search, and what bounding one gives."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.deadline import Deadline


@dataclass(eq=False, slots=True)
class Node:
    """A box in which the objective is at least `bound`."""

    lower: Floats
    upper: Floats
    bound: float = -math.inf
    depth: int = 0
    warm_start: Any = None
    """Whatever the bounder left for it at the parent."""
    origin: tuple[int, int] | None = None
    """The variable and the side of the branching that made it."""
    binding: Mask | None = None
    """The constraints that can fail somewhere in the box; None if that is not known."""


@dataclass(frozen=True, eq=False)
class Verdict:
    bound: float
    """Proven for the node's box."""
    point: Floats | None = None
    """The relaxation's solution."""
    errors: Floats | None = None
    """For each variable, how much of the relaxation's error branching on it could remove."""
    box: tuple[Floats, Floats] | None = None
    """A smaller box that holds every point of the node that beats the incumbent."""
    warm_start: Any = None
    doubtful: bool = False
    """Whether the solver failed, or rounding kept the proof well below the solver's value."""
    unbounded: bool = False


class Bounder(Protocol):
    def bound(self, node: Node, deadline: Deadline) -> Verdict: ...
