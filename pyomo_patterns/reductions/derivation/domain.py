"""The box on which a problem is relaxed: its own bounds, and those that its constraints imply."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns.algebra.problem import POLYNOMIAL, Problem
from pyomo_patterns.core.trail import Deduction
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.reductions.derivation.derivation import Derivation
from pyomo_patterns.reductions.derivation.lemmas import Lemma, Multiple

_SLIVER = 1e-2
"""A derived range keeps this share of its size. Scaled to a narrower one, the rows would magnify
a solver's tolerances until it calls a feasible relaxation infeasible."""


@dataclass(frozen=True)
class Domain:
    """`problem` relaxes `source` on a box that holds its feasible points, by `deductions`."""

    source: Problem
    problem: Problem
    deductions: tuple[Deduction, ...] = ()
    lemmas: tuple[Lemma, ...] = ()
    """The rows that deductions refer to beyond the constraints of `premises`."""
    premises: Problem | None = None
    """The rows that the deductions start from: the user's, as written and multiplied out, those of
    the definitions, and cutoff rows. None stands for those of `source`."""
    cutoff: float | None = None
    """If set, the box holds only the feasible points whose objective is at most this."""


def derive_domain(
    problem: Problem,
    needed: Collection[int],
    *,
    cutoff: float | None = None,
    deadline: Deadline = NEVER,
    combine: bool = True,
) -> Domain:
    """Round the bounds of integers inward, and derive bounds from the rows and the definitions.

    The slower methods run while a variable of `needed` lacks a bound, which it may still do
    afterwards. A problem with definitions should have their rows. Without `combine`, no LP is
    solved.
    """
    derivation = Derivation(problem, deadline)
    if cutoff is not None:
        derivation = derivation.with_cutoff(cutoff)
    derivation.propagate()
    derivation.complete(needed, combine)
    derivation.narrow_wide_bounds(needed)
    return domain_of(derivation, problem, boxed(derivation, tighten=True))


def boxed(derivation: Derivation, tighten: bool) -> Problem:
    """The given problem on the derived box. Unless `tighten` is set, a given bound stays."""
    given, derived = derivation.given, derivation.problem
    if derived.is_empty:
        return derived
    if not tighten:
        lower = np.where(np.isinf(given.lower), derived.lower, given.lower)
        upper = np.where(np.isinf(given.upper), derived.upper, given.upper)
        derived = replace(derived, lower=lower, upper=upper)
    return not_too_narrow(derived, given)


def domain_of(derivation: Derivation, source: Problem, problem: Problem) -> Domain:
    """The domain with the derivation's reasons, numbered so that the premises come first."""
    knowledge = derivation.knowledge
    place = {row: i for i, row in enumerate([*knowledge.premises, *knowledge.lemmas])} | {-1: -1}
    lemmas = tuple(
        Lemma(
            tuple((place[row], weight) for row, weight in lemma.weights),
            tuple(
                p._replace(row=place[p.row]) if isinstance(p, Multiple) else p for p in lemma.parts
            ),
        )
        for lemma in knowledge.lemmas.values()
    )
    deductions = tuple(
        d if place[d.constraint] == d.constraint else d._replace(constraint=place[d.constraint])
        for d in derivation.log
    )
    rows = tuple(knowledge.rows[row] for row in knowledge.premises)
    premises = replace(derivation.given, objective=derivation.objective, constraints=rows)
    return Domain(source, problem, deductions, lemmas, premises, derivation.cutoff)


def not_too_narrow(derived: Problem, given: Problem) -> Problem:
    """Widen the ranges that equations have squeezed to a sliver, within the given ones.

    Where there are functions, no range is widened across 0, which is a pole of most that have one.
    """
    lower, upper = derived.lower, derived.upper
    size = np.maximum(1.0, np.abs(lower))
    if any(definition.operation != POLYNOMIAL for definition in given.definitions):
        size = np.where((lower < 0) & (upper > 0), size, np.minimum(np.abs(lower), np.abs(upper)))
    with np.errstate(invalid="ignore", over="ignore"):
        least = _SLIVER * np.minimum(given.upper - given.lower, size)
        thin = (lower < upper) & (upper - lower < least) & ~given.integer
        return replace(
            derived,
            lower=np.where(thin, np.maximum(given.lower, lower - least / 2), lower),
            upper=np.where(thin, np.minimum(given.upper, upper + least / 2), upper),
        )
