"""The linear rows of a relaxation as components of a Pyomo block."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_patterns.algebra.monomials import ONE, show
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.relaxed.labels import Labeller, free_name, local_names
from pyomo_patterns.relaxation.cuts import Rows
from pyomo_patterns.relaxation.linear.linearization import Linearization, all_rows, lean_rows
from pyomo_patterns.relaxation.linear.scaling import in_units
from pyomo_patterns.relaxation.relaxed import Relaxed

_PLAIN_MOMENT = range(-6, 11)
"""A moment of about 2^k for these k is a variable as it is. Others are scaled to about 1."""

_PLAIN_VARIABLE = range(-6, 21)
"""The same for a user's variable, which otherwise gets a scaled twin and a row to link them."""

_LARGE = 3
"""Above 2^k for this k, either is scaled all the same if its range is narrow."""

_PLAIN_CONSTRAINT = (2.0**-10, 2.0**20)
"""A lifted constraint keeps the user's own scale if its largest entry is in this range."""

_OWN_COMPONENTS = (
    "moment",
    "defined",
    "objective",
    "lifted",
    "cuts",
    "skeleton",
    "aggregated",
    "domain",
    "link",
    "tie",
    "piece",
    "share",
    "pieces",
    "tangents",
)

_INFINITE = 1e20
"""What solvers take for infinite."""

_STEEPEST_LINK = 1e16
"""The ratio of a link's two coefficients. Beyond it, HiGHS takes the smaller for 0."""

_CHUNK = 20_000
"""Rows turned into Python lists at a time."""


@dataclass(eq=False)
class LinearBlock:
    """A block that holds moments and rows, and the map from a lifting's columns to it."""

    block: Any
    relaxed: Relaxed
    columns: list[Any]
    """The variable of each column. That of column 0 is held at 1 by its bounds."""
    units: Floats
    """Each variable is its scaled column times this power of two."""
    defined: list[Any] = field(default_factory=list)
    """For each of the problem's variables beyond the model's own, its variable on the block; or
    None if it was multiplied out."""
    _homes: dict[int, tuple[str, str]] = field(default_factory=dict)
    """For each member that has rows, the name of their component and its label there."""
    _labellers: defaultdict[str, Labeller] = field(default_factory=lambda: defaultdict(Labeller))
    """One for each component."""
    _components: dict[str, Any] = field(default_factory=dict)
    _counts: Counter[int] = field(default_factory=Counter)

    @classmethod
    def create(
        cls, relaxed: Relaxed, variables: Sequence[Any], all_links: bool = False
    ) -> "LinearBlock":
        """A block, not yet on any model, with the moments and their links to `variables`.

        Without `all_links`, a link is left out if no solver could read its coefficients.
        """
        lifting, frame = relaxed.lifting, relaxed.frame
        assembly, program = lifting.assembly, lifting.program
        names = local_names(relaxed.domain.problem.names, frame)
        radius_bits = (np.frexp(frame.radius)[1] - 1).tolist()
        column_bits = (np.frexp(lifting.column_scale)[1] - 1).tolist()
        linear, widths = set(assembly.linear_columns.tolist()), program.upper - program.lower

        block = pyo.Block(concrete=True)
        block.moment = pyo.Var(
            pyo.Any, dense=False, doc="Each stands for the monomial in its index"
        )
        defined = _defined_variables(block, relaxed.domain.problem, len(variables))
        variables = [*variables, *defined]
        labeller, columns, units = Labeller(), [], np.ones(len(column_bits))
        twins = []
        for j, (monomial, bits) in enumerate(zip(assembly.monomials, column_bits, strict=True)):
            bits += sum(radius_bits[v] for v in monomial)
            is_variable = len(monomial) == 1 and j < len(assembly.index)
            unshifted = is_variable and frame.centre[monomial[0]] == 0 < frame.radius[monomial[0]]
            # Unscaled, a large and narrow moment makes rows that a presolve takes for parallel.
            narrow = bits > _LARGE and 2 * widths[j] < lifting.magnitudes[j]
            if unshifted and ((bits in _PLAIN_VARIABLE and not narrow) or j in linear):
                units[j] = 2.0**bits
                columns.append(variables[monomial[0]])
                continue
            text = ("copy of " if j >= len(assembly.index) else "") + show(monomial, names)
            if bits in _PLAIN_MOMENT and not narrow:
                units[j] = 2.0**bits
            else:
                text += f"/2^{bits}" if bits > 0 else f"*2^{-bits}"
            moment = block.moment[labeller(text)]
            moment.bounds = (
                program.lower.item(j) * units.item(j),
                program.upper.item(j) * units.item(j),
            )
            columns.append(moment)
            if is_variable:
                twins.append(j)

        result = cls(block, relaxed, columns, units, defined)
        for j in twins:
            result._link(j, variables[assembly.monomials[j][0]], all_links)
        return result

    def rows(self, with_static_cuts: bool) -> Linearization:
        """Those that the relaxation gives in the block's units: the lean LP's, if it has one."""
        if self.relaxed.has_skeleton:
            return lean_rows(self.relaxed, self.units)
        return all_rows(self.relaxed, self.units, with_static_cuts=with_static_cuts)

    def _component(self, name: str) -> Any:
        if name not in self._components:
            self._components[name] = pyo.Constraint(pyo.Any)
            self.block.add_component(free_name(self.block, name), self._components[name])
        return self._components[name]

    def _link(self, column: int, variable: Any, at_any_scale: bool) -> None:
        """The row x = centre + step * twin. It is exact, since the step is a power of two."""
        frame, lifting = self.relaxed.frame, self.relaxed.lifting
        (number,) = lifting.assembly.monomials[column]
        step = (
            frame.radius.item(number) * lifting.column_scale.item(column) / self.units.item(column)
        )
        if step and not (at_any_scale or 1 / _STEEPEST_LINK <= step <= _STEEPEST_LINK):
            return
        balance = 1.0 if step == 0 or 1e-6 < step < 1e9 else 2.0 ** -round(math.log2(step) / 2)
        body = balance * variable - balance * step * self.columns[column]
        label = self._labellers["link"](self.relaxed.domain.problem.names[number])
        self._component("link")[label] = body == balance * frame.centre.item(number)

    def add_domain(self, variables: Sequence[Any], written: Collection[int]) -> None:
        """Rows for derived bounds, and for variables that a writer would otherwise leave out.

        `written` are the columns that some row or the objective holds.
        """
        domain = self.relaxed.domain
        problem, source = domain.problem, domain.source
        if problem.is_empty:
            return
        columns = self.relaxed.lifting.assembly.variable_columns.tolist()
        for number in sorted(v for v in source.used_variables() if v < len(variables)):
            tightened = (problem.lower[number], problem.upper[number]) != (
                source.lower[number],
                source.upper[number],
            )
            if tightened or columns[number] not in written:
                low, high = (_finite(ends.item(number)) for ends in (problem.lower, problem.upper))
                if low is not None or high is not None:
                    label = self._labellers["domain"](problem.names[number])
                    self._component("domain")[label] = (low, variables[number], high)

    def add_rows(
        self, rows: Rows, skip: Collection[int] = (), polyhedral: bool = False
    ) -> list[Any]:
        """Add the rows, except those of the members `skip`, and return their constraints.

        Each goes into the component of its pattern's type, under that pattern's label.
        """
        rows = rows[np.flatnonzero(~np.isin(rows.member, list(skip)))] if skip else rows
        rows = in_units(rows, self.units, self._typed_scale(rows) if polyhedral else 1.0)
        names = local_names(self.relaxed.domain.problem.names, self.relaxed.frame)
        return [self._add(member, relation, names) for member, relation in self._relations(rows)]

    def add_skeleton(self, rows: Rows) -> None:
        """Add rows whose `member` is the column that they tie, under its monomial's label."""
        names = local_names(self.relaxed.domain.problem.names, self.relaxed.frame)
        monomials, labeller = self.relaxed.lifting.assembly.monomials, Labeller()
        labels = {j: labeller(show(monomials[j], names)) for j in np.unique(rows.member).tolist()}
        self.add_labelled("skeleton", rows, labels)

    def add_labelled(self, name: str, rows: Rows, labels: Mapping[int, str]) -> None:
        """Add rows to the component `name`, each under the label of its `member`."""
        counts: Counter[int] = Counter()
        for column, relation in self._relations(in_units(rows, self.units)):
            counts[column] += 1
            self._component(name).add((labels[column], counts[column]), relation)

    def add_aggregated(self, rows: Rows) -> None:
        for number, (_, relation) in enumerate(self._relations(in_units(rows, self.units)), 1):
            self._component("aggregated").add(number, relation)

    def _typed_scale(self, rows: Rows) -> Floats:
        """The factors that give lifted constraints the user's own scale, where that is moderate."""
        lifting = self.relaxed.lifting
        numbers = lifting.assembly.constraint_rows
        own, lifted = np.ones(len(rows)), rows.member < len(numbers)
        own[lifted] = 1 / (rows.scale[lifted] * lifting.row_scale[numbers[rows.member[lifted]]])
        return np.where((own >= _PLAIN_CONSTRAINT[0]) & (own <= _PLAIN_CONSTRAINT[1]), own, 1.0)

    def _relations(self, rows: Rows) -> Iterator[tuple[int, Any]]:
        """The member and the Pyomo relation of each row that can fail."""
        terms: dict[tuple[float, int], Any] = {}  # most coefficients repeat, and can be shared
        for start in range(0, len(rows), _CHUNK):
            chunk = rows[np.arange(start, min(start + _CHUNK, len(rows)))]
            matrix = chunk.matrix
            entries = list(zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True))
            sides = chunk.lower.tolist(), chunk.upper.tolist(), chunk.member.tolist()
            for (a, b), low, high, member in zip(
                pairwise(matrix.indptr.tolist()), *sides, strict=True
            ):
                if a < b:
                    body = LinearExpression([self._term(entry, terms) for entry in entries[a:b]])
                    yield member, (body, low) if low == high else (low, body, _finite(high))
                elif not low <= 0 <= high:  # in a form that every solver sees fail
                    yield member, self.columns[0] <= 0

    def _term(self, entry: tuple[float, int], terms: dict[tuple[float, int], Any]) -> Any:
        if entry[0] == 1:
            return self.columns[entry[1]]
        if entry not in terms:
            terms[entry] = MonomialTermExpression((entry[0], self.columns[entry[1]]))
        return terms[entry]

    def _add(self, member: int, relation: Any, names: Sequence[str]) -> Any:
        if member not in self._homes:
            self._homes[member] = self._home(member, names)
        name, label = self._homes[member]
        self._counts[member] += 1
        return self._component(name).add((label, self._counts[member]), relation)

    def _home(self, member: int, names: Sequence[str]) -> tuple[str, str]:
        assembly = self.relaxed.lifting.assembly
        pattern, constraints = assembly.members[member], assembly.problem.constraints
        parts = [show(generator, names) for generator in pattern.generators]
        if pattern._constraint is not None:
            parts.insert(0, constraints[pattern._constraint].name)
        name = f"{pattern.name}_rows" if pattern.name in _OWN_COMPONENTS else pattern.name
        if member < len(constraints):
            first_cut = self.relaxed.first_cut
            name = "lifted" if first_cut is None or member < first_cut else "cuts"
        return name, self._labellers[name](";".join(parts))

    def expression(self, polynomial: Polynomial) -> Any:
        """The linear expression that stands for a polynomial in the frame's variables."""
        lifting = self.relaxed.lifting
        terms: list[Any] = []
        for monomial, coefficient in polynomial.items():
            column = lifting.assembly.index.get(monomial)
            if column is None:
                names = local_names(self.relaxed.domain.problem.names, self.relaxed.frame)
                raise PatternsError(
                    f"The relaxation has no moment for {show(monomial, names)}. "
                    "Add a pattern that holds it to the option patterns."
                )
            value = float(
                Fraction(coefficient) * Fraction(lifting.column_scale[column] / self.units[column])
            )
            terms.append(
                value if monomial == ONE else MonomialTermExpression((value, self.columns[column]))
            )
        return LinearExpression(terms)

    def start_unused(self, written: Collection[int]) -> None:
        """Give the moments that are not `written`, which no solver sees, the conic solution."""
        if self.relaxed.columns is None:
            return
        program = self.relaxed.lifting.program
        values = (self.relaxed.columns.clip(program.lower, program.upper) * self.units).tolist()
        moments = set(map(id, self.block.moment.values()))
        for j, variable in enumerate(self.columns):
            if j and j not in written and id(variable) in moments:
                variable.set_value(values[j], skip_validation=True)

    def values(self) -> Floats:
        """The scaled columns after a solve. One that has no value gets its cheapest bound."""
        program = self.relaxed.lifting.program
        values = np.array([variable.value for variable in self.columns], float) / self.units
        cheapest = np.nan_to_num(
            np.where(program.cost > 0, program.lower, program.upper), posinf=0, neginf=0
        )
        return np.where(np.isnan(values), cheapest, values)


def _defined_variables(block: Any, problem: Problem, first: int) -> list[Any]:
    """The component ``defined``, for the variables from `first` on that are not multiplied out."""
    gone = problem.substituted - set().union(*problem.support()) if problem.substituted else set()
    numbers = [number for number in range(first, problem.size) if number not in gone]
    defined: list[Any] = [None] * (problem.size - first)
    if numbers:
        block.defined = pyo.Var(
            pyo.Any, dense=False, doc="Each stands for the expression in its index"
        )
    labeller = Labeller()
    for number in numbers:
        defined[number - first] = variable = block.defined[labeller(problem.names[number])]
        if problem.integer[number]:
            variable.domain = pyo.Integers
        if not problem.is_empty:
            variable.bounds = (
                _finite(problem.lower.item(number)),
                _finite(problem.upper.item(number)),
            )
    return defined


def _finite(side: float) -> float | None:
    return side if abs(side) < _INFINITE else None
