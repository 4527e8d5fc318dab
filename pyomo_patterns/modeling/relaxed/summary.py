"""What printing a handle shows: a table that explains its own words."""

import html
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import pyomo.environ as pyo

from pyomo_patterns.algebra.monomials import show
from pyomo_patterns.modeling.relaxed.labels import local_names
from pyomo_patterns.modeling.relaxed.pieces import Pieces
from pyomo_patterns.modeling.relaxed.record import Record

_TITLE = "Pattern relaxation"
_EXAMPLES = 2

_SHORTFALLS = {
    "inaccurate": "rounding has weakened it",
    "time_limit": "the time limit has weakened it",
    "failed": "it is weak, since the conic solver failed",
}
"""By the relaxation's status."""

_SPLITS = 4
"""The most split ranges that are named."""

_ENDINGS = {
    "closed": "that is as asked for",
    "time_limit": "the time limit has left it wider than asked for",
    "stalled": "further pieces would not narrow it to what was asked for",
}


def as_text(record: Record, bound: float | None) -> str:
    return "\n".join([_TITLE, *(f"  {name:<9} {text}" for name, text in _table(record, bound))])


def as_html(record: Record, bound: float | None) -> str:
    cell = ' style="text-align: left"'
    rows = (
        f"<tr><th{cell}>{name}</th><td{cell}>{html.escape(text)}</td></tr>"
        for name, text in _table(record, bound)
    )
    return f"<table><caption>{_TITLE}</caption>{''.join(rows)}</table>"


def _table(record: Record, bound: float | None) -> Iterator[tuple[str, str]]:
    linear, graph = record.linear, record.reading.graph
    relaxed, block = linear.relaxed, linear.block
    assembly = relaxed.lifting.assembly
    change = record.change_of_bound()
    yield "bound", f"stale: {change}" if change else _bound(record, bound)
    if record.cutoff is not None:
        condition = _compared(record, graph.in_user_sense(record.cutoff), graph.maximise)
        remedy = "relax again after changing the objective or restricting the model"
        yield "cutoff", f"the rows hold only where {condition}: {remedy}"
    if record.pieces and not change:
        yield from _accuracy(record, record.pieces)

    rows = sum(1 for _ in block.component_data_objects(pyo.Constraint, active=True))
    yield "rows", f"{rows:,} constraints, in the block {block.local_name}"
    names = local_names(relaxed.domain.problem.names, relaxed.frame)
    products = [monomial for monomial in assembly.monomials if len(monomial) > 1]
    examples = [show(monomial, names) for monomial in products[:_EXAMPLES]]
    yield "moments", _variables(len(products), "products and powers", examples)
    own = len(record.reading.variables)
    if parts := [
        relaxed.domain.problem.names[j] for j, v in enumerate(linear.defined, own) if v is not None
    ]:
        yield "defined", _variables(len(parts), "parts of expressions", parts[:_EXAMPLES])
    kinds = Counter(pattern.name for pattern in assembly.patterns)
    listed = ", ".join(f"{count:,} {name}" for name, count in kinds.items())
    yield "patterns", f"{listed} (groups of moments that rows tie together)" if kinds else "none"
    if len(relaxed.notes) > 1:
        yield "steps", "what the automatic choice tried, each with its bound:"
    yield from (("auto", note) for note in relaxed.notes)
    yield "seconds", f"{record.seconds:.2f}"


def _bound(record: Record, bound: float | None) -> str:
    relaxed = record.linear.relaxed
    if bound is None:
        return "none: " + ("nothing was solved" if relaxed.proof is None else "no objective")
    if relaxed.bound == math.inf:
        return f"{bound}: it is proven that the model has no feasible point"
    text = f"{bound}: no finite one was proven"
    if math.isfinite(bound):
        relation = _compared(record, bound, not record.reading.graph.maximise)
        text = f"{relation} at every feasible point, proven"
    shortfall = _SHORTFALLS.get(relaxed.status or "")
    return f"{text}; {shortfall}" if shortfall else text


def _accuracy(record: Record, pieces: Pieces) -> Iterator[tuple[str, str]]:
    graph = record.reading.graph
    bound, value = map(graph.in_user_sense, (pieces.milp_bound, pieces.incumbent))
    if pieces.ending == "infeasible":
        yield "MILP", "it has no solution, by HiGHS's word, which is no proof"
    elif pieces.ending:
        relation = f"its optimum is {'<=' if graph.maximise else '>='} {bound:.10g}"
        yield "MILP", f"{relation}, by HiGHS's word, which is no proof"
        gap = "unknown, since no feasible point was found"
        if math.isfinite(value):
            distance = max(pieces.incumbent - pieces.milp_bound, 0.0)
            share = f" ({100 * distance / abs(value):.2g}%)" if value else ""
            gap = f"{distance:.3g}{share} between that and a feasible point's {value:.10g}"
        yield "gap", f"{gap}; {_ENDINGS[pieces.ending]}"
    counts = [f"{len(starts) + 1} for {name}" for name, starts in pieces.breaks.items()]
    more = f" and {len(counts) - _SPLITS:,} more ranges" if len(counts) > _SPLITS else ""
    yield "pieces", f"{', '.join(counts[:_SPLITS])}{more}" or "none"
    yield "binaries", f"{pieces.binaries:,} new, which choose the pieces" if counts else "none new"
    yield "tangents", f"{pieces.tangents:,} rows beyond those of the first LP"


def _compared(record: Record, value: float, at_least: bool) -> str:
    objective = record.reading.objective
    name = "the objective" if objective is None else objective.name
    return f"{name} {'>=' if at_least else '<='} {value:.10g}"


def _variables(count: int, what: str, examples: Sequence[str]) -> str:
    listed = " and ".join(examples)
    if count <= 1:
        return f"1 new variable, for {listed}" if count else "none"
    more = f"{what} such as " if count > len(examples) else ""
    return f"{count:,} new variables, for {more}{listed}"
