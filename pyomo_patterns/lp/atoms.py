"""The inequalities from which a node's LP is made.

An *atom* is a row whose numbers follow from the box: a constraint, a product of bound factors,
an entry of a pattern's matrix, a line above or below a function, or one column alone. A row of
the LP is a *recipe*: weights on atoms. So a cut tightens by itself on a smaller box.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import prod

import numpy as np

from pyomo_patterns.algebra import polynomials
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import EPSILON, Floats, Indices
from pyomo_patterns.algebra.tolerances import ALLOWANCE, WIDE
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.arrays import gather, starts
from pyomo_patterns.core.model import FlatModel
from pyomo_patterns.lp.kernels.fitting import Lines, Terms
from pyomo_patterns.lp.kernels.rows import leading
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.base import Pattern

_LINE_TERMS = 3
"""A line is an atom in the constant, the argument and the function's value."""


class Atoms:
    """Column 0 is the constant, and column 1 + v is variable v.

    The assembly's rows come first, then two lines for each function, then the columns.
    """

    def __init__(self, problem: Problem, patterns: Sequence[Pattern]) -> None:
        self.problem = problem
        negated = Constraint(polynomials.negate(problem.objective))
        constraints = tuple(
            replace(c, body={**dict.fromkeys(c.merged, 0), **c.body})
            for c in (*problem.constraints, negated)
        )
        ordering: polynomials.Polynomial = {(v,): 1 for v in range(problem.size)}
        # Any finite box gives the same layout. An atom that needs a missing bound stays unused.
        lower, upper = (ends.clip(-WIDE, WIDE) for ends in (problem.lower, problem.upper))
        laid_out = replace(problem, objective=ordering, constraints=constraints)
        self.assembly = assembly = Assembly(replace(laid_out, lower=lower, upper=upper), patterns)
        self.columns = len(assembly.monomials)
        self.objective = int(assembly.constraint_rows[-1])
        """The atom that is minus the objective. It is no inequality."""

        table = assembly.table.monomials
        ranged = replace(problem, objective={}, constraints=())
        model = FlatModel(ranged, table)
        self._intervals, self.factors = model.intervals(ranged), model.rows.factors
        self.functions, self._evaluator = model.functions, model.rows.evaluator
        binaries = problem.binaries
        is_binary = np.array([bool(m) and binaries.issuperset(m) for m in table], np.uint8)
        self.first_line = len(assembly.order)
        self.first_column = self.first_line + 2 * len(self.functions)
        self._flatten()
        self.ends = np.zeros(2 * len(table))
        """The ends l_j and u_j in the bound factors, for the monomials of the assembly's table."""
        terms, data = (self._product, self._number, self._doubt), self.matrix.data
        self._fitter = Terms(is_binary, self._products, terms, (self.ends, data, self.errors))
        self.lines = Lines(self.functions, data[self.matrix.indptr[self.first_line] :])

    def _flatten(self) -> None:
        """Lay out each atom's terms: a number, a product of ends, and a column."""
        assembly, forms = self.assembly, self.assembly.form_rows
        numbers, products, factors = self._template_terms()
        row_starts, terms = gather(assembly.term_starts, assembly.order)
        entry_starts, entries = gather(forms.indptr, assembly.term_forms[terms])
        self._terms = terms = np.repeat(terms, np.diff(entry_starts))
        self._positions = entries - forms.indptr[assembly.term_forms[terms]]
        self._template_numbers, self._product = numbers, products[terms]
        self._number = numbers[terms] * forms.data[entries]

        lengths = np.diff(entry_starts[row_starts])
        rounding = (factors[self._product] + 2) * EPSILON
        self._doubt = np.abs(self._number) * (rounding + ALLOWANCE)
        self._add_merged(np.repeat(assembly.row_member, lengths))

        lines = [(0, 1 + x, 1 + y) for y, x, _ in self.functions for _ in range(2)]
        extra = [np.full(len(lines), _LINE_TERMS), np.ones(self.columns, int)]
        columns = [forms.indices[entries], np.ravel(lines), np.arange(self.columns)]
        indices = np.concatenate(columns).astype(np.int32)
        self.matrix = Compressed(
            starts(np.concatenate([lengths, *extra])), indices, np.ones(len(indices))
        )
        self.errors = np.zeros(len(indices))

    def _template_terms(self) -> tuple[Floats, Indices, Indices]:
        """Each of the assembly's terms as a number and a product; and the products' lengths."""
        numbers, products, lengths, ends, count = [], [], [], [], 0
        for group in self.assembly.groups:
            template, members = group.template, len(group.members)
            local = template.products.T
            used = local[local >= 0]
            ends.append((2 * group.generators[:, used // 2] + used % 2).ravel())
            lengths.append(np.tile((local >= 0).sum(axis=1), members))
            first = count + len(local) * np.arange(members)
            products.append((first[:, None] + template.term_product).ravel())
            numbers.append(np.tile(template.term_number, members))
            count += members * len(local)
        factors = np.concatenate(lengths)
        self._products = starts(factors), np.concatenate(ends).astype(np.int32)
        return np.concatenate(numbers), np.concatenate(products).astype(np.int32), factors

    def _add_merged(self, members: Indices) -> None:
        """Allow for what has cancelled in a constraint, in each atom that holds it."""
        constraints = self.assembly.problem.constraints
        sizes = [c.merged.get(monomial, 0.0) for c in constraints for monomial in c.body]
        sources = [member._constraint for member in self.assembly.members]
        self._constraint = np.array([-1 if s is None else s for s in sources])[members]
        held = np.flatnonzero(self._constraint >= 0)
        places = starts(len(c.body) for c in constraints)[self._constraint[held]]
        merged = np.array(sizes, float)[places + self._positions[held]]
        self._doubt[held] += ALLOWANCE * merged * np.abs(self._template_numbers[self._terms[held]])

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Of the columns, on a box."""
        return leading(*self._intervals.ranges(lower, upper), self.columns)

    def fit(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Compute the atoms' numbers for a box, and return the columns' ranges."""
        low, high = self._intervals.ranges(lower, upper)
        self._fitter.fit(low, high)
        if self.functions:
            self.lines.fit(lower, upper)
        return leading(low, high, self.columns)

    def columns_at(self, point: Floats) -> Floats:
        """The columns' values at a point, which may lack the variables that only the LP has."""
        problem, known = self.problem, len(point)
        point = np.append(point, np.zeros(problem.size - known))
        for row in problem.constraints if problem.size > known else ():
            if row.defines is not None and row.defines >= known:
                point[row.defines] = sum(c * point[v] for (v,), c in row.body.items())
        return self.monomials_at(point)

    def monomials_at(self, point: Floats) -> Floats:
        """The columns' values where the variables have these."""
        return self._evaluator.monomials(point)[: self.columns]

    def recipes(self, atoms: Indices) -> Compressed:
        """Each of `atoms` as a row of its own."""
        count = len(atoms)
        return Compressed(
            np.arange(count + 1, dtype=np.int32), atoms.astype(np.int32), np.ones(count)
        )

    def explicit(
        self, columns: Sequence[Sequence[int]] | Indices, values: Sequence[Floats] | Floats
    ) -> Compressed:
        """Recipes for rows that stay as they are: ``values[i] @ v[columns[i]] >= 0``."""
        if isinstance(columns, np.ndarray):
            indptr = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
            atoms = columns.ravel().astype(np.int32) + self.first_column
            return Compressed(indptr, atoms, np.ravel(values).astype(float))
        atoms = self.first_column + np.concatenate([np.zeros(0, np.int32), *columns])
        weights = np.concatenate([np.zeros(0), *values])
        return Compressed(starts(map(len, columns)), atoms.astype(np.int32), weights)

    def exact_term(self, term: int) -> Fraction:
        """The coefficient that ``matrix.data[term]`` is the rounding of."""
        if term >= len(self._terms):
            return Fraction(self.matrix.data[term])
        start, ends = self._products
        product = self._product[term]
        factors = self.ends[ends[start[product] : start[product + 1]]].tolist()
        number = prod(
            map(Fraction, factors), start=Fraction(self._template_numbers[self._terms[term]])
        )
        if self._constraint[term] >= 0:
            body = self.assembly.problem.constraints[self._constraint[term]].body
            number *= Fraction(list(body.values())[self._positions[term]])
        return number
