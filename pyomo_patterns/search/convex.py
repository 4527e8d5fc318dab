"""A convex problem needs no tree: the tangent of its Lagrangian at the optimum is a bound.

Near the central path, the slope along a half-line points away from its open end. A variable that
lacks both bounds needs those that the cutoff gives.
"""

import math

import numpy as np

from pyomo_patterns.algebra.problem import Constraint
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.core.curvature import Curvature
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.core.tape import Tape
from pyomo_patterns.points.barrier import Centre, central_path
from pyomo_patterns.reductions.base import Propagator

_AIM = 0.01
"""The path is followed to this share of the gap, which makes the point accurate."""

_LAST = 1e-6
"""Where that proves too little, it is followed to this share."""


class ConvexBound(Propagator):
    """Solves a smooth convex problem without integers, and raises the root's bound."""

    name = "convex solve"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False

    def tighten(self, node: Node) -> bool:
        workspace, goal = self.workspace, self.workspace.goal
        problem = goal.search.problem
        if (problem.integer & (node.lower < node.upper)).any():
            return False
        if not workspace.fbbt.model.definitions and workspace.fbbt.model.rows.degree < 2:
            return False
        boxed = workspace.boxed
        if not Curvature(boxed).is_convex_problem():
            return False
        rows = [row for row in boxed.constraints if row.defines is None]
        tape = Tape(boxed, [Constraint(boxed.objective), *rows])
        box = boxed.lower, boxed.upper
        if not (box[0] < box[1])[tape.leaves].any():
            return False
        equality = np.array([row.equality for row in rows], bool)
        for centre in central_path(tape, equality, box, self.ledger):
            tolerance = goal.gaps.tolerance(centre.at.values[tape.outputs[0]])
            bound = _tangent_bound(tape, centre, node.lower, node.upper)
            if centre.gap < _AIM * tolerance or goal.value == math.inf:
                goal.search.consider(centre.at.values[: problem.size])
                if bound == -math.inf:
                    workspace.apply(workspace.fbbt, node)
                    bound = _tangent_bound(tape, centre, node.lower, node.upper)
            node.bound = max(node.bound, min(bound, goal.value))
            if centre.gap < (_AIM if node.bound >= goal.target else _LAST) * tolerance:
                break
        return node.bound >= goal.target


def _tangent_bound(tape: Tape, centre: Centre, lower: Floats, upper: Floats) -> float:
    """The least value on the box of the Lagrangian's tangent plane, rounded down."""
    at, weights, _ = centre
    seeds, leaves, outputs = np.zeros(tape.size), tape.leaves, tape.outputs
    seeds[outputs] = weights
    slopes, errors = (part[leaves] for part in at.chained(tape.edges, seeds))
    moves = np.array([lower[leaves], upper[leaves]]) - at.values[leaves]
    corners = np.array([slopes - errors, slopes + errors])[:, None] * moves
    changes = np.where(moves == 0, 0.0, corners).min(axis=(0, 1))
    terms = np.concatenate(
        [weights * at.values[outputs], -np.abs(weights) * at.errors[outputs], changes]
    )
    bound = float(terms.sum() - (len(terms) + 4) * EPSILON * np.abs(terms).sum())
    return bound if math.isfinite(bound) else -math.inf
