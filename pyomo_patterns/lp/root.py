"""The root's loop: the reductions and the cuts that only the whole box is worth.

The transformations, `bound` and the search all run it, each with the parts that meet its demand.
"""

from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.rounding import Mask
from pyomo_patterns.algebra.tolerances import WIDE
from pyomo_patterns.core.parts import Part
from pyomo_patterns.lp.bounder import LinearBounder
from pyomo_patterns.lp.cuts.base import separators
from pyomo_patterns.lp.obbt import Obbt
from pyomo_patterns.reductions.base import Propagator, Rewriter
from pyomo_patterns.reductions.dual_fixing import DualFixing
from pyomo_patterns.reductions.growth import Growth
from pyomo_patterns.reductions.open_ranges import OpenRanges
from pyomo_patterns.reductions.presolve.big_m import BigMTightening
from pyomo_patterns.reductions.presolve.integer_rows import IntegerRounding
from pyomo_patterns.reductions.probing import Probing
from pyomo_patterns.reductions.strict_rows import StrictRows
from pyomo_patterns.reductions.workspace import Workspace

_FEWEST_SOLVES = 30
"""Finite ranges are not worth a pass of OBBT that affords fewer of the usual solves."""

_LEAST_SHRINKING = 0.1
"""Another pass of OBBT follows while the last one took this share off the ranges, on average."""


class RootLoop(Workspace):
    """Its steps go in this order: `reduce_rows`, `tighten_without_lp`, `lp`, `tighten_by_lp`."""

    _has_new_rows = False

    @cached_property
    def propagators(self) -> list[Propagator]:
        """Those that are cheap enough to follow FBBT at each node."""
        parts = [kind(self) for kind in (DualFixing, StrictRows) if self.demand.admits(kind)]
        return [part for part in parts if part.applies]

    @cached_property
    def lp(self) -> LinearBounder:
        """The LP relaxation, laid out for the root's box as it is now."""
        mark = self.ledger.open()
        bounder = LinearBounder(self)
        self.ledger.close("building the LP", mark)
        return bounder

    @cached_property
    def curved(self) -> Mask:
        """The variables in nonlinear terms and the operands, apart from binaries."""
        problem = self.problem
        curved = np.zeros(problem.size, bool)
        curved[sorted(set(problem.nonlinear_variables()) - problem.binaries)] = True
        curved[[d.operand for d in self.fbbt.model.definitions]] = True
        return curved

    @cached_property
    def obbt(self) -> Obbt:
        return Obbt(self, self.lp, self.curved)

    @property
    def lacks_bounds(self) -> bool:
        """Whether a variable in a nonlinear term does."""
        return bool((self.curved & np.isinf(self.root.upper - self.root.lower)).any())

    @property
    def has_relied_on_integers(self) -> bool:
        """Whether a part that needs integrality has gained anything so far."""
        kinds: list[type[Part]] = [Probing, StrictRows, *separators()]
        parts = (part for part in kinds if part.needs_integrality)
        return self._has_new_rows or any(self.ledger.accounts[p.name].successes for p in parts)

    def rewrite(self, rewriter: type[Rewriter]) -> None:
        before = self.problem
        super().rewrite(rewriter)
        self._has_new_rows |= self.problem is not before

    def reduce_rows(self) -> None:
        """Round the rows in integers and tighten each big M, on the propagated box."""
        self.rewrite(IntegerRounding)
        self.apply(self.fbbt, self.root)
        if self.root.bound < np.inf:
            self.rewrite(BigMTightening)
        for propagator in self.propagators:
            self.apply(propagator, self.root)

    def tighten_without_lp(self) -> None:
        self.apply(self.fbbt, self.root)
        if self.lacks_bounds and self.apply(OpenRanges(self), self.root):
            self.apply(self.fbbt, self.root)
        is_open = self.lacks_bounds or self.root.bound == -np.inf
        if is_open and self.apply(Growth(self), self.root):
            self.apply(self.fbbt, self.root)
        if self.problem.binaries and self.problem.constraints:
            self.apply(Probing(self), self.root)

    def tighten_by_lp(self, effort: float) -> float:
        """Passes of OBBT, for at most about `effort`. Returns the share of the box that is left."""
        root, left, ends = self.root, 1.0, self.ledger.effort + effort
        if _FEWEST_SOLVES * self.lp.program.usual_effort > effort and not self.lacks_bounds:
            return left
        while self.ledger.effort < ends and root.bound < self.goal.target:
            before = np.minimum(root.upper - root.lower, WIDE**2)
            counted = (self.curved | (self.obbt.used & (before > WIDE))) & (before > 0)
            if not counted.any():
                break
            self.obbt.allowed = ends - self.ledger.effort
            # The primal simplex method can cycle, and only a turn limits its iterations.
            turn_ends, self.ledger.turn_ends = self.ledger.turn_ends, ends + effort
            gained = self.apply(self.obbt, root)
            self.ledger.turn_ends = turn_ends
            if not gained:
                break
            after = np.minimum(root.upper - root.lower, WIDE**2)
            share = float(np.mean(after[counted] / before[counted]))
            left *= share
            if share > 1 - _LEAST_SHRINKING:
                break
        return left
