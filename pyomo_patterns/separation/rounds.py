"""What a run of the cutting-plane algorithm reports."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo_patterns.errors import PatternsError

Status = Literal[
    "optimal",
    "inaccurate",
    "infeasible",
    "unbounded",
    "round_limit",
    "time_limit",
    "stopped",
    "interrupted",
    "failed",
]
Source = Literal["lp", "milp", "lazy", "node"]


@dataclass(eq=False)
class Requests:
    """What the callback asked for. They are taken only while it runs."""

    is_open: bool = True
    cuts: list[Any] = field(default_factory=list)
    stop: bool = False


@dataclass(frozen=True)
class Round:
    """One point, and its separation. The callback gets each round, and the history keeps it."""

    number: int
    """From 1."""
    bound: float
    """The best proven bound so far, in the objective's sense."""
    violation: float
    """Of the most violated pattern, in the oracle's measure."""
    cuts: int
    """The number of cuts that the oracle added."""
    source: Source
    """Where the point is from: a solve of the ``"lp"`` or the ``"milp"``, or Gurobi's callback
    for a new solution (``"lazy"``) or for a ``"node"``."""
    solver_bound: float | None
    """The bound that the solver claims, which is not proven."""
    seconds: float
    """Since the start of the run."""
    _requests: Requests = field(repr=False, compare=False)

    def add_cut(self, relation: Any) -> None:
        """Add a linear relation to the model. Later bounds hold for the points that satisfy it."""
        self._open_requests().cuts.append(relation)

    def stop(self) -> None:
        """End the run after this round, with the status ``"stopped"``."""
        self._open_requests().stop = True

    def _open_requests(self) -> Requests:
        if not self._requests.is_open:
            raise PatternsError("This round is over. Add cuts or stop from inside the callback.")
        return self._requests


@dataclass(frozen=True)
class Result:
    """The result of ``Separator.solve``."""

    bound: float
    """Proven from duals, whatever the status, in the objective's sense. Integers count as
    continuous. It is infinite, on the far side, if infeasibility is proven."""
    status: Status
    rounds: int
    cuts: int
    """The number of cuts that the oracle added, including those that were aged out later."""
    solver_bound: float | None
    """The bound that the solver claims. It uses integrality, and is not proven."""
    message: str
    """Why the run failed or was inaccurate; otherwise empty."""
    history: tuple[Round, ...] = field(repr=False)
