"""The automatic choice of patterns."""

from collections.abc import Sequence
from functools import partial

from pyomo_patterns.algebra.domain import Domain
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.backends.program import Request
from pyomo_patterns.patterns.catalogue import AUTO, extend_family
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.shifted_chain import find_shifted_chains
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings


def relax(domain: Domain, needed: Sequence[int], settings: Settings, solve: bool) -> Relaxed:
    frame = Frame.fit(domain.problem, needed)
    family = Family(frame.apply(domain.problem), settings.limits)
    family.exponents.update(dict.fromkeys((v,) for v in family.problem.nonlinear_variables()))
    extend_family(family, ["multilinear", "axis_chain", "chain"])
    family.extend(partial(find_shifted_chains, linked=True))
    extend_family(family, [item for item in settings.patterns if item != AUTO])
    relaxed = Relaxed.build(domain, frame, family)
    return relaxed.solved(Request(settings.deadline), settings.conic_solver) if solve else relaxed
