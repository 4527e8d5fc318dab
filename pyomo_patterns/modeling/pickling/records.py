"""The record of a relaxed model in a pickle.

It stores what was decided: the problems, the frame, the patterns, the cutoff, the bound, and the
variable that stands for each monomial. The conic program is built again from those. The multipliers
and the deductions are left out, since a handle gives no certificate.
"""

from collections import defaultdict, deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.backends.program import Solution
from pyomo_patterns.modeling.pickling.plain import VERSION, check_version, from_plain, to_plain
from pyomo_patterns.modeling.reading.models import is_kernel
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.kernel import KernelBlock
from pyomo_patterns.modeling.relaxed.pieces import Pieces
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.relaxation.lifting import lift
from pyomo_patterns.relaxation.proof import prove
from pyomo_patterns.relaxation.relaxed import Relaxed

RECORD_FIELDS = (
    "model",
    "objective",
    "expression",
    "integers",
    "deactivated",
    "targets",
    "conic_solver",
    "seconds",
)
READING_FIELDS = (
    "variables",
    "objective",
    "constraints",
    "replaced",
    "nonpolynomial",
    "has_unread_objective",
    "has_choices",
)
"""These hold only Pyomo's components and built-in types, and are stored as they are."""


def state_of(record: Any) -> dict[str, Any]:
    """The plain data of a `Record`."""
    linear = record.linear
    relaxed = linear.relaxed
    lifting, domain = relaxed.lifting, relaxed.domain
    assembly = lifting.assembly
    graph = record.reading.graph
    parts = graph, domain.problem, relaxed.frame, assembly.problem, assembly.patterns
    return {
        "version": VERSION,
        "record": {name: getattr(record, name) for name in RECORD_FIELDS},
        "reading": {name: getattr(record.reading, name) for name in READING_FIELDS},
        "limits": to_plain(record.reading.limits),
        "relaxation": to_plain(parts),
        "bound": None if relaxed.proof is None else relaxed.bound,
        "cutoff": domain.cutoff,
        "status": relaxed.status,
        "notes": relaxed.notes,
        "pieces": record.pieces and asdict(record.pieces),
        "block": linear.block,
        "monomials": list(assembly.monomials),
        "columns": linear.columns,
        "defined": linear.defined,
        "factors": (linear.units / lifting.column_scale).tolist(),
    }


def fields_from(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Record`. It looks into no component, since they may be half unpickled."""
    check_version(state["version"])
    relaxed, limits = _relaxed(state), from_plain(state["limits"])
    return state["record"] | {
        "reading": Reading(relaxed.domain.source, **state["reading"], limits=limits),
        "linear": _linear_block(state, relaxed),
        "pieces": Pieces(**state["pieces"]) if state.get("pieces") else None,
    }


def _relaxed(state: dict[str, Any]) -> Relaxed:
    graph, problem, frame, framed, patterns = from_plain(state["relaxation"])
    lifting = lift(Assembly(framed, patterns))
    proof = None
    if state["bound"] is not None:
        proof = replace(prove(lifting, Solution("failed")), value=state["bound"])
    domain = Domain(graph, problem, cutoff=state["cutoff"])
    return Relaxed(domain, frame, lifting, proof, state["status"], notes=state["notes"])


def _linear_block(state: dict[str, Any], relaxed: Relaxed) -> LinearBlock:
    """Give each column its variable, which is its moment times the stored factor.

    The columns may now come in another order. A shared moment comes before its private copies
    in any order, and every row holds whichever copy a pattern gets.
    """
    stored: defaultdict[Monomial, deque[int]] = defaultdict(deque)
    for position, monomial in enumerate(state["monomials"]):
        stored[monomial].append(position)
    order = [stored[monomial].popleft() for monomial in relaxed.lifting.assembly.monomials]
    units = np.array(state["factors"])[order] * relaxed.lifting.column_scale
    columns = [state["columns"][j] for j in order]
    kind = KernelBlock if is_kernel(state["block"]) else LinearBlock
    return kind(state["block"], relaxed, columns, units, state["defined"])
