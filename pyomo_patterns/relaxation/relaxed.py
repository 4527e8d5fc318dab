"""One relaxation of a problem: built, and then solved and proven."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Literal

import numpy as np

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends import dispatch
from pyomo_patterns.backends.program import Request, Solution
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.catalogue import AUTO
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.reductions.derivation.missing import describe_missing, lacking_bounds
from pyomo_patterns.relaxation.lifting import Lifting, lift
from pyomo_patterns.relaxation.proof import Proof, prove

Effort = Literal["low", "medium", "high"]
Status = Literal["optimal", "inaccurate", "time_limit", "infeasible", "unbounded", "failed"]

Cutoffs = Literal["any", "feasible", "if_missing", "never"]
"""Which cutoffs may shrink the box. A bound may rest on any number. Rows need a feasible point's
value to keep the optimum, and an equivalent model takes one only for bounds that are missing."""

_CLOSE = 1e-6
"""In the scaled cost: a proven bound this near the solver's own value has lost nothing."""

_NOTABLE = 1e-3
"""A loss of accuracy above this share of the bound deserves a warning."""


OBJECTIVE_ROW = "objective bound"
"""The name of the cut which says that the objective is at least the proven bound."""


@dataclass(frozen=True)
class Settings:
    patterns: Sequence[str | Pattern] = (AUTO,)
    """Canonical names, and patterns whose generators are monomials."""
    effort: Effort = "medium"
    conic_solver: str = "clarabel"
    limits: Limits = field(default_factory=Limits)
    deadline: Deadline = NEVER
    log: Callable[[str], None] | None = None
    with_all_rows: bool = False
    """Whether rows will be written, so that `auto` adds moments which the bound does not need."""
    cutoffs: Cutoffs = "never"
    root_bound: float | None = None
    """The value of the root's LP, if that was solved. Conic steps that stay behind it end early."""
    root_value: float = math.inf
    """The value of the best point that the root has found."""


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A lifting of ``domain.problem`` under `frame`. Values are for minimising."""

    domain: Domain
    frame: Frame
    lifting: Lifting
    proof: Proof | None = None
    status: Status | None = None
    columns: Floats | None = None
    """The solver's scaled moments. They prove nothing."""
    solver_seconds: float = 0.0
    tolerance: float = 0.0
    """What the solver was asked for."""
    notes: tuple[str, ...] = ()
    """What `auto` chose, a line for each step."""
    gap_closed: bool = False
    """Whether `auto` knows a feasible point as good as the bound."""
    has_skeleton: bool = False
    """Whether `auto` has added the moments that a lean LP needs."""
    fill: int = 0
    """That of the solver's `Solution`."""
    floor: float = -math.inf
    """A bound on all feasible points that the root's loop has proven."""
    first_cut: int | None = None
    """If set, the problem's constraints from this one on are the root's cuts."""
    relies_on_integers: bool = False
    """Whether the root's box, its cuts or `floor` may rest on the integrality of any variable."""

    @classmethod
    def build(cls, domain: Domain, frame: Frame, family: Family) -> "Relaxed":
        return cls(domain, frame, lift(Assembly(family.problem, family.patterns)))

    @property
    def bound(self) -> float:
        """The points that a cutoff has removed from the box may be as good as that cutoff."""
        value, cutoff = self.proof.value if self.proof else -math.inf, self.domain.cutoff
        return max(self.floor, value if cutoff is None else min(value, cutoff))

    @property
    def point(self) -> Floats | None:
        """The degree-one moments as a point of the box, in the original variables."""
        if self.columns is None:
            return None
        problem = self.domain.problem
        point = self.frame.to_original(self.lifting.point(self.columns))
        return np.clip(point, problem.lower, problem.upper)

    def added_rows(self, *names: str) -> set[int]:
        """The numbers of the root's rows with these names, which a user's row may have too."""
        rows = self.domain.problem.constraints
        first = len(rows) if self.first_cut is None else self.first_cut
        return {i for i in range(first, len(rows)) if rows[i].name in names}

    def __deepcopy__(self, memo: object) -> "Relaxed":
        """Clones of a model share it, since it is large and never changes."""
        return self

    @property
    def doubt(self) -> float:
        """About how far the solver's inaccuracy may have left the bound below the optimum."""
        if self.columns is None:
            return math.inf
        claimed = self.lifting.from_cost(float(self.lifting.program.cost @ self.columns))
        return max(abs(claimed - self.bound), self.tolerance * self.lifting.cost_scale)

    def weakness(self) -> str | None:
        """Why the bound may be much weaker than the relaxation's optimum, and the remedy."""
        if self.status in (None, "infeasible", "time_limit", "unbounded") or self.gap_closed:
            return None
        problem = self.domain.problem
        if lacking := lacking_bounds(problem, problem.nonlinear_variables()):
            return weak_without_bounds(problem, lacking)
        if self.bound in (self.domain.cutoff, self.floor):
            return None
        if self.columns is None:
            return (
                "The conic solver failed, or the program is too large for it, so the bound is "
                "valid but weak. Try smaller patterns."
            )
        lifting, doubt = self.lifting, self.doubt
        if doubt <= _NOTABLE * max(1.0, abs(self.bound)) < math.inf:
            return None
        return (
            f"Accuracy was lost: the bound is valid, but may be {doubt:.1g} weaker than the "
            f"relaxation allows, since terms of up to {lifting.cost_scale:.1g} nearly cancel. "
            "Tighten the variables' bounds, or shift and scale the variables so that they lie "
            "around 0, as patterns='auto' does where it can."
        )

    def solved(self, request: Request, conic_solver: str) -> "Relaxed":
        started = perf_counter()
        solution = dispatch.solve(self.lifting.program, request, conic_solver)
        seconds = perf_counter() - started
        proof = prove(self.lifting, solution)
        columns = solution.primal
        shape = self.lifting.program.cost.shape
        if columns is None or np.shape(columns) != shape or not np.isfinite(columns).all():
            columns = None
        solved = replace(
            self, proof=proof, columns=columns, solver_seconds=seconds, tolerance=request.tolerance
        )
        return replace(solved, status=solved._judge(solution), fill=solution.fill)

    def extended(
        self,
        more: Sequence[Pattern] = (),
        most_rows: float = math.inf,
        rows: Sequence[Constraint] = (),
    ) -> "Relaxed":
        """This relaxation with more patterns and constraints, whose multipliers are 0.

        It stays as it is if they would add more than `most_rows` rows to the program.
        """
        old, domain = self.lifting.assembly, self.domain
        patterns, problem = list(dict.fromkeys([*old.patterns, *more])), old.problem
        if len(patterns) == len(old.patterns) and not rows:
            return self
        if rows:
            own = domain.problem
            framed = self.frame.apply(replace(own, objective={}, constraints=tuple(rows)))
            problem = replace(problem, constraints=(*problem.constraints, *framed.constraints))
            domain = replace(domain, problem=replace(own, constraints=(*own.constraints, *rows)))
        new = Assembly(problem, patterns)
        if len(new.order) - len(old.order) > most_rows:
            return self
        if self.proof is None:
            return replace(self, domain=domain, lifting=lift(new))
        first = len(old.problem.constraints)
        is_cut = (new.row_member >= first) & (new.row_member < first + len(rows))
        members = old.row_member, np.where(is_cut, len(new.members), new.row_member)
        old_rows, new_rows = (np.argsort(own, kind="stable") for own in members)
        dual = np.zeros(len(new.order))
        dual[new_rows[: len(old_rows)]] = self.proof.multipliers.weights()[0][old_rows]
        lifting = lift(new)
        columns = None
        if self.columns is not None:
            columns = lifting.moments(self.lifting.point(self.columns))
            columns[[new.index[m] for m in old.index]] = self.columns[: len(old.index)]
        proof = prove(lifting, Solution("inaccurate", None, dual))
        return replace(self, domain=domain, lifting=lifting, proof=proof, columns=columns)

    def _judge(self, solution: Solution) -> Status:
        """What the proof, not the solver, allows us to say."""
        if self.bound == math.inf:
            return "infeasible"
        if self.bound == self.domain.cutoff:
            return "optimal"
        if solution.status in ("time_limit", "failed"):
            return solution.status
        if solution.status == "unbounded" and self.bound == -math.inf:
            return "unbounded"
        if self.columns is None:
            return "failed"
        claimed = float(self.lifting.program.cost @ self.columns)
        close = self.lifting.to_cost(self.bound) >= claimed - _CLOSE * max(1.0, abs(claimed))
        return "optimal" if close and solution.status != "infeasible" else "inaccurate"


def weak_without_bounds(problem: Problem, lacking: Sequence[int]) -> str:
    """The warning for a bound that was proven although these variables lack their own."""
    return f"The bound is valid, but may be weak. {describe_missing(problem, lacking)}"
