"""The cones of a conic program as ``pyomo.kernel`` components."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import pyomo.kernel as pmo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse


def affine_rows(matrix: sparse.csr_array, variables: Sequence[Any]) -> list[Any]:
    """An expression for each row. Column 0 is the constant, and `variables` are the others."""
    terms = [
        MonomialTermExpression((value, variables[column - 1])) if column else value
        for value, column in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    starts = matrix.indptr.tolist()
    return [LinearExpression(terms[a:b]) for a, b in pairwise(starts)]


def power_cone(weights: Sequence[Fraction], outer: Sequence[Any], inner: Any) -> Any:
    """``|inner| <= prod outer_i^weights_i``, from Pyomo's cones, which have two factors each."""
    block = pmo.block()
    block.means = pmo.variable_list(pmo.variable(lb=0) for _ in weights[2:])
    tails = [inner, *block.means, outer[-1]]
    block.cones = pmo.block_list(
        pmo.conic.primal_power.as_domain(
            r1=outer[i], r2=tails[i + 1], x=[tails[i]], alpha=float(weights[i] / sum(weights[i:]))
        )
        for i in range(len(weights) - 1)
    )
    return block
