"""Separation inside Gurobi's search: lazy constraints at new solutions, user cuts at nodes."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.core.expr import identify_variables

from pyomo_patterns.modeling.relaxed.record import Record
from pyomo_patterns.modeling.separating.linear_model import LinearModel
from pyomo_patterns.modeling.separating.persistent import Persistent
from pyomo_patterns.separation.rounds import Source

_NODE_ROUNDS = 25
"""Cuts at nodes only speed up the search, and each round costs more than many nodes."""

_VIOLATED = 2e-6
"""A lazy row within Gurobi's feasibility tolerance would refuse a solution but not remove it."""

_PARAMETERS = ("LazyConstraints", "PreCrush")

Separate = Callable[[Source, float], tuple[list[Any], bool]]
"""From the source of the variables' values and Gurobi's bound: the new constraints of the
model, and whether to go on."""


class GurobiCallback:
    """The callback for one solve, with any of Pyomo's three persistent interfaces to Gurobi."""

    def __init__(
        self, solver: Persistent, linear: LinearModel, record: Record, separate: Separate
    ) -> None:
        self._persistent, self._solver = solver, solver.solver
        self._block, self._separate = record.linear.block, separate
        self._variables = [linear.variables[j] for j in linear.decided()]
        self._known = set(map(id, self._variables))
        self._node_rounds = 0
        self.error: BaseException | None = None
        """What the separation raised, for the caller to raise again."""
        self.cut_short = False
        """Whether the search was ended from here. Its result then means nothing."""

    @staticmethod
    def fits(solver: Persistent) -> bool:
        return hasattr(solver.solver, "cbLazy")

    @contextmanager
    def installed(self) -> Iterator[None]:
        solver = self._solver
        earlier = {name: solver.get_gurobi_param_info(name)[2] for name in _PARAMETERS}
        # Some interfaces hold only the variables of a row, and a cut may need any moment.
        self._anchor = anchor = pyo.Block(concrete=True)
        anchor.spare = pyo.Var()
        anchor.row = pyo.Constraint(expr=pyo.quicksum(self._variables) <= anchor.spare)
        self._block.add_component("search_anchor", anchor)
        try:
            with self._persistent.with_row(anchor.row, anchor.spare):
                self._set_parameters(dict.fromkeys(_PARAMETERS, 1))
                solver.set_callback(self._callback)
                yield
        finally:
            self._block.del_component(anchor)
            solver.set_callback(None)
            self._set_parameters(earlier)

    def _set_parameters(self, values: dict[str, int]) -> None:
        with capture_output(capture_fd=True):  # Gurobi announces each
            for name, value in values.items():
                self._solver.set_gurobi_param(name, value)

    def _callback(self, model: Any, solver: Any, where: int) -> None:
        from gurobipy import GRB

        events = GRB.Callback
        if where not in (events.MIPSOL, events.MIPNODE):
            return
        try:
            if self.cut_short:
                pass
            elif where == events.MIPSOL:
                solver.cbGetSolution(self._variables)
                self._round("lazy", solver.cbGet(events.MIPSOL_OBJBND), GRB.INFINITY)
            elif (
                self._node_rounds < _NODE_ROUNDS
                and solver.cbGet(events.MIPNODE_STATUS) == GRB.OPTIMAL
            ):
                self._node_rounds += 1
                solver.cbGetNodeRel(self._variables)
                self._round("node", solver.cbGet(events.MIPNODE_OBJBND), GRB.INFINITY)
        except BaseException as error:  # Gurobi would swallow it
            self.error, self.cut_short = error, True
        if self.cut_short:
            self._end_search()

    def _round(self, source: Source, claim: float, infinity: float) -> None:
        claim = claim if abs(claim) < infinity else math.copysign(math.inf, claim)
        constraints, go_on = self._separate(source, claim)
        send = self._solver.cbLazy if source == "lazy" else self._solver.cbCut
        for constraint in constraints:
            if self._can_send(constraint) and constraint.slack() < -_VIOLATED:
                send(constraint)  # any other waits for the next solve
        self.cut_short = not go_on

    def _can_send(self, constraint: Any) -> bool:
        held = set(map(id, identify_variables(constraint.body, include_fixed=False)))
        return bool(held) and held <= self._known and constraint.has_lb() != constraint.has_ub()

    def _end_search(self) -> None:
        """Stop Gurobi by two rows that contradict each other, since Pyomo has no call for it."""
        anchor = self._anchor
        if anchor.component("stop") is None:
            anchor.stop = pyo.ConstraintList(rule=[anchor.spare <= 0, anchor.spare >= 1])
        for constraint in anchor.stop.values():
            self._solver.cbLazy(constraint)
