"""From a problem and settings to a relaxation."""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns.algebra.allowance import loosened
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.backends.program import Request
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.catalogue import AUTO, extend_family
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.relaxation.auto import selection
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings
from pyomo_patterns.tightening.domain import Domain, derive_domain
from pyomo_patterns.tightening.missing import require_bounds


def relax(source: Problem, settings: Settings, solve: bool = True) -> Relaxed:
    """Choose the family and build its conic program; with `solve`, also prove a bound."""
    relaxed = _relax(source, settings, solve)
    if relaxed.bound == math.inf:
        return _relax(loosened(source, MARGIN), settings, solve)
    return relaxed


def _relax(source: Problem, settings: Settings, solve: bool) -> Relaxed:
    given = [item for item in settings.patterns if isinstance(item, Pattern)]
    in_patterns = {v for pattern in given for monomial in pattern.generators for v in monomial}
    needed = sorted(in_patterns.union(source.nonlinear_variables()))
    automatic = AUTO in settings.patterns
    domain = derive_domain(source, needed, tighten=automatic, deadline=settings.deadline)
    require_bounds(domain.problem, needed)
    if domain.problem.is_empty:
        return _contradiction(domain, settings)
    if automatic:
        return selection.relax(domain, needed, settings, solve)
    frame = Frame.fit(domain.problem, needed)
    family = extend_family(Family(frame.apply(domain.problem), settings.limits), settings.patterns)
    relaxed = Relaxed.build(domain, frame, family)
    return relaxed.solved(Request(settings.deadline), settings.conic_solver) if solve else relaxed


def _contradiction(domain: Domain, settings: Settings) -> Relaxed:
    """The relaxation of a problem whose box is empty: the one row -1 >= 0."""
    origin = np.zeros(domain.problem.size)
    impossible = (Constraint({(): -1}, name="empty box"),)
    stand_in = replace(
        domain.problem, lower=origin, upper=origin, objective={}, constraints=impossible
    )
    relaxed = Relaxed.build(domain, Frame(origin, origin), Family(stand_in, settings.limits))
    return relaxed.solved(Request(), "clarabel")
