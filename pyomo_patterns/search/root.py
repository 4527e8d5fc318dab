"""The dearer propagators, which only the root's box is worth."""

from functools import cached_property

import numpy as np

from pyomo_patterns.search.context import Context
from pyomo_patterns.search.lp.atoms import WIDE
from pyomo_patterns.search.propagators.extent import Extent
from pyomo_patterns.search.propagators.open_ranges import OpenRanges
from pyomo_patterns.search.propagators.probing import Probing

_FEWEST_SOLVES = 30
"""Finite ranges are not worth a pass that affords fewer of the usual solves."""

_LEAST_SHRINKING = 0.1
"""Another pass follows while the last one took this share off the ranges, on average."""


class RootTightening:
    """Each of its steps keeps every point that beats the incumbent, so all trees can share it."""

    def __init__(self, context: Context) -> None:
        self._context, problem = context, context.problem
        self._open_ranges = OpenRanges(problem, context.goal, context.ledger, context.recorder)
        self._probing = Probing(context.propagator, problem.integer, context.ledger)
        self._curved = np.zeros(problem.size, bool)
        self._curved[sorted(set(problem.nonlinear_variables()) - problem.binaries)] = True
        self._curved[[x for _, x, _ in context.propagator.layout.definitions]] = True
        self._used = np.diff(context.propagator.layout.users.indptr) > 0

    @cached_property
    def _extent(self) -> Extent:
        context = self._context
        return Extent(context.linear, context.propagator, self._curved, context.ledger)

    @property
    def open_variables(self) -> list[int]:
        """The variables in nonlinear terms that lack a bound."""
        root = self._context.root
        return np.flatnonzero(self._curved & np.isinf(root.upper - root.lower)).tolist()

    def without_lp(self) -> None:
        context, root = self._context, self._context.root
        context.apply(context.propagator, root)
        if self.open_variables and context.apply(self._open_ranges, root):
            context.apply(context.propagator, root)
        if context.problem.binaries and context.problem.constraints and not context.certifying:
            context.apply(self._probing, root)
            context.implications = self._probing.implications

    def with_lp(self, effort: float) -> float:
        """Shrink the box for at most about `effort`. Returns the share of it that is left."""
        context, root, left = self._context, self._context.root, 1.0
        ends = context.ledger.effort + effort
        if (
            _FEWEST_SOLVES * context.linear.program.usual_effort > effort
            and not self.open_variables
        ):
            return left
        while context.ledger.effort < ends and root.bound < context.goal.target:
            before = np.minimum(root.upper - root.lower, WIDE**2)
            counted = (self._curved | (self._used & (before > WIDE))) & (before > 0)
            if not counted.any():
                break
            self._extent.allowed = ends - context.ledger.effort
            if not context.apply(self._extent, root):
                break
            after = np.minimum(root.upper - root.lower, WIDE**2)
            share = float(np.mean(after[counted] / before[counted]))
            left *= share
            if share > 1 - _LEAST_SHRINKING:
                break
        return left
