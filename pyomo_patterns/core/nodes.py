"""A node, which is a box with a bound, and what relaxing one gives."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.core.kernels.boxes import largest_fraction

FRACTIONAL = 1e-6
"""An integer variable is this far from a whole number before it counts as fractional."""


class Origin(NamedTuple):
    """The branching that made a node."""

    variable: int
    side: int
    distance: float
    """By which it moved a fractional integer; 0 for a spatial branching."""
    estimate: float
    """The value of the parent's relaxation."""
    end: float
    """The variable's new bound."""


@dataclass(eq=False, slots=True)
class Node:
    """A box in which the objective is at least `bound`. It owns its two arrays."""

    lower: Floats
    upper: Floats
    bound: float = -math.inf
    depth: int = 0
    warm_start: Any = None
    """Whatever the bounder left for it at the parent."""
    origin: Origin | None = None
    trace: Any = None
    """Its place in the certificate, if one is being recorded."""

    def copy(self) -> "Node":
        return Node(self.lower.copy(), self.upper.copy(), self.bound, self.depth, self.warm_start)

    @property
    def middle(self) -> Floats:
        """The middle of each range; of one that lacks an end, the point nearest to 0."""
        bounded = np.isfinite(self.upper - self.lower)
        return np.where(bounded, self.lower / 2 + self.upper / 2, 0.0).clip(self.lower, self.upper)


@dataclass(eq=False, slots=True)
class NodeResult:
    bound: float
    """Proven for the node's box."""
    point: Floats | None = None
    """The relaxation's solution."""
    errors: Floats | None = None
    """For each variable, how much of the relaxation's error branching on it could remove."""
    estimate: float = -math.inf
    """The relaxation's value as its solver reports it. It guides, and proves nothing."""
    slopes: Floats | None = None
    """For each variable, the least rate at which `bound` grows away from its cheaper end, which
    is the lower one where this is positive."""
    warm_start: Any = None
    doubtful: bool = False
    """Whether the solver failed, or rounding kept the proof well below the solver's value."""
    unbounded: bool = False
    """Whether the relaxation seems to be. `point` then lies far out."""
    suspended: bool = False
    """Whether the turn ended first, so that the node is to be taken up again."""
    proof: Any = None
    """What a certificate needs for `bound`, if one is being recorded."""


def fractional(point: Floats, integers: Indices) -> Indices:
    """Those of the variables `integers` that are not whole at `point`."""
    values = point[integers]
    return integers[np.abs(values - np.rint(values)) > FRACTIONAL]


def is_fractional(point: Floats, integers: Indices) -> bool:
    """Whether any is."""
    return len(integers) > 0 and largest_fraction(point, integers) > FRACTIONAL
