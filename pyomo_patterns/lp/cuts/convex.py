"""Tangent planes of the columns that are convex or concave in the model's own variables.

They are for what the tangents of single functions miss: the logarithm of a sum of exponentials,
a norm, a square over a variable, or a perspective such as s * log(1 + x / s).
"""

from collections import defaultdict

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Constraint
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import owners, starts
from pyomo_patterns.core.curvature import AFFINE, CONCAVE, CONVEX, Curvature
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.core.tape import Tape
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.padding import padded
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_INSIDE = 1e-7
"""The share of its range, or of 1, by which a point is moved off a bound, where a pole may be."""

_STEEPEST = 1e7
"""The largest ratio of a scaled slope to the column's own scale that an LP can resolve."""


class TangentPlanes(Separator):
    """For each column whose curvature `core.curvature` knows, and single functions do not show."""

    name = "tangent planes"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False
    priority = 65

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        problem, index = workspace.boxed, program.atoms.assembly.index
        curvature = Curvature(problem)
        hidden = {m: _hidden_shape(curvature, m) for m in problem.support() if m in index}
        for d in problem.definitions:
            hidden[d.variable,] = _hidden_shape(curvature, (d.variable,))
        shapes = {m: shape for m, shape in hidden.items() if shape in (CONVEX, CONCAVE)}
        self.applies = bool(shapes)
        if not shapes:
            return
        self._tape = tape = Tape(problem, [Constraint({m: 1}) for m in shapes])
        self._signs = np.array([1.0 if shape == CONVEX else -1.0 for shape in shapes.values()])
        self._own = np.array([index[m] for m in shapes], np.int32)
        self._lay_out(tape)

    def _lay_out(self, tape: Tape) -> None:
        """Give each output its own copy of the steps below it, so that one pass serves them all."""
        inputs = defaultdict(list)
        for order, edge in enumerate(tape.edges.tolist()):
            inputs[edge[0]].append((order, *edge))
        slots: dict[tuple[int, int], int] = {(y, y): k for k, y in enumerate(tape.outputs.tolist())}
        edges, leaves = [], []
        for y in tape.outputs.tolist():
            reached, own = [y], []
            for v in reached:
                own += inputs[v]
                for _, _, target, _ in inputs[v]:
                    if (y, target) not in slots:
                        slots[y, target] = len(slots)
                        reached.append(target)
            edges += [(slots[y, a], slots[y, b], entry) for _, a, b, entry in sorted(own)]
            leaves.append([(v, slots[y, v]) for v in reached if not inputs[v]])
        self._edges = np.array(edges, np.int32)
        self._seeds = 1.0 * (np.arange(len(slots)) < len(leaves))
        self._starts = starts(map(len, leaves))
        self._leaves, self._slots = np.concatenate(leaves).T

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        tape, firsts, signs = self._tape, self._starts[:-1], self._signs
        program.ledger.effort += prices.ARRAY_PASS.spent(8) + 5 * tape.effort
        room = _INSIDE * np.minimum(program.upper - program.lower, 1.0)
        point = columns[1 : 1 + len(room)].clip(program.lower + room, program.upper - room)
        at = tape.linearised(point)
        slopes, errors = (part[self._slots] for part in at.chained(self._edges, self._seeds))
        x, values, sums = point[self._leaves], at.values[tape.outputs], np.add.reduceat
        constants = values - sums(slopes * x, firsts)
        sizes = np.abs(values) + sums(np.abs(slopes * x), firsts)
        doubts = at.errors[tape.outputs] + sums(errors * np.abs(x), firsts)
        doubts += (np.diff(self._starts) + 4) * EPSILON * (sizes + doubts)
        scale = program.column_scale
        steepest = np.maximum.reduceat(np.abs(slopes) * scale[1 + self._leaves], firsts)
        usable = np.isfinite(doubts) & (steepest < _STEEPEST * scale[self._own])

        def rows(first: Floats, second: Floats, rest: Floats) -> Floats:
            return np.insert(rest, np.repeat(firsts, 2), np.column_stack([first, second]).ravel())

        places = rows(0 * self._own, self._own, 1 + self._leaves).astype(np.int32)
        indptr = (self._starts + 2 * np.arange(len(self._starts))).astype(np.int32)
        data = rows(-signs * constants, signs, -signs[owners(self._starts)] * slopes)
        cuts = Compressed(indptr, places, data)
        return padded(program, cuts, rows(doubts, 0 * doubts, errors), columns, usable)


def _hidden_shape(curvature: Curvature, monomial: Monomial) -> int:
    """The shape of a column, unless the LP's other rows show it anyway."""
    definitions = [d for v in monomial if (d := curvature.definitions.get(v))]
    if len(monomial) != 1:
        is_product = len(set(monomial)) > 1 and any(d.has_operand for d in definitions)
        return curvature.of({monomial: 1}) & AFFINE if is_product else 0
    if not definitions or not (d := definitions[0]).has_operand:
        return 0
    if d.operation == QUOTIENT:
        return curvature.of({monomial: 1}) & AFFINE
    inner = curvature.definitions.get(d.operand)
    is_concave = d.operation in ("log", "log10") or (d.parameter and 0 < d.parameter < 1)
    if inner and inner.operation == POLYNOMIAL and is_concave:
        return curvature.of({monomial: 1}) & CONVEX
    return 0
