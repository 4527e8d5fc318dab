"""The cutting-plane algorithm 6.1 on a relaxed model and a persistent solver."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyomo.common.config import Bool, ConfigDict

from pyomo_patterns.backends import dispatch
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.handle import relaxed_record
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


def _config() -> ConfigDict:
    config = ConfigDict()
    oracles = options.one_of("oracle", "eigen", "sos", "lp")
    options.declare(config, "oracle", "eigen", oracles, "How a point is separated.")
    for name, default, least, description in [
        ("tolerance", 1e-4, NOISE, "The violation at which a pattern counts as satisfied."),
        ("time_limit", None, 0, "In seconds, for each call of solve."),
    ]:
        options.declare(config, name, default, options.at_least(name, least), description)
    for name, default, least, description in [
        ("max_rounds", 1000, 0, "For each call of solve."),
        ("max_age", 3, 1, "A cut that is slack for this many rounds is removed."),
        ("intervals", 9, 1, "Of the covering that the oracle 'lp' uses."),
    ]:
        options.declare(config, name, default, options.at_least(name, least, True), description)
    solvers = options.one_of("conic_solver", *dispatch.CONIC_SOLVERS)
    options.declare(config, "conic_solver", None, solvers, "For 'sos'; the relaxation's if None.")
    options.declare(config, "tee", False, Bool, "Whether to print a line for each round.")
    return config


class Separator:
    """Tightens a model that ``polypat.relax`` has relaxed, by rounds of cuts.

    `solver` is the name or the object of a persistent solver. `oracle` is ``"eigen"``, ``"sos"``
    or ``"lp"``. The other options are `max_rounds`, `time_limit`, `max_age`, `intervals`,
    `conic_solver` and `tee`.
    """

    CONFIG = _config()

    def __init__(
        self,
        model: Any,
        solver: Any = "highs",
        oracle: str = "eigen",
        tolerance: float = 1e-4,
        **given: Any,
    ) -> None:
        relaxed_record(model)
        self._model = model
        self._config = options.configure(
            self.CONFIG, {"oracle": oracle, "tolerance": tolerance, **given}
        )
        persistent = persistent_solver(solver)
        self._solver = Mirrored(persistent) if is_kernel(model) else persistent
        if self._config.oracle == "sos":
            dispatch.require(self._conic_solver(relaxed_record(model), self._config))

    def solve(self, callback: Callable[[Round], object] | None = None, **given: Any) -> Result:
        """Add cuts until no pattern or function is violated. They stay on the model.

        `callback` is called with each round. Options given here hold for this call only.
        """
        if callback is not None and not callable(callback):
            raise PatternsError(f"callback must be a function of one round, not {callback!r}.")
        config = options.configure(self._config, given)
        deadline = Deadline.after(config.time_limit)
        record = self._current_record()
        master = ModelMaster(self._model, record, self._solver, config.max_age)
        relaxed = record.linear.relaxed
        oracle: Oracle = WithLinearRows(relaxed.lifting, self._oracle(record, config))
        if any(definition.is_function for definition in relaxed.domain.problem.definitions):
            oracle = WithTangents(relaxed, record.limits, oracle)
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

    @staticmethod
    def _conic_solver(record: Record, config: ConfigDict) -> str:
        return config.conic_solver or record.conic_solver

    def _oracle(self, record: Record, config: ConfigDict) -> Oracle:
        lifting = record.linear.relaxed.lifting
        if config.oracle == "lp":
            return LinearOracle(lifting, config.intervals)
        if config.oracle == "sos":
            dispatch.require(solver := self._conic_solver(record, config))
            return SquaresOracle(lifting, solver)
        return EigenOracle(lifting)
