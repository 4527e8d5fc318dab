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
from pyomo_patterns.algebra.monomials import Monomial, exponents, pure_powers
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats, Indices, Mask
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.chain import Chain
from pyomo_patterns.patterns.expression_tree import Power, Product
from pyomo_patterns.relaxation.cuts import Rows, cut_rows, polyhedral_rows, valid_rows
from pyomo_patterns.relaxation.lifting import Lifting, lift
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.relaxation.static_cuts import FINE, static_cuts

_HIGHEST_POWER = 12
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
    own = _tree(problem, tree_patterns(_tied_monomials(problem, relaxed.domain.problem)))
    index, count = lifting.assembly.index, len(lifting.column_scale)
    columns = np.array([index[monomial] for monomial in own.assembly.monomials], np.int32)
    rows = _tree_rows(own)
    layout = rows.matrix.data, columns[rows.matrix.indices], rows.matrix.indptr
    matrix = sparse.csr_array(layout, (len(rows), count))
    rows = replace(rows, matrix=matrix, member=_tied_columns(own, lifting)[rows.member])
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
    for pattern in tree_patterns(_tied_monomials(problem, unframed)):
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


def tree_patterns(monomials: Iterable[Monomial]) -> list[Pattern]:
    """The products and powers that build each monomial from left to right."""
    found: dict[Pattern, None] = {}
    for monomial in monomials:
        done = 0
        for factor in pure_powers(monomial):
            found.update(dict.fromkeys(_power_patterns(factor)))
            if done:
                found[Product((monomial[:done], factor))] = None
            done += len(factor)
    return list(found)


def _power_patterns(power: Monomial) -> Iterator[Pattern]:
    while len(power) > _HIGHEST_POWER:
        if len(power) % 2:
            power = power[1:]
            yield Product((power[:1], power))
        else:
            power = power[: len(power) // 2]
            yield Power((power,), 2)
    if len(power) > 1:
        yield Power((power[:1],), len(power))


def _tree(problem: Problem, patterns: list[Pattern]) -> Lifting:
    return lift(Assembly(replace(problem, objective={}, constraints=()), patterns))


def _tree_rows(tree: Lifting) -> Rows:
    most = _SPARE_CUTS + _CUTS_PER_TERM * len(tree.assembly.index)
    return Rows.join([polyhedral_rows(tree), cut_rows(tree, static_cuts(tree, FINE, most))])


def _tied_columns(tree: Lifting, lifting: Lifting) -> Indices:
    """For each pattern of `tree`, the column of `lifting` for its product or power, or 0."""
    tops = (
        pattern.generators[0] * pattern.degree
        if isinstance(pattern, Power)
        else tuple(sorted(sum(pattern.generators, ())))
        for pattern in tree.assembly.members
    )
    return np.array([lifting.assembly.index.get(top, 0) for top in tops], np.int32)


def _rows_as_typed(relaxed: Relaxed) -> Iterator[Rows]:
    """The tree in the user's own variables and on their bounds, where that is another tree.

    Shifting a variable changes its products, and narrowing its range moves the grid.
    """
    problem, frame = relaxed.domain.problem, relaxed.frame
    given = _given_box(relaxed.domain.source, problem)
    shifted = (frame.centre != 0) & (frame.radius > 0)
    moved = shifted | (given.lower != problem.lower) | (given.upper != problem.upper)
    if not moved.any():
        return
    plain = Frame.fit(given, _bounded_nonlinear(problem))
    terms = plain.polynomial(dict.fromkeys(_tied_monomials(problem, problem), 1), problem.binaries)
    patterns = [
        pattern
        for pattern in tree_patterns(terms)
        if (moved if isinstance(pattern, Power) else shifted)[[*sum(pattern.generators, ())]].any()
    ]
    if not patterns or _fill(terms, shifted) > _MOST_FILL:
        return
    tree = _tree(plain.apply(replace(given, objective={}, constraints=())), patterns)
    rows = _tree_rows(tree)
    rows = replace(rows, member=_tied_columns(tree, relaxed.lifting)[rows.member])
    yield _translated(rows, *_translation(tree, plain, relaxed), relaxed.lifting)


def _bounded_nonlinear(problem: Problem) -> list[int]:
    bounded = np.isfinite(problem.lower) & np.isfinite(problem.upper)
    return [v for v in problem.nonlinear_variables() if bounded[v]]


def _given_box(source: Problem, problem: Problem) -> Problem:
    """`problem` with the bounds of `source`, unless those are missing or much wider."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    own = np.array([v for v in _bounded_nonlinear(problem) if v < source.size], np.int64)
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


def _translation(tree: Lifting, plain: Frame, relaxed: Relaxed) -> tuple[sparse.csr_array, Floats]:
    """Each column of `tree` in those of `relaxed`, rounded; and 1 for each that it lacks."""
    lifting, frame = relaxed.lifting, relaxed.frame
    ratio = Frame(
        *(a / np.where(plain.radius > 0, plain.radius, 1.0) for a in (frame.centre, frame.radius))
    )
    data: list[float] = []
    indices: list[int] = []
    starts, missing = [0], np.zeros(len(tree.column_scale))
    for j, monomial in enumerate(tree.assembly.monomials):
        terms = ratio.polynomial({monomial: 1}, ())
        if all(term in lifting.assembly.index for term in terms):
            indices += map(lifting.assembly.index.__getitem__, terms)
            data += map(float, terms.values())
        else:
            missing[j] = 1.0
        starts.append(len(indices))
    values = np.array(data) * lifting.column_scale[indices]
    values /= np.repeat(tree.column_scale, np.diff(starts))
    shape = len(missing), len(lifting.column_scale)
    return sparse.csr_array((values, indices, starts), shape), missing


def _translated(
    rows: Rows, translation: sparse.csr_array, missing: Floats, lifting: Lifting
) -> Rows:
    """The inequalities `rows` in the columns of `lifting`."""
    rows = rows[np.flatnonzero((abs(rows.matrix) @ missing == 0) & (rows.member > 0))]
    constants = sparse.csr_array(-rows.lower[:, None])
    matrix = sparse.hstack([constants, rows.matrix[:, 1:]], format="csr")
    sizes = abs(matrix) @ (abs(translation) @ lifting.magnitudes)
    slack = (np.diff(matrix.indptr) + 2) * EPSILON * sizes + UNDERFLOW
    return valid_rows(lifting, matrix @ translation, slack, rows.member)
