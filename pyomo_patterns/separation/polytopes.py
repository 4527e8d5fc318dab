"""Polytopes around moment bodies, by their vertices (Propositions 2, 5 and 6).

The powers of t in [l, u] lie in the simplex Delta with the vertices Phi u^i. A generator that
occurs only to the first power needs just the two ends of its range. A pattern's monomials are
linear in each generator's vector of powers, so they lie in the hull of the products of vertices.
"""

from dataclasses import dataclass
from itertools import product
from math import comb, prod

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial, reduce_binaries, substitute
from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats, Indices
from pyomo_patterns.patterns.assembly import Group
from pyomo_patterns.patterns.conditions import GeometricMean
from pyomo_patterns.relaxation.lifting import Lifting

_MAX_ENTRIES = 200_000
"""Of one pattern's vertices. Beyond this its LP is no longer a small subproblem."""

_LARGEST_VERTEX = 1e6
"""Scaled moments are at most 1, so a polytope that reaches this far says little about them."""


@dataclass(frozen=True, eq=False)
class Polytopes:
    """One polytope for each of some patterns of a group, in scaled moments."""

    members: Indices
    columns: Indices
    """For each pattern, the column of each coordinate."""
    vertices: Floats
    """By pattern, vertex and coordinate."""
    errors: Floats
    """By pattern and coordinate: how far a vertex may be from the exact one."""

    def __getitem__(self, chosen: slice | Indices) -> "Polytopes":
        arrays = self.members, self.columns, self.vertices, self.errors
        return Polytopes(*(array[chosen] for array in arrays))


def delta_vertices(low: Floats, high: Floats, degree: int, intervals: int) -> tuple[Floats, Floats]:
    """For each range, the vertices of the simplices on an even covering, and their sizes.

    The size of a coordinate bounds the sum of the absolute values of its terms.
    """
    powers = np.arange(degree + 1)
    if degree <= 1:
        ends = np.column_stack([low, high])[:, : degree + 1, None] ** powers
        return ends, np.abs(ends).max(axis=1)
    grid = np.linspace(low, high, intervals + 1, axis=1).clip(low[:, None], high[:, None])
    start, width = grid[:, :-1], np.nextafter(np.diff(grid), np.inf)
    binomials = np.array([[comb(k, j) for k in range(degree + 1)] for j in powers.tolist()], float)
    of_start = _powers(start, degree)[..., np.maximum(powers - powers[:, None], 0)]
    phi_transposed = binomials * of_start * _powers(width, degree)[..., None]
    vertices = np.cumsum(phi_transposed, axis=2).reshape(len(low), -1, degree + 1)
    return vertices, np.abs(phi_transposed).sum(axis=2).max(axis=1)


def _powers(values: Floats, degree: int) -> Floats:
    """By multiplications alone, whose error is known."""
    factors = np.repeat(values[..., None], degree + 1, axis=-1)
    factors[..., 0] = 1.0
    return np.cumprod(factors, axis=-1)


def enclose(lifting: Lifting, group: Group, intervals: int) -> Polytopes | None:
    """The polytopes of a group in which at most one generator has powers, if they are of use."""
    template = group.template
    first = lifting.assembly.members[group.members[0]]
    held = set(first.exponents)  # a shift from 0 speaks of more, with the coefficient 0
    shared = [
        local
        for local in template.monomials
        if local and local not in template.auxiliary and substitute(local, first.generators) in held
    ]
    if group.constrained or not shared:
        return None
    powers = np.array([[m.count(j) for m in shared] for j in range(group.generators.shape[1])])
    degrees = powers.max(axis=1).tolist()
    counts = [(d + 1) * (intervals if d > 1 else 1) for d in degrees]
    if (
        sum(degree > 1 for degree in degrees) > 1
        or prod(counts) * max(len(shared), *degrees) > _MAX_ENTRIES
        or any(isinstance(condition, GeometricMean) for condition in template.description)
    ):
        return None

    columns = _columns(lifting, group, shared)
    scale = lifting.column_scale[columns]
    vertices, sizes = np.ones((len(columns), prod(counts), len(shared))), np.ones(columns.shape)
    choices = np.array(list(product(*map(range, counts)))).T
    for places, own, degree, choice in zip(
        group.generators.T, powers, degrees, choices, strict=True
    ):
        points, size = delta_vertices(lifting.low[places], lifting.high[places], degree, intervals)
        vertices *= points[:, choice][:, :, own]
        sizes *= size[:, own]
    # The term in UNDERFLOW allows for an underflow that a binomial coefficient then magnifies.
    errors = (2 * sum(degrees) + 3 * len(degrees)) * EPSILON * sizes
    errors += UNDERFLOW * 2.0 ** max(degrees)
    found = Polytopes(group.members, columns, vertices / scale[:, None], errors / scale)
    usable = np.flatnonzero((sizes / scale).max(axis=1) <= _LARGEST_VERTEX)
    return found[usable] if len(usable) else None


def _columns(lifting: Lifting, group: Group, shared: list[Monomial]) -> Indices:
    assembly = lifting.assembly
    binaries = assembly.problem.binaries
    monomials = [
        substitute(local, assembly.members[member].generators)
        for member in group.members.tolist()
        for local in shared
    ]
    if binaries:
        monomials = [reduce_binaries(monomial, binaries) for monomial in monomials]
    return np.array([assembly.index[m] for m in monomials]).reshape(-1, len(shared))
