"""Lists of steps in the making, which give names to the rows that they add."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple, cast

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.data import (
    ByDefinition,
    ByRow,
    Enclosure,
    Limit,
    Restatement,
)


class Local(NamedTuple):
    """A row that one list of steps has added, by its position among that list's rows."""

    position: int


class Rewritten(NamedTuple):
    """An enclosure with its argument multiplied out, which gives these terms."""

    enclosure: Enclosure
    terms: tuple[tuple[Monomial, data.Number], ...]


RowName = int | Local | Enclosure | Rewritten
"""A row that holds in the whole tree has its number. An enclosure is added where it is used."""


class Steps:
    """A list of steps that names the rows which it adds.

    `first` is the number of its first row. Below the root that is not known in advance, so the
    steps there count rows from the last.
    """

    def __init__(self, first: int | None = None) -> None:
        self.steps: list[data.AnyStep] = []
        self._first, self._count = first, 0
        self._enclosures: dict[RowName, int | Local] = {}

    def add_row(self, step: data.AnyStep) -> int | Local:
        self.steps.append(step)
        self._count += 1
        position = self._count - 1
        return Local(position) if self._first is None else self._first + position

    def numbers(self, rows: Iterable[RowName]) -> dict[RowName | None, int]:
        """The numbers by which the next step refers to `rows`."""
        placed = {row: self._placed(row) for row in rows}
        return {
            row: place if isinstance(place, int) else place.position - self._count
            for row, place in placed.items()
        }

    def _placed(self, row: RowName) -> int | Local:
        if isinstance(row, int | Local):
            return row
        if row not in self._enclosures:
            step: data.AnyStep
            if isinstance(row, Rewritten):
                step = Restatement(self.numbers([row.enclosure])[row.enclosure], dict(row.terms))
            else:
                step = row
            self._enclosures[row] = self.add_row(step)
        return self._enclosures[row]


class Defined(NamedTuple):
    """The definition of `variable`, as the reason for a bound."""

    variable: int


def deduce(steps: Steps, reason: RowName | Defined, limit: Limit | None) -> None:
    """Add the step from `reason` to `limit`. None, or a limit that no number meets, says that
    the reason leaves no point."""
    bounds = () if limit is None or abs(limit.end) == math.inf else (limit,)
    if limit and limit.end == (math.inf if limit.upper else -math.inf):
        return
    if isinstance(reason, Defined):
        steps.steps.append(ByDefinition(reason.variable, bounds))
    else:
        row = reason if isinstance(reason, int) else steps.numbers([reason])[reason]
        steps.steps.append(ByRow(row, bounds))


def joined(steps: Sequence[data.AnyStep]) -> tuple[data.AnyStep, ...]:
    """One step for each run of bounds from the same row or definition, which is checked faster."""

    def reason(step: data.AnyStep) -> object:
        is_bound = isinstance(step, ByRow | ByDefinition) and step.bounds
        return (type(step), step[0]) if is_bound else object()

    found: list[data.AnyStep] = []
    for _, (first, *others) in groupby(steps, reason):
        if others and isinstance(first, ByRow | ByDefinition):
            run = cast("list[ByRow | ByDefinition]", [first, *others])
            first = first._replace(bounds=tuple([limit for step in run for limit in step.bounds]))
        found.append(first)
    return tuple(found)
