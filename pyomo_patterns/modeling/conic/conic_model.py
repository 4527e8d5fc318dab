"""(P-RLX) itself, with its cones, as a ``pyomo.kernel`` block or a file."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.kernel as pmo
from scipy import sparse

from pyomo_patterns.algebra.monomials import show
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.cbf import cbf_text
from pyomo_patterns.backends.svec import svec_map
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.conic.kernel_cones import affine_rows, power_cone
from pyomo_patterns.modeling.relaxed.labels import local_names
from pyomo_patterns.output import write_text
from pyomo_patterns.relaxation.relaxed import Relaxed


def column_labels(relaxed: Relaxed) -> list[str]:
    """A distinct text for each column of the lifting."""
    assembly = relaxed.lifting.assembly
    names = local_names(relaxed.domain.problem.names, relaxed.frame)
    labels: dict[str, None] = {}
    for j, monomial in enumerate(assembly.monomials):
        text = show(monomial, names)
        text = f"copy {j} of {text}" if j >= len(assembly.index) else text
        labels[f"{text} #{j}" if text in labels else text] = None
    return list(labels)


def column_units(relaxed: Relaxed) -> Floats:
    """The power of two that takes each scaled column to the monomial in its label."""
    radius = np.where(relaxed.frame.radius > 0, relaxed.frame.radius, 1.0)
    lifting = relaxed.lifting
    return lifting.column_scale * lifting.assembly.table.values(radius)[: len(lifting.column_scale)]


def _objective(relaxed: Relaxed) -> Floats:
    """The user's objective over the scaled columns, with its constant in column 0."""
    lifting = relaxed.lifting
    cost = lifting.program.cost * lifting.cost_scale
    cost[0] = float(lifting.objective.constant)
    return 0.0 - cost if relaxed.domain.problem.maximise else cost


def conic_block(relaxed: Relaxed) -> Any:
    program, labels = relaxed.lifting.program, column_labels(relaxed)[1:]
    cones = program.cones
    block = pmo.block()
    ranges = zip(labels, program.lower[1:].tolist(), program.upper[1:].tolist(), strict=True)
    block.scaled = pmo.variable_dict(
        (label, pmo.variable(lb=_finite(low), ub=_finite(high))) for label, low, high in ranges
    )
    variables = list(block.scaled.values())
    shared = len(relaxed.lifting.assembly.index)
    units = zip(labels, column_units(relaxed)[1:shared].tolist(), variables, strict=False)
    block.moment = pmo.expression_dict(
        (label, pmo.expression(unit * variable)) for label, unit, variable in units
    )
    (cost,) = affine_rows(sparse.csr_array(_objective(relaxed)[None]), variables)
    sense = pmo.maximize if relaxed.domain.problem.maximise else pmo.minimize
    block.objective = pmo.objective(cost, sense=sense)

    rows = affine_rows(svec_map(cones, program.matrix.shape[0]) @ program.matrix, variables)
    block.equalities = pmo.constraint_list(
        pmo.constraint(body=row, rhs=0) for row in rows[: cones.zero]
    )
    block.inequalities = pmo.constraint_list(
        pmo.constraint(body=row, lb=0) for row in rows[cones.zero : cones.linear]
    )
    block.semidefinite = pmo.block_list(
        pmo.conic.svec_psdcone.as_domain(rows[start : start + batch.entries])
        for batch in cones.batches()
        for start in range(batch.start, batch.rows.stop, batch.entries)
    )
    block.power = pmo.block_list(
        power_cone(weights, rows[own][:-1], rows[own][-1]) for weights, own in cones.power_rows()
    )
    return block


def write_conic(relaxed: Relaxed, path: Any) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".cbf":
        raise PatternsError(
            f"The conic relaxation is written to a path that ends in .cbf, not to {path!r}. "
            "For the linear relaxation, use the model's own write()."
        )
    maximise = relaxed.domain.problem.maximise
    write_text(path, cbf_text(relaxed.lifting.program, _objective(relaxed), maximise))


def _finite(end: float) -> float | None:
    return end if math.isfinite(end) else None
