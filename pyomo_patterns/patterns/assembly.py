"""The layout of a pattern relaxation: its moments, its rows and their cones.

Nothing here depends on the box, so one assembly serves every node of a search.

A row is a sum of terms over *forms*. A form is a moment, or a constraint times a monomial, and
the fixed matrix `forms` maps each to the moments. The terms' values come from the box.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy import sparse

from pyomo_patterns.algebra.allowance import Sizes, size_on
from pyomo_patterns.algebra.monomials import ONE, Monomial, multiply, reduce_binaries, substitute
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.algebra.rounding import EPSILON, Floats, Indices, Mask, finite_magnitudes
from pyomo_patterns.algebra.rows import float_coefficients
from pyomo_patterns.algebra.tolerances import ALLOWANCE
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.backends.program import Cones
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.conditions import Auxiliary, Condition, Description, GeometricMean
from pyomo_patterns.patterns.constraint_products import bounded_constraints, lifted_constraints
from pyomo_patterns.patterns.templates import POWER_KIND, ZERO_KIND, Template, compile_template


@dataclass(frozen=True, eq=False)
class Group:
    """The patterns that share a description. Each array has a row for each of them."""

    template: Template
    members: Indices
    """Positions in `Assembly.members`."""
    constrained: bool
    generators: Indices
    """Positions in `Assembly.table`."""
    rows: Indices
    """The program's row for each row of the template."""


@dataclass(frozen=True, eq=False)
class Placement:
    """One condition of a group. Its rows start at `first_rows`, one entry for each pattern."""

    group: Group
    condition: Condition
    first_rows: Indices


class _Columns:
    """Numbers the moments. Auxiliary ones count down from -1 until the total is known."""

    def __init__(self, problem: Problem) -> None:
        self.index = {
            m: number for number, m in enumerate(dict.fromkeys([ONE, *problem.support()]))
        }
        self.auxiliary: list[Monomial] = []
        self._binaries = problem.binaries

    def reduced(self, monomials: list[Monomial]) -> list[Monomial]:
        if self._binaries:
            return [reduce_binaries(monomial, self._binaries) for monomial in monomials]
        return monomials

    def shared(self, monomials: list[Monomial]) -> list[int]:
        index = self.index
        return [index.setdefault(monomial, len(index)) for monomial in self.reduced(monomials)]

    def private(self, monomials: list[Monomial]) -> list[int]:
        start = len(self.auxiliary)
        self.auxiliary += self.reduced(monomials)
        return list(range(-1 - start, -1 - len(self.auxiliary), -1))


def _products(template: Template, patterns: list[Pattern]) -> Iterator[list[Monomial]]:
    """For each local monomial, what it stands for in each pattern."""
    generators = list(zip(*(pattern.generators for pattern in patterns), strict=True))
    known: dict[Monomial, list[Monomial]] = {ONE: [ONE] * len(patterns)}
    for local in template.monomials:
        if local and local[:-1] in known:
            pairs = zip(known[local[:-1]], generators[local[-1]], strict=True)
            known[local] = [tuple(sorted(head + last)) for head, last in pairs]
        else:
            known[local] = [substitute(local, pattern.generators) for pattern in patterns]
        yield known[local]


def _by_description(members: Sequence[Pattern]) -> dict[tuple[Description, int, bool], list[int]]:
    # Built-in types return cached tuples, so identity spares most of the hashing.
    seen: dict[tuple[int, int, bool], tuple[Description, list[int]]] = {}
    for number, pattern in enumerate(members):
        description = tuple(pattern.describe())
        key = id(description), len(pattern.generators), pattern._constraint is not None
        seen.setdefault(key, (description, []))[1].append(number)
    groups: dict[tuple[Description, int, bool], list[int]] = {}
    for (_, generators, constrained), (description, numbers) in seen.items():
        if description:
            groups.setdefault((description, generators, constrained), []).extend(numbers)
    return groups


def _on_bounded_variables(problem: Problem, patterns: Sequence[Pattern]) -> tuple[Pattern, ...]:
    """The patterns whose generators and constraint have only variables with both bounds."""
    if not (unbounded := problem.unbounded):
        return tuple(patterns)
    rows = {None, *bounded_constraints(problem)}
    return tuple(
        pattern
        for pattern in patterns
        if pattern._constraint in rows and all(map(unbounded.isdisjoint, pattern.generators))
    )


class _Allowances:
    """What each product of a constraint and a monomial is charged for typed decimals."""

    def __init__(
        self, problem: Problem, index: dict[Monomial, int], products: list[tuple[int, Monomial]]
    ) -> None:
        sizes, reach = Sizes(problem), finite_magnitudes(problem.lower, problem.upper).tolist()
        columns, data, starts = [], [], [0]
        for constraint in problem.constraints:
            if own := sizes.of(constraint):
                cancelled = {m: own.pop(m) for m in constraint.merged if m not in index}
                columns += [0, *map(index.__getitem__, own)]
                data += [size_on(cancelled, reach), *own.values()]
            starts.append(len(data))
        layout = np.array(data, float), np.array(columns, np.int64), np.array(starts)
        self._sizes = sparse.csr_array(layout, (len(problem.constraints), len(index)))
        self._rows = np.array([number for number, _ in products], np.int64)
        self._factors = np.ones(len(products))
        if data and any(factor for _, factor in products):
            table = MonomialTable([factor for _, factor in products])
            self._factors = finite_magnitudes(*table.ranges(problem.lower, problem.upper))

    def __call__(self, magnitudes: Floats) -> Floats:
        """The charge of each form, where the columns have these magnitudes."""
        rows = self._sizes @ (ALLOWANCE * magnitudes[: self._sizes.shape[1]])
        return np.append(np.zeros(len(magnitudes)), rows[self._rows] * self._factors)


class Assembly:
    """The layout for `patterns` on a problem whose binaries are reduced.

    A pattern is left out if one of its variables lacks a bound.
    """

    def __init__(self, problem: Problem, patterns: Sequence[Pattern]) -> None:
        self.problem = problem
        self.patterns = _on_bounded_variables(problem, patterns)
        self.members: tuple[Pattern, ...] = (*lifted_constraints(problem), *self.patterns)
        """Member i is constraint i, and the patterns follow."""

        columns = _Columns(problem)
        products: dict[tuple[int, Monomial], int] = {}
        generators: dict[Monomial, int] = {}
        parts = []
        for (description, width, constrained), numbers in _by_description(self.members).items():
            template = compile_template(description)
            group = [self.members[number] for number in numbers]
            forms = []
            for local, monomials in zip(
                template.monomials, _products(template, group), strict=True
            ):
                if constrained:
                    keys = zip((p._constraint or 0 for p in group), monomials, strict=True)
                    forms.append([products.setdefault(key, len(products)) for key in keys])
                elif local in template.auxiliary:
                    forms.append(columns.private(monomials))
                else:
                    forms.append(columns.shared(monomials))
            ends = [generators.setdefault(g, len(generators)) for p in group for g in p.generators]
            places = np.array(ends, np.int32).reshape(len(group), width)
            parts.append(
                (template, np.array(numbers), constrained, places, np.array(forms, np.int32).T)
            )

        self._build_forms(columns, list(products))
        self._products = list(products)
        self.index = columns.index
        """The column of each shared moment."""
        self.monomials = [*columns.index, *columns.auxiliary]
        """The monomial of each column. Auxiliary copies come after the shared moments."""
        count = len(self.monomials)
        extra: dict[Monomial, int] = {}
        place = np.array(
            [self.index.get(g) or extra.setdefault(g, count + len(extra)) for g in generators],
            np.int32,
        )
        self.table = MonomialTable([*self.monomials, *extra])
        """The columns, then any generators that are no column."""

        kinds = np.concatenate(
            [np.zeros(0, np.int32), *(np.tile(t.kinds, len(n)) for t, n, *_ in parts)]
        )
        self.order: Indices = np.argsort(kinds, kind="stable").astype(np.int32)
        """The rows as the groups produce them, in the order of the cones."""
        rows = np.argsort(self.order).astype(np.int32)
        self.groups: list[Group] = []
        indices, lengths = [np.zeros(0, np.int32)], [np.zeros(1, np.int32)]
        for template, members, constrained, places, local_forms in parts:
            length = len(members) * len(template.kinds)
            own, rows = rows[:length], rows[length:]
            own = own.reshape(len(members), -1)
            self.groups.append(Group(template, members, constrained, place[places], own))
            final = np.where(local_forms < 0, len(self.index) - 1 - local_forms, local_forms)
            indices.append((final + count * constrained)[:, template.term_monomial].ravel())
            lengths.append(np.tile(template.lengths, len(members)))
        self.term_forms: Indices = np.concatenate(indices).astype(np.int32)
        self.term_starts: Indices = np.cumsum(np.concatenate(lengths)).astype(np.int32)
        self.cones = self._cones(kinds)

    def _build_forms(self, columns: _Columns, products: list[tuple[int, Monomial]]) -> None:
        bodies = [constraint.body for constraint in self.problem.constraints]
        values, rounded = float_coefficients(bodies, self.problem.names)
        firsts = [0, *accumulate(map(len, bodies))]
        indices: list[int] = []
        terms: list[int] = []
        merged, starts = [], [0]
        for number, factor in products:
            body = bodies[number]
            own = columns.shared([multiply(m, factor) for m in body] if factor else list(body))
            merged.append(len(own) - len(set(own)))  # by x^k = x, and then added in floating point
            indices += own
            terms += range(firsts[number], firsts[number + 1])
            starts.append(len(indices))
        values, rounded = values[terms], rounded[terms]
        owner = np.repeat(np.arange(len(products)), np.diff(starts))
        errors = (rounded + np.array(merged, int)[owner]) * EPSILON * np.abs(values)
        count = len(columns.index) + len(columns.auxiliary)
        self._layout = (
            np.append(np.arange(count), indices).astype(np.int32),
            np.append(np.arange(count), count + np.array(starts)).astype(np.int32),
        )
        self._shape = (count + len(products), count)
        self.form_rows = Compressed(*self._layout[::-1], np.append(np.ones(count), values))
        """`forms` as plain arrays."""
        self._errors = np.append(np.zeros(count), errors)
        self.rounded_forms: Mask = np.bincount(count + owner, rounded, self._shape[0]) > 0

    @cached_property
    def forms(self) -> sparse.csr_array:
        return sparse.csr_array((self.form_rows.data, *self._layout), self._shape)

    @cached_property
    def form_errors(self) -> sparse.csr_array:
        """A bound on the error of each entry of `forms`."""
        return sparse.csr_array((self._errors, *self._layout), self._shape)

    @cached_property
    def allowances(self) -> _Allowances:
        return _Allowances(self.problem, self.index, self._products)

    def _cones(self, kinds: Indices) -> Cones:
        counts = dict(zip(*(a.tolist() for a in np.unique(kinds, return_counts=True)), strict=True))
        means = sorted(
            (row, placement.condition.weights)
            for placement in self.placements()
            if isinstance(placement.condition, GeometricMean)
            for row in placement.first_rows.tolist()
        )
        blocks = [
            (side, 2 * n // (side * (side + 1)))
            for side, n in counts.items()
            if 1 < side < POWER_KIND
        ]
        return Cones(
            counts.get(ZERO_KIND, 0), counts.get(1, 0), tuple(blocks), tuple(w for _, w in means)
        )

    def placements(self) -> Iterator[Placement]:
        for group in self.groups:
            template = group.template
            for condition, first in zip(template.description, template.first_rows, strict=True):
                if not isinstance(condition, Auxiliary):
                    yield Placement(group, condition, group.rows[:, first])

    @cached_property
    def row_member(self) -> Indices:
        """The position in `members` of each row's source."""
        owners = np.empty(len(self.order), np.int32)
        for group in self.groups:
            owners[group.rows] = group.members[:, None]
        return owners

    @cached_property
    def constraint_rows(self) -> Indices:
        """The row of each of the problem's constraints."""
        rows = np.flatnonzero(self.row_member < len(self.problem.constraints))
        return rows[np.argsort(self.row_member[rows])]

    @cached_property
    def exact_rows(self) -> Mask:
        """The rows of exactly described patterns, which imply the ranges of their moments."""
        return np.array([member.exact for member in self.members], bool)[self.row_member]

    @cached_property
    def variable_columns(self) -> Indices:
        """The column of each variable, or -1 if it has none."""
        return np.array([self.index.get((v,), -1) for v in range(self.problem.size)], np.int64)

    @cached_property
    def linear_columns(self) -> Indices:
        """The variables' columns that only the objective and the plain constraints hold."""
        table = self.table
        tied = np.zeros(len(table.degrees), bool)
        tied[table.degrees > 1] = True
        for group in self.groups:
            tied[group.generators] = True
        factors = np.unique(table.factors[:, tied])
        free = np.ones(self.problem.size, bool)
        free[table.variable[factors[factors > 0]]] = False
        return self.variable_columns[free & (self.variable_columns >= 0)]
