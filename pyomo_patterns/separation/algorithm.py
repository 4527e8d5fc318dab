"""Algorithm 6.1: solve the linear program, separate its point, add the cuts, and repeat.

With integers it runs twice. The first pass ignores them, which gives the proven bound and cheap
cuts. The second solves the MILP, and separates inside the solver too where that is possible.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Literal, Protocol

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.output import Log
from pyomo_patterns.relaxation.cuts import Rows
from pyomo_patterns.separation.oracle import Oracle
from pyomo_patterns.separation.rounds import Requests, Result, Round, Source, Status

_SAME_POINT = 1e-11
"""Scaled moments that moved less than this have not moved: the solver ignores the new cuts."""

_BEYOND_CUTOFF = (
    "No point is as good as the cutoff that the rows rely on, and they say nothing of worse "
    "points. Apply polypat.relax again."
)

Outcome = Literal["solved", "infeasible", "unbounded", "time_limit", "interrupted", "failed"]


@dataclass(frozen=True, eq=False)
class Step:
    """The result of one solve of the master problem. Values are for minimising."""

    outcome: Outcome
    point: Floats | None = None
    """The scaled columns of the lifting."""
    bound: float = -math.inf
    """Proven."""
    claim: float | None = None
    """The solver's own bound."""
    message: str = ""
    """Why the solve failed, or why `bound` falls short of the linear program's value."""


Inside = Callable[[Source, Step], bool]
"""Separates a point from inside a solve, and returns whether the solve is to go on."""


class Master(Protocol):
    """The linear or mixed-integer program that collects the cuts."""

    @property
    def maximise(self) -> bool: ...

    @property
    def is_linear_program(self) -> bool: ...

    @property
    def cutoff(self) -> float:
        """The rows hold only for the points with at most this objective, which may be infinite."""

    def first_bound(self) -> float:
        """A proven bound that needs no solve."""

    def solve_relaxed(self, deadline: Deadline) -> Step: ...

    def solve_mixed(self, deadline: Deadline, inside: Inside) -> Step: ...

    def add_cuts(self, rows: Rows) -> None: ...

    def add_relations(self, relations: Sequence[Any]) -> bool:
        """Add the user's cuts, and return whether the last point violates one."""


@dataclass(eq=False)
class CuttingPlanes:
    """One run of the algorithm, with its history."""

    master: Master
    oracle: Oracle
    tolerance: float
    max_rounds: int
    deadline: Deadline
    callback: Callable[[Round], object] | None = None
    log: Log | None = None

    def __post_init__(self) -> None:
        self._started = perf_counter()
        self._history: list[Round] = []
        self._bound = -math.inf
        self._claim: float | None = None
        self._halt: Status | None = None
        self._message = ""

    def run(self) -> Result:
        if self.log:
            self.log(f"round source {'bound':>17} {'solver':>17} violation   cuts  seconds")
        try:
            self._bound = self.master.first_bound()
            status = self._loop("lp")
            if status in ("optimal", "inaccurate") and not self.master.is_linear_program:
                status = self._loop("milp")
        except KeyboardInterrupt:
            status = "interrupted"
        if status == "infeasible" and self.master.cutoff < math.inf:
            status, self._message = "inaccurate", _BEYOND_CUTOFF
        history = tuple(self._history)
        cuts = sum(entry.cuts for entry in history)
        message = self._message if status in ("failed", "inaccurate") else ""
        if self.log:
            self.log(f"{status}: the proven bound is {self._user_bound():.10g}. {message}".rstrip())
        return Result(
            self._user_bound(), status, len(history), cuts, self._user_claim(), message, history
        )

    def _loop(self, source: Source) -> Status:
        previous: Floats | None = None
        while self._bound < self.master.cutoff:
            if reason := self._reason_to_halt():
                return reason
            if source == "lp":
                step = self.master.solve_relaxed(self.deadline)
            else:
                step = self.master.solve_mixed(self.deadline, self._inside)
            self._note(step)
            if self._bound >= self.master.cutoff:
                break
            if self._halt:
                return self._halt
            if step.outcome == "infeasible" and source == "lp":
                self._message = "The solver finds the rows infeasible, which could not be proven."
                return "inaccurate"
            if step.outcome == "unbounded" and self._bound > -math.inf:
                self._message = "The solver finds the rows unbounded, although the bound is proven."
                return "inaccurate"
            if step.outcome != "solved":
                return step.outcome
            assert step.point is not None
            stalled = previous is not None and np.abs(step.point - previous).max() <= _SAME_POINT
            previous = step.point
            violation, cut_off = self._round(source, step, add=not stalled)
            if self._halt:
                return self._halt
            if not cut_off:
                if violation > self.tolerance:
                    self._message = (
                        f"A violation of {violation:.1e} is left, whose cuts are within the "
                        "solver's feasibility tolerance. Tighten that, or raise `tolerance`."
                    )
                return "inaccurate" if self._message else "optimal"
        return "infeasible"

    def _reason_to_halt(self) -> Status | None:
        if self.deadline.passed:
            return "time_limit"
        return "round_limit" if len(self._history) >= self.max_rounds else None

    def _inside(self, source: Source, step: Step) -> bool:
        self._note(step)
        self._halt = self._reason_to_halt()
        if not self._halt:
            self._round(source, step)
        return not self._halt

    def _note(self, step: Step) -> None:
        self._bound, self._message = max(self._bound, step.bound), step.message
        if step.claim is not None:
            self._claim = step.claim if self._claim is None else max(self._claim, step.claim)

    def _round(self, source: Source, step: Step, add: bool = True) -> tuple[float, bool]:
        """Separate the point (step 1). Return the violation, and whether the point is cut off."""
        assert step.point is not None
        separation = self.oracle.separate(step.point, self.tolerance, self.deadline)
        cuts = len(separation.rows) if add else 0
        if cuts:
            self.master.add_cuts(separation.rows)
        requests = Requests()
        entry = Round(
            len(self._history) + 1,
            self._user_bound(),
            separation.violation,
            cuts,
            source,
            self._user_claim(),
            perf_counter() - self._started,
            requests,
        )
        self._history.append(entry)
        if self.log:
            claim = "" if entry.solver_bound is None else f"{entry.solver_bound:.10g}"
            self.log(
                f"{entry.number:5} {source:>6} {entry.bound:17.10g} {claim:>17} "
                f"{entry.violation:9.2e} {cuts:6} {entry.seconds:8.2f}"
            )
        try:
            if self.callback:
                self.callback(entry)
        finally:
            requests.is_open = False
        relations, requests.cuts = requests.cuts, []
        violated = bool(relations) and self.master.add_relations(relations)
        if requests.stop:
            self._halt = "stopped"
        return separation.violation, cuts > 0 or violated

    def _user_bound(self) -> float:
        bound = min(self._bound, self.master.cutoff)
        return 0.0 - bound if self.master.maximise else bound

    def _user_claim(self) -> float | None:
        if self._claim is None:
            return None
        claim = min(self._claim, self.master.cutoff)
        return 0.0 - claim if self.master.maximise else claim
