"""The solution loader: each solution's values, duals and reduced costs."""

import logging
import math
from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.reading.refusals import listed
from pyomo_patterns.points.multipliers import Multipliers, multipliers

logger = logging.getLogger("pyomo.contrib.polypat")
"""Below Pyomo's own, so that its handler and its level apply."""

_LoaderBase: Any = getattr(solution_loader, "SolutionLoader", None)
_LoaderBase = _LoaderBase or vars(solution_loader)["SolutionLoaderBase"]  # before Pyomo 6.10.1


def values_at(reading: Reading, used: Sequence[int], point: Floats) -> ComponentMap:
    """Those of the variables `used`, and of the BooleanVars."""
    values = ComponentMap((reading.variables[j], point.item(j)) for j in used)
    values.update((boolean, point.item(j) > 0.5) for boolean, j in reading.booleans)
    return values


class Loader(_LoaderBase):  # type: ignore[misc]
    """Holds the points, the best first. Their ids count from 0.

    Duals and reduced costs are local, with the integers fixed. They are computed on first use,
    within `seconds`.
    """

    def __init__(
        self,
        model: Any,
        reading: Reading,
        used: Sequence[int],
        points: Sequence[Floats],
        seconds: float | None = None,
    ) -> None:
        self._model, self._reading, self._used = model, reading, used
        self._points, self._seconds = points, seconds
        self._chosen: int | None = None
        self._multipliers: dict[int, Multipliers | None] = {}

    def get_number_of_solutions(self) -> int:
        return len(self._points)

    def get_solution_ids(self) -> list[Any]:
        return list(range(len(self._points))) if len(self._points) != 1 else [None]

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in range(len(self._points)):
            raise PatternsError(f"There is no solution {solution_id!r}: see get_solution_ids().")
        before, self._chosen = self._chosen, solution_id
        return before

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = values_at(self._reading, self._used, self._point())
        return values if vars_to_load is None else ComponentMap(_selected(values, vars_to_load))

    get_primals = get_vars  # its name before Pyomo 6.10.1

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if (found := self._at_point()) is None:
            raise util.NoDualsError
        duals, reading = ComponentMap(), self._reading
        rows = zip(reading.graph.constraints, reading.constraints, found.rows.tolist(), strict=True)
        for row, component, price in rows:
            if row.side:
                own = math.nan if row.complementary else row.side * price
                duals[component] = duals.get(component, 0.0) + reading.graph.in_user_sense(own)
        return dict(_existing("duals", _selected(duals, cons_to_load)))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if (found := self._at_point()) is None:
            raise util.NoReducedCostsError
        variables, sense = self._reading.variables, self._reading.graph.in_user_sense
        costs = ComponentMap((variables[j], sense(found.bounds.item(j))) for j in self._used)
        return ComponentMap(_existing("reduced costs", _selected(costs, vars_to_load)))

    def suffix_values(self) -> dict[str, Any]:
        """What the model's import suffixes ask for, by their names."""
        getters = {"dual": self.get_duals, "rc": self.get_reduced_costs}
        wanted = sorted({suffix.local_name for suffix in self._suffixes()} & getters.keys())
        if wanted and self._at_point() is None:
            logger.warning(
                "polypat: There are no duals or reduced costs: the point is not stationary."
            )
            return {}
        return {name: getters[name]() for name in wanted}

    def load_import_suffixes(self) -> None:
        """Empty the import suffixes, and fill the outermost `dual` and `rc`."""
        values = self.suffix_values()
        for suffix in self._suffixes():
            suffix.clear()
            suffix.update(values.pop(suffix.local_name, {}))

    def _suffixes(self) -> list[Any]:
        if isinstance(self._model, IBlock):
            return list(import_suffix_generator(self._model))
        every = self._model.component_objects(pyo.Suffix, active=True)
        return [suffix for suffix in every if suffix.import_enabled()]

    def _point(self) -> Floats:
        if not self._points:
            raise util.NoSolutionError
        return self._points[self._chosen or 0]

    def _at_point(self) -> Multipliers | None:
        if (number := self._chosen or 0) not in self._multipliers:
            deadline = Deadline.after(self._seconds)
            self._multipliers[number] = multipliers(self._reading.graph, self._point(), deadline)
        return self._multipliers[number]


def _selected(values: ComponentMap, chosen: Iterable[Any] | None) -> list[tuple[Any, float]]:
    return [
        (each, values[each]) for each in (values if chosen is None else chosen) if each in values
    ]


def _existing(kind: str, pairs: list[tuple[Any, float]]) -> list[tuple[Any, float]]:
    if names := [component.name for component, value in pairs if math.isnan(value)]:
        logger.warning("polypat: No %s exist at this point for %s.", kind, listed(names))
    return [(component, value) for component, value in pairs if not math.isnan(value)]
