"""Bounds that only several constraints together imply, such as the four rows of |x| + |y| <= 1.

A linear program over the monomials suggests how to combine the rows. Its weights are corrected
in rational arithmetic until the other unbounded monomials cancel exactly. Nothing is taken on
trust: the combination is a valid inequality whatever the weights were.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra import elimination
from pyomo_patterns.algebra.elimination import Sparse
from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.algebra.rounding import power_of_two_above
from pyomo_patterns.algebra.rows import coefficient_matrix
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.reductions.derivation.lemmas import Knowledge, Question

_PIVOTS_A_LINE = 20
"""The limit for one LP, for each of its rows and columns."""

_MAX_FAILURES = 10
"""After so many linear programs without a bound, the rest are not tried."""

_MAX_ENTRIES = 1000
"""Of the equations that are solved exactly for one bound, which takes a fraction of a second."""

_SMALLEST_ROW = 1e-15
"""Scaling stops here, so that a row's constant cannot overflow."""

_CANCELLED = 1e-7
"""A sum below this share of its terms is 0 but for the solver's rounding."""


def combine_rows(question: Question) -> Iterator[int]:
    """A lemma for each missing bound of a variable that is needed, if a linear program finds it."""
    knowledge, lower, upper = question.knowledge, question.lower, question.upper
    constraints = [knowledge.rows[row] for row in question.rows]
    # Propagation has read the same coefficients, so no error needs the variables' names here.
    monomials, matrix = coefficient_matrix([c.body for c in constraints], ())
    columns = {monomial: column for column, monomial in enumerate(monomials)}
    missing = [
        (columns[(v,)], sign)
        for v in question.needed
        for sign, end in ((1, lower[v]), (-1, upper[v]))
        if math.isinf(end) and (v,) in columns
    ]
    if not missing or len(constraints) < 2:
        return
    low, high = MonomialTable(monomials).ranges(lower, upper)
    endless = {monomials[column] for column in np.flatnonzero(np.isinf(low) | np.isinf(high))}
    sizes = abs(matrix[:, 1:]).max(axis=1).toarray().ravel()
    scale = 1 / power_of_two_above(np.maximum(sizes, _SMALLEST_ROW))
    upper_sides = np.array([0.0 if c.equality else np.inf for c in constraints])
    rows = LinearRows((matrix * scale[:, None]).tocsr(), np.zeros(len(scale)), upper_sides)
    program, failures = LinearProgram(), 0
    program.load(np.zeros(len(monomials)), low, high, rows)
    for column, sign in missing:
        if question.deadline.passed or failures == _MAX_FAILURES:
            return
        program.set_cost(np.where(np.arange(len(monomials)) == column, float(sign), 0.0))
        answer = program.solve(question.deadline, iterations=_PIVOTS_A_LINE * sum(matrix.shape))
        if answer.status != "solved" or answer.dual is None:
            failures += 1
            continue
        pairs = zip(question.rows, (answer.dual * scale).tolist(), strict=True)
        weights = {row: Fraction(w) for row, w in pairs if w}
        changes = _corrections(knowledge, weights, endless, monomials[column], sign)
        if changes is None:
            failures += 1
            continue
        weights = {row: w + changes.get(row, 0) for row, w in weights.items()}
        yield knowledge.add(
            [(r, w) for r, w in weights.items() if w > 0 or knowledge.rows[r].equality]
        )


def _corrections(
    knowledge: Knowledge, weights: Sparse, endless: set[Monomial], target: Monomial, sign: int
) -> Sparse | None:
    """Changes that give `target` the coefficient `sign`, and cancel what nearly cancels.

    None if they would take too long to find.
    """
    entries: defaultdict[Monomial, Sparse] = defaultdict(dict)
    for row in weights:
        for monomial, coefficient in knowledge.rows[row].body.items():
            if monomial in endless:
                entries[monomial][row] = Fraction(coefficient)
    equations = []
    for monomial, column in entries.items():
        terms = [entry * weights[row] for row, entry in column.items()]
        error = (sign if monomial == target else 0) - sum(terms, Fraction(0))
        if abs(error) <= Fraction(_CANCELLED) * max(map(abs, terms)):
            equations.append((column, error))
    if not any(error for _, error in equations):
        return {}
    if sum(len(column) for column, _ in equations) > _MAX_ENTRIES:
        return None
    return elimination.solve(equations, lambda row, entry, _: abs(entry * weights[row]))
