"""OBBT: optimisation-based bound tightening, which minimises and maximises variables over the LP.

It takes up to two LPs for each variable, so it serves those in nonlinear terms, and those whose
missing bounds would cost an exact repair at every node.
"""

import math

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.algebra.tolerances import WIDE
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.bounder import LinearBounder, Patience
from pyomo_patterns.lp.program import Answer, Cost
from pyomo_patterns.lp.proof import NO_PROOF, prove
from pyomo_patterns.reductions.base import Propagator
from pyomo_patterns.reductions.workspace import Workspace

_PATIENCE = Patience(rounds=2, gain=0.1, window=1)

_LEAST_GAIN = 0.02
"""An end that the LP reaches to within this share of the width is not worth a solve."""

_LEAST_ERROR = 0.03
"""If nonlinear terms cause less than this share of the gap, a young search skips finite ranges."""

_YOUNG = 1.0
"""The effort up to which a search counts as young."""

_PRIMAL = 4
_DUAL = 1
"""HiGHS's numbers for the two simplex methods. After a change of cost, the primal is warm."""


class Obbt(Propagator):
    """The LP gets the cutoff as a row, and each new bound is propagated at once."""

    name = "OBBT"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = False
    checkable = True

    def __init__(self, workspace: Workspace, bounder: LinearBounder, wanted: Mask) -> None:
        """It works on the variables `wanted`, and on any other whose range is very wide."""
        super().__init__(workspace)
        self._bounder, self._wanted = bounder, wanted
        self.used = np.diff(workspace.fbbt.model.users.indptr) > 0
        self._next = 0
        """Where the last call ran out of effort."""
        self.allowed = math.inf
        """The effort for the next call."""
        self._proof = NO_PROOF
        """Of the latest LP."""

    def tighten(self, node: Node) -> bool:
        program, ledger = self._bounder.program, self.ledger
        ends, before = ledger.effort + self.allowed, node.copy()
        program.load(node.lower, node.upper, self._bounder.root_start)
        if (cutoff := self.workspace.fbbt.cutoff) < math.inf:
            atoms = [program.atoms.objective, program.atoms.first_column]
            arrays = np.array([0, 2], np.int32), np.array(atoms, np.int32), np.array([1.0, cutoff])
            program.add([(Compressed(*arrays), 0)])
        program.highs.set_options(simplex_strategy=_PRIMAL)
        try:
            wide = self.used & (np.array([-node.lower, node.upper]) > WIDE)
            self._bound_sum(node, wide)
            wide &= np.array([-node.lower, node.upper]) > WIDE
            open_ = wide | (self._wanted & (node.lower < node.upper) & self._pays)
            order = np.roll(np.arange(len(node.lower)), -self._next)
            for variable in order[open_[:, order].any(axis=0)].tolist():
                if ledger.effort > ends or ledger.deadline.passed or node.bound == math.inf:
                    self._next = variable
                    break
                for side in np.flatnonzero(open_[:, variable]).tolist():
                    self._bound_end(node, variable, side, open_)
        finally:
            program.highs.set_options(simplex_strategy=_DUAL)
        return bool(((node.lower > before.lower) | (node.upper < before.upper)).any())

    @property
    def _pays(self) -> bool:
        """Whether finite ranges are worth their solves. Where integers cause the gap, few are."""
        error, demand = self._bounder.root_error, self.workspace.demand
        is_search = demand.branches and demand.keeps == Keeps.AN_OPTIMUM
        return not is_search or error is None or error > _LEAST_ERROR or self.ledger.effort > _YOUNG

    def _minimise(self, node: Node, direction: Floats) -> tuple[float, Answer]:
        """A proven bound on ``direction @ x``."""
        program = self._bounder.program
        cost = Cost(*np.zeros((2, program.atoms.columns)))
        cost.values[1 : 1 + len(direction)] = direction
        program.set_cost(cost)
        answer = self._bounder.cut(program.solve(), self._bounder.separators, math.inf, _PATIENCE)
        if answer.columns is not None and program.at_artificial_bound(answer.columns):
            return -math.inf, answer
        self._proof = prove(program, answer, answer.value - _LEAST_GAIN * abs(answer.value) - 1e-6)
        if self._proof.bound == math.inf:
            node.bound = math.inf
            recorder = self.workspace.recorder
            recorder.bounded(node, math.inf, recorder.duals(program, self._proof))
        return self._proof.bound, answer

    def _bound_sum(self, node: Node, wide: Mask) -> None:
        """One LP for all the variables that lack one end: it bounds the sum of their distances."""
        direction = wide[0].astype(float) - wide[1]
        if np.count_nonzero(direction) > 1:
            bound, _ = self._minimise(node, direction)
            if math.isfinite(bound):
                ends = np.where(direction > 0, node.upper, node.lower)[direction != 0]
                room = float(direction[direction != 0] @ ends) - bound
                room += 1e-9 * (np.abs(ends).sum() + abs(bound))
                reach = np.ceil(room) if room > 0 else 0.0
                node.lower[direction > 0] = np.floor(node.upper - reach)[direction > 0].clip(
                    node.lower[direction > 0]
                )
                node.upper[direction < 0] = np.ceil(node.lower + reach)[direction < 0].clip(
                    None, node.upper[direction < 0]
                )
                self._apply(node)

    def _bound_end(self, node: Node, variable: int, side: int, open_: Mask) -> None:
        if not open_[side, variable] or node.bound == math.inf:
            return
        direction = np.zeros(len(node.lower))
        direction[variable] = 1 - 2 * side
        bound, answer = self._minimise(node, direction)
        if answer.status == "solved" and answer.columns is not None:
            point, width = answer.columns[1 : 1 + len(direction)], node.upper - node.lower
            slack = np.array([point - node.lower, node.upper - point])
            open_ &= ~(slack < _LEAST_GAIN * np.minimum(width, WIDE))
        if math.isfinite(bound) and open_[side, variable]:
            bound = math.ceil(bound) if self.workspace.fbbt.integer[variable] else bound
            if side:
                node.upper[variable] = min(node.upper[variable], 0.0 - bound)
            else:
                node.lower[variable] = max(node.lower[variable], bound)
            self._apply(node)

    def _apply(self, node: Node) -> None:
        """Propagate the new bounds, and let the next solves and proofs use them."""
        program, recorder = self._bounder.program, self.workspace.recorder
        before = Node(program.lower, program.upper)
        recorder.narrowed(node, before, recorder.duals(program, self._proof))
        self.workspace.fbbt.tighten(node)
        if node.bound < math.inf:
            program.narrow(node.lower, node.upper)
