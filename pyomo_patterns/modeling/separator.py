"""The cutting-plane algorithm 6.1 on a relaxed model and a persistent solver."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyomo.common.config import ConfigDict

from pyomo_patterns.backends import dispatch
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.handle import relaxed_record
from pyomo_patterns.modeling.options import AtLeast, OneOf, Option
from pyomo_patterns.modeling.reading.models import is_kernel
from pyomo_patterns.modeling.relaxed.kernel import block_of
from pyomo_patterns.modeling.relaxed.record import Record
from pyomo_patterns.modeling.separating.master import ModelMaster
from pyomo_patterns.modeling.separating.mirror import Mirrored
from pyomo_patterns.modeling.separating.persistent import persistent_solver
from pyomo_patterns.modeling.separating.sos_block import sos_block
from pyomo_patterns.output import printer
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.separation.algorithm import CuttingPlanes
from pyomo_patterns.separation.functions import WithTangents
from pyomo_patterns.separation.lp import LinearOracle
from pyomo_patterns.separation.oracle import NOISE, EigenOracle, Oracle, WithLinearRows
from pyomo_patterns.separation.rounds import Result, Round
from pyomo_patterns.separation.sos import SquaresOracle

_CONFIG = options.declared(
    Option("oracle", "eigen", OneOf(("eigen", "sos", "lp")), "How a point is separated."),
    Option("tolerance", 1e-4, AtLeast(NOISE), "The violation at which a pattern is satisfied."),
    options.TIME_LIMIT,
    Option("max_rounds", 1000, AtLeast(0, whole=True), "For each call of solve."),
    Option("max_age", 3, options.COUNT, "A cut that is slack for this many rounds is removed."),
    Option("intervals", 9, options.COUNT, "Of the covering that the oracle 'lp' uses."),
    Option("conic_solver", None, options.CONIC_SOLVER, "For 'sos'; the relaxation's if None."),
    options.TEE,
)


class Separator:
    """Tightens a model that ``polypat.relax`` has relaxed, by rounds of cuts.

    `solver` is the name or the object of a persistent solver. `oracle` is ``"eigen"``, ``"sos"``
    or ``"lp"``. The other options are `max_rounds`, `time_limit`, `max_age`, `intervals`,
    `conic_solver` and `tee`.
    """

    CONFIG = _CONFIG

    def __init__(
        self,
        model: Any,
        solver: Any = "highs",
        oracle: str = "eigen",
        tolerance: float = 1e-4,
        **given: Any,
    ) -> None:
        self._model, record = model, relaxed_record(model)
        self._config = options.configure(
            self.CONFIG, {"oracle": oracle, "tolerance": tolerance, **given}
        )
        persistent = persistent_solver(solver)
        self._solver = Mirrored(persistent) if is_kernel(model) else persistent
        if self._config.oracle == "sos":
            dispatch.require(self._config.conic_solver or record.conic_solver)

    def solve(self, callback: Callable[[Round], object] | None = None, **given: Any) -> Result:
        """Add cuts until no pattern or function is violated. They stay on the model.

        `callback` is called with each round. Options given here hold for this call only.
        """
        options.function("callback", callback)
        config = options.configure(self._config, given)
        deadline = Deadline.after(config.time_limit)
        record = self._current_record()
        master = ModelMaster(self._model, record, self._solver, config.max_age)
        relaxed = record.linear.relaxed
        oracle: Oracle = WithLinearRows(relaxed.lifting, self._oracle(record, config))
        if any(definition.is_function for definition in relaxed.domain.problem.definitions):
            oracle = WithTangents(relaxed, record.reading.limits, oracle)
        limits = config.tolerance, config.max_rounds, deadline
        with self._solver.holding(self._model):
            result = CuttingPlanes(master, oracle, *limits, callback, printer(config.tee)).run()
            with suppress(Exception):  # a solver that has failed may fail again
                master.synchronise()
        if callback is not None:
            record.check_current()
        return result

    def subproblem(self, pattern: Pattern) -> Any:
        """(SP) for one of ``relaxation(model).patterns``, as a ``pyomo.kernel`` block.

        Its optimum is the l1 distance from the pattern to the parameters `v`, which start at
        the moments' values on the model.
        """
        return sos_block(self._current_record().linear, pattern)

    def _current_record(self) -> Record:
        record = relaxed_record(self._model)
        record.check_current()
        block = record.linear.block
        if block_of(block) is not self._model or not block.active:
            raise PatternsError("The relaxation's block was deactivated or removed from the model.")
        return record

    def _oracle(self, record: Record, config: ConfigDict) -> Oracle:
        lifting = record.linear.relaxed.lifting
        if config.oracle == "lp":
            return LinearOracle(lifting, config.intervals)
        if config.oracle == "sos":
            dispatch.require(solver := config.conic_solver or record.conic_solver)
            return SquaresOracle(lifting, solver)
        return EigenOracle(lifting)
