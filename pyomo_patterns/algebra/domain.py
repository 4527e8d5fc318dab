"""The box on which a problem is relaxed: its own bounds, and those that its constraints imply."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns.algebra.lemmas import Lemma
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.propagation import Deduction, Propagator
from pyomo_patterns.errors import PatternsError

_ROUNDS = 20
"""Of propagation. It goes on beyond them while infinite bounds keep becoming finite."""

_NAMES_SHOWN = 10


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
    if given.is_empty or not (tighten or np.isinf(upper - lower).any()):
        return Domain(source, given)

    log: list[Deduction] = []
    propagator = Propagator(source, source.constraints)
    missing = 2 * source.size + 1
    while (still := int(np.isinf([lower, upper]).sum())) < missing and (lower <= upper).all():
        missing = still
        lower, upper = propagator.tighten(lower, upper, _ROUNDS, log=log)
        if not missing:
            break
    if not tighten and (lower <= upper).all():
        lower = np.where(np.isinf(given.lower), lower, given.lower)
        upper = np.where(np.isinf(given.upper), upper, given.upper)
    problem = replace(source, lower=lower, upper=upper)
    if not problem.is_empty:
        _require_bounds(problem, needed)
    return Domain(source, problem, tuple(log))


def _require_bounds(problem: Problem, needed: Collection[int]) -> None:
    names = [problem.names[v] for v in needed if np.isinf(problem.upper[v] - problem.lower[v])]
    if names:
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        raise PatternsError(
            "These variables occur in nonlinear terms but lack a finite lower or upper bound, "
            f"and none follows from the constraints: {', '.join(names[:_NAMES_SHOWN])}{more}. "
            "Give each of them both bounds, with Var(bounds=...) or setlb() and setub()."
        )
