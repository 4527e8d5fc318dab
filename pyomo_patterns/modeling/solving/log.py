"""The solver's log: a summary of the problem first, the search's table, and the ending last."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pyomo_patterns.algebra.problem import POLYNOMIAL
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.output import Log


@contextmanager
def opened(streams: Sequence[Any], path: str | None) -> Iterator[Log | None]:
    """A log to the streams and to a new file; None if there are none."""
    if path is None:
        yield Log(streams) if streams else None
        return
    try:
        file = open(path, "w", encoding="utf-8")  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise PatternsError(f"The logfile {path} cannot be written: {error}") from error
    try:
        yield Log([*streams, file])
    finally:
        with suppress(OSError):  # closing tries once more to write what the log has warned of
            file.close()


@dataclass(frozen=True)
class Counts:
    """The size of a model as its user wrote it. Fixed and unused variables do not count."""

    continuous: int
    binary: int
    integer: int
    """Those that are not binary."""
    unbounded: int
    """The variables that lack a bound."""
    constraints: int
    nonlinear: int
    """Of the constraints."""
    functions: tuple[str, ...]
    """The operations that are not polynomial."""

    @classmethod
    def of(cls, reading: Reading, used: Sequence[int]) -> Self:
        """`used` are the numbers of the variables that count."""
        graph, numbers = reading.graph, list(used)
        whole = int(graph.integer[numbers].sum())
        binary = len(graph.binaries.intersection(numbers))
        unbounded = (np.isinf(graph.lower) | np.isinf(graph.upper))[numbers]
        constraints = set(map(id, reading.constraints)) - {id(reading.objective)}
        return cls(
            continuous=len(numbers) - whole,
            binary=binary,
            integer=whole - binary,
            unbounded=int(unbounded.sum()),
            constraints=len(constraints),
            nonlinear=len(constraints.intersection(map(id, reading.replaced))),
            functions=tuple(
                sorted({d.operation for d in graph.definitions} - {POLYNOMIAL, "ramp"})
            ),
        )

    @property
    def variables(self) -> int:
        return self.continuous + self.binary + self.integer


def problem_summary(reading: Reading, counts: Counts) -> list[str]:
    goal = "none: any feasible point will do"
    if reading.objective is not None:
        goal = f"{'maximize' if reading.graph.maximise else 'minimize'} {reading.objective.name}"
    kinds = {
        "binary": counts.binary,
        "integer": counts.integer,
        "lacking a bound": counts.unbounded,
    }
    return _table(
        objective=goal,
        variables=_with_parts(counts.variables, kinds),
        constraints=_with_parts(counts.constraints, {"nonlinear": counts.nonlinear}),
        functions=", ".join(counts.functions),
    )


def ending_summary(results: Any) -> list[str]:
    """The last lines, from the results of the new interface."""
    best, bound, info = results.incumbent_objective, results.objective_bound, results.extra_info
    has_gap = best is not None and math.isfinite(bound)
    return [
        "",
        *_table(
            best="no feasible point" if best is None else f"{best:.10g}",
            bound=f"{bound:.10g}",
            abs_gap=f"{abs(best - bound):.3g}" if has_gap else "",
            nodes=f"{info.nodes:,}",
            seconds=f"{results.timing_info.wall_time:.2f}",
        ),
        info.message,
    ]


def _with_parts(total: int, parts: dict[str, int]) -> str:
    listed = ", ".join(f"{count:,} {kind}" for kind, count in parts.items() if count)
    return f"{total:,} ({listed})" if listed else f"{total:,}"


def _table(**rows: str) -> list[str]:
    return [f"  {name:<12} {text}" for name, text in rows.items() if text]
