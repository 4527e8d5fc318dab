"""A box that shrinks, with the reason for each step."""

import copy
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pyomo_patterns.algebra.allowance import Sizes, size_on
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, negate
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats, finite_magnitudes
from pyomo_patterns.algebra.rows import LARGEST, nearest
from pyomo_patterns.core.trail import Deduction
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.reductions.derivation.combining_rows import combine_rows
from pyomo_patterns.reductions.derivation.completing_squares import complete_squares
from pyomo_patterns.reductions.derivation.definite_forms import uncouple
from pyomo_patterns.reductions.derivation.leading_powers import outgrow
from pyomo_patterns.reductions.derivation.lemmas import Knowledge, Multiple, Question
from pyomo_patterns.reductions.derivation.propagation import propagated
from pyomo_patterns.reductions.derivation.row_products import cancel_multiples, square_equations

_WIDE = 100.0
"""A lemma on the cutoff may well improve a bound beyond this, which propagation cannot."""

Method = Callable[[Question], Iterator[int]]

_METHODS: tuple[Method, ...] = (
    complete_squares,
    uncouple,
    combine_rows,
    outgrow,
    square_equations,
    cancel_multiples,
)
"""For the bounds that propagation does not find. Each yields lemmas; the sharpest goes first."""


class Derivation:
    """Each feasible point of `given`, with an objective of at most `cutoff`, is in the box."""

    def __init__(self, problem: Problem, deadline: Deadline = NEVER) -> None:
        self.lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower) + 0.0
        self.upper = np.where(problem.integer, np.floor(problem.upper), problem.upper) + 0.0
        self.given = replace(problem, lower=self.lower, upper=self.upper)
        self.deadline = deadline
        self.log: list[Deduction] = []
        self.knowledge = Knowledge(problem.constraints)
        self.cutoff: float | None = None
        self.objective = problem.objective
        """As far as it is multiplied out."""
        self._cutoff_rows: list[int] = []

    @property
    def problem(self) -> Problem:
        """The given problem on the present box."""
        return replace(self.given, lower=self.lower, upper=self.upper)

    def with_cutoff(self, cutoff: float) -> "Derivation":
        """A copy that also assumes objective <= `cutoff`. Nothing is derived from that yet."""
        twin = copy.copy(self)
        twin.log = list(self.log)
        twin.knowledge, twin.cutoff, twin._cutoff_rows = self.knowledge.copy(), cutoff, []
        twin._assume_cutoff(self.given.objective)
        if self.objective != self.given.objective:
            twin._assume_cutoff(self.objective)
        return twin

    def also_use(self, expansion: Problem) -> None:
        """Take the objective and the user's rows multiplied out too, before any cutoff is set."""
        self.objective = expansion.objective
        for row, given in zip(expansion.constraints, self.given.constraints, strict=False):
            if row.defines is None and row.body != given.body:
                self.knowledge.assume(row)

    def assume(self, rows: Sequence[Constraint]) -> None:
        """Take rows of definitions as premises, unless they are already."""
        known = {_key(self.knowledge.rows[row]) for row in self.knowledge.premises}
        for row in rows:
            if _key(row) not in known:
                self.knowledge.assume(row)

    def _assume_cutoff(self, objective: Polynomial) -> None:
        assert self.cutoff is not None
        body = negate(objective)
        add_term(body, ONE, self.cutoff)
        if _fits_floats(body):
            self._cutoff_rows.append(self.knowledge.assume(Constraint(body, name="cutoff")))

    def propagate(self, lemmas: Sequence[int] = ()) -> None:
        """Propagate the premises, these lemmas and the definitions, while that gains enough."""
        if self.problem.is_empty:
            return
        rows = [*self.knowledge.premises, *lemmas]
        premises = [self.knowledge.rows[row] for row in self.knowledge.premises]
        boxed = replace(self.problem, constraints=(*premises, *self._charged(lemmas)))
        boxed, steps = propagated(boxed, self.deadline)
        self.lower, self.upper = boxed.lower, boxed.upper
        rows.append(-1)  # the row of a step from a definition
        self.log += [step._replace(constraint=rows[step.constraint]) for step in steps]

    def complete(self, needed: Collection[int], combine: bool = True) -> None:
        """Try the methods in turn, for as long as `needed` lacks bounds and one of them helps."""
        methods = [method for method in _METHODS if combine or method is not combine_rows]
        pending, chosen = list(methods), sorted(needed)
        while pending and (missing := self._missing()) and not self.deadline.passed:
            if np.isfinite([self.lower[chosen], self.upper[chosen]]).all():
                return
            self._apply(pending.pop(0), self.knowledge.premises, self.lower, self.upper, chosen)
            if self._missing() < missing:
                pending = list(methods)

    def narrow_wide_bounds(self, needed: Collection[int]) -> None:
        """Try the methods on the cutoff alone, as if the wide bounds were missing."""
        for method in _METHODS:
            lower = np.where(self.lower < -_WIDE, -np.inf, self.lower)
            upper = np.where(self.upper > _WIDE, np.inf, self.upper)
            if not self.problem.is_empty and ((lower < self.lower) | (upper > self.upper)).any():
                self._apply(method, self._cutoff_rows, lower, upper, needed)

    def _apply(
        self,
        method: Method,
        rows: Sequence[int],
        lower: Floats,
        upper: Floats,
        needed: Collection[int],
    ) -> None:
        found = method(Question(self.knowledge, rows, lower, upper, needed, self.deadline))
        if lemmas := [row for row in found if _fits_floats(self.knowledge.rows[row].body)]:
            self.propagate(lemmas)

    def _missing(self) -> int:
        """The number of infinite bounds; 0 once the box is empty."""
        return int(np.isinf([self.lower, self.upper]).sum() * (self.lower <= self.upper).all())

    def _charged(self, lemmas: Sequence[int]) -> list[Constraint]:
        """The lemmas' rows, each with the size of the premises that it combines.

        Those hold the variables that are still to be bounded, so they are measured on the box
        that the lemmas give without a charge.
        """
        rows, reasons = self.knowledge.rows, self.knowledge.lemmas
        plain = [rows[number] for number in lemmas]
        sizes = Sizes(self.given)
        if not plain or all(sizes.is_exact(rows[n]) for n in self.knowledge.premises):
            return plain
        trial = propagated(replace(self.problem, constraints=tuple(plain), definitions=()))[0]
        reach = finite_magnitudes(trial.lower, trial.upper).tolist()

        @cache
        def size(number: int) -> float:
            if number not in reasons:
                return size_on(sizes.of(rows[number]), reach)
            factors = [(row, abs(nearest(weight))) for row, weight in reasons[number].weights]
            for part in reasons[number].parts:
                if isinstance(part, Multiple):
                    absolute = {m: abs(nearest(c)) for m, c in part.multiplier.items()}
                    factors.append((part.row, size_on(absolute, reach)))
            return min(sum(factor * size(row) for row, factor in factors if size(row)), LARGEST)

        return [replace(rows[n], merged={ONE: size(n)} if size(n) else {}) for n in lemmas]


def _key(row: Constraint) -> Hashable:
    return None if row.defines is None else frozenset(row.body.items())


def _fits_floats(body: Polynomial) -> bool:
    return all(abs(nearest(coefficient)) < LARGEST for coefficient in body.values())
