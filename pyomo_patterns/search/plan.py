"""What a search is asked for."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.search.recording import Recorder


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
    recorder: Recorder | None = None
    """Receives the proof, for a search without workers."""
