"""Pieces and tangents as components of a relaxation's block, and what the handle says of them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from pyomo_patterns.algebra.monomials import show
from pyomo_patterns.modeling.relaxed.block import LinearBlock
from pyomo_patterns.modeling.relaxed.labels import Labeller, local_names
from pyomo_patterns.relaxation.pieces.layout import Layout


@dataclass(frozen=True)
class Pieces:
    """Plain data on a refined relaxation. Values are for minimising."""

    breaks: dict[str, list[float]]
    """For each variable or moment that is split, where each piece but the first starts."""
    tangents: int
    ending: str | None = None
    """How the refinement to a gap ended, if there was one."""
    milp_bound: float = -math.inf
    """What HiGHS says that the MILP's optimum is at least."""
    incumbent: float = math.inf

    @property
    def binaries(self) -> int:
        return sum(map(len, self.breaks.values()))


def add_pieces(linear: LinearBlock, layout: Layout) -> Pieces:
    """Add the variables ``piece`` and ``share``, and the rows ``pieces`` and ``tangents``."""
    relaxed, block, frame = linear.relaxed, linear.block, linear.relaxed.frame
    monomials, scale = relaxed.lifting.assembly.monomials, relaxed.lifting.column_scale
    names, labeller = relaxed.domain.problem.names, Labeller()
    shifted, labels = local_names(names, frame), {}
    tied = {*layout.pieces.member.tolist(), *layout.tangents.member.tolist()}
    for j in sorted(tied.union(column.other for column in layout.added) - {0}):
        labels[j] = labeller(show(monomials[j], shifted if monomials[j][1:] else names))
    labels[0] = labeller("cut")
    if layout.added:
        block.piece = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, doc="1 from this piece on")
        block.share = pyo.Var(pyo.Any, dense=False, bounds=(0, 1), doc="The place in a piece")
    columns = list(linear.columns)
    for is_binary, split, piece, other, end in layout.added:
        index = (labels[split], piece + 1, labels[other], end)[: 2 + bool(other) + bool(end)]
        columns.append((block.piece if is_binary else block.share)[index])
    wide = replace(linear, columns=columns, units=np.append(linear.units, [1] * len(layout.added)))
    wide.add_labelled("pieces", layout.pieces, labels)
    wide.add_labelled("tangents", layout.tangents, labels)
    breaks = {}
    for j, pairs in layout.breaks.items():
        unit = scale.item(j) * math.prod(frame.radius.item(v) for v in monomials[j])
        offset = 0.0 if monomials[j][1:] else frame.centre.item(monomials[j][0])
        breaks[labels[j]] = [offset + unit * start for _, start in pairs]
    return Pieces(breaks, len(layout.tangents))
