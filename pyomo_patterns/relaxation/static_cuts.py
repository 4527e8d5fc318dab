"""Cuts that depend on no objective and need no solve.

The extreme nonnegative polynomials on an interval have all their roots there. So each block
g b b' gets the cuts g q^2 >= 0 for polynomials q whose roots lie on a grid over the range of
one generator. Roots at the two ends alone give the Bernstein basis. A further root that moves
along the grid makes the error quadratic in the grid's spacing.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.rounding import UNDERFLOW, Floats, Indices, power_of_two_above
from pyomo_patterns.backends.program import triangle
from pyomo_patterns.patterns.assembly import Placement
from pyomo_patterns.patterns.conditions import GeometricMean, Localizer
from pyomo_patterns.relaxation.cuts import Cuts, power_tangent
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.relaxation.multipliers import gram_weights

FINE = 12
"""Intervals of the grid, for static cuts alone."""

COARSE = 2
"""Intervals of the grid, beside cuts from duals."""

_MOST_CUTS = 200_000

_MAX_ROOTS = 8
"""Of a polynomial with roots of any multiplicity; a longer one only gets the ends' roots."""

_MAX_PAIRED_SIDE = 10
"""A block in several generators up to this side also gets (a + b)^2 and (a - b)^2."""


def static_cuts(lifting: Lifting, intervals: int, most: int = _MOST_CUTS) -> Cuts:
    """The cuts on a grid of `intervals`, which is halved while they would outnumber `most`."""
    placements = list(lifting.assembly.placements())
    blocks = [(p, p.condition) for p in placements if isinstance(p.condition, Localizer)]
    blocks = [(p, c) for p, c in blocks if len(c.basis) > 1]

    def count() -> int:
        return sum(
            len(p.first_rows) * len(r) for p, c in blocks for *_, r in _lines(c.basis, intervals)
        )

    while intervals > 1 and count() > most:
        intervals //= 2
    parts = [
        cuts for p, block in blocks for cuts in _block_cuts(lifting, p, block.basis, intervals)
    ]
    parts += [
        _mean_cuts(lifting, p, p.condition)
        for p in placements
        if isinstance(p.condition, GeometricMean)
    ]
    return Cuts.join(parts, len(lifting.row_scale))


@cache
def _root_sets(count: int, intervals: int) -> Floats:
    """Sets of `count` roots, as positions in [0, 1]."""
    grid = np.linspace(0, 1, intervals + 1).tolist()
    if count > _MAX_ROOTS or (count > 1 and intervals <= COARSE):
        sets = set(combinations_with_replacement((0.0, 1.0), count))
    else:
        heads = combinations_with_replacement((0.0, 0.5, 1.0), count - 1)
        sets = {tuple(sorted((*head, root))) for head in heads for root in grid}
        if count <= 3 and intervals > COARSE:
            sets.update(combinations(grid[:: count - 1 or 1], count))
    return np.array(sorted(sets))


def _lines(basis: tuple[Monomial, ...], intervals: int) -> Iterator[tuple[int, list[int], Floats]]:
    """Each run a, a y_j, a y_j^2, ... in the basis: j, the run's positions, its root sets."""
    position = {monomial: number for number, monomial in enumerate(basis)}
    generators = sorted(set().union(*basis))
    for j in generators:
        for start in (monomial for monomial in basis if j not in monomial):
            run = [position[start]]
            while (following := tuple(sorted(start + (j,) * len(run)))) in position:
                run.append(position[following])
            if len(run) > 1:
                fineness = intervals if not start else min(intervals, COARSE)
                yield j, run, _root_sets(len(run) - 1, fineness)


def _block_cuts(
    lifting: Lifting, placement: Placement, basis: tuple[Monomial, ...], intervals: int
) -> Iterator[Cuts]:
    generators, first_rows, side = placement.group.generators, placement.first_rows, len(basis)
    i, j = triangle(side)
    basis_scale = np.sqrt(lifting.row_scale[first_rows[:, None] + np.flatnonzero(i == j)])
    lines = list(_lines(basis, intervals))
    for generator, run, positions in lines:
        low, high = (ends[generators[:, generator], None] for ends in (lifting.low, lifting.high))
        product = np.zeros((len(first_rows), len(positions), len(run)))
        product[..., 0] = 1.0
        for position in positions.T:
            root = low + (high - low) * position
            product = np.roll(product, 1, axis=2) - root[..., None] * product
        yield _squares(lifting, first_rows, run, product / basis_scale[:, None, run])
    if len(lines) != 1 and side <= _MAX_PAIRED_SIDE and intervals > COARSE:
        unit = np.eye(side)
        pairs = [a + sign * b for a, b in combinations(unit, 2) for sign in (1, -1)]
        vectors = np.broadcast_to([*unit, *pairs], (len(first_rows), side**2, side))
        yield _squares(lifting, first_rows, list(range(side)), vectors)


def _squares(lifting: Lifting, first_rows: Indices, run: list[int], vectors: Floats) -> Cuts:
    """The cuts q' M q for the ``vectors[b]`` of block b, which are 0 outside the positions `run`.

    Only the entries of M within `run` are stored, since a large block has many short runs.
    """
    vectors = vectors / power_of_two_above(np.abs(vectors).max(axis=2, keepdims=True))
    column, row = np.sort(np.array(run)[np.array(triangle(len(run)))], axis=0)
    indices = np.repeat(first_rows, vectors.shape[1])[:, None] + row * (row + 1) // 2 + column
    weights, errors = gram_weights(vectors.reshape(-1, len(run), 1))
    return Cuts.on_rows(indices, weights, errors, len(lifting.row_scale))


def _mean_cuts(lifting: Lifting, placement: Placement, mean: GeometricMean) -> Cuts:
    """The tangents where all outer monomials are equal, and where one is a multiple of the rest."""
    units = np.eye(len(mean.weights))
    points = [np.ones(len(units)), *(factor**unit for unit in units for factor in (0.25, 4.0))]
    tangents = [power_tangent(mean.weights, at, sign) for at in points for sign in (1.0, -1.0)]
    weights = np.tile(tangents, (len(placement.first_rows), 1))
    starts = np.repeat(placement.first_rows, len(tangents))
    return Cuts.on_blocks(starts, weights, np.full_like(weights, UNDERFLOW), len(lifting.row_scale))
