"""The sum-of-squares form of (SP) for one pattern, as a ``pyomo.kernel`` block.

    maximise    delta - <c, v>
    subject to  p_c - delta = sum_k sigma_k g_k,    -1 <= c <= 1

Each sigma_k is a sum of squares, held as its Gram matrix, and g_k is the multiplier of one of the
pattern's blocks. This is (6) for a submonoid and (8) for a chain. For a shifted chain it is the
pair of identities of Corollary 7, interpolated linearly in x^eta to make one.
"""

from typing import Any

import numpy as np
import pyomo.kernel as pmo
from scipy import sparse

from pyomo_patterns.backends.program import Cones, ConicProgram
from pyomo_patterns.backends.svec import svec_map
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.conic.conic_model import column_labels, column_units
from pyomo_patterns.modeling.conic.kernel_cones import affine_rows, power_cone
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.separation.sos import Bodies


def sos_block(linear: LinearBlock, pattern: Pattern) -> Any:
    relaxed = linear.relaxed
    lifting = relaxed.lifting
    assembly, program = lifting.assembly, lifting.program
    if not any(pattern is own for own in assembly.patterns):
        raise PatternsError(f"Expected one of relaxation(model).patterns, not {pattern!r}.")
    bodies = Bodies.of(lifting, np.array([member is pattern for member in assembly.members]))
    columns, matrix, cones = bodies.column, bodies.matrix, bodies.cones
    if not len(bodies.rows):  # a singleton has only its range
        columns = np.array([0, *{assembly.index.get(m, 0) for m in pattern.exponents} - {0}])
        matrix = sparse.csr_array((0, len(columns)))
    every_label, units = column_labels(relaxed), column_units(relaxed)[columns]
    labels = [every_label[j] for j in columns.tolist()]
    shared = np.flatnonzero((columns > 0) & (columns < len(assembly.index))).tolist()
    values = (linear.values()[columns] * units).tolist()

    block = pmo.block()
    block.v = pmo.parameter_dict((labels[i], pmo.parameter(values[i])) for i in shared)
    block.c = pmo.variable_dict((labels[i], pmo.variable(lb=-1, ub=1)) for i in shared)
    block.delta = pmo.variable()
    block.distance = pmo.objective(
        block.delta - sum(block.v[label] * c for label, c in block.c.items()), sense=pmo.maximize
    )

    ranges = sparse.csr_array((0, len(columns)))
    if not pattern.exact:
        bounds = program.lower[columns], program.upper[columns]
        ranges = ConicProgram(np.zeros(len(columns)), matrix, cones, *bounds).bound_rows(False)
    multipliers = _multipliers(block, cones, ranges.shape[0])
    rows = sparse.vstack(
        [sparse.csr_array((1, len(columns))), svec_map(cones, matrix.shape[0]) @ matrix, ranges]
    )
    sums = affine_rows(sparse.csr_array(rows.T), multipliers)
    left = [-block.delta, *(0 for _ in labels[1:])]
    for i in shared:
        left[i] = units.item(i) * block.c[labels[i]]
    block.identity = pmo.constraint_dict(
        (label, pmo.constraint(body=coefficient - total, rhs=0))
        for label, coefficient, total in zip(labels, left, sums, strict=True)
    )
    return block


def _multipliers(block: Any, cones: Cones, ranges: int) -> list[Any]:
    """Put a variable of the dual cone on `block` for each row, and return them in order."""
    block.free = pmo.variable_list(pmo.variable() for _ in range(cones.zero))
    block.nonnegative = pmo.variable_list(pmo.variable(lb=0) for _ in range(cones.nonnegative))
    variables = [*block.free, *block.nonnegative]
    block.sigma = pmo.block_list()
    for batch in cones.batches():
        for _ in range(batch.count):
            square = pmo.block()
            square.gram = pmo.variable_list(pmo.variable() for _ in range(batch.entries))
            square.cone = pmo.conic.svec_psdcone(square.gram)
            block.sigma.append(square)
            variables += square.gram
    block.circuits = pmo.block_list()
    for weights in cones.power:
        circuit = pmo.block()
        circuit.coefficients = pmo.variable_list(pmo.variable() for _ in range(len(weights) + 1))
        *outer, inner = circuit.coefficients
        shares = [c / float(weight) for c, weight in zip(outer, weights, strict=True)]
        circuit.cone = power_cone(weights, shares, inner)
        block.circuits.append(circuit)
        variables += circuit.coefficients
    block.ranges = pmo.variable_list(pmo.variable(lb=0) for _ in range(ranges))
    return [*variables, *block.ranges]
