"""The skeleton: rows that tie each of the model's monomials to its variables.

They are the rows of ``patterns="expression_tree"`` with static cuts: McCormick's four for each
product, and cuts on a grid for each power. They depend on no objective, and are exact where
all variables are binary. The tree is lifted by itself, and its rows are then written in the
columns of the relaxation.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.monomials import Monomial, exponents
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Mask
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.chain import Chain
from pyomo_patterns.patterns.expression_tree import Node, Power, tree_patterns
from pyomo_patterns.reductions.derivation.missing import having_bounds
from pyomo_patterns.relaxation.cuts import Rows, cut_rows, polyhedral_rows
from pyomo_patterns.relaxation.lifting import Lifting, lift
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.relaxation.static_cuts import FINE, static_cuts
from pyomo_patterns.relaxation.translation import Translation

HIGHEST_POWER = 12
"""A higher power is tied by repeated squaring, since its own cuts would be ill-conditioned."""

_SPARE_CUTS = 3_000
"""The grid is coarsened to stay within this many cuts."""

_CUTS_PER_TERM = 7
"""The further cuts that each term is allowed, so that a sum of squares keeps the finest grid."""

_MOST_FILL = 4_000
"""The tree in the user's variables is left out if its monomials have more shifted terms."""

_MUCH_WIDER = 16
"""A given range this many times the derived one has a grid too coarse to add anything."""


def skeleton_rows(relaxed: Relaxed) -> Rows:
    """The rows, each with the column that it ties as its `member`."""
    lifting = relaxed.lifting
    problem = lifting.assembly.problem
    nodes = tree_patterns(_tied_monomials(problem, relaxed.domain.problem), HIGHEST_POWER)
    own, rows = _tree(problem, nodes, lifting)
    index, count = lifting.assembly.index, len(lifting.column_scale)
    columns = np.array([index[monomial] for monomial in own.assembly.monomials], np.int32)
    layout = rows.matrix.data, columns[rows.matrix.indices], rows.matrix.indptr
    rows = replace(rows, matrix=sparse.csr_array(layout, (len(rows), count)))
    return _beyond_ranges(Rows.join([rows, *_rows_as_typed(relaxed)]), lifting)


def _beyond_ranges(rows: Rows, lifting: Lifting) -> Rows:
    """The inequalities among `rows` that the columns' ranges do not imply."""
    program = lifting.program
    least = rows.matrix.maximum(0) @ program.lower + rows.matrix.minimum(0) @ program.upper
    return rows[np.flatnonzero(least < rows.lower)]


def missing_patterns(
    problem: Problem, unframed: Problem, present: Iterable[Monomial]
) -> list[Pattern]:
    """Patterns with the moments that the skeleton of `problem` needs beyond those `present`."""
    known = set(present)
    longest: dict[tuple[Monomial, ...], Chain] = {}
    found: list[Pattern] = []
    for pattern in tree_patterns(_tied_monomials(problem, unframed), HIGHEST_POWER):
        if not isinstance(pattern, Power):
            found += [] if known.issuperset(pattern.exponents) else [pattern]
        elif not known.issuperset((chain := Chain(pattern.generators, pattern.degree)).exponents):
            longest[chain.generators] = max(
                longest.get(chain.generators, chain), chain, key=lambda c: c.degree
            )
    return [*found, *longest.values()]


def _tied_monomials(problem: Problem, unframed: Problem) -> list[Monomial]:
    """All but the powers that only describe a function. Its tangents and secants tie that.

    `unframed` has the same rows before their frame, which forgets what they define.
    """
    functions = {d.variable for d in unframed.definitions if d.is_function}
    pairs = zip(problem.constraints, unframed.constraints, strict=False)
    rows = tuple(row for row, twin in pairs if twin.defines not in functions)
    return replace(problem, constraints=rows).support()


def _tree(problem: Problem, nodes: list[Node], lifting: Lifting) -> tuple[Lifting, Rows]:
    """The nodes lifted by themselves, and their rows in those columns.

    A row's member is the column of `lifting` for its node's result, or 0.
    """
    tree = lift(Assembly(replace(problem, objective={}, constraints=()), nodes))
    most = _SPARE_CUTS + _CUTS_PER_TERM * len(tree.assembly.index)
    rows = Rows.join([polyhedral_rows(tree), cut_rows(tree, static_cuts(tree, FINE, most))])
    results = (node.result for node in tree.assembly.members if isinstance(node, Node))
    tied = np.array([lifting.assembly.index.get(result, 0) for result in results], np.int32)
    return tree, replace(rows, member=tied[rows.member])


def _rows_as_typed(relaxed: Relaxed) -> Iterator[Rows]:
    """The tree in the user's own variables and on their bounds, where that is another tree.

    Shifting a variable changes its products, and narrowing its range moves the grid.
    """
    problem, frame = relaxed.domain.problem, relaxed.frame
    bounded = having_bounds(problem, problem.nonlinear_variables())
    given = _given_box(relaxed.domain.source, problem, bounded)
    shifted = (frame.centre != 0) & (frame.radius > 0)
    moved = shifted | (given.lower != problem.lower) | (given.upper != problem.upper)
    if not moved.any():
        return
    plain = Frame.fit(given, bounded)
    terms = plain.polynomial(dict.fromkeys(_tied_monomials(problem, problem), 1), problem.binaries)
    patterns = [
        pattern
        for pattern in tree_patterns(terms, HIGHEST_POWER)
        if (moved if isinstance(pattern, Power) else shifted)[[*sum(pattern.generators, ())]].any()
    ]
    if not patterns or _fill(terms, shifted) > _MOST_FILL:
        return
    box = plain.apply(replace(given, objective={}, constraints=()))
    tree, rows = _tree(box, patterns, relaxed.lifting)
    unit = np.where(plain.radius > 0, plain.radius, 1.0)
    ratio = Frame(frame.centre / unit, frame.radius / unit)
    images = [ratio.polynomial({monomial: 1}, ()) for monomial in tree.assembly.monomials]
    rows = rows[np.flatnonzero(rows.member > 0)]
    matrix = sparse.hstack([sparse.csr_array(-rows.lower[:, None]), rows.matrix[:, 1:]], "csr")
    yield Translation(relaxed.lifting, images, tree.column_scale).rows(matrix, rows.member)


def _given_box(source: Problem, problem: Problem, chosen: list[int]) -> Problem:
    """`problem` with the bounds of `source` on `chosen`, unless those are missing or much wider."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    own = np.array([v for v in chosen if v < source.size], np.int64)
    low, high = (
        np.where(np.isfinite(given[own]), given[own], derived[own])
        for given, derived in ((source.lower, lower), (source.upper, upper))
    )
    low, high = np.where(problem.integer[own], (np.ceil(low), np.floor(high)), (low, high))
    near = high / 2 - low / 2 <= _MUCH_WIDER * (upper[own] / 2 - lower[own] / 2)
    near &= ~np.isin(own, list(problem.binaries))
    lower[own[near]] = np.minimum(low, lower[own])[near]
    upper[own[near]] = np.maximum(high, upper[own])[near]
    return replace(problem, lower=lower, upper=upper)


def _fill(monomials: Iterable[Monomial], shifted: Mask) -> int:
    """The terms that the shift adds, summed over `monomials`."""
    return sum(math.prod(k + 1 for v, k in exponents(m) if shifted[v]) - 1 for m in monomials)
