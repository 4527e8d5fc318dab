"""What a search is asked for."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.parts import Demand
from pyomo_patterns.core.recorder import NO_RECORDER, Recorder
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.points.local_search import Point

Watch = Callable[[Point, float, int], bool]
"""Is shown the best point that counts, the bound and the nodes so far. Should the search stop?"""


@dataclass(frozen=True)
class Plan:
    gaps: Gaps
    deadline: Deadline = NEVER
    node_limit: float = math.inf
    workers: int = 1
    executor: Executor | None = None
    limits: Limits = field(default_factory=Limits)
    start: Floats | None = None
    """Values of the model's variables to try first; NaN where there is none."""
    recorder: Recorder = NO_RECORDER
    """Receives the proof, for a search without workers."""
    watch: Watch | None = None
    effort_limit: float = math.inf
    """Ends the search after its first node, like a time limit, but alike in every run."""

    @property
    def demand(self) -> Demand:
        return Demand(certificate=self.recorder.certifies)
