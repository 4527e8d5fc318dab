"""The box on which a problem is relaxed: its own bounds, and those that its constraints imply."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rows import LARGEST
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.tightening.combining_rows import combine_rows
from pyomo_patterns.tightening.completing_squares import complete_squares
from pyomo_patterns.tightening.leading_powers import outgrow
from pyomo_patterns.tightening.lemmas import Knowledge, Lemma
from pyomo_patterns.tightening.propagation import Deduction, Propagator

_ROUNDS = 20
"""Of propagation. It goes on beyond them while infinite bounds keep becoming finite."""

_SLIVER = 1e-2
"""A derived range keeps this share of its size. Scaled to a narrower one, the rows would magnify
a solver's tolerances until it calls a feasible relaxation infeasible."""

_NAMES_SHOWN = 10

_METHODS = (complete_squares, combine_rows, outgrow)
"""For the bounds that propagation does not find. Each yields lemmas; the sharpest goes first."""


@dataclass(frozen=True)
class Domain:
    """`problem` is `source` on a box that has the same feasible points, by `deductions`."""

    source: Problem
    problem: Problem
    deductions: tuple[Deduction, ...] = ()
    lemmas: tuple[Lemma, ...] = ()
    """The rows that deductions refer to beyond the constraints."""


def derive_domain(source: Problem, needed: Collection[int], tighten: bool) -> Domain:
    """Round the bounds of integers inward, and derive bounds from the constraints.

    The variables `needed` must end up bounded. Unless `tighten` is set, a given bound stays.
    """
    lower = np.where(source.integer, np.ceil(source.lower), source.lower) + 0.0
    upper = np.where(source.integer, np.floor(source.upper), source.upper) + 0.0
    given = replace(source, lower=lower, upper=upper)
    if given.is_empty or not (tighten or np.isinf([lower, upper]).any()):
        return Domain(source, given)

    derivation = _Derivation(given)
    derivation.propagate()
    derivation.complete(needed)
    lower, upper = derivation.lower, derivation.upper
    if not tighten and (lower <= upper).all():
        lower = np.where(np.isinf(given.lower), lower, given.lower)
        upper = np.where(np.isinf(given.upper), upper, given.upper)
    problem = _not_too_narrow(replace(source, lower=lower, upper=upper), given)
    if not problem.is_empty:
        _require_bounds(problem, needed)
    return Domain(source, problem, tuple(derivation.log), tuple(derivation.knowledge.lemmas))


def _not_too_narrow(derived: Problem, given: Problem) -> Problem:
    """Widen the ranges that equations have squeezed to a sliver, within the given ones."""
    lower, upper = derived.lower, derived.upper
    with np.errstate(invalid="ignore", over="ignore"):
        least = _SLIVER * np.minimum(given.upper - given.lower, np.maximum(1.0, np.abs(lower)))
        thin = (lower < upper) & (upper - lower < least) & ~given.integer
        return replace(
            derived,
            lower=np.where(thin, np.maximum(given.lower, lower - least / 2), lower),
            upper=np.where(thin, np.minimum(given.upper, upper + least / 2), upper),
        )


class _Derivation:
    """A box that shrinks, and the reasons."""

    def __init__(self, problem: Problem) -> None:
        self.lower, self.upper = problem.lower, problem.upper
        self.log: list[Deduction] = []
        self.knowledge = Knowledge(problem.constraints)
        self._problem = problem

    @property
    def _missing(self) -> int:
        """The number of infinite bounds; 0 once the box is empty."""
        return int(np.isinf([self.lower, self.upper]).sum() * (self.lower <= self.upper).all())

    def propagate(self, lemmas: Sequence[int] = ()) -> None:
        rows = [*range(len(self._problem.constraints)), *lemmas]
        propagator = Propagator(self._problem, [self.knowledge.rows[row] for row in rows])
        start = len(self.log)
        while True:
            missing = self._missing
            box = propagator.tighten(self.lower, self.upper, _ROUNDS, log=self.log)
            self.lower, self.upper = box
            if self._missing in (0, missing):
                break
        if lemmas:
            self.log[start:] = [replace(d, constraint=rows[d.constraint]) for d in self.log[start:]]

    def complete(self, needed: Collection[int]) -> None:
        """Try the methods in turn, for as long as `needed` lacks bounds and one of them helps."""
        pending = list(_METHODS)
        while pending and (missing := self._missing):
            if np.isfinite([self.lower[list(needed)], self.upper[list(needed)]]).all():
                return
            found = pending.pop(0)(self.knowledge, self.lower, self.upper, needed)
            if lemmas := [row for row in found if _fits_floats(self.knowledge.rows[row].body)]:
                self.propagate(lemmas)
            if self._missing < missing:
                pending = list(_METHODS)


def _fits_floats(body: Polynomial) -> bool:
    return all(-LARGEST < coefficient < LARGEST for coefficient in body.values())


def _require_bounds(problem: Problem, needed: Collection[int]) -> None:
    unbounded = np.isinf(problem.lower) | np.isinf(problem.upper)
    names = [problem.names[v] for v in needed if unbounded[v]]
    if names:
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        raise PatternsError(
            "These variables occur in nonlinear terms but lack a finite lower or upper bound, "
            f"and none follows from the constraints: {', '.join(names[:_NAMES_SHOWN])}{more}. "
            "Give each of them both bounds, with Var(bounds=...) or setlb() and setub()."
        )
