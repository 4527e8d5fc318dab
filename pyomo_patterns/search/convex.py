"""A convex problem needs no tree: the tangent of its Lagrangian at the optimum is a bound.

Near the central path, the slope along a half-line points away from its open end. A variable that
lacks both bounds needs those that the cutoff gives, or a definite quadratic in the objective.
"""

import math

import numpy as np

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import EPSILON, Floats, round_down
from pyomo_patterns.core.curvature import CONVEX, Curvature
from pyomo_patterns.core.nodes import Node
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.core.quadratics import MOST_DENSE, QuadraticForm, coupled_blocks
from pyomo_patterns.core.tape import Tape
from pyomo_patterns.points.barrier import Centre, central_path
from pyomo_patterns.reductions.base import Propagator
from pyomo_patterns.reformulation.substitution import expanded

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
        boxed, deadline = workspace.boxed, self.ledger.deadline
        if deadline.passed or not Curvature(boxed).is_convex_problem():
            return False
        if deadline.passed:  # on a huge model, each of these steps takes a second
            return False
        rows = [row for row in boxed.constraints if row.defines is None]
        tape = Tape(boxed, [Constraint(boxed.objective), *rows])
        box = boxed.lower, boxed.upper
        if deadline.passed or not (box[0] < box[1])[tape.leaves].any():
            return False
        equality = np.array([row.equality for row in rows], bool)
        moduli = None
        for centre in central_path(tape, equality, box, self.ledger):
            tolerance = goal.gaps.tolerance(centre.at.values[tape.outputs[0]])
            bound = _tangent_bound(tape, centre, node, moduli)
            if centre.gap < _AIM * tolerance or goal.value == math.inf:
                goal.search.consider(centre.at.values[: problem.size])
                if bound == -math.inf:
                    workspace.apply(workspace.fbbt, node)
                    bound = _tangent_bound(tape, centre, node, moduli)
                if bound == -math.inf and moduli is None:
                    moduli = _moduli(expanded(boxed, workspace.limits, keep_structure=True))
                    bound = _tangent_bound(tape, centre, node, moduli)
            node.bound = max(node.bound, min(bound, goal.value))
            if centre.gap < (_AIM if node.bound >= goal.target else _LAST) * tolerance:
                break
        return node.bound >= goal.target


def _moduli(problem: Problem) -> Floats:
    """For each variable an m >= 0, such that the objective less the sum of m x^2 is convex."""
    curvature, moduli, terms = Curvature(problem), np.zeros(problem.size), problem.objective
    defined = curvature.definitions.keys()
    form: Polynomial = {m: c for m, c in terms.items() if len(m) == 2 and defined.isdisjoint(m)}
    if not curvature.of({m: c for m, c in terms.items() if m not in form}) & CONVEX:
        return moduli
    for (a, b), coefficient in form.items():
        moduli[a] += (a == b) * round_down(coefficient) / 2
    for own, block in coupled_blocks(form):
        if len(own) > MOST_DENSE or not (matrix := QuadraticForm.of(block, own)).is_definite:
            return 0 * moduli
        moduli[own] = matrix.least_eigenvalue * matrix.units**2 / 2
    return moduli * (moduli >= 0).all()


def _tangent_bound(tape: Tape, centre: Centre, node: Node, moduli: Floats | None) -> float:
    """The least value on the box of the Lagrangian's tangent plane, rounded down."""
    at, weights, _ = centre
    seeds, leaves, outputs = np.zeros(tape.size), tape.leaves, tape.outputs
    seeds[outputs] = weights
    slopes, errors = (part[leaves] for part in at.chained(tape.edges, seeds))
    moves = np.array([node.lower[leaves], node.upper[leaves]]) - at.values[leaves]
    corners = np.array([slopes - errors, slopes + errors])[:, None] * moves
    changes = np.where(moves == 0, 0.0, corners).min(axis=(0, 1))
    if moduli is not None:
        changes = np.fmax(changes, -((np.abs(slopes) + errors) ** 2) / np.abs(2 * moduli[leaves]))
    terms = np.concatenate(
        [weights * at.values[outputs], -np.abs(weights) * at.errors[outputs], changes]
    )
    bound = float(terms.sum() - (len(terms) + 4) * EPSILON * np.abs(terms).sum())
    return bound if math.isfinite(bound) else -math.inf
