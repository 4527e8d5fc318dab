"""A problem as the plain arrays that the kernels work on."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.monomials import ONE, Monomial, exponents
from pyomo_patterns.algebra.problem import QUOTIENT, Constraint, Problem
from pyomo_patterns.algebra.rounding import EPSILON, Indices, Mask
from pyomo_patterns.algebra.rows import float_coefficients
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.expressions.functions.catalogue import function_of
from pyomo_patterns.tightening.missing import lacking_bounds, with_ingredients

_SMALLEST_COEFFICIENT = 1e-200
"""A row with a smaller one is not used: as a float it may have lost all its digits."""


def starts(lengths: Iterable[int] | Indices) -> Indices:
    """Where each of several consecutive runs starts, and where the last one ends."""
    counts = lengths if isinstance(lengths, np.ndarray) else np.fromiter(lengths, np.int32)
    return np.append(0, np.cumsum(counts)).astype(np.int32)


def gather(indptr: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """For the `chosen` runs put one after the other: their starts, and each entry's old place."""
    lengths = indptr[chosen + 1] - indptr[chosen]
    new = starts(lengths)
    return new, np.arange(new[-1]) + np.repeat(indptr[chosen] - new[:-1], lengths)


def factors_of(monomials: Sequence[Monomial]) -> Compressed:
    """A row for each monomial, with the exponent of each of its variables."""
    pairs = [exponents(monomial) for monomial in monomials]
    flat = np.array([pair for own in pairs for pair in own], np.int32).reshape(-1, 2)
    return Compressed(starts(map(len, pairs)), flat[:, 0].copy(), flat[:, 1].copy())


def tied_variables(problem: Problem) -> set[int]:
    """The variables that a definition gives a value, or takes one from."""
    parts = (polynomials.variables(p) for d in problem.definitions for p in d.arguments)
    return {d.variable for d in problem.definitions}.union(*parts)


def variables_behind(problem: Problem, chosen: Mask) -> list[int]:
    """The model's own variables among `chosen`; failing those, the unbounded ones that define
    the others; and failing those too, the defined ones."""
    used = tied_variables(problem).union(*problem.support())
    found = used.intersection(np.flatnonzero(chosen).tolist()) - problem.substituted
    defined = {d.variable for d in problem.definitions}
    own = found - defined or lacking_bounds(problem, with_ingredients(problem, found) - defined)
    return sorted(own or found)


def _grouped(keys: Indices, values: Indices, count: int) -> Compressed:
    """For each key below `count`, its distinct values."""
    width = int(values.max(initial=0)) + 1
    keys, values = np.divmod(np.unique(keys.astype(np.int64) * width + values), width)
    return Compressed(starts(np.bincount(keys, minlength=count)), values.astype(np.int32), values)


class Layout:
    """What `kernels.intervals.Intervals` needs. Row 0 is the negated objective.

    The `monomials` that are given come first in its ranges, and start with 1.
    """

    def __init__(self, problem: Problem, monomials: Sequence[Monomial] = (ONE,)) -> None:
        rows = [Constraint(polynomials.negate(problem.objective)), *problem.constraints]
        bodies = [{**dict.fromkeys(row.merged, 0), **row.body} for row in rows]
        index = {monomial: number for number, monomial in enumerate(monomials)}
        listed = list(monomials)
        for body in bodies:
            for monomial in body:
                if index.setdefault(monomial, len(listed)) == len(listed):
                    listed.append(monomial)
        columns = np.array([index[monomial] for body in bodies for monomial in body], np.int32)
        values = [float_coefficients(body, problem.names) for body in bodies]
        coefficients, rounded = (np.concatenate(part) for part in zip(*values, strict=True))

        self.integer = problem.integer
        self.factors = factors_of(listed)
        self.terms = Compressed(starts(map(len, bodies)), columns, coefficients)
        pairs = zip(rows, bodies, strict=True)
        merged = [row.merged.get(monomial, 0.0) for row, body in pairs for monomial in body]
        self.merged = 2 * ALLOWANCE * np.array(merged, float)
        """The allowance for what has cancelled, as an error of each term's coefficient."""
        self.equality = np.array([row.equality for row in rows])
        lengths = np.diff(self.terms.indptr)
        self.padding = (lengths + 4) * EPSILON + ALLOWANCE
        """For each row, the share of each term's size that covers rounding and the allowance."""
        owners = np.repeat(np.arange(len(rows)), lengths)
        lost = rounded & (np.abs(coefficients) < _SMALLEST_COEFFICIENT) & (self.merged == 0)
        self.padding[owners[lost]] = np.nan

        self.sources = [d for d in problem.definitions if d.has_operand]
        """The definitions that say more than their rows do."""
        self.definitions: list[tuple[int, int, Any]] = [
            (d.variable, d.operand, None)
            if d.operation == QUOTIENT
            else (d.variable, d.operand, function_of(d.operation, d.parameter))
            for d in self.sources
        ]
        holder = np.repeat(np.arange(len(listed)), np.diff(self.factors.indptr))
        self.holders = _grouped(self.factors.indices, holder, problem.size)
        """For each variable, the monomials that hold it."""
        self.users = self._users(owners)
        """For each variable, the rows and then the definitions that hold it."""

    def _users(self, owners: Indices) -> Compressed:
        spans, places = gather(self.factors.indptr, self.terms.indices)
        tied = np.array([pair[:2] for pair in self.definitions], np.int64).ravel()
        variables = np.append(self.factors.indices[places], tied)
        numbers = len(self.equality) + np.arange(len(tied)) // 2
        items = np.append(np.repeat(owners, np.diff(spans)), numbers)
        return _grouped(variables, items, len(self.integer))
