"""From a graph and settings to a relaxation: the steps that every entry point shares."""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.monomials import show
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rows import LARGEST
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.backends.program import Request
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.patterns.catalogue import extend_family
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.reductions.derivation.missing import (
    having_bounds,
    lacking_bounds,
    needing_bounds,
    no_finite_bound,
    with_ingredients,
)
from pyomo_patterns.relaxation.auto import selection
from pyomo_patterns.relaxation.cutoffs import Incumbent, is_much_smaller, is_steep
from pyomo_patterns.relaxation.formulation import Formulation
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings
from pyomo_patterns.relaxation.root import Root, solve_root, suits_root
from pyomo_patterns.relaxation.root_rows import RootRows, linear_relaxation, with_root_rows
from pyomo_patterns.relaxation.tangents import with_tangents

_ROUNDS = 5
"""Of cutoffs. Each relaxation may lead to a better point, and so to a smaller box."""

_NOTABLE_GAP = 1e-4
"""Relative to the best value, or to 1. A smaller gap, or gain, is not worth another form."""

_LEAST_CLOSED = 0.5
"""The share of the gap that a first cutoff has to close to be kept."""

_MANY_TERMS = 2_000
"""With more, a relaxation takes longer than a second derivation of bounds."""

_JUST_BELOW = 1e-7
"""Relative to the best value, or to 1: more than a local solver leaves, and less than any gap."""


@leaving_threads_open()
def relax(graph: Problem, settings: Settings, solve: bool = True) -> Relaxed:
    """Choose the box, the family and the cuts, and with `solve` also prove a bound."""
    return relax_from(root_of(graph, settings, solve), graph, settings, solve)


def root_of(graph: Problem, settings: Settings, solve: bool) -> Root | None:
    """What the root's loop proves, or None if it is not to run."""
    return solve_root(graph, settings) if solve and suits_root(graph, settings) else None


@leaving_threads_open()
def relax_from(root: Root | None, graph: Problem, settings: Settings, solve: bool) -> Relaxed:
    """The steps of `relax` that follow the root's loop, if that has run."""
    if root is None:
        return conic_relaxation(graph, settings, solve)
    rows = root.rows
    if rows is None:
        empty = replace(graph, lower=np.ones(graph.size), upper=np.zeros(graph.size))
        return replace(_contradiction(Domain(graph, empty), settings), relies_on_integers=True)

    with np.errstate(over="ignore", invalid="ignore"):
        conic, notes = _on_root_box(graph, root, settings), root.notes
        bound, is_closed = root.bound, root.gap_closed
        if conic:
            bound, notes = max(bound, conic.bound), (*notes, *conic.notes[:-1])
            is_closed = bound >= root.target or (conic.gap_closed and not graph.integer.any())
        if conic and _is_better(conic, root, rows):
            relaxed = with_root_rows(conic, rows, bound)
        else:
            relaxed = linear_relaxation(graph, rows, bound, settings.limits)
    is_late = settings.deadline.passed and not is_closed
    return replace(
        relaxed,
        status="time_limit" if is_late else relaxed.status,
        notes=(*notes, "the gap is closed" if is_closed else "a gap may remain"),
        gap_closed=is_closed,
        relies_on_integers=rows.relies_on_integers or root.bound > rows.bound,
    )


def _on_root_box(graph: Problem, root: Root, settings: Settings) -> Relaxed | None:
    """The conic steps, unless the root has left them nothing to gain, or no time."""
    assert root.rows is not None
    if settings.deadline.passed:
        return None
    box, own = root.rows.problem, slice(graph.size)
    needs_cutoff = root.value < math.inf and root.is_small and _needs_cutoff(box, root.value)
    if any(graph.objective) and root.bound > -math.inf and not (root.may_gain or needs_cutoff):
        return None
    boxed = replace(graph, lower=box.lower[own], upper=box.upper[own])
    informed = replace(settings, root_bound=root.rows.bound, root_value=root.value)
    relaxed = after_root(boxed, root.bound, informed)
    if relaxed and relaxed.bound == math.inf:  # the root's box does not allow for the margin
        return after_root(graph, root.bound, settings)
    return relaxed and replace(relaxed, domain=replace(relaxed.domain, source=graph))


def after_root(graph: Problem, bound: float, settings: Settings) -> Relaxed | None:
    """The conic steps. Where they cannot be taken, a finite `bound` of the root stands in."""
    if bound > -math.inf and settings.deadline.passed:
        return None
    try:
        return conic_relaxation(graph, settings)
    except PatternsError:
        if bound == -math.inf:
            raise
        return None


def _is_better(conic: Relaxed, root: Root, rows: RootRows) -> bool:
    """Whether the conic relaxation makes the better file: by its bound, or by having a box."""
    if not any(rows.problem.objective) or root.bound == -math.inf or conic.bound == math.inf:
        return True
    if conic.domain.cutoff is not None or (
        _lacks_bounds(rows.problem) and not _lacks_bounds(conic.domain.problem)
    ):
        return not _is_notably_above(rows.bound, conic.bound)
    is_level = not _is_notably_above(root.bound, conic.bound)
    return is_level and _is_notably_above(conic.bound, rows.bound)


def _needs_cutoff(box: Problem, value: float) -> bool:
    """Whether the box of all feasible points is too wide for a polynomial's rows to be of use."""
    is_polynomial = not (box.integer.any() or any(d.has_operand for d in box.definitions))
    return _lacks_bounds(box) or (is_polynomial and is_steep(box, value))


def _lacks_bounds(problem: Problem) -> bool:
    return bool(lacking_bounds(problem, needing_bounds(problem)))


@leaving_threads_open()
def conic_relaxation(graph: Problem, settings: Settings, solve: bool = True) -> Relaxed:
    """The program of a family of patterns on a derived box; with `solve`, also its bound.

    It is infeasible only if it stays so with the margin.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        relaxed = _Pipeline(Formulation(graph, settings), settings, solve).run()
        if relaxed.bound == math.inf:
            loose = Formulation(graph, settings, with_margin=True)
            relaxed = _Pipeline(loose, settings, solve).run()
    _refuse_overflow(relaxed)
    return relaxed


def _refuse_overflow(relaxed: Relaxed) -> None:
    """Raise if the solver failed on a variable that its rows scale beyond floating point."""
    lifting = relaxed.lifting
    huge = lifting.open_columns[lifting.column_scale[lifting.open_columns] >= LARGEST]
    if len(huge) and relaxed.status not in ("optimal", "infeasible"):
        name = show(lifting.assembly.monomials[huge[0]], relaxed.domain.problem.names)
        raise PatternsError(
            f"To balance its constraints, {name} would exceed {LARGEST:g}, which overflows "
            "floating point. Rescale it, so that its coefficients are nearer to 1."
        )


class _Pipeline:
    def __init__(self, formulation: Formulation, settings: Settings, solve: bool) -> None:
        self._formulation, self._settings, self._solve = formulation, settings, solve
        self._graph = formulation.graph
        self._incumbent = Incumbent(self._graph, formulation.domain.problem, settings.deadline)
        self._smallest = formulation.domain.problem
        """On the smallest box so far that is not known to be empty."""

    def run(self) -> Relaxed:
        """The relaxation without a cutoff goes first, unless the user's variables lack bounds."""
        domain, graph = self._formulation.domain, self._graph
        culprits = lacking_bounds(domain.problem, with_ingredients(graph, self._lacking()))
        cutoff_first = min(culprits, default=graph.size) < graph.size - len(graph.definitions)
        best = None if cutoff_first else self._relaxed(domain)
        if self._settings.cutoffs != "never" and any(graph.objective) and self._may_gain(best):
            best = self._under_cutoffs(best)
        if cutoff_first and (best is None or best.bound == best.domain.cutoff):
            best = _better(best, self._relaxed(domain))
        if best is None:
            # At a pole the message gives ranges, and those under a cutoff would puzzle the user.
            shown = self._smallest if cutoff_first else domain.problem
            raise no_finite_bound(shown, self._lacking(shown), self._remark())
        return with_tangents(best, graph, self._settings) if self._formulation.automatic else best

    def _lacking(self, problem: Problem | None = None) -> list[int]:
        problem = problem or self._smallest
        return lacking_bounds(problem, needing_bounds(problem) | self._formulation.in_patterns)

    def _remark(self) -> str:
        """What else kept the missing bounds from being derived, or done without."""
        if self._settings.deadline.passed:
            return "The time limit ran out while bounds were being derived."
        if self._settings.cutoffs == "never" and any(self._graph.objective):
            return "The objective was not used for bounds, since only a part of the model is read."
        if not self._formulation.automatic:
            return "Named patterns need these bounds, and patterns='auto' may do without."
        return 'The solver "polypat" needs no bounds, and tells whether the model is unbounded.'

    def _may_gain(self, plain: Relaxed | None) -> bool:
        """Whether a cutoff is needed, or may be worth a local search."""
        if plain is None:
            return True
        if self._settings.cutoffs == "if_missing" or not self._formulation.automatic:
            return False
        is_exact = plain.gap_closed and not any(d.is_function for d in self._graph.definitions)
        return math.isfinite(plain.bound) and not is_exact and is_steep(self._smallest, 0.0)

    def _under_cutoffs(self, plain: Relaxed | None) -> Relaxed | None:
        """Alternate between local search, a box for its cutoff, and a relaxation on that box."""
        incumbent, best, tried = self._incumbent, plain, set[float]()
        may_guess = plain is None and self._settings.cutoffs == "any"
        for _ in range(_ROUNDS):
            if self._settings.deadline.passed or (best and not best.proof):
                break
            incumbent.search(best.point if best else None)
            cutoff, is_first = incumbent.cutoff(may_guess), best is plain
            if cutoff is None or cutoff in tried or (best and not self._has_gap(best)):
                break
            if is_first and plain and not is_steep(self._smallest, cutoff):
                break
            if may_guess and not tried and (refutation := self._without_better_points()):
                return refutation
            tried.add(cutoff)
            domain = self._formulation.under(cutoff)
            if not is_much_smaller(domain.problem, self._smallest, is_first):
                break
            relaxed = self._relaxed(domain)
            if relaxed and relaxed.bound == cutoff:
                incumbent.leave_more_room()
                relaxed = relaxed if self._settings.cutoffs == "any" else None
            else:
                self._smallest = domain.problem
            best = _better(best, relaxed)
        if plain and best:
            gain, gap = best.bound - plain.bound, incumbent.value - plain.bound
            return best if gain >= _LEAST_CLOSED * gap else plain
        return best

    def _without_better_points(self) -> Relaxed | None:
        """A bound just below the best value, if the derivation alone finds no point down there.

        It does for a convex quadratic that is too large for a moment matrix.
        """
        value = self._incumbent.value
        if value == math.inf or len(self._smallest.support()) < _MANY_TERMS:
            return None
        domain = self._formulation.under(value - _JUST_BELOW * max(1.0, abs(value)))
        return _contradiction(domain, self._settings) if domain.problem.is_empty else None

    def _has_gap(self, relaxed: Relaxed) -> bool:
        value = self._incumbent.value
        return value == math.inf or _is_notably_above(value, relaxed.bound)

    def _relaxed(self, domain: Domain) -> Relaxed | None:
        """The relaxation on one domain; None if missing bounds leave it without any use."""
        settings, problem = self._settings, domain.problem
        if problem.is_empty:
            return _contradiction(domain, settings)
        if domain.cutoff is not None and settings.log:
            settings.log(f"cutoff: {problem.in_user_sense(domain.cutoff):.10g}")
        if self._formulation.automatic:
            relaxed = None
            if not lacking_bounds(problem, self._formulation.in_patterns):
                relaxed = self._automatic(domain)
        else:
            relaxed = self._named(domain)
        if relaxed is None or not self._lacking(problem):
            return relaxed
        solved = relaxed if relaxed.proof else self._solved(relaxed)
        return relaxed if solved.bound > -math.inf or solved.status == "time_limit" else None

    def _named(self, domain: Domain) -> Relaxed | None:
        problem, needed = domain.problem, self._formulation.needed(domain.problem)
        if lacking_bounds(problem, needed):
            return None
        frame = Frame.fit(problem, needed)
        family = Family(frame.apply(problem), self._settings.limits)
        relaxed = Relaxed.build(domain, frame, extend_family(family, self._settings.patterns))
        return self._solved(relaxed) if self._solve else relaxed

    def _automatic(self, domain: Domain) -> Relaxed:
        """If a gap remains, the sums as written get a try too: their powers may be convex."""
        settings = self._settings
        relaxed = self._selected(domain, settings)
        is_open = relaxed.proof and not relaxed.gap_closed and relaxed.bound < math.inf
        if is_open and len(settings.patterns) == 1 and not settings.deadline.passed:
            written = self._formulation.with_sums_kept(domain)
            other = written and self._selected(written, replace(settings, effort="low"))
            if other and _is_notably_above(other.bound, relaxed.bound):
                return replace(other, notes=("the sums stay as written", *other.notes))
        return relaxed

    def _selected(self, domain: Domain, settings: Settings) -> Relaxed:
        bounded = having_bounds(domain.problem, self._formulation.needed(domain.problem))
        return selection.relax(domain, bounded, settings, self._solve)

    def _solved(self, relaxed: Relaxed) -> Relaxed:
        return relaxed.solved(Request(self._settings.deadline), self._settings.conic_solver)


def _better(first: Relaxed | None, second: Relaxed | None) -> Relaxed | None:
    return first if second is None or (first and first.bound >= second.bound) else second


def _is_notably_above(value: float, bound: float) -> bool:
    return value - bound > _NOTABLE_GAP * max(1.0, min(abs(value), abs(bound)))


def _contradiction(domain: Domain, settings: Settings) -> Relaxed:
    """The relaxation of a problem whose box is empty: the one row -1 >= 0."""
    origin = np.zeros(domain.problem.size)
    impossible = (Constraint({(): -1}, name="empty box"),)
    stand_in = replace(
        domain.problem, lower=origin, upper=origin, objective={}, constraints=impossible
    )
    relaxed = Relaxed.build(domain, Frame(origin, origin), Family(stand_in, settings.limits))
    return relaxed.solved(Request(), "clarabel")
